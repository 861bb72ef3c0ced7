"""Scans over beams and frequencies: their order, their estimate, and what they record."""

import csv
import hashlib

import numpy as np
import pytest

from controller.tests.bench.lab import BENCH_FILE, outcome, until
from reflectra_controller.bench.messages.plan import RunPlan, grid, stage_points
from reflectra_controller.bench.messages.readings import csv_chunks
from reflectra_controller.bench.messages.records import RunRecord
from reflectra_controller.bench.messages.requests import MeasureRequest
from reflectra_controller.bench.runs.estimate import remaining_s
from reflectra_controller.bench.runs.kinds import RunRequest
from reflectra_controller.errors import Refused
from reflectra_synthesis.calibration.sources import ReadingsSource, read_source
from reflectra_synthesis.calibration.states import read_states
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.errors import InputError

BOTH = {"beams": ["left", "right"], "theta_deg": [-25, 25]}


def estimate(lab, **fields):
    return lab.bench.estimate(parse(RunRequest, fields))


def visits(lab, run_id, *columns):
    assert lab.ended(run_id).status == "done"
    return [tuple(row[column] for column in columns) for row in lab.rows(run_id)]


def time_turntable(lab, monkeypatch, seconds):
    monkeypatch.setattr(lab.hardware.turntable, "travel_s", lambda start, end: seconds)


def fit_receiver(lab, monkeypatch, values, *, has_phase):
    for name, value in {"channels": len(values), "has_phase": has_phase}.items():
        fixed = property(lambda _, value=value: value)
        monkeypatch.setattr(type(lab.hardware.receiver), name, fixed, raising=False)
    monkeypatch.setattr(lab.hardware.receiver, "read", lambda *_: np.array(values)[:, None])


def test_one_beam_is_read_at_every_theta_for_each_phi(lab):
    run_id = lab.scan(beam="left", theta_deg=[1, 2], phi_deg=[0, 90])
    assert visits(lab, run_id, "theta_deg", "phi_deg") == [(1, 0), (2, 0), (1, 90), (2, 90)]


def test_slow_cells_switch_once_and_the_turntable_never_rewinds(lab, monkeypatch):
    time_turntable(lab, monkeypatch, 0.0)
    run_id = lab.scan(**BOTH | {"phi_deg": [0, 10]})
    there = [(-25, 0), (25, 0), (25, 10), (-25, 10)]
    assert visits(lab, run_id, "beam", "theta_deg", "phi_deg") == [
        *(("left", *direction) for direction in there),
        *(("right", *direction) for direction in reversed(there)),
    ]


def test_a_slow_turntable_goes_round_once_even_across_a_restart(lab, monkeypatch):
    time_turntable(lab, monkeypatch, 60.0)
    run_id = lab.held_scan(3, repeats=2, **BOTH)
    lab.open()
    time_turntable(lab, monkeypatch, 0.0)
    turns, point = [], lab.hardware.turntable.point
    monkeypatch.setattr(lab.hardware.turntable, "point", lambda *a: turns.append(a[0]) or point(*a))
    lab.bench.resume(run_id, "test")
    assert visits(lab, run_id, "theta_deg", "beam", "state") == [
        (theta, *beam) for theta in (-25, 25) for beam in [("left", 1)] * 2 + [("right", 2)] * 2
    ]
    assert turns == [-25, 25]
    db = [row["db"] for row in lab.rows(run_id)]
    assert min(db[:2] + db[6:]) > max(db[2:6]) + 10


@pytest.mark.parametrize("outer", ["cells", "turntable"])
def test_a_stage_goes_on_from_any_point(outer):
    plan = RunPlan(grid([1, 2, 3], [0, 90]), states=3, repeats=2)
    whole = list(stage_points(plan, outer, range(1, 4)))
    assert (len(whole), len(set(whole))) == (36, 18)
    for done in range(38):
        assert list(stage_points(plan, outer, range(1, 4), done)) == whole[done:]


