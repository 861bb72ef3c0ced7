"""Wild readings, a beam to refine and a near probe, against the emulator's hidden truth."""

import json
from contextlib import closing
from itertools import count

import numpy as np
import pytest

from controller.tests.bench.beams.test_calibrations import SMALL, done, offset_error_deg
from controller.tests.bench.lab import Lab, outcome
from controller.tests.cli.test_offline import reflectra
from reflectra_controller.bench.messages.views import Window
from reflectra_controller.examples import example_path

DEMO = example_path("demo").read_text("utf-8") + "\n[emulator]\nspeed = 100000\n"
THETAS_DEG = np.linspace(15, 35, 401)


@pytest.fixture
def lab(tmp_path):
    with closing(Lab(tmp_path)) as lab:
        yield lab


def tamper(lab, change):
    """Pass each reading through `change(number, values)`, counting from 1."""
    read, numbers = lab.hardware.receiver.read, count(1)
    lab.hardware.receiver.read = lambda *arguments: change(next(numbers), read(*arguments))


def true_dbi(lab, theta_deg):
    model = lab.hardware.antenna.model(np.sin(np.radians(theta_deg)), 0.0)
    return 20 * np.log10(abs(model.radiate(lab.hardware.emulation.array.responses())[0, 0]))


def test_a_run_names_its_outliers_by_point(lab):
    lab.open(SMALL)
    tamper(lab, lambda number, values: values * {1: 1e-4, 23: 1e9, 90: 30}.get(number, 1))
    run = done(lab, kind="calibration", activate=True)
    assert run.result["outliers"] == ["point 1", "point 23", "point 90"]
    assert offset_error_deg(lab, run.calibration) < 1
    assert lab.bench.state().calibration == run.calibration


def test_a_useless_calibration_is_kept_and_not_activated(lab):
    lab.open(SMALL)
    rng = np.random.default_rng(0)
    tamper(lab, lambda number, values: 0 * values + complex(*rng.normal(size=2)))
    run = done(lab, kind="calibration", activate=True)
    assert (run.calibration, run.result["usable"]) == (1, False)
    assert lab.bench.state().calibration is None


def test_a_noisy_fit_does_not_replace_a_good_calibration(lab):
    lab.open(SMALL)
    good = done(lab, kind="calibration", activate=True)
    rng, sizes = np.random.default_rng(0), [10 ** (row["db"] / 20) for row in lab.rows(good.id)]
    noise = 0.2 * np.median(sizes)
    tamper(lab, lambda number, values: values + noise * complex(*rng.normal(size=2)))
    noisy = done(lab, kind="calibration", activate=True).result
    assert noisy["usable"]
    assert noisy["held_out_error_db"] > good.result["held_out_error_db"] + 10
    assert noisy["against_active"]["worse"]
    assert "much worse than that of calibration 1" in noisy["warnings"][-1]
    assert lab.bench.state().calibration == 1
    assert lab.bench.activate(2, "test").calibration == 2


def test_refining_corrects_a_steered_beam_and_reports_what_it_read(lab):
    lab.open(DEMO + "offset_rms_deg = 60\n")
    lab.apply("right")
    planned, before = lab.bench.beam("right").report["gain_dbi"], true_dbi(lab, [25.0])[0]
    result, after = done(lab, kind="refine").result, true_dbi(lab, [25.0])[0]
    first, best = result["measured"][0], result["measured"][result["best_round"] - 1]
    assert (first["level_db"], best["level_db"]) == pytest.approx((before, after), abs=0.15)
    assert first["cost_db"] == pytest.approx(-first["level_db"])
    assert result["improved"]
    assert after > before + 2
    assert lab.bench.beam("right").report["gain_dbi"] < planned + 0.1


def test_a_near_probe_is_warned_of_and_the_far_field_reported(lab):
    lab.open(DEMO + "probe_distance_mm = 300\n")
    assert "far_field" in done(lab, kind="calibration", activate=True).result["warnings"][0]
    lab.apply("right")
    report, truth = lab.bench.beam("right").report, true_dbi(lab, THETAS_DEG)
    drawn = json.loads(outcome(lab.bench.pattern("right", Window(samples=3))))["figures"]
    (lab.folder / "near.json").write_text(lab.bench.calibration_file(1))
    offline = [
        json.loads(reflectra(lab.folder, *command, "--calibration", "near.json", "--json").stdout)
        for command in (
            ("synthesize", "lab.toml", "right", "--csv", "right.csv"),
            ("pattern", "lab.toml", "right.csv"),
        )
    ]
    for figures in (report, drawn, *offline):
        assert figures["gain_dbi"] == pytest.approx(truth.max(), abs=0.4)
        assert figures["theta_deg"] == pytest.approx(THETAS_DEG[truth.argmax()], abs=0.3)
    assert report["theta_deg"] == pytest.approx(25, abs=1.5)
    assert all("far_field" in each["warnings"][0] for each in (report, *offline))
