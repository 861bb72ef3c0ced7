import numpy as np
import pytest

from reflectra_synthesis.description.schema import Fault, parse
from reflectra_synthesis.exports.plots import plot_state
from reflectra_synthesis.geometry.points import Points
from reflectra_synthesis.goals.build import build_goal
from reflectra_synthesis.pipeline.beam_spec import BeamSpec
from reflectra_synthesis.reports.summary import summarise
from synthesis.tests.antennas import antenna_of, array_sum, db, sky, solve, square, two_handed
from synthesis.tests.earth import RADII, all_over, box, collection, in_orbit, seen_at

ARRAY = antenna_of(lattice=square(12))
BANDS = antenna_of(lattice=square(8), frequency_ghz=[9, 10])
SLOT = {"longitude_deg": 100, "aim": {"longitude_deg": 110, "latitude_deg": 10}}
HORNS = in_orbit(SLOT, lattice=square(12, 75.0))


def disc(name, u, v, radius, **levels):
    return {"name": name, "centre_uv": [u, v], "radius_uv": radius, **levels}


def over(zone):
    points = np.outer(np.linspace(0, 1, 40), np.exp(2j * np.pi * np.arange(360) / 360)).ravel()
    return complex(*zone["centre_uv"]) + zone["radius_uv"] * points


def gain(antenna, phase_deg, directions, frequency_ghz=10.0):
    weights = np.exp(1j * np.radians(phase_deg)) / np.sqrt(antenna.count)
    places = antenna.positions_m * 1e3
    return db(array_sum(places, weights, directions.real, directions.imag, frequency_ghz))


def goal_of(antenna, **table):
    return build_goal(parse(BeamSpec, table), antenna)


def test_floors_ceilings_and_isolation_hold_by_a_direct_sum():
    zones = [
        disc("wide", 0.2, 0, 0.2, min_dbi=9, max_dbi=16),
        disc("core", 0.25, 0, 0.05, min_dbi=13),
        disc("quiet", -0.4, 0.3, 0.1, isolation_db=25),
    ]
    beam = solve(ARRAY, zones=zones)
    wide, core, quiet = (gain(ARRAY, beam.phase_deg, over(zone)) for zone in zones)
    margins = {
        "wide": min(wide.min() - 9, 16 - wide.max()),
        "core": core.min() - 13,
        "quiet": wide.min() - quiet.max() - 25,
    }
    for name, margin in margins.items():
        assert margin > 0
        assert beam.report["zones"][name]["margin_db"] == pytest.approx(margin, abs=0.05)
        assert beam.report["zones"][name]["compliance_percent"] == 100


def test_a_centred_zone_is_aimed_at_its_centre():
    assert abs(goal_of(ARRAY, zones=[disc("a", 0, 0, 0.2, min_db=-1)]).aim) < 1e-12


def test_compliance_is_a_share_of_area():
    """With equal phases, a floor is met out to about one radius, whatever the zone's size."""
    floor = float(gain(ARRAY, np.zeros(144), np.array([0.03 + 0j]))[0])
    zones = [disc("big", 0, 0, 0.06, min_dbi=floor), disc("edge", 0, 0, 0.0301, min_dbi=floor)]
    report = solve(ARRAY, phase_deg=[0.0] * 144, zones=zones).report
    assert report["zones"]["big"]["compliance_percent"] == pytest.approx(25, abs=1)
    assert report["limits"][0]["compliance_percent"] == pytest.approx(25, abs=1)
    assert 98 < report["zones"]["edge"]["compliance_percent"] < 100


def test_outside_reaches_the_far_horizon():
    """The far side of the sky repeats directions that are not visible, so it needs limits too."""
    zone = disc("spot", 0.45, 0, 0.03, min_dbi=14)
    antenna, outside = antenna_of(lattice=square(7)), {"max_db": -13, "gap_uv": 0.32}
    beam = solve(antenna, zones=[zone], outside=outside)
    u, v = sky(301)
    level = gain(antenna, beam.phase_deg, u + 1j * v)
    worst = level[np.hypot(u - 0.45, v) > 0.35].max()
    assert worst - level.max() < -13
    assert worst == pytest.approx(beam.report["zones"]["outside"]["max_dbi"], abs=0.1)
    (_, rest) = goal_of(antenna, zones=[zone], outside=outside).zones
    assert rest.directions.real.min() < -0.99


