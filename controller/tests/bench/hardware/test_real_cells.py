"""Benches of real cells, or of ideal ones in two polarisations, under the service."""

import threading
from contextlib import closing

import numpy as np
import pytest

from controller.tests.bench.lab import BENCH_FILE, Lab, outcome
from controller.tests.real_benches import PRINTED, SERVOS
from reflectra_controller.bench.messages.requests import MeasureRequest
from reflectra_controller.bench.runs.kinds import RunRequest
from reflectra_controller.errors import Refused
from reflectra_synthesis import load_antenna
from reflectra_synthesis.antenna.real_cells import FullWaveAntenna
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.geometry.points import Points
from reflectra_synthesis.goals.build import build_goal
from reflectra_synthesis.pipeline.beam_spec import BeamSpec
from reflectra_synthesis.pipeline.equivalents import Equivalents
from reflectra_synthesis.pipeline.synthesize import describe, synthesize

QUICK = "\n[emulator]\nspeed = 1e4\n"
RECEIVER = 'driver = "pna"\naddress = "emulated"\ncross_parameter = "S31"\n'
RIGHT = {"steer": {"theta_deg": 25, "phi_deg": 0}}


@pytest.fixture
def lab(tmp_path):
    with closing(Lab(tmp_path)) as lab:
        yield lab


def run(lab, **request):
    ended = lab.ended(lab.bench.start_run(parse(RunRequest, request), "test").id)
    assert ended.status == "done", ended.error
    return ended


def true_field(lab, theta_deg, along=1 + 0j):
    """(2, M): from the cell solver, for the shafts as they really stand."""
    state = lab.hardware.emulation.array.responses()
    built = lab.hardware.antenna.as_set(np.degrees(np.angle(state[0])) / 2 % 180)
    return built.radiate(built.state, Points(along * np.sin(np.radians(theta_deg))))[0]


def test_the_range_reads_what_the_cell_solver_gives_in_both_channels(lab):
    lab.open(SERVOS + QUICK + "noise_db = -200\n[receiver]\n" + RECEIVER)
    lab.apply("left")
    points = lab.rows(lab.ended(lab.scan()).id)
    true = true_field(lab, [point["theta_deg"] for point in points])
    for channel, prefix in zip(true, ("", "cross_"), strict=True):
        read = np.array([complex(p[f"{prefix}re"], p[f"{prefix}im"]) for p in points])
        assert np.abs(read - channel).max() < 0.03 * np.abs(channel).max()


def test_calibrating_restores_a_cross_polar_goal_and_refining_runs(lab):
    lab.open(SERVOS + QUICK + "offset_rms_deg = 70\n")
    over_the_beam = np.linspace(2, 18, 7)

    def xpd_db():
        lab.apply("pure")
        co_polar, cross = np.abs(true_field(lab, over_the_beam, -1j))
        return 20 * np.log10(co_polar / cross).min()

    before = xpd_db()
    calibration = run(lab, kind="calibration", activate=True)
    assert calibration.result["held_out_error_db"] < -28
    after = xpd_db()
    assert before < 33 < after
    assert run(lab, kind="verify").result["holds"]
    assert run(lab, kind="refine", beam="pure", rounds=2).result["measured"]
    assert xpd_db() > 33


def test_no_shortcut_breaks_a_cross_polar_limit(tmp_path):
    (tmp_path / "b.toml").write_text(SERVOS)
    antenna = load_antenna(tmp_path / "b.toml")
    settings = synthesize(antenna, parse(BeamSpec, RIGHT | {"min_xpd_db": 35})).settings
    reached = describe(antenna, parse(BeamSpec, RIGHT | {"min_xpd_db": 35}), settings).report
    spec = parse(BeamSpec, RIGHT | {"min_xpd_db": reached["limits"][0]["level_db"] - 3})
    equivalents = Equivalents(antenna, build_goal(spec, antenna), settings, 1.0)
    phases = equivalents.common_phases()
    assert 1 < len(phases) < 90
    for shifted in equivalents.shifted(phases[:: -(-len(phases) // 6)]):
        assert describe(antenna, spec, shifted).report["met"]


def test_starting_defining_and_switching_do_not_wait_for_the_table(lab, monkeypatch):
    released, load = threading.Event(), FullWaveAntenna.approximation

    def held(antenna):
        assert released.wait(60)
        return load(antenna)

    monkeypatch.setattr(FullWaveAntenna, "approximation", held)
    try:
        lab.open(SERVOS + QUICK)
        outcome(lab.bench.define("new", parse(BeamSpec, RIGHT | {"max_loss_db": 2}), "test"))
        assert lab.apply("new").beam == "new"
    finally:
        released.set()


def test_a_printed_bench_synthesises_and_refuses_all_that_would_set_its_cells(lab):
    bench = lab.open(PRINTED.partition("[beams")[0])
    beam = outcome(bench.define("right", parse(BeamSpec, RIGHT), "test"))
    assert (beam.status, beam.applicable, beam.settings) == ("ready", False, None)
    assert beam.report["cells_from"] == "cell solver"
    assert {name: len(values) for name, values in beam.geometry.items()} == dict.fromkeys(
        ("x_mm", "y_mm", "size_mm"), 30
    )
    for refused in (
        lambda: lab.apply("right"),
        lambda: lab.set(phase_deg=[0] * 30),
        lambda: bench.measure(parse(MeasureRequest, {"theta_deg": 0, "phi_deg": 0}), "test"),
        lab.scan,
        lambda: run(lab, kind="calibration"),
        lambda: run(lab, kind="refine", beam="right"),
    ):
        with pytest.raises(Refused, match="its cells are printed"):
            refused()


def shifters(polarization):
    analysis = f'analysis = "polarimetric"\npolarization = {polarization}\n[cell]'
    text = BENCH_FILE.replace('"rotation"\nstep_deg = 1.0', '"shifter"\nbits = 3')
    return text.replace("[cell]", analysis).replace("= 500", "= 1e4")


def test_two_polarisations_switch_and_scan_but_are_not_calibrated(lab):
    lab.open(shifters('["y", "x"]'))
    lab.apply("left")
    scan = lab.ended(lab.scan()).id
    assert (len(lab.rows(scan)), lab.peak_deg(scan)) == (19, -25)
    for kind in ("calibration", "refine"):
        with pytest.raises(Refused, match="several polarisations"):
            run(lab, kind=kind)


def test_one_polarisation_calibrates_with_a_near_probe_and_a_shifted_feed(lab):
    errors = "probe_distance_mm = 900\nfeed_shift_mm = [6, 0, 0]\n[beams.left]"
    lab.open(shifters('"x"').replace("[beams.left]", errors))
    result = run(lab, kind="calibration", theta_deg=[-30, 0, 30], phi_deg=[0, 90]).result
    assert result["held_out_error_db"] < -25
    assert result["setup"]["feed_shift_mm"][0] == pytest.approx(6, abs=2)
