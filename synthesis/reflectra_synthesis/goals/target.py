"""`target`: a shape to fit, from a pattern file or from rows."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.description.pattern import PatternData, SetNumber, match_sets
from reflectra_synthesis.description.pattern_files import read_target
from reflectra_synthesis.description.quantities import MAX_DIRECTIONS, Level, middle_of
from reflectra_synthesis.description.schema import Fault, named_file
from reflectra_synthesis.directions import unit_vectors
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats.patterns.interpolation import rays_of
from reflectra_synthesis.geometry.points import Points
from reflectra_synthesis.goals.gaussian import GaussianSpec, gaussian_samples
from reflectra_synthesis.goals.levels import field_db
from reflectra_synthesis.goals.limit import one_per_box
from reflectra_synthesis.goals.objectives import (
    SHAPE_GAIN_WEIGHT,
    TIE_BREAK_GAIN_WEIGHT,
    Objective,
    Shape,
)
from reflectra_synthesis.goals.spec import Aim, AntennaFacts, GoalDraft, GoalSpec, Term
from reflectra_synthesis.goals.steer import DirectionSpec

_LIT = 0.03  # of the peak field: the samples reach at least as far as this level does
_FEW_SAMPLES = 25
_WIDEST_GAP_LOBES = 0.75  # a grid with one sample to a lobe has gaps of 0.71
_BRIGHT = 0.3  # of the peak field
_SPARSE_GAIN_WEIGHT = 1.0  # nothing else keeps the power in a sparse target
_LOBED_GAIN_WEIGHT = 3.0  # phase alone fits separate lobes best by throwing most power away


class TargetRow(DirectionSpec):
    level_db: Level

    def _check_visible(self, sine_squared: float) -> None:
        """The corners of a square grid are ignored."""


def _read_target(value: object, info: ValidationInfo) -> object:
    return read_target(named_file(value, info)) if isinstance(value, str) else value


TargetData = Annotated[
    Annotated[list[TargetRow], Field(min_length=1, max_length=MAX_DIRECTIONS, fail_fast=True)]
    | PatternData,
    BeforeValidator(_read_target),
]


class TargetGoal(GoalSpec):
    modifiers = frozenset({"target_set"})

    target: TargetData | None = None
    target_set: SetNumber | None = None

    def check_keys(self) -> None:
        if self.target_set and not isinstance(self.target, PatternData):
            raise Fault("target_set", "there is no target from a file")

    def check_antenna(self, facts: AntennaFacts) -> None:
        if isinstance(self.target, PatternData):
            _chosen_set(self, self.target, facts.frequencies_ghz)

    def terms(self, antenna: Antenna, draft: GoalDraft) -> Iterable[Term]:
        shape = _target_shape(self, antenna)
        aim = draft.given_aim or Aim(_centre_of(shape))
        brightest = _brightest_near(shape, aim.uv, antenna)
        yield replace(aim, brightest=brightest)
        if shape.sparse:
            yield replace(shape, gain_weight=_SPARSE_GAIN_WEIGHT, gain_over_shape=True)
        elif brightest != aim.uv:  # the centre of separate lobes, or of a ring, is dark
            yield replace(shape, gain_weight=_LOBED_GAIN_WEIGHT, gain_over_shape=True, lobed=True)
        else:
            weight = TIE_BREAK_GAIN_WEIGHT if isinstance(self.target, list) else SHAPE_GAIN_WEIGHT
            yield replace(shape, gain_weight=weight)
        yield from _target_warnings(self, shape)


def _chosen_set(spec: TargetGoal, data: PatternData, frequencies_ghz: Sequence[float]) -> int:
    """The set that gives the shape at all frequencies: the only one, or the middle frequency's."""
    band, count = list(dict.fromkeys(frequencies_ghz)), data.arrays()[2].shape[1]
    named = data.frequencies_ghz if count > 1 else None
    band = [band[middle_of(band)]] if named else band
    chosen = [spec.target_set] if spec.target_set else None
    try:
        return match_sets(count, named, band, chosen, "target_set")[middle_of(band)]
    except InputError as error:
        raise Fault("target", str(error)) from None


def _target_shape(spec: TargetGoal, antenna: Antenna) -> Shape:
    """Rows are fitted where they are. A file is sampled as a Gaussian is, where it reaches."""
    if isinstance(spec.target, PatternData):
        place = _chosen_set(spec, spec.target, antenna.frequencies_ghz)
        directions, level = _sampled(spec.target, place, antenna)
    else:
        rows = spec.target or []
        directions = np.array([complex(*row.uv) for row in rows])
        level = 10 ** (np.array([row.level_db for row in rows]) / 20)
    keep = (np.abs(directions) <= 1 + 1e-9) & antenna.known(directions)
    if not level[keep].any():
        raise Fault("target", "it has no field in any direction that the antenna is known in")
    shape = Shape(Points(directions[keep]), field_db(level[keep] / level[keep].max()))
    return replace(shape, sparse=_is_sparse(shape, antenna))


