"""Hot loops compiled by numba, whose cache may be read-only, full or damaged."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit
from numba.core.caching import FunctionCache

Loop = TypeVar("Loop", bound=Callable[..., Any])


class _OptionalCache:
    """Wraps numba's cache, so that a failure to read or write it only costs a compilation."""

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, *arguments: object) -> object:
        try:
            return self._cache.load_overload(*arguments)
        except Exception:  # damaged bytes can raise anything
            with contextlib.suppress(OSError):
                self._cache.flush()
            return None

    def save_overload(self, *arguments: object) -> None:
        with contextlib.suppress(Exception):
            self._cache.save_overload(*arguments)


def compiled(loop: Loop) -> Loop:
    dispatcher: Any = njit(nogil=True, fastmath=True)(loop)
    with contextlib.suppress(RuntimeError):  # there is no folder that can be written
        dispatcher._cache = _OptionalCache(cast(Any, FunctionCache)(loop))
    return cast(Loop, dispatcher)
