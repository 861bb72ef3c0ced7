"""What an edit to the bench file does to calibrations, refinements and unfinished runs."""

import shutil
from contextlib import closing

import pytest

from controller.tests.bench.beams.test_calibrations import SMALL, done, start
from controller.tests.bench.lab import Lab, outcome
from controller.tests.operations.kept import BENCH, kept_store
from reflectra_controller.errors import DeviceError, Refused

BOARD = '[[boards]]\nport = "first"\n'
WIRED = SMALL + BOARD
CROSSED = ", ".join(
    f"{{ element = {n}, channel = {c} }}" for n, c in enumerate([1, 0, *range(2, 16)], 1)
)
SHIFTERS = SMALL.replace('kind = "rotation"\nstep_deg = 1.0', 'kind = "shifter"\nbits = 4')


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    with closing(Lab(tmp_path_factory.mktemp("measured"))) as lab:
        lab.open(WIRED)
        done(lab, kind="calibration", activate=True)
    return lab.folder


@pytest.fixture
def lab(tmp_path):
    with closing(Lab(tmp_path)) as lab:
        yield lab


@pytest.fixture
def calibrated(lab, measured):
    shutil.copytree(measured / "data", lab.folder / "data")
    return lab


def entries(lab):
    return [(e.who, e.action, e.subject, e.error) for e in reversed(lab.bench.log())]


@pytest.mark.parametrize(
    "edit",
    ["servo = { zero_deg = 20 }", "servo = { max_us = 2400 }", f"wiring = [{CROSSED}]"],
    ids=["zero", "scale", "crossed"],
)
def test_corrected_wiring_sets_the_calibration_aside_until_it_is_undone(calibrated, edit, caplog):
    bench = calibrated.open(f"{WIRED}{edit}\n")
    (warning,) = bench.state().warnings
    assert warning.startswith("calibration 1 is set aside, because the wiring")
    assert (bench.state().calibration, warning in caplog.text) == (None, True)
    assert entries(calibrated)[-1][:3] == ("service", "set aside", "1")
    with pytest.raises(Refused, match="other wiring or trims"):
        bench.activate(1, "test")
    with pytest.raises(Refused, match="have changed since run 1"):
        bench.fit(1, "test")

    state = calibrated.open(WIRED).state()
    assert (state.calibration, state.warnings) == (1, [])


@pytest.mark.parametrize(
    "board",
    [
        '[[boards]]\nport = "second"\nname = "left"\nbaud = 115200\nreply_timeout_s = 1\n',
        BOARD + "servo = { zero_deg = 0, min_deg = 5 }\npulse_hz = 50\n",
    ],
    ids=["link", "limits and defaults"],
)
def test_an_edit_that_moves_no_cell_differently_keeps_it(calibrated, board):
    state = calibrated.open(SMALL + board).state()
    assert (state.calibration, state.warnings) == (1, [])


def test_a_verification_that_holds_brings_it_back_and_one_that_fails_does_not(calibrated):
    bench = calibrated.open(WIRED + "servo = { direction = -1, zero_deg = 180 }\n")
    calibrated.hardware.emulation.array.cells.offsets_deg[::2] += 90
    assert not done(calibrated, kind="verify", calibration=1).result["holds"]
    assert bench.state().calibration is None

    bench = calibrated.open(WIRED + "servo = { zero_deg = 0.01 }\n")
    assert done(calibrated, kind="verify", calibration=1).result["holds"]
    assert (bench.state().calibration, bench.state().warnings) == (1, [])


def test_an_edit_to_the_antenna_is_told_until_someone_chooses(calibrated):
    moved = WIRED.replace("100.0]", "110.0]")
    bench = calibrated.open(moved)
    assert bench.state().warnings == [
        "calibration 1 is set aside, because [antenna] or [cell] has changed since it was fitted"
    ]
    assert bench.activate(None, "test").warnings == []
    assert calibrated.open(moved).state().warnings == []
    assert outcome(calibrated.bench.fit(1, "test")).id == 2


@pytest.mark.parametrize("tied", [True, False], ids=["this version", "store version 2"])
@pytest.mark.parametrize(
    "now", [SMALL, SHIFTERS.replace("bits = 4", "bits = 6")], ids=["rotation", "more bits"]
)
def test_words_are_never_fitted_as_another_kind_of_setting(lab, now, tied):
    lab.open(SHIFTERS)
    done(lab, kind="calibration")
    if not tied:
        lab.database.execute("DELETE FROM run_wirings")
    with pytest.raises(Refused, match="another kind of cell"):
        lab.open(now).fit(1, "test")


def test_an_older_stores_calibration_stays_active_and_then_follows_the_wiring(lab):
    kept_store(lab.folder / "data/reflectra.sqlite", 2)
    assert lab.open(BENCH.read_text(), start=False).state().calibration == 1
    trimmed = BENCH.read_text().replace("[[boards]]\n", "[[boards]]\npulse_hz = 60\n")
    assert lab.open(trimmed, start=False).state().calibration is None
    with pytest.raises(Refused, match="trims have changed since run 3"):
        lab.bench.resume(3, "test")


def test_a_refinement_holds_for_its_own_wiring_alone(lab):
    lab.open(WIRED)
    done(lab, kind="refine", beam="notched")
    assert lab.open(WIRED).beam("notched").refined
    assert not lab.open(WIRED + "servo = { zero_deg = 20 }\n").beam("notched").refined


def test_the_log_has_a_runs_own_activation(calibrated):
    calibrated.open(WIRED)
    assert entries(calibrated) == [("test", "run", "1", None), ("run 1", "activate", "1", None)]


def test_the_log_says_why_a_run_failed_or_was_cut_off(lab):
    def broken(*_):
        raise DeviceError("the receiver is off")

    lab.open(WIRED)
    lab.hardware.receiver.read = broken
    lab.ended(start(lab, beam="notched", theta_deg=[0]))
    assert entries(lab) == [("test", "run", "1", "the receiver is off")]

    lab.open(WIRED)
    lab.held_scan(2, beam="notched")
    lab.open(WIRED)
    assert entries(lab)[-1] == (
        "test",
        "run",
        "2",
        "the service went down before the run had finished",
    )
