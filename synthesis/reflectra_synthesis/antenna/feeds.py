"""How a reflectarray is lit: the field on each cell, as the root of the power that it catches."""

import numpy as np

from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.description.horn import FeedSpec
from reflectra_synthesis.description.pattern import PatternData
from reflectra_synthesis.description.schema import Fault
from reflectra_synthesis.directions import unit
from reflectra_synthesis.formats.patterns.interpolation import angles_of
from reflectra_synthesis.formats.patterns.ludwig import jones
from reflectra_synthesis.geometry.pose import feed_vector

_FLIP_Y = np.array([1, -1])  # the horn faces the array, so its y is opposite to the array's


def illuminate(
    spec: FeedSpec,
    positions_m: Reals,
    area_m2: float | Reals,
    wavenumbers: Reals,
    turns: Reals | None = None,
) -> Complexes:
    """The field on each cell, for unit power from a horn or unit power caught from a plane wave.

    Args:
        spec: The feed.
        positions_m: (N, 3) where the cells are.
        area_m2: The area of every cell, or of each.
        wavenumbers: (F,) in rad/m.
        turns: (M, 3, 3) from `room_to_surface`, for a feed that stays in the room while the
            surface turns. A cell that is lit from behind then catches nothing.

    Returns:
        (F, N), or (F, M, N) with `turns`.
    """
    if spec.place_mm is None:
        source = feed_vector(spec)
        turned = source if turns is None else turns @ source
        share = area_m2 / np.broadcast_to(area_m2, len(positions_m)).sum()
        share = share * np.maximum(turned[..., 2:], 0) / source[2]
        phase = np.multiply.outer(wavenumbers, turned @ positions_m.T)
        return np.asarray(np.exp(1j * phase) * np.sqrt(share))
    rays, caught = _spreading(spec, positions_m, area_m2, wavenumbers, turns)
    if spec.pattern:
        co_polar = jones(spec.pattern.polarization).conj()
        return np.asarray(caught * (_field(spec.pattern, rays) @ co_polar))
    cosine = rays[..., 2]
    gain, q = np.array(spec.gains_and_exponents).T.reshape(2, -1, *[1] * cosine.ndim)
    return np.asarray(caught * np.sqrt(gain) * np.maximum(cosine, 0) ** q * (cosine > 0))


def illuminate_parts(
    spec: FeedSpec, positions_m: Reals, area_m2: float | Reals, wavenumbers: Reals, sent: Complexes
) -> Complexes:
    """(F, P, 2, N): Ludwig-3 parts about the feed's axis, for the x and y parts `sent` (P, 2).

    What a file's horn does not send comes from a second port: the same horn, given a quarter turn
    if it is linear, or mirrored if it is circular.
    """
    if not (data := spec.pattern):
        caught = illuminate(spec, positions_m, area_m2, wavenumbers)
        return np.asarray(caught[:, None, None] * sent[..., None])
    rays, caught = _spreading(spec, positions_m, area_m2, wavenumbers)
    circular = data.polarization in ("rhcp", "lhcp")
    parts = np.zeros((len(wavenumbers), len(sent), 2, len(rays)), dtype=complex)
    for port in (np.eye(2), np.diag([1, -1]) if circular else np.array([[0, -1], [1, 0]])):
        drive = (sent * _FLIP_Y) @ (port @ jones(data.polarization)).conj()
        if np.abs(drive).max() > 1e-9:
            field = _field(data, np.column_stack([rays[:, :2] @ port, rays[:, 2]])) @ port.T
            parts += np.einsum("p,fni,fn->fpin", drive, field * _FLIP_Y, caught)
    return parts


def sends_alone(data: PatternData, sent: Complexes) -> bool:
    """Whether the file's horn gives all of `sent` (P, 2) with no second port."""
    return bool(np.abs((sent * _FLIP_Y) @ jones(data.polarization).conj()).min() > 1 - 1e-9)


def _spreading(
    spec: FeedSpec,
    positions_m: Reals,
    area_m2: float | Reals,
    wavenumbers: Reals,
    turns: Reals | None = None,
) -> tuple[Reals, Complexes]:
    """Unit rays (..., N, 3) in the horn's frame, and what cells catch at 0 dBi (F, ..., N)."""
    horn = feed_vector(spec)
    if positions_m[:, 2].max() >= horn[2]:
        raise Fault(
            ("antenna", "feed", spec.place_key), "the feed is not in front of every element"
        )
    z = unit(np.array(spec.aim_mm or [0, 0, 0]) * 1e-3 - horn)
    x = unit(np.array([1.0, 0, 0]) - z[0] * z)
    axes = np.array([x, np.cross(z, x), z]).T
    if turns is not None:
        horn, axes = (turns @ horn)[:, None], turns @ axes
    rays = positions_m - horn
    distance = np.linalg.norm(rays, axis=-1)
    rays = rays / distance[..., None]
    size = np.sqrt(area_m2 * np.maximum(-rays[..., 2], 0) / (4 * np.pi)) / distance
    return rays @ axes, size * np.exp(-1j * np.multiply.outer(wavenumbers, distance))


def _field(data: PatternData, rays: Reals) -> Complexes:
    """(F, ..., N, 2)."""
    field, known = data.interpolator()(rays)
    for place in np.argwhere(~known)[:1]:
        theta, phi = np.degrees(angles_of(rays[tuple(place)]))
        raise Fault(
            ("antenna", "feed", "pattern"),
            f"it does not reach element {place[-1] + 1}, at theta {theta:.4g}°, phi {phi:.4g}° "
            "from the horn, and is not extrapolated",
        )
    return np.moveaxis(field, -2, 0)[data.sets or [0]]
