from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.ndimage import label

from reflectra_synthesis import InputError
from reflectra_synthesis.antenna.lobes import region
from reflectra_synthesis.models import products
from reflectra_synthesis.models.nufft import Nufft, UniformGrid, UniformNufft
from reflectra_synthesis.models.separable import GridAxes, HalfSeparable, Separable
from reflectra_synthesis.pipeline.steering import PencilBeams
from synthesis.tests.antennas import (
    HORN,
    LIGHT_MM_GHZ,
    antenna_of,
    array_sum,
    horn_weights,
    square,
)


def grid(columns, rows, step, indexing="xy"):
    x, y = ((np.arange(count) - (count - 1) / 2) * step for count in (columns, rows))
    return np.column_stack([axis.ravel() for axis in np.meshgrid(x, y, indexing=indexing)])


def cloud(count, reach, dimensions=2):
    return np.random.default_rng(count).uniform(-reach, reach, (count, dimensions))


def disc(side, step):
    points = grid(side, side, step)
    return points[np.hypot(*points.T) <= side * step / 2]


def in_space(points):
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))


LATTICES = {
    "whole": grid(5, 32, 0.015),
    "odd rows": grid(4, 33, 0.015)[::-1],
    "by columns": grid(6, 7, 0.015, "ij"),
    "round, off centre": disc(9, 0.015) + np.array([0.3, -0.11]),
    "triangular": grid(13, 5, 0.01)[::2] * [1, np.sqrt(3)],
    "a row": grid(9, 1, 0.04),
    "a column": grid(1, 8, 0.04),
    "with repeats": np.tile(grid(3, 3, 0.015), (2, 1)),
}


def assert_sums(product, positions, waves, tolerance=1e-6):
    matrix, rng = np.exp(1j * positions @ waves.T), np.random.default_rng(0)
    sources, sums = (np.exp(7j * rng.random((2, 4, count))) for count in matrix.shape)
    for part in (np.s_[:], np.s_[0, 0]):
        for got, expected in (
            (product.forward(sources[part]), sources[part] @ matrix),
            (product.adjoint(sums[part]), sums[part] @ matrix.conj().T),
        ):
            assert got.shape == expected.shape
            assert abs(got - expected).max() < tolerance * abs(expected).max()


@pytest.mark.parametrize("lattice", LATTICES)
@pytest.mark.parametrize("waves", [cloud(50, 200).round(-1), grid(9, 35, 11.0), grid(40, 2, 9.0)])
def test_every_product_gives_the_sum_and_its_adjoint(lattice, waves):
    cells = LATTICES[lattice]
    axes = GridAxes.of(cells)
    uniform = UniformGrid.of(cells, axes, 1e-11)
    for product in (
        products.Dense(cells, waves),
        products.DenseBlocks(cells, waves),
        Nufft(cells, waves, 1e-7),
        Separable(axes, GridAxes.of(waves)),
        HalfSeparable(axes, waves),
        UniformNufft(uniform, waves, 1e-7),
    ):
        assert_sums(product, cells, waves)
    assert_sums(products.Transposed(lambda: UniformNufft(uniform, waves, 1e-7)), waves, cells)


@pytest.mark.parametrize(
    ("cells", "waves", "uses", "expected"),
    [
        (cloud(60, 0.1), cloud(500, 200), 100, products.Dense),
        (grid(40, 33, 0.015), grid(30, 50, 5.0), 100, Separable),
        (disc(40, 0.015), grid(50, 30, 5.0, "ij"), 100, Separable),
        (disc(60, 0.015), cloud(49, 5), 1, HalfSeparable),
        (disc(60, 0.015), cloud(900, 25), 100, UniformNufft),
        (disc(60, 0.015) + cloud(2828, 1e-6), cloud(900, 25), 100, Nufft),
        (cloud(1500, 0.3), grid(40, 40, 8.0), 100, products.Transposed),
        (cloud(1500, 0.3), cloud(1501, 150), 100, Nufft),
        (cloud(400, 0.1), cloud(1501, 150), 100, products.DenseBatches),
        (cloud(1500, 0.03, 3), cloud(1501, 150, 3), 1, Nufft),
    ],
)
def test_the_cheapest_product_is_chosen(cells, waves, uses, expected):
    product = products.plan_product(in_space(cells), in_space(waves), uses=uses)
    assert type(product) is expected
    assert_sums(product, cells, waves)


