"""Arrays and sheets in binary files: NumPy's .npy, MATLAB's .mat, and xlsx."""

import csv
import io
import math
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reflectra_synthesis.errors import InputError

MAX_VALUES = 4_000_000
_MAX_UNPACKED_BYTES = 256 * 2**20
_COMPRESSED = 15
_NUMBER_TAGS = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}
_NUMERIC = ("double", "single", *(f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64)))


def kind_of(data: bytes) -> str | None:
    """Which of npy, mat and xlsx the first bytes of `data` show, if any."""
    if data.startswith(b"\x93NUMPY"):
        return "npy"
    if data.startswith(b"MATLAB ") and data[126:128] in (b"IM", b"MI"):
        return "mat"
    return "xlsx" if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")) else None


def npy_array(path: Path, data: bytes) -> NDArray[Any]:
    """The numeric array in `data`, the bytes of the file at `path`."""
    stream = io.BytesIO(data)
    with _reading(path, ".npy"):
        form = np.lib.format
        old = form.read_magic(stream) == (1, 0)
        shape, _, dtype = (form.read_array_header_1_0 if old else form.read_array_header_2_0)(
            stream
        )
        if dtype.kind not in "iufc":
            raise InputError(f"{path}: it holds {dtype}, not plain numbers")
        if math.prod(shape) * dtype.itemsize > len(data) - stream.tell():
            raise InputError(f"{path}: its header claims {shape} values, more than it holds")
        _check_size(path, shape)
        return np.asarray(form.read_array(io.BytesIO(data), allow_pickle=False))


def mat_array(path: Path, data: bytes, name: str | None) -> tuple[str, NDArray[Any]]:
    """The name and values of variable `name`, or of the only array, in `data` from `path`."""
    from scipy.io import loadmat, whosmat

    if data[124:128] in (b"\0\2IM", b"\2\0MI"):
        raise InputError(f"{path}: MATLAB 7.3 files are not read: save it with the option -v7")
    with _reading(path, ".mat"):
        _check_tags(data)
        shapes = {n: shape for n, shape, kind in whosmat(io.BytesIO(data)) if kind in _NUMERIC}
        arrays = [each for each, shape in shapes.items() if math.prod(shape) > 1]
        name = _chosen(path, name, arrays or list(shapes), "numeric variable")
        _check_size(path, shapes[name])
        return name, np.asarray(loadmat(io.BytesIO(data), variable_names=[name])[name])


def _check_tags(data: bytes) -> None:
    """SciPy's compiled reader crashes on an array of an unknown type, so look first."""
    order, bytes_left = "<" if data[126:128] == b"IM" else ">", _MAX_UNPACKED_BYTES
    for kind, body in _elements(data[128:], order):
        if kind == _COMPRESSED:
            unpacked = zlib.decompressobj().decompress(body, bytes_left)
            if (bytes_left := bytes_left - len(unpacked)) <= 0:
                raise ValueError(f"it unpacks to over {_MAX_UNPACKED_BYTES // 2**20} MiB")
            body = unpacked[8:]
        (flags,) = struct.unpack_from(f"{order}I", body, 8)
        if 6 <= flags & 0xFF <= 15:  # flags, shape and name, then a real and any imaginary part
            kinds = [kind for kind, _ in islice(_elements(body, order), 6)]
            valid = body[:8] == struct.pack(f"{order}II", 6, 8) and set(kinds[3:]) <= _NUMBER_TAGS
            if not valid or len(kinds) != 4 + bool(flags & 0x800):
                raise ValueError("an array is damaged")


def _elements(data: bytes, order: str) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        if kind >> 16:  # a small element shares its eight bytes with its tag
            yield kind & 0xFFFF, data[at + 4 : at + 8]
            size = 0
        elif size > len(data) - at - 8:
            raise ValueError("a variable claims more data than the file holds")
        else:
            yield kind, data[at + 8 : at + 8 + size]
        at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def sheet_text(path: Path, data: bytes, name: str | None) -> str:
    """Sheet `name`, or the only one in use, in `data` from `path`, as tab-separated text."""
    if not data.startswith(b"PK"):
        raise InputError(f"{path}: an old or encrypted Excel file: save it as plain xlsx or CSV")
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise InputError(f"{path}: xlsx needs openpyxl: pip install 'reflectra[xlsx]'") from None
    with _reading(path, "xlsx"):
        members = zipfile.ZipFile(io.BytesIO(data)).infolist()
        if members and all(member.filename.endswith(".npy") for member in members):
            raise InputError(f"{path}: it is an .npz archive: save the one array with numpy.save")
        if sum(member.file_size for member in members) > _MAX_UNPACKED_BYTES:
            raise InputError(f"{path}: it unpacks to over {_MAX_UNPACKED_BYTES // 2**20} MiB")
        book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheets = [sheet for sheet in book.worksheets if name in (None, sheet.title)]
        texts = {sheet.title: text for sheet in sheets if (text := _text(path, sheet)).strip()}
        return texts[_chosen(path, name, list(texts) if sheets else book.sheetnames, "sheet")]


def _text(path: Path, sheet: Any) -> str:
    sheet.reset_dimensions()  # some writers state them wrongly
    rows, count = [], 0
    for row in sheet.iter_rows(values_only=True):
        count += len(row) + 1
        _check_size(path, [count])
        rows.append(["" if cell is None else " ".join(str(cell).split()) for cell in row])
    width = max(map(len, rows), default=0)
    _check_size(path, [width, len(rows)])
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerows(row + [""] * (width - len(row)) if any(row) else [] for row in rows)
    return text.getvalue()


def _chosen(path: Path, name: str | None, names: list[str], what: str) -> str:
    if name in names or (name is None and len(names) == 1):
        return name or names[0]
    if not names:
        raise InputError(f"{path}: it holds no {what} with values")
    raise InputError(
        f"{path}: it holds {', '.join(names[:20])}: choose a {what}, as in {path.name}:{names[0]}"
    )


def _check_size(path: Path, shape: Sequence[int]) -> None:
    if math.prod(shape) > MAX_VALUES:
        raise InputError(f"{path}: it holds over {MAX_VALUES:,} values")


@contextmanager
def _reading(path: Path, kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and the like
            yield
    except InputError:
        raise
    except Exception as error:  # these libraries meet a damaged file with errors of any type
        raise InputError(f"{path}: not a readable {kind} file: {str(error)[:200]}") from None
