"""Text files, in whichever encoding an editor or a spreadsheet chose."""

import codecs
import unicodedata
from pathlib import Path

from reflectra_synthesis.errors import InputError

MAX_FILE_BYTES = 256 * 2**20

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit_bytes: int = MAX_FILE_BYTES) -> bytes:
    """The content of the file at `path`, which is refused if it is over `limit_bytes`."""
    try:
        if path.stat().st_size <= limit_bytes:
            with path.open("rb") as file:
                data = file.read(limit_bytes + 1)  # a pipe or a device has no size to check
            if len(data) <= limit_bytes:
                return data
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from error
    raise InputError(f"{path}: larger than the limit of {limit_bytes // 2**20} MiB")


def read_text(path: Path, limit_bytes: int = MAX_FILE_BYTES) -> str:
    """The text at `path`, of `limit_bytes` at most, with every line ending in a line feed alone."""
    return text_of(path, read_bytes(path, limit_bytes))


def text_of(path: Path, data: bytes) -> str:
    """As `read_text`, from `data`, the bytes of `path`."""
    try:
        text = _decode(data)
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: damaged {error.encoding} text at byte {error.start}") from error
    del data
    if "\0" in text:
        raise InputError(f"{path}: not a text file")
    text = text.lstrip("\ufeff").removesuffix("\x1a")  # DOS tools end a file with Ctrl-Z
    text = unicodedata.normalize("NFC", text)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def read_head(path: Path, limit_bytes: int = MAX_FILE_BYTES) -> str:
    """The first 64 kB of `path` as text, to tell formats apart. The last line may be cut short.

    A file over `limit_bytes` is refused.
    """
    try:
        if path.stat().st_size > limit_bytes:
            raise InputError(f"{path}: larger than the limit of {limit_bytes // 2**20} MiB")
        with path.open("rb") as file:
            data = file.read(2**16)
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from error
    try:
        text = _decode(data)
    except UnicodeDecodeError as error:
        text = data.decode(error.encoding, errors="replace")
    text = text.lstrip("\ufeff").removeprefix("ï»¿")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def is_unicode(path: Path) -> bool:
    """False if `path` is text in a code page, whose letters beyond ASCII can only be guessed."""
    data = read_bytes(path)
    return b"\0" in data or data.decode(errors="ignore").encode() == data


def _decode(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    # UTF-16 with no mark: mostly Latin text leaves every other byte zero.
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) // 4 and min(even, odd) == 0:
        return data.decode("utf-16-le" if odd else "utf-16-be")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Keys and numbers are ASCII, so the choice of code page touches only words.
        return data.decode("cp1252", errors="replace")
