"""Finds drivers by their files: a driver is a module that is named as it and exports `SPEC`."""

import importlib
import pkgutil
from types import ModuleType
from typing import Any


def driver_modules(package: ModuleType) -> list[str]:
    """The names of the drivers in `package`, in alphabetical order. None is imported."""
    return sorted(module.name for module in pkgutil.iter_modules(package.__path__))


def load_driver(package: ModuleType, name: str) -> Any:
    """Import the driver `name` from `package`, and return the class of its bench-file keys."""
    return importlib.import_module(f"{package.__name__}.{name}").SPEC
