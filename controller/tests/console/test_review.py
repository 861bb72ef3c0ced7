"""The Review view, and runs that outlast the service."""

import json
import re
import sqlite3
import time
from contextlib import closing

import numpy as np
import pytest
from playwright.sync_api import expect

from controller.tests.console.run_views import MARKUP, finished, region, saved, traces
from controller.tests.console.service_process import Service
from controller.tests.service.peers import BENCH, eventually

PNG = b"\x89PNG"
LARGE = """
[antenna]
frequency_ghz = 7.0
lattice = { kind = "rectangular", pitch_mm = 20.0, columns = 64, rows = 64 }
[cell]
kind = "shifter"
bits = 1
"""


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """Six by six cells, of which two are dead."""
    text = BENCH.replace("speed = 50", "speed = 50\ndead = [8, 22]")
    service = Service(tmp_path_factory.mktemp("review"), text)
    yield service
    service.close()


def begun(lab, theta_deg):
    number = lab.client.scan(theta_deg, beam="right")["id"]
    eventually(lambda: lab.client.run(number)["points_done"])
    return number


def test_two_runs_are_overlaid_and_downloaded(lab, open_page):
    thetas = list(range(-50, 51, 5))
    left = finished(lab, theta_deg=thetas, beam="left", note=MARKUP)["id"]
    right = finished(lab, theta_deg=thetas, beam="right")["id"]
    page = open_page(lab, "review")
    runs, card = region(page, "Runs"), region(page, "Readings")
    assert [trace["meta"] for trace in traces(card, 21)] == ["predicted", "measured"]
    expect(runs).to_contain_text(MARKUP)

    runs.get_by_label(f"Run {left}", exact=True).check()
    peaks = {t["name"]: (t["x"][np.argmax(t["y"])], max(t["y"])) for t in traces(card, "21 and 21")}
    assert peaks == {f"Run {left}, left": (-25, 0), f"Run {right}, right": (25, 0)}

    about = card.get_by_label(f"About run {left}")
    for part in ("points", "states"):
        assert saved(page, about.get_by_role("button", name=part)) == (
            f"run-{left}-{part}.csv",
            lab.http.get(f"/runs/{left}/{part}.csv").content,
        )
    assert saved(page, card.get_by_role("button", name="Save PNG"))[1].startswith(PNG)
    _, svg = saved(page, card.get_by_role("button", name="Save SVG"))
    assert f"Run {left}, left".encode() in svg


def test_a_grid_beside_a_cut_is_drawn_in_the_same_plane(lab, open_page):
    grid = finished(lab, theta_deg=[-25, 0, 25], phi_deg=[-90, -45, 0, 45, 90], beam="right")
    finished(lab, theta_deg=[-25, 0, 25], beam="left")
    page = open_page(lab, "review")
    region(page, "Runs").get_by_label(f"Run {grid['id']}", exact=True).check()
    cut, of_grid = traces(region(page, "Readings"), "3 and 15")
    assert (cut["y"][0], of_grid["y"][2]) == (0, 0)


def test_calibrations_are_mapped_compared_activated_and_rolled_back(lab, open_page):
    first, second = (
        finished(lab, "calibration", method="quick", repeats=1, seed=seed)["calibration"]
        for seed in (0, 1)
    )
    page = open_page(lab, f"review/calibrations/{first}")
    chooser, card = region(page, "Calibrations"), region(page, "Cell errors")
    suspects = card.get_by_label("Suspect cells")
    expect(suspects.locator("tbody tr")).to_contain_text(["Cell 8dead", "Cell 22dead"])
    suspects.get_by_role("button", name="Cell 22").click()
    expect(card.get_by_text(re.compile("Cell 22: .*dead")).first).to_be_visible()

    chooser.get_by_label(f"Calibration {second}", exact=True).check()
    change = card.locator("figure", has_text=f"Difference, {second} − {first}")
    change.locator("canvas").press("Home")
    shown = re.search(r"Cell 1: (.+)°", change.inner_text())[1].replace("−", "-")
    offsets = [lab.client.calibration(n)["report"]["cells"][0] for n in (first, second)]
    expected = offsets[1]["phase_offset_deg"] - offsets[0]["phase_offset_deg"]
    assert float(shown) == pytest.approx(expected, abs=0.11)
    assert saved(page, card.get_by_role("button", name="Save PNG"))[1].startswith(PNG)
    _, text = saved(page, card.get_by_role("button", name="Calibration file").first)
    assert text == lab.http.get(f"/calibrations/{first}/file").content

    chooser.get_by_role("button", name="Roll back").click()
    expect(chooser.get_by_role("alert")).to_contain_text("nothing to roll back")
    for number in (first, second):
        card.get_by_label(f"About calibration {number}").get_by_text("Activate").click()
        expect(chooser).to_contain_text(f"Beams come from calibration {number}.")
    chooser.get_by_role("button", name="Roll back").click()
    expect(chooser).to_contain_text(f"Beams come from calibration {first}.")
    assert lab.client.state()["calibration"] == first
    chooser.get_by_role("button", name="Deactivate").click()
    expect(chooser).to_contain_text("Beams come from the nominal model.")


