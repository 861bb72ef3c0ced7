"""Takes a driver from a how-to page, and adds it to a package as a new file."""

import re
import sys
from contextlib import contextmanager
from pathlib import Path

HOW_TO = Path(__file__).parents[3] / "docs/how-to"


def code_block(page, language):
    text = (HOW_TO / page).read_text(encoding="utf-8")
    (block,) = re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)
    return block


@contextmanager
def added_driver(package, name, page, folder):
    """The page's Python is a module of `package`, although the file is in `folder`."""
    (folder / f"{name}.py").write_text(code_block(page, "python"), encoding="utf-8")
    package.__path__.append(str(folder))
    try:
        yield
    finally:
        package.__path__.remove(str(folder))
        sys.modules.pop(f"{package.__name__}.{name}", None)
