"""Phases to start from, worked out from the antenna and what the goal wants lit."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count, cycle

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.geometry.points import Points
from reflectra_synthesis.goals.build import footprint
from reflectra_synthesis.goals.goal import CostWeights, Goal

_SPLITS, _SPLIT_STEPS = 6, 30


def starting_phases(antenna: Antenna, goal: Goal, rng: np.random.Generator) -> Iterator[Reals]:
    """Endless starts (F, N), the likeliest first.

    Each has a little noise, because a symmetric start is often a saddle that descent never leaves.
    """
    pencil = antenna.reference_phase_at(goal.aim_point)
    points, power = footprint(goal, antenna)
    shapes = [pencil]
    if goal.objective and (shaping := goal.objective.shaping()) is not None:
        shapes = [pencil + shaping]
    elif len(points):
        bowl, saddle = _defocus(antenna, goal.aim, points.uv, power)
        shapes = [
            pencil + curve for curve in (bowl, -bowl, saddle, -saddle, 1.5 * bowl, -1.5 * bowl)
        ]
        shapes += [_reversed_wave(antenna, points, power), pencil]
    if goal.objective and goal.objective.gain_over_shape:
        shapes = _best_first(antenna, goal, shapes + _split_beams(antenna, points, power, rng))
    for turn, shape in zip(count(), cycle(shapes)):
        noise_rad = min(0.05 + 0.3 * (turn // len(shapes)), 1.0)
        # The common phase matters too, once some scattering stays fixed.
        yield shape + rng.normal(0, noise_rad, antenna.count) + turn * 2.4


def _defocus(antenna: Antenna, aim: complex, directions: Complexes, power: Reals) -> list[Reals]:
    """Quadratic phases whose rays spread the aperture's power as widely as the footprint.

    Rays that do not cross leave no null inside the beam, and descent cannot push one out.
    """
    k = antenna.wavenumbers[antenna.middle]
    lit = np.abs(antenna.contributions(aim.real, aim.imag)[antenna.middle]) ** 2 + 1e-30
    places = antenna.aperture_m
    places = places - np.average(places, axis=0, weights=lit)
    aperture = _spread(places, lit) + np.eye(2) / (2 * k) ** 2
    offsets = directions - aim
    wanted = _spread(np.column_stack([offsets.real, offsets.imag]), power)
    extra = wanted - 0.5 * np.linalg.inv(aperture) / (2 * k) ** 2  # diffraction does some of it
    root = _root(aperture)
    bend = np.linalg.inv(root) @ _root(root @ extra @ root) @ np.linalg.inv(root)
    strengths, axes = np.linalg.eigh(bend)
    along = (places @ axes) ** 2
    return [-k / 2 * along @ (strengths * signs) for signs in ([1, 1], [-1, 1])]


def _reversed_wave(antenna: Antenna, points: Points, power: Reals) -> Reals:
    """The phases of the wanted field sent back to the array, which suit separate lobes."""
    model = antenna.plan(points)
    state = np.ones((1, antenna.count), dtype=complex)
    wanted = np.zeros_like(model.radiate(state))
    wanted[:, 0] = np.sqrt(power)
    return np.angle(model.adjoint(state, wanted))


def _split_beams(
    antenna: Antenna, points: Points, power: Reals, rng: np.random.Generator
) -> list[Reals]:
    """Phases (F, N) that share the power among the directions, by weighted Gerchberg–Saxton.

    Each begins with other phases between the lobes, on which the efficiency depends.
    """
    model, wanted = antenna.uncoupled(points), np.sqrt(power)
    ones = np.ones((1, antenna.count), dtype=complex)
    sent, found = np.zeros_like(model.radiate(ones)), []
    for _ in range(_SPLITS):
        sent[:, 0] = wanted * np.exp(2j * np.pi * rng.random(len(wanted)))
        for _ in range(_SPLIT_STEPS):
            phase = np.angle(model.adjoint(ones, sent))
            field = model.radiate(np.exp(1j * phase))[:, 0]
            size = np.abs(field) + 1e-30
            shortfall = wanted / size * (size @ wanted)[:, None] / power.sum()
            sent[:, 0] = np.abs(sent[:, 0]) * shortfall.clip(0.5, 2) ** 0.3 * field / size
        found.append(phase)
    return found


def _best_first(antenna: Antenna, goal: Goal, phases: list[Reals]) -> list[Reals]:
    """In the order of their cost, limits aside."""
    goal = replace(goal, limits=(), smoothness=None)
    model = antenna.plan(goal.points)

    def cost(phase: Reals) -> float:
        state = np.exp(1j * phase)
        return float(goal.cost(model.radiate(state), state, CostWeights(np.inf, 0)))

    return sorted(phases, key=cost)


def _spread(points: Reals, weights: Reals) -> Reals:
    return np.asarray((points.T * weights) @ points / weights.sum())


def _root(matrix: Reals) -> Reals:
    """The square root of a symmetric matrix's positive part."""
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray((vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T)
