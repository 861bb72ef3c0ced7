"""The `[[boards]]` tables of a bench file, the drivers that they name, and their wiring."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cache, partial
from importlib.metadata import EntryPoint, entry_points
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field, GetCoreSchemaHandler, ValidationInfo, field_validator, model_validator
from pydantic_core import CoreSchema, core_schema

from reflectra_controller.boards.board import Board
from reflectra_controller.boards.servos import Servos
from reflectra_controller.discovery import driver_modules, load_driver
from reflectra_controller.links.transport import Transport
from reflectra_synthesis.arrays import Flags, Integers, Reals
from reflectra_synthesis.description.schema import Fault, Name, Schema, from_table, suggest
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.geometry.groups import Groups

_BUILT_IN = "reflectra_controller.boards.drivers"
DEFAULT_DRIVER = "reflectra"
ENTRY_POINT_GROUP = "reflectra.boards"

BiasRange = tuple[float, float]  # the lowest and highest voltage at a varactor
PulseWidth = Annotated[float, Field(ge=100, le=4000)]
ShaftAngle = Annotated[float, Field(ge=-3600, le=3600)]


class ServoSpec(Schema):
    """A servo's trims. Those left out come from the board's `servo`, or from the defaults."""

    zero_deg: ShaftAngle | None = None
    direction: int | None = None
    min_us: PulseWidth | None = None
    max_us: PulseWidth | None = None
    travel_deg: Annotated[float, Field(ge=1, le=3600)] | None = None
    min_deg: ShaftAngle | None = None
    max_deg: ShaftAngle | None = None

    @field_validator("direction")
    @classmethod
    def _check_sign(cls, direction: int | None) -> int | None:
        if direction not in (1, -1, None):
            raise ValueError("must be 1 or -1")
        return direction


class WiringRow(ServoSpec):
    element: int = Field(ge=1)
    channel: int = Field(ge=0)


WiringTable = Annotated[
    list[WiringRow],
    from_table(["element", "channel", *ServoSpec.model_fields], required=["element", "channel"]),
]


def _parse_as_driver(table: object, info: ValidationInfo) -> "BoardSpec":
    if isinstance(table, BoardSpec):
        return table
    if not isinstance(table, dict):
        raise Fault((), "expected a table of keys, such as driver and port")
    name = table.get("driver", DEFAULT_DRIVER)
    known = board_drivers()
    if not isinstance(name, str) or name not in known:
        raise Fault(("driver",), f"unknown driver {name!r:.40}; {suggest(str(name), known)}")
    return known[name]().model_validate(table, context=info.context)


def _load(point: EntryPoint) -> "type[BoardSpec]":
    """Load another package's driver. This happens only when a bench file names it."""
    try:
        spec = point.load()
        if not (isinstance(spec, type) and issubclass(spec, BoardSpec)) or spec is BoardSpec:
            raise TypeError("it is not a subclass of BoardSpec")
        for method in ("capacity", "link", "board"):
            if getattr(spec, method) is getattr(BoardSpec, method):
                raise TypeError(f"it does not define {method}")
    except Exception as error:
        package = point.dist.name if point.dist else point.module
        raise Fault(
            ("driver",),
            f"driver {point.name!r} cannot be loaded from {point.value} "
            f"({type(error).__name__}: {error}): repair or reinstall the package {package}",
        ) from error
    return spec


@cache
def board_drivers() -> "dict[str, Callable[[], type[BoardSpec]]]":
    """A loader for each driver: the modules of `drivers`, and other packages' entry points."""
    found: dict[str, Callable[[], type[BoardSpec]]] = {
        point.name: partial(_load, point) for point in entry_points(group=ENTRY_POINT_GROUP)
    }
    found |= {name: partial(load_driver, _BUILT_IN, name) for name in driver_modules(_BUILT_IN)}
    return dict(sorted(found.items()))


