"""The choice that gives a known link its most power, or its least."""

from collections.abc import Sequence

import numpy as np

from reflectra_synthesis.arrays import Complexes, Integers
from reflectra_synthesis.search.fit import Link

_PHASES = 24
_MAX_PAIRED = 128


def strongest_choice(links: Sequence[Link], near: Integers | None = None) -> Integers:
    """(G,): the choice with the most power, summed over `links`, one for each frequency.

    At the optimum, each group's term has the largest part along the total field. So this tries
    phases of that field, and then repeats the rule on the best. Given a choice `near` (G,), it
    starts from that choice's phase alone.
    """
    terms, fixed = np.array([link.terms for link in links]), np.array([x.fixed for x in links])
    groups, middle = np.arange(terms.shape[2]), len(links) // 2
    phases = np.exp(2j * np.pi * np.arange(_PHASES) / _PHASES)
    aims = np.outer(phases, np.arange(len(links)) == middle)
    if near is not None:
        aims = (fixed + terms[:, near, groups].sum(axis=1))[None]
    parts = np.concatenate([terms.real, terms.imag]).transpose(0, 2, 1).reshape(2 * len(links), -1)
    for kept in (_PHASES if len(links) > 1 else 3, 3, 1, 1):
        along = np.hstack([aims.real, aims.imag]) @ parts
        choices = along.reshape(len(aims), len(groups), -1).argmax(axis=2)
        aims = fixed + terms[:, choices, groups].sum(axis=2).T
        best = np.argsort(-(np.abs(aims) ** 2).sum(axis=1), kind="stable")[:kept]
        aims = aims[best]
    return np.asarray(choices[best[0]])


def weakest_choice(links: Sequence[Link], start: Integers, enough: float) -> Integers:
    """(G,): a choice with little power, by few changes from `start` (G,).

    Each change adds the model's error for that group. So this stops once the power, summed over
    `links`, is below `enough`, and it takes the one or two changes that help most at each step.
    """
    terms, choice = np.array([link.terms for link in links]), start.copy()
    fixed, groups = np.array([link.fixed for link in links]), np.arange(len(start))
    for step in range(len(start)):
        now = terms[:, choice, groups]
        field = fixed + now.sum(axis=1)
        if step and _power(field) < enough:
            break
        changes = (terms - now[:, None]).reshape(len(links), -1)
        single = _power(field[:, None] + changes)
        moves = [int(single.argmin())]
        if single[moves[0]] >= _power(field) * (1 - 1e-9):
            moves = _best_pair(field, changes, np.argsort(single, kind="stable"), len(start))
        if not moves:
            break
        for move in moves:
            choice[move % len(start)] = move // len(start)
    return choice


def _best_pair(field: Complexes, changes: Complexes, ranked: Integers, groups: int) -> list[int]:
    """Two changes to different groups that lower the power together, if there are any."""
    ranked = ranked[_power(changes[:, ranked]) > 0][:_MAX_PAIRED]
    if not ranked.size:
        return []
    power = _power(field[:, None, None] + changes[:, ranked, None] + changes[:, None, ranked])
    power[ranked[:, None] % groups == ranked % groups] = np.inf
    first, second = divmod(int(power.argmin()), len(ranked))
    lower = power[first, second] < _power(field) * (1 - 1e-9)
    return [int(ranked[first]), int(ranked[second])] if lower else []


def _power(field: Complexes) -> np.ndarray:
    return np.asarray((field.real**2 + field.imag**2).sum(axis=0))
