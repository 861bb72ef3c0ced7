"""`ExportData` written to a file, in any format."""

import io
import zipfile
from functools import partial
from itertools import chain, islice
from pathlib import Path
from tempfile import TemporaryFile
from typing import BinaryIO

import numpy as np

from reflectra_synthesis.errors import InputError
from reflectra_synthesis.exports.export_data import ExportData
from reflectra_synthesis.exports.grasp import cut_files, grd_files
from reflectra_synthesis.exports.kinds import DATA, check_kind
from reflectra_synthesis.exports.touchstone import touchstone_files
from reflectra_synthesis.formats.writing import csv_text, write_whole

_BLOCK = 20_000
_PIECE_BYTES = 2**18
_MULTI_FILE_WRITERS = {"cut": cut_files, "grd": grd_files, "s2p": touchstone_files}


def exported(data: ExportData, kind: str) -> bytes:
    """What `write_export` writes of `data` in the format `kind`, all in memory."""
    content = io.BytesIO()
    write_export(data, kind, content)
    return content.getvalue()


def save_export(data: ExportData, kind: str, path: Path) -> None:
    """As `write_export`, but to `path`, which is replaced whole or not at all."""
    with TemporaryFile(dir=path.parent) as file:
        write_export(data, kind, file)
        file.seek(0)
        write_whole(path, iter(partial(file.read, _PIECE_BYTES), b""))


def write_export(data: ExportData, kind: str, file: BinaryIO) -> None:
    """Write the data, with no copy of the file in memory.

    Args:
        data: What to write.
        kind: The format, one of `DATA`.
        file: Empty, and open to read, write and seek. After an error it may hold a part.

    Raises:
        InputError: That format cannot hold the data.
    """
    check_kind(kind, DATA)
    if kind == "html":
        # Imported here because it loads matplotlib.
        from reflectra_synthesis.exports.html_report import report_page

        file.write(report_page(data).encode(errors="replace"))
    elif not data.values.size:
        raise InputError(f"{data.title} has no {data.row}s yet")
    elif kind in _SINGLE_FILE_WRITERS:
        _SINGLE_FILE_WRITERS[kind](data, file)
    else:
        _one_or_zipped(data, kind, file)


def _one_or_zipped(data: ExportData, kind: str, file: BinaryIO) -> None:
    suffix, _, zipped = kind.partition(".")
    files = _MULTI_FILE_WRITERS[suffix](data)
    first = list(islice(files, 2))
    if zipped:
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for name, text in chain(first, files):
                archive.writestr(f"{name}.{suffix}", text)
    elif len(first) > 1:
        raise InputError(
            f"{data.title} makes several .{suffix} files ({first[0][0]}, {first[1][0]}, ...): "
            f"ask for .{suffix}.zip"
        )
    else:
        file.write(first[0][1].encode())


def _csv(data: ExportData, file: BinaryIO) -> None:
    _, count, sweep = data.values.shape
    step = max(_BLOCK // sweep, 1)
    for start in range(0, count, step):
        rows = slice(start, start + step)
        columns = {name: label[rows, None] for name, label in data.labels.items()}
        columns |= {"frequency_ghz": data.frequencies_ghz, **dict(data.measures(rows))}
        flat = [column.ravel().tolist() for column in np.broadcast_arrays(*columns.values())]
        file.write(csv_text(None if start else list(columns), zip(*flat, strict=True)).encode())


def _netcdf(data: ExportData, file: BinaryIO) -> None:
    import xarray

    labels = {
        name: (data.row, label, {} if label.dtype.kind in "UO" else {"units": data.units(name)})
        for name, label in data.labels.items()
    }
    dataset = xarray.Dataset(
        {
            name: ((data.row, "frequency_ghz"), column, {"units": data.units(name)})
            for name, column in data.measures()
        },
        labels | {"frequency_ghz": ("frequency_ghz", data.frequencies_ghz, {"units": "GHz"})},
        data.attributes(),
    )
    dataset.to_netcdf(file, engine="h5netcdf")  # type: ignore[call-overload, unused-ignore]


def _mat(data: ExportData, file: BinaryIO) -> None:
    from scipy.io import savemat

    arrays = {
        name: label.astype(object if label.dtype.kind in "UO" else float)[:, None]
        for name, label in data.labels.items()
    }
    arrays |= {"frequency_ghz": data.frequencies_ghz[None, :], **dict(data.measures())}
    if data.phase:
        arrays |= dict(zip(("value", "cross_value"), data.values, strict=False))
    units = {name: data.units(name) for name, array in arrays.items() if array.dtype != object}
    savemat(file, {**arrays, "units": units, "provenance": data.attributes()})


_SINGLE_FILE_WRITERS = {"csv": _csv, "nc": _netcdf, "mat": _mat}
