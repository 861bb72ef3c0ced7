"""The demo with its default errors and noise, judged against the emulator's hidden truth."""

import pytest

from benchmarks.calibration import DEAD, demo


def test_the_default_calibration_finds_the_offsets_and_the_dead_cells():
    with demo(dead=DEAD) as bench:
        run = bench.run(kind="calibration")
        report = bench.bench.calibration(run.calibration).report
        assert run.points_total == 4 * (2 * 100 + 16)
        assert bench.offset_error_deg(report, DEAD) < 1
        assert report["dead"] == DEAD
        assert report["stuck"] == report["reversed"] == report["swapped"] == []

        bench.bench.activate(run.calibration, "test")
        assert_refining_reaches_the_null(bench)


def test_refining_needs_no_calibration():
    """The offsets leave some nulls deep by luck, so this takes the first seed that misses."""
    for seed in range(16):
        with demo(seed) as bench:
            bench.apply("notched")
            if bench.true_null_db() > -35:
                assert_refining_reaches_the_null(bench)
                return
    pytest.fail("no seed's offsets spoil the null")


def assert_refining_reaches_the_null(bench):
    bench.apply("notched")
    result = bench.run(kind="refine").result
    assert result["measured"][result["best_round"] - 1]["margin_db"] >= 0
    bench.apply("left")
    bench.apply("notched")
    assert bench.true_null_db() < -35
    assert bench.measured_null_db() < -35
