"""The `[[boards]]` tables of a bench file, and the table of drivers."""

import importlib
import pkgutil
from collections.abc import Callable
from functools import cache, partial
from importlib.metadata import EntryPoint, entry_points
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

from pydantic import Field, GetCoreSchemaHandler, ValidationInfo, field_validator, model_validator
from pydantic_core import CoreSchema, core_schema

from reflectra_controller.boards import drivers
from reflectra_controller.boards.board import Board
from reflectra_controller.links.transport import Transport
from reflectra_synthesis.description.schema import Fault, Name, Schema, from_table, suggest

if TYPE_CHECKING:
    from reflectra_controller.boards.wiring import Wiring

DEFAULT_DRIVER = "reflectra"
ENTRY_POINT_GROUP = "reflectra.boards"

_Loader = Callable[[], type["BoardSpec"]]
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
    def _a_sign(cls, direction: int | None) -> int | None:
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


def _as_its_driver(table: object, info: ValidationInfo) -> "BoardSpec":
    if isinstance(table, BoardSpec):
        return table
    if not isinstance(table, dict):
        raise Fault((), "expected a table of keys, such as driver and port")
    name = table.get("driver", DEFAULT_DRIVER)
    known = _drivers()
    if not isinstance(name, str) or name not in known:
        raise Fault(("driver",), f"unknown driver {name!r:.40}; {suggest(str(name), known)}")
    return known[name]().model_validate(table, context=info.context)


def _load(point: EntryPoint) -> "type[BoardSpec]":
    """Another package's driver. Its faults surface only when a bench names it."""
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
def _drivers() -> dict[str, _Loader]:
    """A loader for each driver: the modules of `drivers`, and other packages' entry points."""

    def built_in(name: str) -> _Loader:
        return lambda: importlib.import_module(f"{drivers.__name__}.{name}").SPEC

    found: dict[str, _Loader] = {
        point.name: partial(_load, point) for point in entry_points(group=ENTRY_POINT_GROUP)
    }
    found |= {each.name: built_in(each.name) for each in pkgutil.iter_modules(drivers.__path__)}
    return dict(sorted(found.items()))


class BoardSpec(Schema):
    """The keys that every board has. A driver subclasses this, and `driver` picks the subclass."""

    # "module:function" that takes (Wiring, EmulatedCells) and returns the emulated Device.
    emulator: ClassVar[str | None] = None
    drives: ClassVar[frozenset[Literal["servo", "word", "bias"]]] = frozenset({"servo", "word"})

    driver: str = DEFAULT_DRIVER
    port: str = Field(min_length=1)
    name: Name | None = None
    elements: int | None = Field(default=None, ge=1)
    wiring: WiringTable | None = None
    servo: ServoSpec | None = None

    def capacity(self, bits: int | None) -> int:
        """How many channels there are for words of `bits`, or for servos when that is None."""
        raise NotImplementedError

    def link(self) -> Transport:
        """The link to the real board, not yet open."""
        raise NotImplementedError

    def board(self, link: Transport, wiring: "Wiring") -> Board:
        """The driver, over any link. Raises `InputError` if it cannot serve that wiring."""
        raise NotImplementedError

    def occupies(self) -> set[str]:
        """What no other board may use."""
        return {f"port {self.port}"}

    @model_validator(mode="after")
    def _one_way_to_choose_elements(self) -> "BoardSpec":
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
            _as_its_driver, serialization=core_schema.simple_ser_schema("any")
        )