def test_chosen_frequencies_each_get_a_row(lab):
    sweep = {"start": 6.9, "stop": 7.1, "step": 0.1}
    run_id = lab.scan(beam="left", theta_deg=[-30, 30], frequency_ghz=sweep)
    assert visits(lab, run_id, "point", "frequency_ghz", "u", "v") == [
        (point, ghz, u, 0) for point, u in ((1, -0.5), (2, 0.5)) for ghz in (6.9, 7.0, 7.1)
    ]


def test_an_estimate_adds_up_the_moves_and_starts_nothing(lab, monkeypatch):
    time_turntable(lab, monkeypatch, 5000.0)  # 10 s at the lab's speed
    monkeypatch.setattr(lab.hardware.receiver, "sweep_s", lambda count: 500.0 * count)
    found = estimate(lab, frequency_ghz=[6, 7, 8], repeats=5, **BOTH)
    assert (found.outer_loop, found.points_total, found.frequencies) == ("turntable", 20, 3)
    assert (found.turntable_s, found.receiver_s) == pytest.approx((20, 60), abs=0.1)
    assert found.estimate_s == pytest.approx(80, abs=0.2)
    assert lab.bench.runs() == []


def test_a_run_that_is_too_large_is_refused(lab):
    many = {"start": -50, "stop": 50, "step": 0.1}
    with pytest.raises(InputError, match="1,001,000"):
        estimate(lab, theta_deg=many, repeats=1000)
    with pytest.raises(InputError, match="10,000,000 readings"):
        estimate(lab, theta_deg=many, repeats=200, frequency_ghz=list(range(1, 100)))


def test_the_time_left_follows_the_real_rate():
    assert remaining_s(100, 1000, 0, 0, 0) == 100
    assert remaining_s(100, 1000, 800, 800, 800 * 0.5) == pytest.approx(200 * 0.5, rel=0.05)


def test_progress_carries_the_time_left(lab):
    left = []
    lab.bench.subscribe(lambda r: isinstance(r, RunRecord) and left.append(r.remaining_s))
    run = lab.ended(lab.scan(beam="left"))
    assert left[0] == run.estimate_s > 0 == left[-1] == run.remaining_s


@pytest.mark.parametrize("has_phase", [True, False])
def test_a_runs_files_are_what_a_fit_reads(lab, monkeypatch, tmp_path, has_phase):
    values = [0.1j, -0.01] if has_phase else [0.1, 0.01]
    fit_receiver(lab, monkeypatch, values, has_phase=has_phase)
    run_id = lab.ended(lab.scan(**BOTH)).id
    row = lab.rows(run_id)[0]
    assert (row["db"], row["cross_db"]) == pytest.approx((-20, -40))
    assert (row["phase_deg"], row["cross_phase_deg"]) == ((90, 180) if has_phase else (None, None))
    single = outcome(lab.bench.measure(MeasureRequest(theta_deg=0.0), "test"))
    assert (single.phase_deg, single.cross_db) == (row["phase_deg"], row["cross_db"])

    (tmp_path / "states.csv").write_text("".join(lab.bench.stream_states(run_id)))
    (tmp_path / "points.csv").write_text("".join(lab.bench.points_csv(run_id)))
    antenna = lab.hardware.antenna
    numbers, states = read_states(antenna, tmp_path / "states.csv")
    settings = np.array([lab.bench.beam(name).settings for name in BOTH["beams"]], float)
    assert states == pytest.approx(antenna.cell.response(settings))
    readings = read_source(antenna, ReadingsSource(tmp_path / "points.csv"), numbers)
    assert (readings.has_phase, sorted(readings.state)) == (has_phase, [0, 0, 1, 1])
    assert readings.values == pytest.approx(np.tile(values, (4, 1)))