class BoardSpec(Schema):
    """The keys of a `[[boards]]` table, as a pydantic model. `driver` selects a subclass.

    A driver subclasses it, adds its own keys as fields, and defines `capacity`, `link` and `board`.

    Attributes:
        drives: A class attribute: the cells that the board can drive, out of "servo", "word" and
            "bias". The default is the first two.
        emulator: A class attribute: "module:name" of a callable that takes `(wiring, cells)` and
            returns the emulated board. With None, the driver cannot be emulated.
        driver: The name of the driver.
        port: The board's serial port or I2C bus.
        name: The board's name in messages. The default is its number, from 1.
        elements: How many elements the board drives. The default is as many as fit.
        wiring: The channel of each element. The default is to take them in order.
        channel_per: With "group", one channel drives a whole group of `antenna.groups`.
        servo: The trims that the board's servos share.
    """

    emulator: ClassVar[str | None] = None
    drives: ClassVar[frozenset[Literal["servo", "word", "bias"]]] = frozenset({"servo", "word"})

    driver: str = DEFAULT_DRIVER
    port: str = Field(min_length=1)
    name: Name | None = None
    elements: int | None = Field(default=None, ge=1)
    wiring: WiringTable | None = None
    channel_per: Literal["element", "group"] | None = None
    servo: ServoSpec | None = None

    def capacity(self, bits: int | None) -> int:
        """Count the board's channels.

        Args:
            bits: The number of bits in a cell's word, or None for servos and varactors.

        Returns:
            How many such cells the board can drive.

        Raises:
            InputError: The board cannot drive such cells.
        """
        raise NotImplementedError

    def link(self) -> Transport:
        """Make the link to the real board, such as a `SerialPort`. Do not open it."""
        raise NotImplementedError

    def board(self, link: Transport, wiring: "Wiring") -> Board:
        """Make the driver. Do not open the link or send anything.

        Args:
            link: The result of `link()`, or a link to the emulated board.
            wiring: The elements that this board drives, and their channels.

        Returns:
            The driver, not yet connected.

        Raises:
            InputError: The board cannot serve this wiring.
        """
        raise NotImplementedError

    def occupies(self) -> set[str]:
        """The ports or addresses that no other board may use, in words for an error message."""
        return {f"port {self.port}"}

    @model_validator(mode="after")
    def _check_element_keys(self) -> "BoardSpec":
        if self.wiring is not None and self.elements is not None:
            raise Fault(("elements",), "the wiring table already says which elements: drop one")
        if self.wiring == []:
            raise Fault(("wiring",), "the table has no rows")
        return self

    @classmethod
    def __get_pydantic_core_schema__(
        cls, source: Any, handler: GetCoreSchemaHandler, /
    ) -> CoreSchema:
        if cls.__module__ != __name__:
            return handler(source)
        # A field of this type holds a driver's subclass, and is dumped with all of its keys.
        return core_schema.with_info_plain_validator_function(
            _parse_as_driver, serialization=core_schema.simple_ser_schema("any")
        )


@dataclass(frozen=True)
class Wiring:
    """The n elements that one board drives. Exactly one of `servos`, `bits` and `bias_v` is set.

    Drivers in other packages may rely on `spec`, `elements`, `channels` and `bits`.

    Attributes:
        name: The board's name in messages.
        spec: The board's table in the bench file.
        elements: (n,) indices into the antenna's elements, from 0.
        channels: (n,) the board's channel for each element, from 0.
        servos: The trims of the servos, if servos turn the cells.
        bits: The number of bits in a word, if the cells are phase shifters.
        bias_v: The lowest and highest bias in volts, if the cells are varactors.
        groups: The antenna's groups, if it has any.
    """

    name: str
    spec: BoardSpec
    elements: Integers
    channels: Integers
    servos: Servos | None
    bits: int | None
    bias_v: BiasRange | None = None
    groups: Groups | None = None

    def one_per_channel(self) -> "Wiring":
        """What a driver is given: of the elements that share a channel, only the first."""
        kept = np.sort(np.unique(self.channels, return_index=True)[1])
        if len(kept) == len(self.channels):
            return self
        servos = self.servos and Servos(
            *(getattr(self.servos, f.name)[kept] for f in fields(Servos))
        )
        return replace(
            self, elements=self.elements[kept], channels=self.channels[kept], servos=servos
        )

    @property
    def channel_count(self) -> int:
        """The number of channels up to and including the last one in use."""
        return int(self.channels.max()) + 1

    def check(self, values: Reals) -> None:
        """Check that each of this board's elements can take its setting.

        Args:
            values: (n,) rotations in degrees, words, or volts.

        Raises:
            InputError: An element cannot take its setting.
        """
        possible = np.isfinite(values)
        possible &= self._reaches(np.where(possible, values, 0.0))
        if not possible.all():
            at = int(np.argmin(possible))
            raise InputError(
                f"element {self.elements[at] + 1}{self._range_message(at, values[at])}"
            )

    def _reaches(self, values: Reals) -> Flags:
        if self.servos is not None:
            return self.servos.reaches(self.servos.shaft_for(values))
        if self.bias_v is not None:
            return (values >= self.bias_v[0]) & (values <= self.bias_v[1])
        whole: Flags = values == np.rint(values)
        return whole & (values >= 0) & (values < 1 << (self.bits or 0))

    def _range_message(self, at: int, value: float) -> str:
        if (servos := self.servos) is not None:
            return (
                f" cannot turn to {value:g}°, nor 180° from it: its shaft is limited to "
                f"{servos.min_deg[at]:g}° to {servos.max_deg[at]:g}°, "
                f"with zero at {servos.zero_deg[at]:g}°"
            )
        if self.bias_v is not None:
            return f": {value:g} V is outside {self.bias_v[0]:g} to {self.bias_v[1]:g} V"
        return f": {value:g} is not a word from 0 to {(1 << (self.bits or 0)) - 1}"