def test_an_adjoint_is_exact_at_any_tolerance_and_repeats_on_threads():
    product = Nufft(cloud(300, 0.3), cloud(400, 150), 1e-3)
    sources, sums = np.exp(1j * np.arange(300) ** 2), np.exp(1j * np.arange(400) ** 2)
    back = product.adjoint(sums)
    assert np.vdot(back, sources) == pytest.approx(np.vdot(sums, product.forward(sources)), 1e-10)
    with ThreadPoolExecutor(4) as pool:
        assert all((each == back).all() for each in pool.map(product.adjoint, [sums] * 16))


@pytest.mark.parametrize("places_mm", [cloud(1600, 300), cloud(1600, 2500), grid(40, 40, 15.0)])
@pytest.mark.parametrize("sky", [cloud(1400, 0.7), grid(35, 40, 0.02), cloud(1400, 0.1) + 0.5])
def test_a_large_field_is_within_its_accuracy_of_a_direct_sum(places_mm, sky):
    antenna = antenna_of(elements=[{"x_mm": x, "y_mm": y} for x, y in places_mm.tolist()])
    model = antenna.model(*sky.T)
    many_turns = np.random.default_rng(2).uniform(-1e6, 1e6, 1600)
    beams = [-360 * 10 / LIGHT_MM_GHZ * places_mm @ aim for aim in (sky[3], (-0.4, -0.3))]
    phases = np.array([many_turns, *beams])
    sums = array_sum(in_space(places_mm), np.exp(1j * np.radians(phases)).T / 40, *sky.T)
    for phase, expected in zip(phases, sums.T, strict=True):
        field = model.field(phase)
        assert field.dtype == complex
        assert abs(field - expected).max() < 1e-4 * abs(expected).max()


def test_a_region_is_the_one_that_scipy_labels():
    rng = np.random.default_rng(3)
    for share in np.linspace(0.2, 1, 30):
        marked = rng.random((17, 12)) < share
        row, column = rng.choice(np.argwhere(marked))
        labels, _ = label(marked, np.ones((3, 3)))
        assert (region(marked, row, column) == (labels == labels[row, column])).all()


def test_steering_rounds_the_phase_that_undoes_each_path():
    antenna = antenna_of({"kind": "shifter", "bits": 3}, lattice=square(9), feed=HORN)
    places = antenna.positions_m * 1e3
    arriving = array_sum(places, np.diag(horn_weights(places, 225)), 0.31, -0.2)[0]
    words = np.round(-np.angle(arriving) / (np.pi / 4)) % 8
    assert (PencilBeams(antenna).settings(0.31, -0.2) == words).all()


def test_steering_brings_raised_elements_into_phase():
    places = cloud(20, 60, 3)
    antenna = antenna_of(
        elements=[{"x_mm": x, "y_mm": y, "z_mm": z} for x, y, z in places.tolist()]
    )
    state = np.exp(1j * np.radians(PencilBeams(antenna).settings(-0.5, 0.4)))
    assert array_sum(places, state, -0.5, 0.4) == pytest.approx([20])


@pytest.mark.parametrize("aim", [(0.8, 0.7), (np.nan, 0), (0, np.inf)])
def test_steering_refuses_what_is_no_direction(aim):
    with pytest.raises(InputError, match="not a direction"):
        PencilBeams(antenna_of(lattice=square(2))).settings(*aim)
