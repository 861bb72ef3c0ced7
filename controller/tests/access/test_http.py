"""The gate before REST: tokens, roles, sites, rates and connections."""

import asyncio
import logging
import re
from contextlib import ExitStack

import httpx
import pytest

from controller.tests.access.wire import bearer, dial, http_port, until_closed
from controller.tests.service.peers import eventually
from reflectra_controller import Client, ServiceError
from reflectra_controller.service.access import gate, rates, token_file
from reflectra_controller.service.access.policy import Access
from reflectra_controller.service.access.tokens import Tokens
from reflectra_controller.service.rest import web_server

APPLY = "/beams/left/apply"
HARMLESS = {
    "/api/v1/calibrations/{id}/predict",
    "/api/v1/runs/estimate",
    "/api/v1/preview",
    "/api/v1/preview/mask",
}


@pytest.fixture
def unmoved(guarded):
    before = guarded.client.log(1000)
    yield
    assert guarded.client.log(1000) == before


def test_every_described_route_is_guarded(guarded, unmoved):
    document = guarded.http.get(f"{guarded.url}/openapi.json").json()
    assert document["components"]["securitySchemes"]["token"]["scheme"] == "bearer"
    routes = [(m, path) for path, methods in document["paths"].items() for m in methods]
    assert len(routes) > 40
    for method, path in routes:
        url = guarded.url + re.sub(r"{\w+}", "1", path.replace("{name}", "left"))
        foreign = bearer(guarded.operator) | {"Origin": "http://localhost:1"}
        assert guarded.http.request(method, url, headers=foreign).status_code == 403, path
        if path == "/api/v1/health":
            continue
        assert document["paths"][path][method]["security"] == [{"token": []}]
        answer = guarded.http.request(method, url)
        assert (answer.status_code, answer.json()["code"]) == (401, 401), path
        assert answer.headers["www-authenticate"].startswith("Bearer")
        if (method != "get" and path not in HARMLESS) or path == "/api/v1/backup":
            answer = guarded.http.request(method, url, headers=bearer(guarded.reader))
            assert answer.status_code == 403, path


@pytest.mark.parametrize("path", ["/metrics", "/new", "//api/v1/state", "/api/v1/health/../state"])
def test_an_undescribed_path_is_guarded_too(guarded, path):
    request = f"GET {path} HTTP/1.0\r\n\r\n".encode()
    assert until_closed(dial(http_port(guarded), request)).startswith(b"HTTP/1.1 401")


def test_a_reader_reads_and_estimates_and_cannot_back_up(guarded, unmoved):
    with Client(guarded.url, token=guarded.reader) as reader:
        assert reader.state()["name"] == "lab"
        assert reader.estimate(theta_deg=[0, 1])["points_total"] == 2
        with pytest.raises(ServiceError, match="read-only") as caught:
            reader.apply("left")
    assert caught.value.code == 403
    assert guarded.http.get("/backup%0A", headers=bearer(guarded.reader)).status_code == 403


def test_the_log_names_the_token_and_nothing_keeps_it(guarded, caplog):
    caplog.set_level(logging.DEBUG, "reflectra_controller")
    guarded.client.apply("right")
    assert guarded.logged("apply")[0]["who"] == "pilot (rest 127.0.0.1)"
    refusal = guarded.http.get("/state", headers=bearer(guarded.operator + "x"))
    assert refusal.status_code == 401
    kept = b"".join(path.read_bytes() for path in guarded.folder.rglob("*") if path.is_file())
    assert guarded.operator.encode() not in kept + (caplog.text + refusal.text).encode()


def test_neither_a_digest_nor_a_token_in_the_address_logs_in(guarded):
    digest = token_file.read_entries(guarded.token_file)[0].sha256
    assert guarded.http.get("/state", headers=bearer(digest)).status_code == 401
    assert guarded.http.get(f"/state?access_token={guarded.operator}").status_code == 401


@pytest.mark.parametrize("header", ["{}", "Token {}", "Basic {}", "Bearer"])
def test_a_header_of_the_wrong_form_is_shown_the_right_one(guarded, header):
    answer = guarded.http.get("/state", headers={"Authorization": header.format(guarded.operator)})
    assert answer.status_code == 401
    assert "send `Authorization: Bearer TOKEN`" in answer.json()["error"]


def test_a_removed_token_loses_its_event_stream(guarded):
    token = token_file.add(guarded.token_file, "visitor", "read-only")
    eventually(lambda: guarded.http.get("/state", headers=bearer(token)).is_success)
    with Client(guarded.url, token=token) as client:
        events = client.events()
        assert next(events)[0] == "state"
        token_file.remove(guarded.token_file, "visitor")
        with pytest.raises(ServiceError, match="did not finish"):
            for _ in range(5):
                next(events)
        with pytest.raises(ServiceError, match="unknown"):
            client.state()


def through(app_gate, method, path, headers=(), address="127.0.0.1"):
    """Ask a gate with no server around it."""

    async def ask():
        transport = httpx.ASGITransport(app_gate, client=(address, 1))
        async with httpx.AsyncClient(transport=transport, base_url="http://localhost:8000") as http:
            return await http.request(method, path, headers=dict(headers))

    return asyncio.run(ask())


async def passed(scope, receive, send):
    await send({"type": "http.response.start", "status": 200})
    await send({"type": "http.response.body"})


