"""An emulated bench with a probe off the axis, a feed fixed in the room, and cells in groups."""

import json
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from controller.tests.bench.lab import Lab, outcome
from controller.tests.boards.rig import GO
from reflectra_controller.bench.hardware.assembly import assemble
from reflectra_controller.bench.hardware.bench_file import BenchSpec
from reflectra_controller.bench.hardware.reading import Range
from reflectra_controller.bench.hardware.wiggle import Wiggle
from reflectra_controller.bench.messages.requests import MeasureRequest
from reflectra_controller.bench.runs.kinds import RunRequest
from reflectra_controller.bench.runs.reach import nearest_in_reach
from reflectra_controller.errors import Refused
from reflectra_controller.instruments.mount import axis_angles
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.errors import InputError

TWO_HORNS = """
[antenna]
frequency_ghz = 10.0
lattice = { kind = "rectangular", pitch_mm = 15.0, columns = 10, rows = 6 }
feed = { distance_mm = 400, theta_deg = -20, gain_dbi = 13, fixed_in = "room" }
groups = "columns"
[cell]
kind = "shifter"
bits = 2
[probe]
distance_mm = 350
theta_deg = 30
gain_dbi = 15
[turntable]
driver = "rotctld"
address = "emulated"
cut_phi_deg = CUT
[emulator]
speed = 1000
noise_db = -120
[beams.link]
steer = { theta_deg = 30 }
"""
GROUPED = {"driver": "reflectra", "port": "a", "channel_per": "group"}


def bench_of(*boards, cell=None, groups="columns", feed=None, **tables):
    lattice = {"kind": "rectangular", "pitch_mm": 15.0, "columns": 4, "rows": 3}
    antenna = {"frequency_ghz": 10.0, "lattice": lattice, "groups": groups, "feed": feed}
    table = {"name": "b", "antenna": antenna, "cell": cell or {"kind": "shifter", "bits": 2}}
    return parse(BenchSpec, table | {"boards": list(boards), "emulator": {"speed": 1e3}} | tables)


@pytest.mark.parametrize("cut_phi_deg", [0, 60])
def test_a_scan_reads_what_is_predicted_for_the_probe(tmp_path, cut_phi_deg):
    with closing(Lab(tmp_path)) as lab:
        bench = lab.open(TWO_HORNS.replace("CUT", str(cut_phi_deg)))
        run = lab.scan(beam="link", theta_deg=[0, 10, 20, 30, 40, 55], phi_deg=[0, 25])
        assert lab.ended(run).status == "done"
        read = {(row["phi_deg"], row["theta_deg"]): row["db"] for row in lab.rows(run)}
        series = json.loads(outcome(bench.prediction(run)))["series"]
    misses = [
        read[cut["phi_deg"], theta_deg] - dbi
        for cut in series
        for theta_deg, dbi in zip(cut["theta_deg"], cut["dbi"], strict=True)
    ]
    assert len(misses) == 12
    assert np.ptp(list(read.values())) > 6
    assert np.ptp(misses) < 0.1


def test_a_beam_has_its_reported_path_loss_and_its_groups_cannot_be_split(tmp_path):
    with closing(Lab(tmp_path)) as lab:
        bench = lab.open(TWO_HORNS.replace("CUT", "0"))
        lab.apply("link")
        reading = outcome(bench.measure(parse(MeasureRequest, {}), "test"))
        assert (reading.theta_deg, reading.phi_deg) == (30, 0)
        friis_db = 20 * np.log10(4 * np.pi * 350 * 10 / 299.792458)
        path_loss_db = bench.beam("link").report["path_loss_db"]
        assert path_loss_db == pytest.approx(friis_db - 15 - reading.db, abs=0.05)
        with pytest.raises(Refused, match=r"antenna\.feed\.fixed_in"):
            bench.start_run(parse(RunRequest, {"kind": "refine"}), "test")
        before = lab.hardware.emulation.array.cells.settings().reshape(6, 10)
        assert (before == before[0]).all()
        assert np.ptp(before) > 0
        with pytest.raises(InputError, match=r"elements 3 and 13 .* antenna.groups.* are 0 and 1"):
            lab.set(word=[0] * 12 + [1] + [0] * 47)
        assert (lab.hardware.emulation.array.cells.settings() == before.ravel()).all()


@pytest.mark.parametrize(
    ("driver", "cell", "values"),
    [
        ("reflectra", {"kind": "shifter", "bits": 2}, [3, 0, 2, 1]),
        ("reflectra", {"kind": "rotation"}, [10, 50, 90, 130]),
        ("mcp23017", {"kind": "shifter", "bits": 4}, [9, 0, 15, 1]),
        ("maestro", {"kind": "rotation"}, [10, 50, 90, 130]),
        ("pca9685", {"kind": "rotation"}, [10, 50, 90, 130]),
    ],
)
def test_one_channel_drives_a_whole_column(driver, cell, values):
    spec = bench_of(GROUPED | {"driver": driver}, cell=cell)
    assert spec.wirings()[0].one_per_channel().channels.tolist() == [0, 1, 2, 3]
    with closing(assemble(spec, emulate=True)) as hardware:
        hardware.panel.connect(GO)
        hardware.panel.move(np.tile(values, 3).astype(float), GO)
        assert hardware.emulation.array.cells.settings() == pytest.approx(values * 3, abs=0.5)