def test_a_beams_name_never_reads_as_a_formula():
    row = dict.fromkeys(("theta_deg", "phi_deg", "re", "im", "cross_re", "cross_im", "time"), 1.0)
    row |= {"frequency_hz": 1e9, "point": 1, "state": 0}
    (written,) = csv.DictReader(
        "".join(csv_chunks([([row], None)], {0: "-a,1"}, 1, gated=False)).splitlines()
    )
    assert (written["beam"], written["state"]) == ("'-a,1", "1")


def test_a_run_does_not_resume_with_other_channels(lab, monkeypatch):
    run_id = lab.held_scan(1, beam="left")
    lab.bench.pause(run_id, "test")
    fit_receiver(lab, monkeypatch, [1, 1], has_phase=True)
    with pytest.raises(Refused, match="cross-polar"):
        lab.bench.resume(run_id, "test")


def test_a_run_records_what_it_was_measured_with(lab):
    run_id = lab.held_scan(2, beam="left")
    lab.bench.pause(run_id, "test")
    gate = lab.hold(1)
    lab.bench.resume(run_id, "test")
    gate.wait()
    edited = BENCH_FILE + "# rewired\n"
    lab.open(edited).resume(run_id, "test")
    first, second = lab.ended(run_id).provenance
    assert [(p.from_point, p.bench_file) for p in (first, second)] == [(1, BENCH_FILE), (4, edited)]
    assert first.bench_sha256 == hashlib.sha256(BENCH_FILE.encode()).hexdigest()
    assert first.receiver == lab.hardware.receiver.identity != ""
    assert first.turntable == lab.hardware.turntable.identity != ""
    assert first.firmware == {board.name: board.firmware for board in lab.bench.state().boards}
    assert all(first.firmware.values())


def test_a_prompt_shows_in_the_state_once_for_each_direction(lab, monkeypatch):
    prompts = lab.hardware.prompts
    monkeypatch.setattr(
        lab.hardware.turntable, "point", lambda theta, _, halt: prompts.ask(f"to {theta:g}", halt)
    )
    time_turntable(lab, monkeypatch, 60.0)
    run_id = lab.scan(**BOTH)
    for asked in ("to -25", "to 25"):
        until(lambda asked=asked: lab.bench.state().prompt == asked)
        prompts.confirm()
    assert (lab.ended(run_id).points_done, lab.bench.state().prompt) == (4, None)


@pytest.mark.parametrize("value", [9.91e37, -9.9e37j, np.nan, np.inf, 2147483647.147483647])
def test_no_receivers_code_for_a_missing_value_is_stored(lab, monkeypatch, value):
    fit_receiver(lab, monkeypatch, [0.1, value], has_phase=True)
    run = lab.ended(lab.scan(beam="left"))
    assert (run.status, run.points_done) == ("failed", 0)
    assert "an overflow or a missing value" in run.error


ONE_TURN = "azimuth = { limits_deg = [0, 360] }\n"


@pytest.mark.parametrize("driver", ["rotctld", "grbl"])
def test_limits_that_send_a_motor_the_long_way_round_are_refused(lab, driver):
    lab.open(f'{BENCH_FILE}[turntable]\ndriver = "{driver}"\naddress = "none"\n{ONE_TURN}')
    with pytest.raises(InputError, match=r"from azimuth 0° to 315°.*zero_deg.*limits_deg"):
        lab.scan(beam="left")
    with pytest.raises(Refused, match="from azimuth 0° to 359°"):
        outcome(lab.bench.measure(MeasureRequest(theta_deg=-1), "test"))
    assert lab.hardware.emulation.range.rotator.position_deg().tolist() == [0, 0]
    assert visits(lab, lab.scan(beam="left", theta_deg=[0, 5]), "theta_deg") == [(0,), (5,)]


@pytest.mark.parametrize("driver", ['"manual"', '"command"\ncommand = ["none"]'])
def test_a_person_or_the_users_code_chooses_the_way_round(lab, driver):
    lab.open(f"{BENCH_FILE}[turntable]\ndriver = {driver}\n{ONE_TURN}")
    assert visits(lab, lab.scan(beam="left", theta_deg=[1, -1]), "theta_deg") == [(1,), (-1,)]
