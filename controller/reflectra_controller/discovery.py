"""Finds drivers by their files: a driver is a module that is named as it and exports `SPEC`."""

import importlib
import pkgutil
from typing import Any


def driver_modules(package: str) -> list[str]:
    """The sorted names of the drivers in `package`, without modules that begin with `_`."""
    modules = pkgutil.iter_modules(importlib.import_module(package).__path__)
    return sorted(module.name for module in modules if not module.name.startswith("_"))


def load_driver(package: str, name: str) -> Any:
    """Import the driver `name` from `package`, and return the class of its bench-file keys."""
    return importlib.import_module(f"{package}.{name}").SPEC
