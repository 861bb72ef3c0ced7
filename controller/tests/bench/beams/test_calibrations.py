"""Calibrations, stale beams and refinement on a small emulated bench."""

import csv
import shutil
from contextlib import closing

import numpy as np
import pytest

from controller.tests.bench.lab import Gate, Lab, outcome, until
from reflectra_controller.bench.runs.kinds import RunRequest
from reflectra_controller.errors import NotFound, Refused
from reflectra_synthesis.calibration.file import calibrated_antenna
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.geometry.points import Points
from reflectra_synthesis.pipeline.beam_spec import BeamSpec

SMALL = """
format = 1
[antenna]
frequency_ghz = 7.0
lattice = { kind = "rectangular", pitch_mm = 20.0, columns = 4, rows = 4 }
feed = { position_mm = [0.0, 0.0, 100.0], q = 4.0 }
[cell]
kind = "rotation"
step_deg = 1.0
[beams.notched]
steer = { theta_deg = 0, phi_deg = 0 }
nulls = [{ theta_deg = 45, phi_deg = 0, max_db = -35 }]
[emulator]
speed = 2000
offset_rms_deg = 30
noise_db = -60
"""
NARROW_SERVOS = '[[boards]]\nport = "unused"\nservo = { min_deg = 15, max_deg = 165 }\n'


def start(lab, **request):
    return lab.bench.start_run(parse(RunRequest, request), "test").id


def done(lab, **request):
    run = lab.ended(start(lab, **request))
    assert (run.status, run.error) == ("done", None)
    return run


def offset_error_deg(lab, number):
    found = [cell["phase_offset_deg"] for cell in lab.bench.calibration(number).report["cells"]]
    return np.std(found - lab.hardware.emulation.array.cells.offsets_deg)


def made_by(lab, name="notched"):
    beam = lab.bench.beam(name)
    return beam.calibration, beam.stale, beam.refined


@pytest.fixture(scope="session")
def calibrated(tmp_path_factory):
    with closing(Lab(tmp_path_factory.mktemp("calibrated"))) as lab:
        lab.open(SMALL)
        lab.apply("notched")
        done(lab, kind="calibration", note="first")
        done(lab, kind="calibration", method="quick")
    return lab.folder / "data"


@pytest.fixture
def lab(tmp_path, calibrated):
    """It has calibrations 1 and 2, from runs 1 and 2, and neither is active."""
    shutil.copytree(calibrated, tmp_path / "data")
    with closing(Lab(tmp_path)) as lab:
        lab.open(SMALL)
        yield lab


def test_calibrations_are_numbered_and_wait_to_be_activated(lab):
    listed = [(c.id, c.method, c.note, c.active) for c in lab.bench.calibrations()]
    assert listed == [(2, "quick", "", False), (1, "random", "first", False)]
    assert made_by(lab) == (None, False, False)
    antenna = calibrated_antenna(lab.hardware.design, lab.bench.calibration_file(1))
    assert antenna.calibration.report == lab.bench.calibration(1).report
    for absent in (0, 3, 2**70):
        with pytest.raises(NotFound, match="no calibration"):
            lab.bench.activate(absent, "test")


def test_rolling_back_retraces_the_choices_across_a_restart(lab):
    for number in (1, 2, 2, None):
        lab.bench.activate(number, "test")
    assert lab.bench.rollback("test").calibration == 2
    assert lab.open(SMALL).state().calibration == 2
    assert [lab.bench.rollback("test").calibration for _ in range(2)] == [1, None]
    with pytest.raises(Refused, match="nothing to roll back"):
        lab.bench.rollback("test")