def test_outside_is_the_earth_beyond_the_gap():
    antenna = in_orbit({"longitude_deg": 0}, lattice=square(12, 75.0))
    zones = [disc("spot", 0.02, 0, 0.01, min_dbi=10)]
    (_, rest) = goal_of(antenna, zones=zones, outside={"max_db": -20, "gap_uv": 0.04}).zones
    assert np.abs(rest.directions).max() == pytest.approx(1 / RADII, abs=1e-6)
    assert np.abs(rest.directions - 0.02).min() == pytest.approx(0.05, abs=5e-5)
    (warning,) = goal_of(antenna, zones=zones, outside={"max_db": -20, "gap_uv": 0.5}).warnings
    assert "outside limits nothing" in warning


def test_each_frequency_can_have_its_own_zones():
    low, high = disc("low", 0.3, 0, 0.08), disc("high", -0.3, 0, 0.08)
    zones = [
        low | {"min_dbi": 14, "frequency_ghz": 9},
        high | {"min_dbi": 14, "frequency_ghz": 10},
        {"name": "low", "isolation_db": 25, "frequency_ghz": 10},
        disc("quiet", 0, 0.5, 0.05, isolation_db=25),
    ]
    beam = solve(BANDS, zones=zones, phases="per-frequency")
    at_9, at_10 = (
        [gain(BANDS, phases, over(zone), ghz) for zone in (low, high, zones[3])]
        for phases, ghz in zip(beam.phase_deg, (9, 10), strict=True)
    )
    report = beam.report["zones"]
    assert beam.report["met"]
    assert report["high"]["min_dbi"] == pytest.approx(at_10[1].min(), abs=0.02)
    assert at_10[1].min() - at_10[0].max() > 25
    isolation = min(at_9[0].min() - at_9[2].max(), at_10[1].min() - at_10[2].max())
    assert report["quiet"]["margin_db"] == pytest.approx(isolation - 25, abs=0.1)
    figure = plot_state("bands", BANDS, beam.state, beam.report, goal_of(BANDS, zones=zones))
    assert {text.get_text() for text in figure.axes[0].texts} == {"low", "high", "quiet"}


def test_a_tiny_zone_gets_the_whole_gain():
    coverage = collection(town=[[box(120, 30, 120.001, 30.001)]])
    report = solve(HORNS, coverage=coverage, zones=[{"name": "town", "min_dbi": 20}]).report
    assert report["zones"]["town"]["min_dbi"] == pytest.approx(10 * np.log10(144), abs=0.02)


def test_an_impossible_goal_names_the_limit_and_the_miss():
    ring = box(100, 0, 125, 20)
    beam = solve(HORNS, coverage=collection(land=[[ring]]), zones=[{"name": "land", "min_dbi": 30}])
    miss = 30 - gain(HORNS, beam.phase_deg, seen_at(SLOT, *all_over(ring, 0.2).T)).min()
    assert not beam.report["met"]
    assert beam.report["margin_db"] == pytest.approx(-miss, abs=0.02)
    assert f"zones.land.min_dbi: MISSED by {-beam.report['margin_db']:.2f} dB" in summarise(
        beam.report
    )


def test_zones_past_the_limb_are_cut_or_refused():
    coverage = collection(half=[[box(160, 0, 200, 10)]], far=[[box(-90, 0, -70, 10)]])
    warnings = goal_of(HORNS, coverage=coverage, zones=[{"name": "half", "min_dbi": 9}]).warnings
    assert "part of half is beyond the Earth's limb, and is left out" in warnings
    with pytest.raises(Fault, match=r"zones\[0\]: far has no area that the antenna can see"):
        goal_of(HORNS, coverage=coverage, zones=[{"name": "far", "min_dbi": 9}])


