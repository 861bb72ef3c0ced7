import numpy as np
import pytest

from synthesis.tests.antennas import antenna_of, square


def places_mm(**keys):
    return np.round(antenna_of(**keys).positions_m[:, :2] * 1e3, 6).tolist()


def test_a_rectangle_counts_in_reading_order():
    assert places_mm(lattice=square(3, [20, 13], rows=2)) == [
        [-20, 6.5], [0, 6.5], [20, 6.5], [-20, -6.5], [0, -6.5], [20, -6.5],
    ]  # fmt: skip


def test_a_triangular_lattice_keeps_the_elements_on_its_outline():
    h = round(5 * np.sqrt(3), 6)
    assert places_mm(lattice={"kind": "triangular", "pitch_mm": 10, "diameter_mm": 20}) == [
        [-5, h], [5, h], [-10, 0], [0, 0], [10, 0], [-5, -h], [5, -h],
    ]  # fmt: skip


def test_rings_go_outward_and_counter_clockwise():
    assert places_mm(lattice={"kind": "rings", "radii_mm": [0, 10], "counts": [1, 4]}) == [
        [0, 0], [10, 0], [0, 10], [-10, 0], [0, -10],
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("lattice", "count"),
    [
        (square(74, 14, rows=70) | {"outline": "ellipse"}, 4068),  # Prado and others
        ({"kind": "triangular", "pitch_mm": 75, "diameter_mm": 1125}, 199),  # Angeletti and others
        ({"kind": "triangular", "pitch_mm": 75, "diameter_mm": 1500}, 367),
    ],
)
def test_published_arrays_have_their_element_counts(lattice, count):
    assert antenna_of(lattice=lattice).count == count


@pytest.mark.parametrize(
    ("lattice", "area_mm2"),
    [
        (square(5, [20, 13]), 260),
        (square(6, 12, rows=1), 144),
        ({"kind": "triangular", "pitch_mm": 10, "diameter_mm": 70}, 50 * np.sqrt(3)),
    ],
)
def test_a_table_of_a_lattice_finds_the_cell_area(lattice, area_mm2):
    rows = [{"x_mm": x, "y_mm": y} for x, y in places_mm(lattice=lattice)[::-1]]
    assert antenna_of(elements=rows).layout.area_m2 * 1e6 == pytest.approx(area_mm2, rel=1e-5)


def test_a_missing_neighbour_is_the_cell_itself():
    neighbours = antenna_of(lattice=square(3, [20, 7])).layout.neighbours
    assert sorted(neighbours[4]) == [1, 3, 5, 7]
    assert sorted(neighbours[0]) == [0, 0, 1, 3]
