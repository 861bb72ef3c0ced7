"""What every kind of goal is made of: keys in a beam's table, and the terms that they ask for."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Flags, Reals
from reflectra_synthesis.description.quantities import MAX_GOAL_LEVELS, MAX_GOAL_POINTS, listed
from reflectra_synthesis.description.schema import Fault, Schema
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.geometry.points import Points, on_sphere
from reflectra_synthesis.goals.goal import NO_POINTS
from reflectra_synthesis.goals.limit import Limit, Zone, one_per_box
from reflectra_synthesis.goals.objectives import Objective
from reflectra_synthesis.goals.roughness import Smoothness
from reflectra_synthesis.goals.sidelobes import SidelobeCeiling

_BOXES_PER_LOBE, _FEW_BOXES = 4, 16


@dataclass(frozen=True)
class Aim:
    """The direction about which a beam is shaped.

    Attributes:
        uv: The direction, as u + jv.
        steered: Whether the user gave it, so that the report checks the pointing.
        brightest: Where the beam should peak, if that is elsewhere. The centre of a ring is dark.
        distance_m: How far away the beam is focused, or None for the far field.
    """

    uv: complex
    steered: bool = False
    brightest: complex | None = None
    distance_m: float | None = None

    @property
    def point(self) -> Points:
        return on_sphere(np.array([self.uv]), self.distance_m)


# Points are places where the pattern's peak may lie, and a string is a warning for the report.
Term = Aim | Objective | Limit | SidelobeCeiling | Smoothness | Zone | Points | str


class Stage(IntEnum):
    """When a kind of goal gives its terms. Within a stage, kinds follow the order of their keys."""

    ZONES = 0
    INDEPENDENT = 1
    AIM = 2  # the aim is given last, by a kind that reads the limits
    AFTER_AIM = 3  # the aim and the floors are final, so the terms may depend on them


@dataclass(frozen=True)
class AntennaFacts:
    """What a beam is checked against, all of it known before an antenna is built.

    Attributes:
        count: The number of elements.
        frequencies_ghz: The frequency of each row.
        fed_directly: Whether a network feeds the elements, and not a horn.
        in_orbit: Whether the bench file has a satellite.
        printed: Whether the cells are printed, so that boards cannot set them.
    """

    count: int
    frequencies_ghz: Sequence[float]
    fed_directly: bool
    in_orbit: bool
    printed: bool

    @classmethod
    def of(cls, antenna: Antenna) -> Self:
        in_orbit, printed = bool(antenna.satellite), not antenna.switchable
        return cls(antenna.count, antenna.frequencies_ghz, antenna.direct, in_orbit, printed)

    def check_frequencies(self, wanted_ghz: float | list[float] | None, *keys: str | int) -> None:
        """Refuse the `frequency_ghz` under these keys if the antenna does not have it."""
        try:
            select_frequencies(wanted_ghz, self.frequencies_ghz)
        except Fault as fault:
            raise fault.under(*keys) from None


class GoalDraft:
    """The terms that a beam's goals have given so far."""

    def __init__(self, antenna: Antenna) -> None:
        self._antenna = antenna
        self.given_aim: Aim | None = None
        self.objective: Objective | None = None
        self.limits: list[Limit] = []
        self.smoothness: Smoothness | None = None
        self.ceiling: SidelobeCeiling | None = None
        self.watched = NO_POINTS
        self.zones: list[Zone] = []
        self.warnings: list[str] = []

    def add(self, term: Term) -> None:
        """Add a term. An aim replaces any earlier aim, and a second objective is refused."""
        match term:
            case Aim():
                self.given_aim = term
            case Objective():
                if self.objective:
                    raise Fault(term.name, f"give {self.objective.name} or {term.name}, not both")
                self.objective = term
            case Limit():
                self.limits.append(term)
            case Smoothness():
                self.smoothness = term
            case SidelobeCeiling():
                self.ceiling = term
            case Points():
                self.watched = Points.concatenate([self.watched, term])
            case Zone():
                self.zones.append(term)
            case str():
                self.warnings.append(term)
            case _:
                raise TypeError(f"a {type(term).__name__} is not a term of a goal")

    @cached_property
    def floors(self) -> tuple[Points, Reals]:
        """As `spread_floors` gives them. Read this only in the stage `AFTER_AIM`."""
        return spread_floors(self.limits, self._antenna)

    @property
    def aim(self) -> Aim:
        """The given aim, or the floors' centre, or broadside. Read this only in `AFTER_AIM`."""
        if self.given_aim:
            return self.given_aim
        points, power = self.floors
        if not len(uv := points.uv):
            return Aim(0j)
        if self.zones and len(uv) > _FEW_BOXES:
            # A zone's samples lean to one side of their boxes, so the boxes' centres are taken.
            du, dv = self._antenna.lobe_uv / _BOXES_PER_LOBE
            uv = np.round(uv.real / du) * du + 1j * np.round(uv.imag / dv) * dv
        return Aim(complex(np.average(uv, weights=power)))


