"""Finds the driver that a `[receiver]` or `[turntable]` table names."""

from collections.abc import Iterator, Mapping
from types import ModuleType
from typing import Annotated, Generic, TypeVar

from pydantic import BeforeValidator, SerializeAsAny, ValidationInfo

from reflectra_controller.discovery import driver_modules, load_driver
from reflectra_controller.instruments import receivers, turntables
from reflectra_controller.instruments.spec import InstrumentSpec, ReceiverSpec, TurntableSpec
from reflectra_synthesis.description.schema import Fault, suggest

Spec = TypeVar("Spec", bound=InstrumentSpec)


class InstrumentDrivers(Mapping[str, type[Spec]], Generic[Spec]):
    """The drivers of one package, by name. A driver is imported when it is first asked for.

    Args:
        package: Has one module for each driver.
        listed_first: The drivers that an error message lists first. Any others follow.
    """

    def __init__(self, package: ModuleType, listed_first: list[str]) -> None:
        self._package = package.__name__
        self._listed_first = listed_first

    @property
    def _names(self) -> list[str]:
        return list(dict.fromkeys([*self._listed_first, *driver_modules(self._package)]))

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __getitem__(self, name: str) -> type[Spec]:
        if name not in self._names:
            raise KeyError(name)
        spec: type[Spec] = load_driver(self._package, name)
        return spec

    def parse(self, table: object, info: ValidationInfo) -> object:
        """Check a table of the bench file against the keys of the driver that it names."""
        if not isinstance(table, dict):
            return table
        if "driver" not in table:
            raise Fault("driver", f"this key is required; choose from {', '.join(self)}")
        name = table["driver"]
        if not isinstance(name, str) or name not in self._names:
            raise Fault("driver", f"unknown driver {name!r:.40}; {suggest(str(name), self)}")
        return self[name].model_validate(table, context=info.context)


RECEIVERS = InstrumentDrivers[ReceiverSpec](
    receivers, ["pna", "znb", "librevna", "nanovna", "python"]
)
TURNTABLES = InstrumentDrivers[TurntableSpec](turntables, ["rotctld", "grbl", "manual", "python"])

AnyReceiver = Annotated[SerializeAsAny[ReceiverSpec], BeforeValidator(RECEIVERS.parse)]
AnyTurntable = Annotated[SerializeAsAny[TurntableSpec], BeforeValidator(TURNTABLES.parse)]