def test_a_stale_beam_stays_on_the_cells_until_it_is_applied_again(lab):
    given = parse(BeamSpec, {"phase_deg": [0.0] * 16})
    outcome(lab.bench.define("given", given, "test"))
    before = lab.apply("notched")
    gain_before = abs(lab.hardware.antenna.radiate(*broadside(lab))).item()
    state = lab.bench.activate(1, "test")
    assert (state.beam, state.settings, state.calibration) == ("notched", before.settings, 1)
    assert made_by(lab, "given") == (None, False, False)
    assert made_by(lab) == (None, True, False)
    lab.open(SMALL)
    assert made_by(lab) == (None, True, False)

    assert lab.apply("notched").beam == "notched"
    assert made_by(lab) == (1, False, False)
    assert abs(lab.hardware.antenna.radiate(*broadside(lab))).item() > 1.03 * gain_before


def broadside(lab):
    return lab.hardware.emulation.array.responses(), Points(np.zeros(1, complex))


def test_a_run_renews_a_stale_beam_and_the_old_settings_lose_its_name(lab):
    old = lab.apply("notched").settings
    lab.bench.activate(1, "test")
    gate = Gate(lab.hardware.receiver, "read")
    start(lab, theta_deg=0)
    gate.wait()
    named = start(lab, theta_deg=0, beam="notched")
    until(lambda: made_by(lab) == (1, False, False))
    assert (lab.bench.state().beam, lab.bench.state().settings) == (None, old)
    gate.opened.set()
    assert lab.ended(named).calibration == 1


def test_shortened_switches_keep_the_null_of_a_calibrated_beam(lab):
    lab.bench.activate(1, "test")
    antenna = calibrated_antenna(lab.hardware.design, lab.bench.calibration_file(1))
    held = set()
    for angle in (0, 40, 90, 140):
        outcome(lab.set(rotation_deg=[angle] * 16))
        held.add(settings := tuple(lab.apply("notched").settings))
        state = antenna.cell.response(np.array(settings))
        aim, null = abs(antenna.radiate(state, Points(np.array([0, 0.5**0.5 + 0j])))[0, 0])
        assert 20 * np.log10(null / aim) < -34.9
    assert len(held) > 1


def test_another_antenna_takes_the_readings_but_not_the_calibration(lab):
    lab.bench.activate(1, "test")
    old = lab.bench.calibration_file(1)
    assert lab.open(SMALL.replace("q = 4.0", "q = 4.5")).state().calibration is None
    with pytest.raises(Refused, match="another antenna"):
        lab.bench.activate(1, "test")
    again = outcome(lab.bench.fit(1, "test"))
    assert (again.id, again.run, again.active) == (3, 1, False)
    assert lab.bench.activate(3, "test").calibration == 3
    assert lab.bench.calibration_file(1) == old

    lab.open(SMALL.replace("rows = 4", "rows = 3"))
    with pytest.raises(Refused, match="the cells, the wiring or the trims have changed"):
        outcome(lab.bench.fit(1, "test"))
    assert lab.open(SMALL).state().calibration == 1


def test_a_calibration_of_real_hardware_is_refused_on_the_emulator(lab):
    for table in ("calibrations", "runs"):
        lab.database.execute(f"UPDATE {table} SET emulated = 0")
    for attempt in (lab.bench.activate, lab.bench.fit):
        with pytest.raises(Refused, match="of the real bench, and this one is emulated"):
            attempt(1, "test")


def test_verifying_notices_a_changed_antenna(lab):
    with pytest.raises(Refused, match="no calibration is active"):
        start(lab, kind="verify")
    assert done(lab, kind="verify", calibration=1).result["holds"]
    lab.open(f"{SMALL}dead = [6]\n").activate(1, "test")
    run = done(lab, kind="verify")
    verified = lab.bench.calibration(1).verified
    assert (run.calibration, run.result["holds"]) == (1, False)
    assert (verified["run"], verified["holds"]) == (run.id, False)


