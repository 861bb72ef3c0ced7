"""Draft files, which take their final name in one step once they are complete."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

_DRAFT = ".reflectra-draft-"


def draft_in(folder: Path) -> AbstractContextManager[Path]:
    """A name for a new file, which goes with the block unless it was moved."""
    temporary = tempfile.TemporaryDirectory(prefix=_DRAFT, dir=folder, ignore_cleanup_errors=True)

    @contextmanager
    def draft() -> Iterator[Path]:
        with temporary:
            yield Path(temporary.name, "draft")

    return draft()


def clear_drafts(folder: Path) -> None:
    """Remove what a kill left behind. Only the holder of the folder's lock may."""
    for left in folder.glob(f"{_DRAFT}*"):
        shutil.rmtree(left, ignore_errors=True)


def flush(path: Path) -> None:
    """Never for a store that is open: closing a file ends this process's locks on it."""
    with path.open("rb+") as file:
        os.fsync(file.fileno())


def move_into_place(draft: Path, path: Path) -> None:
    """In one step, which outlasts a power cut."""
    flush(draft)
    draft.replace(path)
    flush_folder(path.parent)


def flush_folder(folder: Path) -> None:
    with suppress(OSError):  # Not every system can flush a folder.
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
