"""The examples of Angeletti and of Buttazzoni, judged by direct sums written from the papers."""

import numpy as np
import pytest
from prysm.polynomials import zernike_nm

import reflectra_synthesis as rs
from reflectra_controller.examples import example_path
from reflectra_synthesis.solvers import basin_hopping as hops

LIGHT_MM_GHZ = 299.792458


def synthesized(example, beam):
    path = example_path(example)
    return rs.load_antenna(path).positions_m * 1e3, rs.synthesize(path, beam)


def cut(x_mm, amplitude, phase_deg, frequency_ghz, theta_deg):
    paths = np.outer(np.sin(np.radians(theta_deg)), x_mm) * frequency_ghz / LIGHT_MM_GHZ
    return np.abs(np.exp(2j * np.pi * paths) @ (amplitude * np.exp(1j * np.radians(phase_deg))))


def db(field):
    return 20 * np.log10(field + 1e-30)


def test_flat_top_costs_less_than_the_papers_coefficients_however_they_are_read():
    positions_mm, beam = synthesized("flat-top", "flat")
    places = positions_mm @ [1, 1j, 0] / 25
    assert len(places) == 91
    axis = np.linspace(-0.225, 0.225, 181)
    uv = (axis + 1j * axis[:, None]).ravel()
    sides = np.exp(-1j * np.radians([30, 90, 150]))
    uv = uv[np.abs(np.outer(uv, sides).real).max(axis=1) <= 1 / (3 * np.sqrt(3))]
    waves = np.exp(2j * np.pi * np.outer(uv, places.conj()).real)

    def cost(phase, ripple_db, sidelobe_db):
        """Equation 13, over the main beam's Voronoi cell."""
        level = db(np.abs(waves @ np.exp(1j * phase)))
        level -= level.max()
        lit, dark = level[np.abs(uv) <= 0.05], level[np.abs(uv) >= 0.06]
        return 0.7 * np.mean(-lit * (lit < -ripple_db)) + 0.3 * (dark - sidelobe_db).clip(0).mean()

    def table_iii(coefficients, norm):
        rho = np.abs(places) / 15
        terms = enumerate(coefficients, 1)
        return sum(value * zernike_nm(2 * n, 0, rho, 0 * rho, norm=norm) for n, value in terms)

    rows = ([2.876, 1.452, -0.401, -0.382], [2.6, 1.496])
    published = [table_iii(row, norm) for row in rows for norm in (False, True)]
    ours = np.radians(beam.phase_deg)
    assert beam.report["mean_miss_db"] == pytest.approx(cost(ours, 1, -20), rel=0.03)
    for ripple_db in (0, 1, 3):
        for sidelobe_db in (-10, -15, -20, -30):
            least = min(cost(phase, ripple_db, sidelobe_db) for phase in published)
            assert cost(ours, ripple_db, sidelobe_db) < 0.7 * least


def test_dual_band_line_is_within_a_decibel_of_the_masks_of_figure_3():
    positions_mm, beam = synthesized("dual-band-line", "pencil")
    assert np.diff(positions_mm[:, 0]) == pytest.approx([15.3] * 15)
    assert beam.amplitude.max() <= 2 * beam.amplitude.min()
    angle = np.arange(3601) / 20  # from the array's axis
    masks = {
        6.45: ([84, 87, 93, 96], [79, 85, 95, 101]),
        11.14: ([86, 89, 91, 94], [83, 87, 93, 97]),
    }
    misses = []
    for phase_deg, (frequency_ghz, (low, high)) in zip(beam.phase_deg, masks.items(), strict=True):
        field = cut(positions_mm[:, 0], beam.amplitude, phase_deg, frequency_ghz, 90 - angle)
        floor = np.interp(angle, low, [1e-8, 0.9, 0.9, 1e-8])
        ceiling = np.interp(angle, high, [0.1, 1.1, 1.1, 0.1])
        if frequency_ghz == 6.45:
            ceiling[angle == 125] = 10**-2.5
        misses += [db(floor * field.max() / field).max(), db(field / field.max() / ceiling).max()]
    assert max(misses) <= 1
    assert max(misses) == pytest.approx(-beam.report["margin_db"], abs=0.05)


def test_hops_gain_margin_on_the_dual_band_line(monkeypatch):
    def margin_db(seed):
        beam = rs.synthesize(example_path("dual-band-line"), "pencil", seed=seed)
        return beam.report["margin_db"]

    def gained_db(seed):
        with monkeypatch.context() as patch:
            patch.setattr(hops, "_MOST_HOPS", 0)
            without = margin_db(seed)
        return margin_db(seed) - without

    # What one seed gains depends on the processor's rounding. None may lose.
    gains_db = [gained_db(seed) for seed in range(6)]
    assert np.mean(gains_db) > 0.03
    assert min(gains_db) > -0.03  # points between those that a hop sees may be this much worse


def test_rings_meets_every_mask_within_five_decibels_of_equal_phases():
    positions_mm, beam = synthesized("rings", "pencil")
    assert beam.report["met"]
    assert beam.amplitude.tolist() == [1] * 652
    theta = np.arange(-8900, 8901, 2) / 100
    wide, narrow = (1.25, [5.75, 8], -30), (0.5, [2, 5], -40)
    bands = ((7.5, -0.52, *wide), (10.0, -0.12, *wide), (12.5, 0.4, *narrow))
    for phase_deg, band in zip(beam.phase_deg, bands, strict=True):
        frequency_ghz, q, flat_deg, skirt_deg, sidelobe_db = band
        field = cut(positions_mm[:, 0], 1, phase_deg, frequency_ghz, theta)
        level = db(field * np.cos(np.radians(theta)) ** q)
        assert level.max() >= db(652) - 5
        level -= level.max()
        assert level[np.abs(theta) <= flat_deg].min() >= -0.915
        assert (level <= np.interp(np.abs(theta), skirt_deg, [0.83, sidelobe_db])).all()