class GoalSpec(Schema):
    """One kind of goal. Its fields are keys of a beam's table, and each defaults to None.

    Its methods are called only for a beam that gives one of those keys.

    Attributes:
        stage: When `terms` is called.
        modifiers: Those of its keys that do not make a beam by themselves.
        excludes: Keys of other kinds that cannot be given with its own.
    """

    stage: ClassVar[Stage] = Stage.INDEPENDENT
    modifiers: ClassVar[frozenset[str]] = frozenset()
    excludes: ClassVar[frozenset[str]] = frozenset()

    def check_keys(self) -> None:
        """Raise `Fault` if the keys contradict each other."""

    def check_antenna(self, facts: AntennaFacts) -> None:
        """Raise `Fault` if the keys do not suit the antenna. It runs as a bench file loads."""

    def terms(self, antenna: Antenna, draft: GoalDraft) -> Iterable[Term]:
        """Say what the keys ask for.

        Args:
            antenna: The antenna that the beam is for.
            draft: The terms of the kinds of goal that come before this one.

        Returns:
            Any number of limits, zones and warnings, and at most one aim and one objective.
        """
        return ()


def select_frequencies(wanted_ghz: float | list[float] | None, known_ghz: Sequence[float]) -> Flags:
    """Which of an antenna's frequencies a limit applies at: all of them, unless it names some."""
    if wanted_ghz is None:
        return np.ones(len(known_ghz), dtype=bool)
    wanted = np.array(listed(wanted_ghz))
    same = np.abs(wanted[:, None] / np.array(known_ghz) - 1) < 1e-6
    for unknown in wanted[~same.any(axis=1)]:
        known = ", ".join(f"{value:g}" for value in known_ghz)
        raise Fault("frequency_ghz", f"the antenna has no {unknown:g} GHz, only {known}")
    return np.asarray(same.any(axis=0))


def only_at(frequency_ghz: float | list[float] | None, antenna: Antenna) -> Reals:
    """(F, 1), to add to levels: zero at the frequencies named, and NaN at the others."""
    return np.where(select_frequencies(frequency_ghz, antenna.frequencies_ghz), 0, np.nan)[:, None]


def check_points(points: int, frequencies: int) -> None:
    """Refuse too many points. Call it as points are added, so that the rest are not sampled."""
    if points > (most := min(MAX_GOAL_POINTS, MAX_GOAL_LEVELS // frequencies)):
        raise InputError(f"the limits need over {most:,} points: use fewer cuts or zones")


def spread_floors(limits: Sequence[Limit], antenna: Antenna) -> tuple[Points, Reals]:
    """Evenly spread points that have a floor, and each floor as a share of the highest."""
    floors = [
        limit for limit in limits if limit.kind == "min" and not (limit.at_peak or limit.of_lobes)
    ]
    if not floors:
        return NO_POINTS, np.zeros(0)
    levels = [np.nanmax(limit.level_db, axis=0) for limit in floors]
    top_dbi = max((v.max() for v, f in zip(levels, floors, strict=True) if f.absolute), default=0)
    level = np.concatenate([v - top_dbi * f.absolute for v, f in zip(levels, floors, strict=True)])
    order = np.argsort(-level, kind="stable")
    points = Points.concatenate(limit.points for limit in floors)[order]
    keep = one_per_box(points.uv, antenna.lobe_uv / _BOXES_PER_LOBE)
    return points[keep], 10 ** ((level[order][keep] - level.max()) / 10)
