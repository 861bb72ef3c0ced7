"""Printed cells described in a line, in mm, GHz and degrees."""

import numpy as np

from reflectra_synthesis.cells.printed.tabulate import TabulatedCell
from reflectra_synthesis.description.printed import DipolesSpec, PatchSpec
from reflectra_synthesis.description.schema import parse

LIGHT_MM_GHZ = 299.792458
TRIPLE = [
    {"width_mm": 0.85},
    {"width_mm": 0.85, "length": 0.65, "centre_mm": [0.0, 1.7]},
    {"width_mm": 0.85, "length": 0.65, "centre_mm": [0.0, -1.7]},
]


def printed(size, layers, pitch=15.0, ghz=10.0, turned=False, stretch=0.0, **keys):
    names = ("height_mm", "permittivity", "loss_tangent")
    layers = [dict(zip(names, layer, strict=False)) for layer in layers]
    model, kind = (DipolesSpec, "dipoles") if "dipoles" in keys else (PatchSpec, "patch")
    spec = parse(model, {"kind": kind, "size_mm": size, "layers": layers, **keys})
    wavenumbers = [2e3 * np.pi * f / LIGHT_MM_GHZ for f in np.atleast_1d(ghz)]
    pitch_m = np.broadcast_to(pitch, 2) * 1e-3
    return TabulatedCell(spec, wavenumbers, pitch_m, turned=turned, stretch=stretch)


def solve(sizes, layers, theta=0.0, phi=0.0, rotation=0.0, **keys):
    """(G, 2, 2) for G sizes, or (2, 2) for one."""
    cell = printed(1.0, layers, **keys)
    sizes_m = np.tile(sizes, (len(cell.motif.names), 1)) * 1e-3
    matrices = cell.solvers[0].solve(cell.pitch_m, *np.radians([theta, phi, rotation]), sizes_m)
    return matrices if np.ndim(sizes) else matrices[0]


def slab(layers, theta=0.0, ghz=10.0, sheet=0.0):
    """TM and TE reflections of grounded layers under a sheet admittance, by line theory."""
    theta, impedance = np.radians(theta), 0
    for height, permittivity, *loss in layers:
        permittivity = permittivity * (1 - 1j * sum(loss))
        normal = np.sqrt(permittivity - np.sin(theta) ** 2)
        line = np.array([normal / permittivity, 1 / normal])
        tangent = np.tan(2 * np.pi * ghz / LIGHT_MM_GHZ * normal * height)
        impedance = line * (impedance + 1j * line * tangent) / (line + 1j * impedance * tangent)
    impedance, air = 1 / (1 / impedance + sheet), np.array([np.cos(theta), 1 / np.cos(theta)])
    return (impedance - air) / (impedance + air)
