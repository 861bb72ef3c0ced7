"""The export formats, by the suffix of a file's name. This module imports nothing heavy."""

from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats.writing import check_writable

MEDIA = {
    "csv": "text/csv",
    "nc": "application/x-netcdf",
    "mat": "application/x-matlab-data",
    "cut": "text/plain",
    "grd": "text/plain",
    "s2p": "text/plain",
    "cut.zip": "application/zip",
    "grd.zip": "application/zip",
    "s2p.zip": "application/zip",
    "html": "text/html",
    "h": "text/plain",
}
DATA = tuple(kind for kind in MEDIA if kind != "h")
SETTINGS = ("csv", "h")


def check_kind(kind: str, allowed: Sequence[str]) -> None:
    """Refuse the format `kind` if it is not in `allowed`, or its library is not installed."""
    if kind not in allowed:
        raise InputError(f"the format must be one of {_listed(allowed)}, not {kind[:40]!r}")
    if kind == "nc" and not all(map(find_spec, ("xarray", "h5netcdf", "h5py"))):
        raise InputError("NetCDF needs xarray and h5netcdf: pip install 'reflectra[netcdf]'")


def kind_of(path: Path, allowed: Sequence[str]) -> str:
    """The format in `allowed` that the name of `path` asks for. The path must be writable."""
    check_writable(path)
    for kind in allowed:
        if path.name.lower().endswith(f".{kind}"):
            return kind
    raise InputError(f"{path}: its name must end in {_listed(allowed)}")


def _listed(kinds: Sequence[str]) -> str:
    return ", ".join(f".{kind}" for kind in kinds)