def test_the_log_follows_what_others_do(lab, open_page):
    page = open_page(lab, "review")
    page.get_by_role("button", name="Activity").click()
    lab.client.apply("left")
    newest = region(page, "Activity").locator("tbody tr").first
    expect(newest).to_contain_text("applyleftOK")
    lab.client.stop()
    expect(newest).to_contain_text("stop")


def test_an_interrupted_run_is_resumed_once_the_service_is_back(lab, open_page):
    page = open_page(lab, "measure")
    card = region(page, "Run")
    number = begun(lab, {"start": -80, "stop": 80, "step": 0.01})
    expect(card).to_contain_text(re.compile(rf"Run {number}:.*\d readings\."))
    lab.stop()
    lab.start()
    expect(card).to_contain_text("Interrupted")
    done = lab.client.run(number)["points_done"]
    traces(card, f"{done:,}")
    card.get_by_role("button", name="Resume").click()
    expect(card).to_contain_text("Running")
    eventually(lambda: lab.client.run(number)["points_done"] > done)
    card.get_by_role("button", name="Cancel").click()
    expect(card).to_contain_text("Cancelled")


def test_a_run_of_100_000_points_keeps_its_one_peak_and_its_one_null(lab, open_page):
    theta_deg = np.round(np.arange(100_000) * 0.001 - 50, 3)
    level = np.full(len(theta_deg), 0.1)
    level[[31_234, 77_777]] = 1, 0.01
    number = begun(lab, {"start": -50, "stop": 49.999, "step": 0.001})
    lab.stop()
    with closing(sqlite3.connect(lab.folder / "data" / "reflectra.sqlite")) as store, store:
        store.executemany(
            "INSERT OR REPLACE INTO readings VALUES (?, ?, 0, 0, ?, 0, ?, 7e9, ?, 0, NULL, NULL)",
            [(number, n + 1, theta_deg[n], time.time(), level[n]) for n in range(len(level))],
        )
        store.execute(
            "UPDATE runs SET status = 'done', points_done = points_total WHERE id = ?", [number]
        )
    lab.start()

    page = open_page(lab, f"review/runs/{number}")
    card = region(page, "Readings")
    measured = traces(card, "100,000")[-1]
    plot = card.locator(".plot")
    assert len(measured["x"]) <= 2 * plot.bounding_box()["width"] + 2
    drawn = dict(zip(measured["x"], np.round(measured["y"], 2), strict=True))
    assert {x: db for x, db in drawn.items() if db != -20} == {-18.766: 0, 27.777: -40}

    plot.evaluate("plot => { Plotly.relayout(plot, {'xaxis.range': [0, 0.1]}) }")
    eventually(lambda: len(traces(card, "100,000")[-1]["x"]) == 103)


def test_the_errors_of_4096_cells_are_compared_the_short_way_round(serve, open_page):
    service = serve(LARGE)
    with closing(sqlite3.connect(service.folder / "data" / "reflectra.sqlite")) as store, store:
        for offset_deg in (170, -170):
            cell = {"gain_db": 0, "phase_offset_deg": offset_deg, "confidence": 0.4}
            cells = [{**cell, "element": n, "status": "weak"} for n in range(1, 4097)]
            faults = {"dead": [], "stuck": [], "reversed": [], "swapped": []}
            report = {"held_out_error_db": -9, "cells": cells, "weak": [*range(1, 4097)], **faults}
            store.execute(
                "INSERT INTO calibrations"
                " (refitted, antenna, emulated, method, repeats, note, created, report, file)"
                " VALUES (0, '', 1, 'quick', 1, ?, 0, ?, '')",
                [MARKUP, json.dumps(report)],
            )
    page = open_page(service, "review/calibrations")
    card = region(page, "Cell errors")
    region(page, "Calibrations").get_by_label("Calibration 1", exact=True).check()
    expect(card.locator("figure").last).to_contain_text("Phase offset: 20.0° rms")
    expect(card).to_contain_text(re.compile("ringed: 4,096.*And 3,896 more"))
    expect(card.get_by_text(MARKUP, exact=True)).to_have_count(2)
    card.get_by_role("button", name="Activate").first.click()
    expect(card.get_by_role("alert")).to_contain_text("fitted for another antenna")
