"""The keys that every `[receiver]` and every `[turntable]` table has."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, PrivateAttr, model_validator

from reflectra_controller.clock import Clock
from reflectra_controller.instruments.interface import Receiver, Turntable
from reflectra_controller.instruments.prompts import Prompts
from reflectra_controller.links.transport import Transport
from reflectra_synthesis.description.design import DesignSpec
from reflectra_synthesis.description.schema import Fault, Schema
from reflectra_synthesis.geometry.pose import Probe, feed_vector

Angle = Annotated[float, Field(ge=-720, le=720)]
Timeout = Annotated[float, Field(gt=0, le=600)]
Parameter = Annotated[str, Field(pattern=r"^S[1-4][1-4]$")]


class InstrumentSpec(Schema):
    """The keys of an instrument. A driver subclasses this, and `driver` selects the subclass."""

    emulator: ClassVar[str]  # "module:class" of the device that speaks the driver's protocol

    driver: str

    def link(self) -> Transport:
        """The link to the real instrument, not yet open."""
        raise NotImplementedError


class ReceiverSpec(InstrumentSpec):
    """The keys that every receiver has. With `phase = false`, only magnitudes are kept."""

    phase: bool = True

    def receiver(self, link: Transport | None = None) -> Receiver:
        """Make the driver, not yet connected.

        Args:
            link: Replaces the result of `link()`, as on an emulated bench.
        """
        raise NotImplementedError

    def emulated(self) -> "AnalyserSpec":
        """The analyser that replaces this receiver on an emulated bench."""
        raise NotImplementedError


class AnalyserSpec(ReceiverSpec):
    """A network analyser. Its power and its calibration stay as the user set them."""

    measures: ClassVar[tuple[str, ...]] = ()  # its only parameters, if it has under four ports

    parameter: Parameter = "S21"
    cross_parameter: Parameter | None = None
    bandwidth_hz: Annotated[float, Field(ge=1, le=15e6)] = 1000.0
    timeout_s: Timeout = 5.0

    @property
    def parameters(self) -> list[str]:
        return [self.parameter, *filter(None, [self.cross_parameter])]

    def emulated(self) -> "AnalyserSpec":
        return self

    @model_validator(mode="after")
    def _check_parameters(self) -> Self:
        if self.cross_parameter == self.parameter:
            raise Fault("cross_parameter", "must differ from parameter, the co-polar one")
        for key, parameter in zip(("parameter", "cross_parameter"), self.parameters, strict=False):
            if self.measures and parameter not in self.measures:
                raise Fault(key, f"{self.driver} measures only {', '.join(self.measures)}")
        return self


class AxisSpec(Schema):
    """How one axis counts: it reads `zero_deg + sign * turn`, and stays within `limits_deg`."""

    zero_deg: Angle = 0.0
    sign: Literal[1, -1] = 1
    limits_deg: Annotated[list[Angle], Field(min_length=2, max_length=2)] | None = None

    @model_validator(mode="after")
    def _limits_ascend(self) -> Self:
        if self.limits_deg and self.limits_deg[0] > self.limits_deg[1]:
            raise ValueError("limits_deg is [least, greatest]: swap the two")
        return self


class TurntableSpec(InstrumentSpec):
    """An azimuth table, alone or carrying an elevation axis."""

    axes: Literal[1, 2] = 2
    cut_phi_deg: Annotated[float, Field(ge=-360, le=360)] = 0.0
    azimuth: AxisSpec = AxisSpec()
    elevation: AxisSpec = AxisSpec()
    speed_deg_per_s: Annotated[float, Field(ge=0.01, le=1000)] = 6.0
    settle_s: Annotated[float, Field(ge=0, le=60)] = 0.2
    _probe: Probe = PrivateAttr(Probe())
    _fixed_feed: tuple[float, ...] | None = PrivateAttr(None)

    @property
    def probe(self) -> Probe:
        """The probe that the table brings into each direction. See `in_room`."""
        return self._probe

    @property
    def fixed_feed(self) -> tuple[float, ...] | None:
        """`feed_vector` of a feed that is fixed in the room, which must stay in front."""
        return self._fixed_feed

    def in_room(self, design: DesignSpec) -> Self:
        """The same table, with the probe and the feed where `design` puts them."""
        placed, feed = self.model_copy(), design.antenna.feed
        placed._probe = Probe.of(design)
        placed._fixed_feed = tuple(feed_vector(feed)) if feed and feed.fixed_in_room else None
        return placed

    def turntable(self, clock: Clock, prompts: Prompts, link: Transport | None = None) -> Turntable:
        """Make the driver, not yet connected.

        Args:
            clock: Times travel and settling.
            prompts: Passes requests to the operator, for a table that is turned by hand.
            link: Replaces the result of `link()`, as on an emulated bench.
        """
        raise NotImplementedError

    def emulated(self) -> "TurntableSpec":
        """The turntable that replaces this one on an emulated bench."""
        return self


class MotorSpec(TurntableSpec):
    """A table that reports where it is."""

    tolerance_deg: Annotated[float, Field(ge=0.01, le=10)] = 0.5
    timeout_s: Timeout = 5.0
