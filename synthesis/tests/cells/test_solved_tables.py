"""Interpolation in cell tables, and the caches on disk."""

import importlib.util

import numba
import numpy as np
import pytest
from numba.core import caching

from reflectra_synthesis.cells.printed.axes import CubicAxis, FourierAxis
from reflectra_synthesis.cells.printed.solver import CellSolver
from reflectra_synthesis.cells.printed.table import CellTable
from reflectra_synthesis.errors import InputError
from synthesis.tests.printed_cells import TRIPLE, printed

LAYERS = [(3.0, 2.2, 0.001)]


def tabulated(cell, most_theta=0.2):
    return cell.approximation(most_theta, lambda fraction: None)


def test_cubics_and_harmonics_are_exact_with_their_derivatives():
    def truth(theta, phi, size, turn):
        values = (theta**3 + 1j) * np.cos(2 * phi + 1) * (size**3 - size) * np.exp(4j * turn)
        return values[..., None, None, None] * np.array([[1, 2], [3, 4]])

    axes = [
        CubicAxis("theta_deg", np.linspace(0, 1, 5)),
        FourierAxis("phi_deg", 6, 2 * np.pi),
        CubicAxis("size_mm", np.array([1.1, 1.2, 1.5, 1.6, 1.9, 2.0])),
        FourierAxis("rotation_deg", 5, np.pi),
    ]
    grid = np.meshgrid(*(axis.nodes for axis in axes), indexing="ij")
    table = CellTable(*axes[:2], axes[2:], truth(*grid))
    point = np.random.default_rng(0).uniform([0, -7, 1.1, -4], [1, 7, 2, 4], (50, 4)).T
    values, slopes = table.at(*point[:2])(point[2:])
    expected, size = truth(*point).swapaxes(0, 1), point[2][:, None, None]
    assert values == pytest.approx(expected, abs=1e-4)
    assert slopes[0] == pytest.approx(expected * (3 * size**2 - 1) / (size**3 - size), abs=1e-3)
    assert slopes[1] == pytest.approx(4j * expected, abs=1e-3)


@pytest.mark.parametrize(
    "keys",
    [
        {"size": [3.0, 10.0]},
        {"size": [6.0, 9.0], "square": False},
        {"size": 8.5, "dipoles": TRIPLE, "turned": True},
        {"size": [7.0, 9.0], "stretch": 0.1},
    ],
)
def test_a_table_follows_the_solver(keys):
    cell, random = printed(layers=LAYERS, pitch=12.0, **keys), np.random.default_rng(1)
    spans = np.array([[each.high - each.low] for each in cell.parameters])
    lows = np.array([[each.low] for each in cell.parameters])
    geometry = lows + spans * random.uniform(0.02, 0.98, (len(spans), 20))
    angles = random.uniform(0, 0.5, 20), random.uniform(-np.pi, np.pi, 20)
    values, slopes = tabulated(cell, 0.5).at(*angles)(geometry)
    assert np.abs(values - cell.matrices(geometry, *angles)).max() < 0.01
    for slope, step in zip(slopes, np.diag(spans[:, 0]) * 0.01, strict=True):
        above, below = (cell.matrices(geometry + s * step[:, None], *angles) for s in (1, -1))
        assert (
            np.abs(slope * 2 * step.sum() - (above - below)).max()
            < 0.1 * np.abs(above - below).max()
        )


def test_nothing_is_extrapolated():
    cell, zero = printed([5.0, 8.0], LAYERS), np.zeros(1)
    table = tabulated(cell)
    with pytest.raises(InputError, match=r"theta_deg .* 40, .* from 0 to 15"):
        table.at(np.radians([40]), zero)
    for size in (4.9e-3, 8.1e-3, np.nan):
        with pytest.raises(InputError, match=r"size_mm .* from 5 to 8"):
            table.at(zero, zero)(np.array([[size]]))
        with pytest.raises(InputError, match=r"size_mm .* from 5 to 8"):
            cell.matrices(np.array([[size]]), zero, zero)


@pytest.fixture
def solves(monkeypatch, tmp_path):
    """Make a table in an empty cache, and say whether that took the solver."""
    monkeypatch.setenv("REFLECTRA_CACHE", str(tmp_path / "cache"))
    calls, solve = [], CellSolver.solve
    monkeypatch.setattr(CellSolver, "solve", lambda *given: calls.append(1) or solve(*given))

    def make(most_theta=0.2, **keys):
        calls.clear()
        tabulated(printed(**{"size": [3.0, 4.0], "layers": LAYERS} | keys), most_theta)
        return bool(calls)

    return make


def test_the_cache_is_used_until_anything_changes(solves):
    assert solves()
    assert not solves()
    for change in (
        {"size": [3.0, 4.001]},
        {"layers": [(3.0, 2.2, 0.002)]},
        {"pitch": [15.0, 15.001]},
        {"ghz": 10.001},
        {"aspect": 0.99},
        {"rotation_deg": 1.0},
        {"fineness": 0.9},
        {"most_theta": 0.3},
    ):
        assert solves(**change), change


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:-9], lambda b: b[:-1] + bytes([b[-1] ^ 1])]
)
def test_a_damaged_table_is_made_again(solves, tmp_path, damage):
    solves()
    sound = {path: path.read_bytes() for path in tmp_path.rglob("*.bin")}
    for path, content in sound.items():
        path.write_bytes(damage(content))
    assert solves()
    assert {path: path.read_bytes() for path in sound} == sound


def test_a_cache_that_cannot_be_written_is_done_without(solves, tmp_path):
    (tmp_path / "cache").write_text("a file, where the folder should be")
    assert solves()
    assert solves()


@pytest.fixture
def double(tmp_path, monkeypatch):
    """Load a compiled function afresh, as a new process would."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    path = tmp_path / "loop.py"
    path.write_text(
        "from reflectra_synthesis.cells.printed.compiled import compiled\n"
        "@compiled\ndef double(x):\n    return 2 * x\n"
    )

    def load():
        spec = importlib.util.spec_from_file_location("loop", path)
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(importlib.sys.modules, "loop", module)
        spec.loader.exec_module(module)
        assert module.double(2) == 4
        return module.double

    return load


def test_compiled_code_is_kept_and_made_again_if_damaged(double, tmp_path):
    assert not double().stats.cache_hits
    for ending in ("nbi", "nbc"):
        assert double().stats.cache_hits
        next(tmp_path.rglob(f"*.{ending}")).write_bytes(b"damaged")
        assert not double().stats.cache_hits


def test_a_read_only_install_compiles_each_time(double, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError

    monkeypatch.setattr(caching.os, "makedirs", refuse)
    assert not double().stats.cache_hits
    assert not double().stats.cache_hits