@pytest.mark.parametrize("method", ["random", "flip"])
def test_servos_that_cannot_turn_all_the_way_are_calibrated_and_refined(lab, method):
    lab.open(SMALL + NARROW_SERVOS)
    run = done(lab, kind="calibration", method=method, activate=True)
    assert lab.bench.state().calibration == run.calibration
    assert offset_error_deg(lab, run.calibration) < 2
    assert done(lab, kind="verify").result["holds"]
    done(lab, kind="refine", beam="notched", rounds=3)
    assert lab.bench.state().beam == "notched"


def test_a_receiver_of_power_alone_takes_the_power_method(lab, monkeypatch):
    monkeypatch.setattr(type(lab.hardware.receiver), "has_phase", False)
    with pytest.raises(InputError, match="reads power alone"):
        start(lab, kind="calibration", method="flip")
    run = done(lab, kind="calibration", repeats=1)
    assert (run.result["method"], run.points_total) == ("power", 8 * 16 + 16)
    assert offset_error_deg(lab, run.calibration) < 2


def test_bad_requests_start_nothing(lab):
    with pytest.raises(InputError, match="one direction, not 2"):
        start(lab, kind="calibration", method="quick", theta_deg=[0, 10])
    with pytest.raises(Refused, match="no beam is current"):
        start(lab, kind="refine")
    outcome(lab.bench.define("given", parse(BeamSpec, {"phase_deg": [0.0] * 16}), "test"))
    with pytest.raises(InputError, match="no goal"):
        start(lab, kind="refine", beam="given")
    assert len(lab.bench.runs()) == 2


def test_refined_settings_are_the_beams_own_from_then_on(lab):
    outcome(lab.set(rotation_deg=[70] * 16))
    applied = lab.apply("notched").settings
    run = done(lab, kind="refine")
    rows = list(csv.DictReader("".join(lab.bench.stream_states(run.id)).splitlines()))
    assert [float(row["rotation_deg"]) for row in rows[:16]] == applied
    refined, state = lab.bench.beam("notched").settings, lab.bench.state()
    assert (state.beam, state.settings) == ("notched", refined)
    assert refined != applied

    lab.open(SMALL)
    assert made_by(lab) == (None, False, True)
    outcome(lab.set(rotation_deg=((np.array(refined) + 50) % 180).tolist()))
    assert lab.apply("notched").settings == refined

    lab.bench.activate(1, "test")
    lab.apply("notched")
    assert made_by(lab) == (1, False, False)
    lab.bench.rollback("test")
    assert lab.apply("notched").settings == refined

    outcome(lab.bench.define("notched", parse(BeamSpec, lab.bench.beam("notched").table), "test"))
    assert made_by(lab) == (None, False, False)


@pytest.mark.parametrize("ending", ["cancel", "stop", "define"])
def test_a_refinement_that_is_cut_short_leaves_the_beam_alone(lab, ending):
    lab.apply("notched")
    gate = Gate(lab.hardware.receiver, "read", after=3)
    run_id = start(lab, kind="refine")
    gate.wait()
    if ending == "define":
        outcome(lab.define("notched", 10))
    before = lab.bench.beam("notched")
    if ending == "cancel":
        lab.bench.cancel(run_id, "test")
    elif ending == "stop":
        outcome(lab.bench.stop("test"))
    gate.opened.set()
    assert lab.ended(run_id).status == ("failed" if ending == "define" else "cancelled")
    assert lab.bench.state().beam is None
    assert lab.open(SMALL).beam("notched") == before


@pytest.mark.parametrize(("kind", "points"), [("refine", 3), ("calibration", 101)])
def test_a_run_resumes_after_a_restart(lab, kind, points):
    lab.apply("notched")
    gate = Gate(lab.hardware.receiver, "read", after=points)
    run_id = start(lab, kind=kind)
    gate.wait()
    lab.open(SMALL).resume(run_id, "test")
    run = lab.ended(run_id)
    assert (run.status, run.progress) == ("done", 1)
    if kind == "refine":
        assert made_by(lab) == (None, False, True)
    else:
        assert offset_error_deg(lab, run.calibration) < 1
