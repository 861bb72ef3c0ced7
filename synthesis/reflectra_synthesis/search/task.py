"""What to search for, and the limits on the size of a search."""

from dataclasses import dataclass
from typing import Literal

from reflectra_synthesis.errors import InputError
from reflectra_synthesis.search.surface import Surface

MethodName = Literal["model", "flip"]
MIN_READINGS = 4
MAX_SETTINGS = 20_000_000  # readings times elements
MAX_FITTED = 5_000_000  # readings times groups times fitted frequencies


@dataclass(frozen=True)
class SearchTask:
    """What to search for.

    Attributes:
        readings: The most that one search takes. At least `MIN_READINGS`.
        method: `model` or `flip`.
        minimize: Whether to seek the least power.
        seed: Of the random numbers.
        watch_readings: How many more to take after the first search, those of later searches
            included.
        drop_db: While watching, a level this much worse than the last result starts a search.
    """

    readings: int = 64
    method: MethodName = "model"
    minimize: bool = False
    seed: int = 0
    watch_readings: int = 0
    drop_db: float = 3.0

    def check(self, surface: Surface) -> None:
        """Refuse a search that would take too much memory on `surface`.

        Raises:
            InputError: There are too many readings. The message gives the most that is allowed.
        """
        most = MAX_SETTINGS // surface.antenna.count
        if (total := self.readings + self.watch_readings) > most:
            raise InputError(
                f"readings: a search of {surface.antenna.count:,} elements takes at most "
                f"{most:,} in all, not {total:,}"
            )
        most = MAX_FITTED // (surface.count * len(surface.rows))
        if self.method == "model" and self.readings > most:
            raise InputError(
                f"readings: the model method takes at most {most:,} on this surface, not "
                f'{self.readings:,}: take fewer, or use method "flip"'
            )