def test_a_floor_that_meets_a_lower_ceiling_is_pointed_out():
    zones = [disc("a", 0, 0, 0.1, min_dbi=10), disc("b", 0.15, 0, 0.1, max_dbi=5)]
    assert "a meets b" in goal_of(ARRAY, zones=zones).warnings[0]
    assert not goal_of(ARRAY, zones=[zones[0], zones[1] | {"radius_uv": 0.04}]).warnings


@pytest.mark.parametrize(
    ("zones", "message"),
    [
        ([disc("a", 0, 0, 0.1, min_dbi=1), disc("a", 0, 0, 0.2)], "names two zones"),
        ([disc("a", 0, 0, 0.1, isolation_db=9)], "no other zone has a floor"),
        ([disc("a", 0, 0, 0.1, min_xpd_db=9)], "no cross-polar field"),
        ([{"name": "a", "min_dbi": 1, "polygon_uv": [[0, 0], [0.1, 0], [0.2, 0]]}], "no area"),
        (
            [
                disc("a", 0, 0, 0.1, min_dbi=1, frequency_ghz=9),
                disc("b", 0.5, 0, 0.1, isolation_db=9, frequency_ghz=10),
            ],
            r"zones\[1\].isolation_db: no other zone has a floor at this frequency",
        ),
    ],
)
def test_zones_that_make_no_sense_are_refused(zones, message):
    with pytest.raises(Fault, match=message):
        goal_of(BANDS, zones=zones)


@pytest.mark.parametrize("key", ["min_xpd_db", "min_xpi_db", "whole beam"])
def test_a_cross_polar_goal_lowers_the_cross_polar_level(key):
    antenna, zone = two_handed(lattice=square(10)), disc("a", 0.1, 0, 0.08, min_dbi=10)

    def levels(beam):
        return db(antenna.radiate(beam.state, Points(over(zone)))[0])

    def ratio(co_polar, cross):
        return float(np.min(co_polar - (cross.max() if key == "min_xpi_db" else cross)))

    before = levels(solve(antenna, zones=[zone]))
    wanted = ratio(*before) + 8
    table = {"zones": [zone | {key: wanted}]}
    if key == "whole beam":
        table = {"zones": [zone], "min_xpd_db": wanted}
    beam = solve(antenna, **table)
    co_polar, cross = levels(beam)
    assert co_polar.min() > 10
    assert ratio(co_polar, cross) > wanted
    assert cross.max() < before[1].max() - 3
    assert beam.report["zones"]["a"]["min_xpd_db"] == pytest.approx(
        (co_polar - cross).min(), abs=0.1
    )
    assert beam.report["zones"]["a"]["xpi_db"] == pytest.approx(
        co_polar.min() - cross.max(), abs=0.1
    )

    figure = plot_state("xpd", antenna, beam.state, beam.report, goal_of(antenna, **table))
    cut = cuts_of(figure)[0]
    (marks,) = (line.get_ydata() for line in cut.lines if line.get_color() == "tab:purple")
    assert marks == pytest.approx(co_polar.min() - wanted, abs=np.ptp(co_polar) + 0.1)


def cuts_of(figure):
    return [axes for axes in figure.axes if "φ" in axes.get_title()]


def test_cuts_zoom_to_a_narrow_beam():
    antenna = antenna_of(lattice=square(90, rows=8))
    table = {"steer": {"theta_deg": 20}, "phase_deg": (-61.6 * (np.arange(720) % 90)).tolist()}
    beam = solve(antenna, **table)
    figure = plot_state("narrow", antenna, beam.state, beam.report, goal_of(antenna, **table))
    (low, high), across = (axes.get_xlim() for axes in cuts_of(figure))
    assert 5 < low < 15 < 25 < high < 35
    assert across == (-90, 90)
