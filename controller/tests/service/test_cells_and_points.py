"""Wiggling a cell, paging a run's points, and what a calibration found of each cell."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from controller.tests.service.peers import BENCH, LONG_SCAN, Served, eventually
from reflectra_controller import Client, ServiceError
from reflectra_controller.bench.hardware.antenna_view import cell_errors
from reflectra_controller.bench.hardware.wiggle import Wire
from reflectra_controller.bench.store import runs


def test_a_wiggle_moves_one_cell_and_restores_the_beam(served):
    before, seen = served.client.apply("left"), []
    leave = served.bench.subscribe(seen.append)
    answer = served.client.wiggle(8)
    leave()
    assert answer == {"element": 8, "board": "1", "channel": 7, "restored": True}
    assert served.client.state() == before
    poses = np.array([state.settings for state in seen if state.settings])
    assert np.flatnonzero((poses != before["settings"]).any(axis=0)).tolist() == [7]
    assert poses[0, 7] - poses[1, 7] == pytest.approx(60)
    assert {state.beam for state in seen[:-1]} == {None}


def test_a_wiggle_is_refused_like_any_move(served):
    def code(element):
        return served.http.post(f"/cells/{element}/wiggle").status_code

    assert [code(0), code(37), code("one")] == [422] * 3
    with Client(served.url) as holder, holder.lease():
        assert code(1) == 409
        assert holder.wiggle(1)["element"] == 1
    served.http.post("/runs", json=LONG_SCAN)
    assert code(1) == 409


def test_a_stop_ends_a_wiggle_and_unknown_cells_go_to_rest(tmp_path):
    text = BENCH.replace("speed = 50", "speed = 1")
    with Served(tmp_path, text=text) as served, ThreadPoolExecutor(1) as pool:
        client = served.client
        with pytest.raises(ServiceError, match="not known"):
            client.pattern()
        wiggling = pool.submit(client.wiggle, 2)
        assert len(set(eventually(lambda: client.state()["moving_to"]))) == 1
        stopped = client.stop()
        assert wiggling.exception().code == 409
        assert (stopped["status"], stopped["beam"], stopped["moving_to"]) == ("stopped", None, None)
        assert client.wiggle(2)["restored"] is (stopped["settings"] is not None)


def test_pages_of_points_add_up_to_the_csv(served, monkeypatch):
    monkeypatch.setattr(runs, "PAGE_ROWS", 4)
    scan = served.client.scan([-25, 0, 25], beams=["left", "right"], frequency_ghz=[6.9, 7, 7.1])
    run = served.client.wait(scan)
    rows = served.client.points(run)
    for after in (0, 1, 3, 11, 17, 18, 10**30):
        page = served.http.get(f"/runs/{run['id']}/points?after={after}&limit=7").json()
        assert (page["total"], page["next"]) == (18, min(after + 7, 18))
        assert {"theta_deg", "db", "phase_deg", "beam", "state"} < set(page["columns"])
        for name, column in page["columns"].items():
            assert column == pytest.approx([row[name] for row in rows[after:][:7]], abs=1e-3)
    for query in ("after=-1", "limit=0", "limit=100001"):
        assert served.http.get(f"/runs/{run['id']}/points?{query}").status_code == 422
    assert served.http.get("/runs/999/points").status_code == 404


def test_predictions_follow_the_active_calibration(served):
    client = served.client
    run = client.wait(client.calibrate(theta_deg=[-25, 0, 25]))
    assert served.http.get(f"/runs/{run['id']}/prediction").status_code == 409
    scan = client.wait(client.scan([-25, 0], beam="left"))

    def predicted():
        prediction = served.http.get(f"/runs/{scan['id']}/prediction").json()
        return prediction["calibration"], prediction["series"][0]["dbi"], client.pattern()["dbi"]

    nominal = predicted()
    client.activate(run)
    calibrated = predicted()
    client.deactivate()
    assert (nominal[0], calibrated[0]) == (None, run["calibration"])
    assert nominal[1] != calibrated[1]
    assert nominal[2] != calibrated[2]
    cells = served.http.get(f"/calibrations/{run['calibration']}/cells").json()
    reported = client.calibration(run)["report"]["cells"]
    assert cells["phase_deg"] == [cell["phase_offset_deg"] for cell in reported]


def test_a_suspect_is_named_with_its_wire_and_its_partner():
    plain = {"gain_db": 0, "phase_offset_deg": 0, "confidence": 1}
    states = enumerate(["swapped", "ok", "dead", "swapped"], 1)
    report = {
        "cells": [plain | {"element": n, "status": s} for n, s in states],
        "swapped": [[1, 4]],
    }
    suspects = cell_errors(report, [Wire(n, "a", 10 + n) for n in range(1, 5)]).suspects
    assert [(s.element, s.fault, s.swapped_with, s.channel) for s in suspects] == [
        (1, "swapped", 4, 11),
        (3, "dead", None, 13),
        (4, "swapped", 1, 14),
    ]
