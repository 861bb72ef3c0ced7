"""The hot loops of the spectral-domain method of moments. Lengths are in radians of k₀."""

import numpy as np

from reflectra_synthesis.arrays import Complexes, Integers, Reals
from reflectra_synthesis.cells.printed.compiled import compiled

BESSEL_STEP = 0.01
_BLOCK = 256  # modes at a time, which stay in cache


@compiled
def impedances(radius: Reals, heights: Reals, permittivities: Complexes) -> Complexes:
    """(2, L, L, K): for TM and TE, the voltage on each layer's top per current on each.

    A mode of transverse wavenumber `radius` sees a transmission line, shorted at the ground.
    """
    layers = len(heights)
    z = np.empty((2, layers, layers, len(radius)), dtype=np.complex128)
    own, mutual = np.zeros((2, 2), dtype=np.complex128), np.zeros(2, dtype=np.complex128)
    for mode in range(len(radius)):
        squared = radius[mode] ** 2
        own[:] = 0
        for layer in range(layers):
            gamma = np.sqrt(squared - permittivities[layer] + 1e-14j)
            decay = np.exp(-gamma * heights[layer]) if gamma.real * heights[layer] < 18 else 0j
            scale = 1 / (1 - decay * decay)
            for kind, admittance in enumerate((1j * permittivities[layer] / gamma, -1j * gamma)):
                own[kind, : layer + 1] += admittance * (1 + decay * decay) * scale
                mutual[kind] = admittance * 2 * decay * scale
        gamma = np.sqrt(squared - 1 + 1e-14j)
        own[0, layers - 1] += 1j / gamma
        own[1, layers - 1] -= 1j * gamma
        for kind in range(2):
            if layers == 1:
                z[kind, 0, 0, mode] = 1 / own[kind, 0]
                continue
            scale = 1 / (own[kind, 0] * own[kind, 1] - mutual[kind] ** 2)
            z[kind, 0, 0, mode], z[kind, 1, 1, mode] = own[kind, 1] * scale, own[kind, 0] * scale
            z[kind, 0, 1, mode] = z[kind, 1, 0, mode] = mutual[kind] * scale
    return z


@compiled
def dyadic(parts: Reals, layers: Integers, z: Complexes, weight: Reals) -> Complexes:
    """(groups, groups, K): Green's function, from the groups' TM and TE `parts` (2, groups, K)."""
    green = np.zeros((len(layers), len(layers), len(weight)), dtype=np.complex128)
    for kind, a, b in np.ndindex(2, len(layers), len(layers)):
        own, first, second = z[kind, layers[a], layers[b]], parts[kind, a], parts[kind, b]
        for mode in range(len(weight)):
            green[a, b, mode] += weight[mode] * first[mode] * second[mode] * own[mode]
    return green


@compiled
def _bessels(x: Reals, half: float, table: Reals, out: Reals) -> None:
    """J_n(x·half) for each order n of `out` (orders, modes), between a table's rows."""
    for mode in range(len(x)):
        place = abs(x[mode]) * half / BESSEL_STEP
        row = min(int(place), len(table) - 2)  # nothing else checks bounds here
        share, sign, flip = place - row, 1.0, -1.0 if x[mode] < 0 else 1.0
        for order in range(len(out)):
            low = table[row, order]
            out[order, mode] = sign * (low + share * (table[row + 1, order] - low))
            sign *= flip


@compiled
def spectra(
    waves: Reals, halves: Reals, shifts: Complexes, basis: Integers, table: Reals
) -> Complexes:
    """(B, K): each basis function's transform at wave vectors (2, K), in the motif's own axes.

    A row of `basis` is a rectangle, a current's axis, and Chebyshev orders along x and y. Along
    the current, U_m(s)·√(1 − s²) gives J_m + J_(m+2). Across it, T_n(t)/√(1 − t²) gives J_n.
    """
    count = waves.shape[1]
    result = np.empty((len(basis), count), dtype=np.complex128)
    bessels = np.empty((2, table.shape[1], count))
    for rectangle in range(len(halves)):
        own = np.flatnonzero(basis[:, 0] == rectangle)
        for axis in range(2):
            orders = (basis[own, 2 + axis] + 2 * (basis[own, 1] == axis)).max() + 1
            _bessels(waves[axis], halves[rectangle, axis], table, bessels[axis, :orders])
        for b in own:
            axis = basis[b, 1]
            along, across = bessels[axis], bessels[1 - axis, basis[b, 3 - axis]]
            m = basis[b, 2 + axis]
            for mode in range(count):
                size = (along[m, mode] + along[m + 2, mode]) * across[mode]
                result[b, mode] = size * shifts[rectangle, mode]
    return result


@compiled
def moments(
    waves: Reals,
    green: Complexes,
    halves: Reals,
    shifts: Complexes,
    basis: Integers,
    starts: Integers,
    table: Reals,
) -> Complexes:
    """Galerkin's matrix. Basis functions come in groups of one layer and axis, from `starts`.

    `green` (groups, groups, K) is the field on one group per current on another.
    """
    matrix = np.zeros((len(basis), len(basis)), dtype=np.complex128)
    for first in range(0, waves.shape[1], _BLOCK):
        part = slice(first, first + _BLOCK)
        own = spectra(waves[:, part].copy(), halves, shifts[:, part].copy(), basis, table)
        fields = np.empty_like(own)
        for tested in range(len(green)):
            for source in range(len(green)):
                kernel = green[tested, source, part]
                for b in range(starts[source], starts[source + 1]):
                    for mode in range(len(kernel)):
                        fields[b, mode] = kernel[mode] * own[b, mode]
            rows = slice(starts[tested], starts[tested + 1])
            matrix[rows] += np.conj(own[rows]) @ fields.T
    return matrix