def _target_warnings(spec: TargetGoal, shape: Shape) -> tuple[str, ...]:
    """What to say of the bright rows of `spec.target` that its sparse `shape` leaves out."""
    if not (shape.sparse and isinstance(spec.target, list)):
        return ()
    levels_db = np.array([row.level_db for row in spec.target])
    unused = ~np.isin([complex(*row.uv) for row in spec.target], shape.points.uv)
    lost = np.flatnonzero(unused & (levels_db >= levels_db.max() + field_db(np.array(_BRIGHT))))
    if not lost.size:
        return ()
    others = f", and so are {len(lost) - 1} more" if len(lost) > 1 else ""
    return (
        f"target[{lost[0]}] is ignored{others}: "
        "it is beyond the horizon, or where the antenna's pattern is not known",
    )


def _centre_of(shape: Shape) -> complex:
    return complex(np.average(shape.points.uv, weights=10 ** (shape.target_db / 10)))


def _brightest_near(shape: Shape, centre: complex, antenna: Antenna) -> complex:
    """`centre` (u + jv) if the shape is bright there, or else the nearest of its peaks."""
    distance = np.hypot(*_in_lobes(shape.points.uv - centre, antenna).T)
    nearest = distance.argmin()
    if distance[nearest] <= _WIDEST_GAP_LOBES and shape.magnitudes[nearest] >= _BRIGHT:
        return centre
    return complex(shape.points.uv[np.lexsort([distance, -shape.target_db])[0]])


def has_separate_lobes(shape: Objective, antenna: Antenna) -> bool:
    """Whether the shape's directions within 20 dB of its peak are parted by over a lobe."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    lit = shape.points.uv[shape.magnitudes >= 0.1]
    points = _in_lobes(lit[one_per_box(lit, antenna.lobe_uv / 4)], antenna)
    pairs = KDTree(points).query_pairs(1.25, output_type="ndarray")
    links = coo_array((np.ones(len(pairs)), pairs.T), shape=(len(points),) * 2)
    return bool(connected_components(links, directed=False)[0] > 1)


def _is_sparse(shape: Shape, antenna: Antenna) -> bool:
    """Whether the samples are few, or miss some of the sky within a lobe of the half-power area."""
    if len(shape.points.uv) < _FEW_SAMPLES:
        return True
    from scipy.spatial import KDTree

    lit, lobe = shape.half_power().uv, antenna.lobe_uv
    ring = np.exp(2j * np.pi * np.arange(8) / 8)
    lit = lit[one_per_box(lit, lobe / 4)]
    probes = (lit[:, None] + lobe[0] * ring.real + 1j * lobe[1] * ring.imag).ravel()
    probes = probes[(np.abs(probes) <= 1) & antenna.known(probes)]
    gaps, _ = KDTree(_in_lobes(shape.points.uv, antenna)).query(_in_lobes(probes, antenna))
    return bool((gaps > _WIDEST_GAP_LOBES).any())


def _in_lobes(directions: Complexes, antenna: Antenna) -> Reals:
    return np.asarray(np.column_stack([directions.real, directions.imag]) / antenna.lobe_uv)


def _sampled(data: PatternData, place: int, antenna: Antenna) -> tuple[Complexes, Reals]:
    theta, phi, field = data.arrays()
    rays = rays_of(theta, phi)
    front = rays[:, 2] > -1e-6
    own, level = rays[front, 0] + 1j * rays[front, 1], np.abs(field[front, place, 0])
    if not level.any():
        return own, level
    lit = own[level >= _LIT * level.max()]
    centre = complex(lit.real.min() + lit.real.max(), lit.imag.min() + lit.imag.max()) / 2
    sigma_u, sigma_v = (max(float(np.ptp(part)) / 5.3, 1e-4) for part in (lit.real, lit.imag))
    grid = gaussian_samples(GaussianSpec(sigma_u=sigma_u, sigma_v=sigma_v), centre, antenna)
    grid = grid[np.abs(grid) <= 1]
    try:
        values, known = data.interpolator()(unit_vectors(grid.real, grid.imag))
    except InputError:  # its samples lie along a line
        return own, level
    found = grid[known]
    if len(found) < _FEW_SAMPLES or np.linalg.matrix_rank(np.cov(found.real, found.imag)) < 2:
        return own, level
    return found, np.maximum(values[known, place, 0].real, 0)