def test_a_wiring_table_names_a_group_by_any_of_its_elements():
    rows = [{"element": 6, "channel": 5}, {"element": 10, "channel": 5}]
    first, second, third = bench_of(
        GROUPED | {"wiring": rows}, GROUPED | {"port": "b", "elements": 6}, {"port": "c"}
    ).wirings()
    assert (first.elements.tolist(), first.channels.tolist()) == ([1, 5, 9], [5, 5, 5])
    assert dict(zip(second.elements, second.channels, strict=True)) == (
        dict.fromkeys([0, 4, 8], 0) | dict.fromkeys([2, 6, 10], 1)
    )
    assert (third.elements.tolist(), third.channels.tolist()) == ([3, 7, 11], [0, 1, 2])


@pytest.mark.parametrize(
    ("boards", "groups", "cause"),
    [
        ([GROUPED], None, "needs antenna.groups"),
        ([GROUPED | {"elements": 4}], "columns", "would split a group"),
        ([{"port": "b", "elements": 1}, GROUPED], "columns", "a part of the group of element 5"),
        (
            [GROUPED | {"wiring": [{"element": n, "channel": n} for n in (1, 5)]}],
            "columns",
            "elements 1 and 5 are in one group",
        ),
        (
            [GROUPED | {"wiring": [{"element": n, "channel": 0} for n in (1, 2)]}],
            "columns",
            "elements 1 and 2 are both wired to channel 0",
        ),
        ([GROUPED | {"wiring": [{"element": 13, "channel": 0}]}], "columns", "has only 12"),
    ],
)
def test_wiring_that_contradicts_the_groups_is_refused(boards, groups, cause):
    with pytest.raises(InputError, match=cause):
        bench_of(*boards, groups=groups)


def test_a_wiggle_moves_a_whole_group():
    spec = bench_of()
    with closing(assemble(spec)) as hardware:
        wiggle = Wiggle(hardware.panel, spec.wirings(), hardware.clock)
        swung, _ = wiggle.poses(*wiggle.wires([6]), wiggle.rest)
    assert swung.tolist() == [0, 3, 0, 0] * 3


def test_a_group_follows_the_servo_that_cannot_reach():
    rows = [
        {"element": n, "channel": n} | ({"max_deg": 100} if n == 6 else {}) for n in range(1, 13)
    ]
    spec = bench_of({"port": "a", "wiring": rows}, cell={"kind": "rotation"})
    with closing(assemble(spec, emulate=True)) as hardware:
        settings = nearest_in_reach(hardware, np.full((2, 12), 120.0))
    assert settings.tolist() == [[120, 100, 120, 120] * 3] * 2


def table_of(probe, axes=2):
    feed = {"distance_mm": 900, "theta_deg": -30, "q": 4, "fixed_in": "room"}
    spec = bench_of(feed=feed, probe=probe, turntable={"driver": "manual", "axes": axes})
    return spec.turntable.in_room(spec.design())


def test_the_table_turns_by_the_difference_from_the_probes_own_direction():
    table = table_of({"theta_deg": 25}, axes=1)
    assert [axis_angles(table, theta, 0) for theta in (25, 70, -10)] == [(0, 0), (45, 0), (-35, 0)]


@pytest.mark.parametrize(
    ("probe", "axes", "direction", "cause"),
    [
        ({"theta_deg": 25}, 2, (-40, 0), "antenna.feed.fixed_in .* behind the surface"),
        ({"theta_deg": 25}, 2, (-35, 0), "antenna.feed.fixed_in .* in its plane"),
        ({}, 1, (-70, 0), "antenna.feed.fixed_in"),
        ({"theta_deg": 25}, 1, (25, 40), "can only cut at phi 0°"),
        ({"theta_deg": 20, "phi_deg": 90}, 1, (10, 0), "probe.phi_deg puts the probe 20° off"),
        ({"theta_deg": 20, "phi_deg": 90}, 2, (75, 0), "too near the elevation axis"),
    ],
)
def test_an_impossible_pose_is_refused(probe, axes, direction, cause):
    with pytest.raises(InputError, match=cause):
        axis_angles(table_of(probe, axes), *direction)


def test_with_no_turntable_the_only_direction_is_the_probes():
    with closing(assemble(bench_of(probe={"theta_deg": -40}))) as hardware:
        fixed = Range(replace(hardware, turntable=None), None)
    fixed.check([(-40, 0), (40, 180)])
    with pytest.raises(InputError, match="only at theta_deg = 40, phi_deg = 180, where the probe"):
        fixed.check([(0, 0)])
