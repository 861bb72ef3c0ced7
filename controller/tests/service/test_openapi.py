"""Schemathesis against a live service: no 500s, and every answer is as the OpenAPI says.

REFLECTRA_FUZZ=EXAMPLES,SEED makes it longer, as in `REFLECTRA_FUZZ=200,1 pytest --timeout 0`.
"""

import json
import os
import uuid

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, seed, settings
from hypothesis import strategies as st
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi import checks

from controller.tests.service.peers import Peer

EXAMPLES, SEED = map(int, os.environ.get("REFLECTRA_FUZZ", "4,0").split(","))
CHECKS = [
    not_a_server_error,
    checks.status_code_conformance,
    checks.content_type_conformance,
    checks.response_headers_conformance,
    checks.response_schema_conformance,
]
ACTIONS = {
    "define_beam": "define",
    "set_cells": "set",
    "measure": "measure",
    "start_run": "run",
    "estimate_run": "estimate",
    "confirm": "confirm",
    "play_sequence": "sequence",
    "track": "track",
}
SEARCH_S = 0.05
schemathesis.serializer.alias("application/vnd.sqlite3", "application/octet-stream")


@pytest.fixture(scope="module")
def used(shared):
    """Run 1 made calibration 1, and run 2 is a scan."""
    client = shared.client
    assert client.wait(client.calibrate(method="quick"))["status"] == "done"
    assert client.wait(client.scan([-10, 0, 10], beam="left"))["status"] == "done"
    return shared


def aim(case, live):
    """If `live`, take real names and ids, and no made-up headers. Keep searches short."""
    real = {"name": "left", "id": 1 if "calibrations" in case.path or "fit" in case.path else 2}
    if live:
        for header in ("Lease", "Id", "Deadline", "Sent"):
            case.headers.pop(f"Reflectra-{header}", None)
    if live and case.path_parameters:
        case.path_parameters |= {k: v for k, v in real.items() if k in case.path_parameters}
    table = case.body if case.operation.label == "PUT /api/v1/beams/{name}" else None
    if isinstance(case.body, dict) and case.path.endswith("/preview"):
        table = case.body.get("table")
    if isinstance(table, dict):
        table["time_budget_s"] = SEARCH_S


def fuzz(served, peer, operation):
    action, codes = ACTIONS.get(operation.definition.raw["operationId"]), set()
    cases = st.one_of([operation.as_strategy(generation_mode=mode) for mode in GenerationMode])

    @seed(SEED)
    @settings(
        max_examples=EXAMPLES,
        derandomize=False,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    @given(cases, st.booleans())
    def ask(case, made_up):
        aim(case, not made_up)
        codes.add(case.call_and_validate(checks=CHECKS, timeout=30).status_code)
        if action and isinstance(case.body, dict):
            id, name = uuid.uuid4().hex, {"beam": "fuzzed"} if action == "define" else {}
            peer.send(json.dumps(case.body | name | {"id": id, "action": action}).encode())
            assert peer.await_nth(f"reply/{id}").get("code") != 500
        if case.method != "GET":  # so that no run, sequence or lease refuses the next case
            served.client.stop()
        if action == "track":
            served.http.delete("/track")

    ask()
    return codes


def test_no_request_gets_a_500_or_an_undeclared_answer(used):
    schema = schemathesis.openapi.from_url(f"{used.url}/openapi.json")
    operations = [each.ok() for each in schema.get_all_operations()]
    with Peer(used.mqtt_port, topics="reply/#") as peer:
        codes = {
            each.label: fuzz(used, peer, each)
            for each in operations
            if each.path != "/api/v1/events"  # it never ends
        }
    for path in ("runs/{id}/points", "calibrations/{id}/cells", "beams/{name}"):
        assert 200 in codes[f"GET /api/v1/{path}"]
