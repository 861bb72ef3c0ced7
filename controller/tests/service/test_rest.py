"""The REST routes, over a real socket."""

import csv
import http.client
import json
import re
from concurrent.futures import Future, ThreadPoolExecutor

import pytest

from controller.tests.service.peers import ELEMENTS, LONG_SCAN, Served, eventually
from reflectra_controller.errors import DeviceError, Halted
from reflectra_controller.service.messages import MAX_BYTES


def test_a_beam_is_defined_applied_scanned_and_deleted(served):
    http = served.http
    beam = http.put("/beams/up", json={"steer": {"theta_deg": 15, "phi_deg": 0}}).json()
    assert beam["report"]["theta_deg"] == pytest.approx(15, abs=2)
    state = http.post("/beams/up/apply").json()
    assert (state["beam"], state["settings"]) == ("up", beam["settings"])
    assert served.logged("apply")[0]["who"] == "rest 127.0.0.1"

    run = http.post("/runs", json={"kind": "scan", "theta_deg": [-15, 15, 45]}).json()
    eventually(lambda: http.get(f"/runs/{run['id']}").json()["status"] == "done")
    answer = http.get(f"/runs/{run['id']}/points.csv")
    assert answer.headers["content-type"].startswith("text/csv")
    rows = list(csv.DictReader(answer.text.splitlines()))
    assert float(max(rows, key=lambda row: float(row["db"]))["theta_deg"]) == 15
    assert run["id"] in [each["id"] for each in http.get("/runs").json()]

    assert http.delete("/beams/up").status_code == 204
    assert {each["name"] for each in http.get("/beams").json()} == {"left", "right"}


@pytest.mark.parametrize(
    ("method", "path", "code", "words"),
    [
        ("POST", "/beams/lefft/apply", 404, r"\bleft\b"),
        ("GET", "/beams/rigt", 404, r"\bright\b"),
        ("GET", "/runs/999", 404, "999"),
        ("GET", "/runs/999/points.csv", 404, "999"),
        ("GET", "/runs/" + "9" * 30, 404, "999"),
        ("POST", "/runs/" + "9" * 30 + "/cancel", 404, "999"),
        ("GET", "/runs/first", 422, "id: .*integer"),
        ("GET", "/log?limit=0", 422, "limit"),
        ("GET", "/stat", 404, "GET /api/v1/state"),
        ("GET", "/stop", 405, "POST /api/v1/stop"),
        ("POST", "/measure", 422, "empty"),
    ],
)
def test_errors_have_one_shape(served, method, path, code, words):
    answer = served.http.request(method, path)
    assert answer.status_code == code
    assert set(answer.json()) == {"error", "code"}
    assert re.search(words, answer.json()["error"])


@pytest.mark.parametrize("name", ["a+b", "a%23b", "a%00b", "x" * 500])
def test_a_name_that_is_unsafe_in_a_topic_is_refused(served, name):
    answer = served.http.put(f"/beams/{name}", json={"steer": {"theta_deg": 0, "phi_deg": 0}})
    assert answer.status_code == 422


@pytest.mark.parametrize(
    ("error", "code"), [(DeviceError("board 2"), 503), (Halted("stopped"), 409)]
)
def test_what_the_hardware_reports_reaches_the_client(served, monkeypatch, error, code):
    failed = Future()
    failed.set_exception(error)
    monkeypatch.setattr(served.bench, "apply", lambda name, who, lease: failed)
    answer = served.http.post("/beams/left/apply")
    assert (answer.status_code, answer.json()["error"]) == (code, str(error))


def test_an_oversized_body_is_refused_before_it_is_sent(served):
    connection = http.client.HTTPConnection(served.url.removeprefix("http://"), timeout=30)
    connection.request("PUT", "/api/v1/settings", headers={"Content-Length": MAX_BYTES + 1})
    answer = connection.getresponse()
    assert answer.status == 413
    assert "16 MiB" in json.load(answer)["error"]
    connection.close()


def test_an_oversized_body_of_no_stated_length_is_refused(served):
    chunks = (b" " * 2**20 for _ in range(17))
    assert served.http.put("/settings", content=chunks).status_code == 413


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_body_is_taken_as_editors_save_it_and_curl_sends_it(served, encoding):
    body = json.dumps({"rotation_deg": [10] * ELEMENTS}) + " " * 40_000
    form = {"Content-Type": "application/x-www-form-urlencoded"}
    answer = served.http.put("/settings", content=body.encode(encoding), headers=form)
    assert answer.json()["settings"] == [10] * ELEMENTS


def test_stop_and_state_get_through_while_many_requests_wait(served, monkeypatch):
    held = []
    monkeypatch.setattr(served.bench, "apply", lambda *_: held.append(Future()) or held[-1])
    with ThreadPoolExecutor(60) as pool:  # more than the server has threads
        waiting = [pool.submit(served.client.apply, "left") for _ in range(60)]
        try:
            eventually(lambda: len(held) == 60)
            assert served.client.stop()["status"] == "stopped"
            assert served.client.state()["status"] == "stopped"
        finally:
            for future in held:
                future.set_exception(Halted("stopped"))
    assert {each.exception().code for each in waiting} == {409}


def test_openapi_describes_every_body_and_answer(served):
    text = served.http.get(f"{served.url}/openapi.json").text
    document = json.loads(text)
    schemas = document["components"]["schemas"]
    assert set(re.findall(r'"#/components/schemas/([^"]+)"', text)) <= set(schemas)
    assert "steer" in schemas["BeamSpec"]["properties"]
    assert "HTTPValidationError" not in schemas
    measure = document["paths"]["/api/v1/measure"]["post"]
    assert "MeasureRequest" in json.dumps(measure["requestBody"])
    assert "ReadingRecord" in json.dumps(measure["responses"]["200"])


def test_a_run_cut_off_by_shutdown_waits_to_be_resumed(tmp_path):
    with Served(tmp_path) as first:
        run = first.http.post("/runs", json=LONG_SCAN).json()
        eventually(lambda: first.client.run(run)["points_done"])
    with Served(tmp_path) as second:
        assert second.client.run(run)["status"] == "interrupted"
        assert second.client.points(run)[0]["theta_deg"] == -90