@pytest.mark.parametrize(
    ("headers", "code"),
    [
        ({}, 200),
        ({"Origin": "http://localhost:8000", "Sec-Fetch-Site": "same-origin"}, 200),
        ({"Host": "[::1]:9000", "Origin": "http://[::1]:9000"}, 200),
        ({"Host": "LocalHost."}, 200),
        ({"Origin": "null"}, 403),
        ({"Origin": "http://localhost:8001"}, 403),
        ({"Origin": "http://localhost"}, 403),
        ({"Origin": "http://127.0.0.1:8000"}, 403),
        ({"Sec-Fetch-Site": "same-site"}, 403),
        ({"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}, 403),
        ({"Host": "other.example:8000", "Origin": "http://other.example:8000"}, 403),
        ({"Host": "127.0.0.1.other.example"}, 403),
        ({"Host": "localhost@other.example"}, 403),
        ({"Host": ""}, 403),
    ],
)
def test_sites_are_checked_with_no_tokens_too(headers, code):
    for method, path in [("POST", "/api/v1/stop"), ("GET", "/api/v1/state")]:
        assert through(gate.Gate(passed, Access()), method, path, headers).status_code == code


def test_a_link_from_elsewhere_opens_the_console_and_a_frame_does_not():
    for place, code in [("document", 200), ("iframe", 403)]:
        headers = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": place}
        assert through(gate.Gate(passed, Access()), "GET", "/", headers).status_code == code


@pytest.mark.parametrize(("port", "code"), [("", 200), (":8443", 403)])
@pytest.mark.parametrize("host", ["bench.example.org", "127.0.0.1"])
def test_a_named_proxy_may_keep_or_rewrite_the_host(guarded, host, port, code):
    headers = bearer(guarded.reader) | {"Host": host, "Origin": f"https://bench.example.org{port}"}
    assert guarded.http.get("/state", headers=headers).status_code == code


def test_past_its_rate_a_client_is_refused_but_not_its_stop_nor_another():
    slow = gate.Gate(passed, Access(rate=(0.01, 3)))
    answers = [through(slow, "GET", "/api/v1/state") for _ in range(4)]
    assert [answer.status_code for answer in answers] == [200, 200, 200, 429]
    assert 90 < int(answers[-1].headers["retry-after"]) <= 100
    assert through(slow, "POST", "/api/v1/stop").is_success
    assert through(slow, "GET", "/api/v1/state", address="127.0.0.2").is_success


def test_the_rate_passes_4000_a_second_and_forgets_old_clients(monkeypatch):
    clock = iter(range(10**6))
    monkeypatch.setattr(rates, "time", type("", (), {"monotonic": lambda: next(clock) / 4000}))
    rate = rates.RateLimiter(*rates.REQUESTS)
    assert not any(rate.wait_s("one") for _ in range(40_000))
    assert not any(rate.wait_s(client) for client in range(5000))
    assert len(rate._empty_at) == 4096


def test_failed_logins_are_slowed_and_lock_nobody_out():
    token = "t" * 20
    locked = gate.Gate(passed, Access(Tokens(None, {"REFLECTRA_OPERATOR_TOKEN": token})))
    codes = [through(locked, "GET", "/api/v1/state", bearer("old")).status_code for _ in range(40)]
    assert codes[:20] == [401] * 20
    assert 429 in codes
    assert through(locked, "GET", "/api/v1/state", bearer(token)).is_success


def test_with_too_many_in_flight_only_stop_passes(guarded, monkeypatch):
    monkeypatch.setitem(gate.MAX_IN_FLIGHT, "operator", 0)
    answer = guarded.http.post(APPLY, headers=bearer(guarded.operator))
    assert (answer.status_code, answer.headers["retry-after"]) == (429, "1")
    assert guarded.client.stop()["status"] == "stopped"


def test_idlers_give_way_to_a_stop_and_a_stream_stays(guarded, monkeypatch):
    assert sum(gate.MAX_IN_FLIGHT.values()) < web_server.MAX_CONNECTIONS
    monkeypatch.setattr(guarded.service._http._limiter, "_cap", 20)
    monkeypatch.setattr(web_server, "HEADERS_S", 1000)
    events = guarded.client.events()
    next(events)
    with ExitStack() as stack, Client(guarded.url, token=guarded.operator) as newcomer:
        idlers = [stack.enter_context(dial(http_port(guarded), b"GET / HT")) for _ in range(60)]
        assert newcomer.stop()["status"] == "stopped"
        assert not any(map(until_closed, idlers[:40]))
        newcomer.apply("right")
        assert any(kind == "state" and data["beam"] == "right" for kind, data in events)
    events.close()


def test_a_stranger_who_does_not_read_a_large_page_is_kept_no_copy(guarded):
    request = b"GET /console/plotly.min.js HTTP/1.1\r\nHost: localhost\r\n\r\n"
    connections = guarded.service._http.server_state.connections
    with dial(http_port(guarded), 4 * request):
        unsent = eventually(
            lambda: sum(each.transport.get_write_buffer_size() for each in list(connections))
        )
    assert unsent <= 2**17


def test_slow_headers_and_bodies_are_ended(guarded, monkeypatch, unmoved):
    monkeypatch.setattr(web_server, "HEADERS_S", 0.1)
    monkeypatch.setattr(web_server, "STALL_S", 0.1)
    start = "PUT /api/v1/settings HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n"
    parts = [
        "",
        start,
        f"{start}\r\n{{",
        f"{start}Authorization: Bearer {guarded.operator}\r\n\r\n{{",
    ]
    lines = [dial(http_port(guarded), part.encode()) for part in parts]
    assert [until_closed(line)[:12] for line in lines] == [b"", b"", b"HTTP/1.1 401", b""]
