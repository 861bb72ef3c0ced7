"""Calibrations, estimates and scans over beams, through REST, MQTT and the client."""

import json

import numpy as np
import pytest

from controller.tests.service.peers import ELEMENTS
from reflectra_controller import ServiceError


@pytest.fixture(scope="module")
def made(shared):
    run = shared.client.wait(shared.client.calibrate(theta_deg=[-20, 0, 20], note="first"))
    assert run["status"] == "done", run
    return run


def test_an_estimate_starts_nothing(served, peer):
    before = served.client.runs()
    request = {"theta_deg": [0, 10, 20], "beams": ["left", "right"]}
    estimate = served.client.estimate(**request)
    assert (estimate["points_total"], estimate["estimate_s"] > 0) == (6, True)
    assert peer.ask("estimate", **request)["result"]["points_total"] == 6
    assert served.http.post("/runs/estimate", json={"theta_deg": 91}).status_code == 422
    assert served.client.runs() == before


def test_a_scan_over_beams_and_frequencies_and_its_states(served):
    client = served.client
    run = client.wait(client.scan([-25, 25], beams=["left", "right"], frequency_ghz=[6.9, 7.1]))
    points = client.points(run)
    assert (len(points), {point["frequency_ghz"] for point in points}) == (8, {6.9, 7.1})
    states = client.states(run)
    assert len(states) == 2 * ELEMENTS
    assert {row["state"] for row in states} == {point["state"] for point in points}


def test_a_calibration_is_listed_with_its_report_and_file(served, made):
    client = served.client
    calibration = client.calibration(made)
    assert (calibration["run"], calibration["note"]) == (made["id"], "first")
    assert len(calibration["report"]["cells"]) == ELEMENTS
    assert calibration["id"] in [summary["id"] for summary in client.calibrations()]
    assert json.loads(client.calibration_file(calibration))


def test_a_calibration_predicts_the_readings_of_a_scan(served, made):
    client = served.client
    scan = client.wait(client.scan([-20, 0, 20], beams=["left", "right"]))
    settings = np.reshape([row["rotation_deg"] for row in client.states(scan)], (2, ELEMENTS))
    rows = client.predict(made, settings)
    assert list(rows[0]) == ["state", "theta_deg", "phi_deg", "u", "v", "db", "phase_deg"]

    def fields(rows):
        ordered = sorted(rows, key=lambda row: (row["state"], row["theta_deg"], row["phi_deg"]))
        return np.array(
            [10 ** (r["db"] / 20) * np.exp(1j * np.radians(r["phase_deg"])) for r in ordered]
        )

    read = fields(client.points(scan))
    assert fields(rows) == pytest.approx(read, abs=0.05 * abs(read).max())


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ([], "settings"),
        ([0] * ELEMENTS, "settings"),
        ([[0] * ELEMENTS, [0]], "state 2: it has 1 settings"),
        ([[0] * (ELEMENTS - 1) + [999]], f"state 1: rotation_deg of element {ELEMENTS}: 999"),
    ],
)
def test_states_that_the_cells_cannot_take_are_not_predicted(served, made, settings, message):
    with pytest.raises(ServiceError, match=message) as raised:
        served.client.predict(made, settings)
    assert raised.value.code == 422


def test_activating_fitting_again_and_rolling_back(served, peer, made):
    client, first = served.client, made["calibration"]
    assert peer.ask("activate", calibration=first)["result"]["calibration"] == first
    second = client.fit(made)["id"]
    assert second != first
    assert client.activate(second)["calibration"] == second
    assert client.rollback()["calibration"] == first
    assert client.wait(client.verify())["result"]["holds"]
    assert client.deactivate()["calibration"] is None
    assert served.logged("activate")


@pytest.mark.parametrize("id", [999, 10**30])
@pytest.mark.parametrize("call", ["calibration", "calibration_file", "activate", "fit", "states"])
def test_an_unknown_id_is_404(served, call, id):
    with pytest.raises(ServiceError) as raised:
        getattr(served.client, call)(id)
    assert raised.value.code == 404


def test_a_run_that_made_no_calibration_is_not_taken_for_one(served):
    with pytest.raises(ServiceError, match="no calibration"):
        served.client.activate(served.client.wait(served.client.scan(0)))


def test_there_is_nothing_to_confirm_without_a_prompt(served, peer):
    assert served.http.post("/confirm").status_code == peer.ask("confirm")["code"] == 409
