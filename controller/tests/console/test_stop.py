"""Stop gets through a crowded browser or says that it did not, and no click acts late."""

import signal
import time
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect

from controller.tests.console.page_content import beam
from controller.tests.console.test_faults import SMALL
from controller.tests.service.peers import eventually

NO_SHARED_WORKER = "delete window.SharedWorker"
# As a browser that keeps no separate connections for requests without credentials.
ONE_POOL = """{
    const usual = fetch;
    window.fetch = (url, init) => usual(url, {...init, credentials: "same-origin"});
}"""
SLOW_SERVOS = "[motion]\nspeed_deg_per_s = 1\n[emulator]\nspeed = 1"


def open_windows(open_page, service, count, script=""):
    """Windows of one browser, which share its six connections. All count as visible."""
    context = (first := open_page(service, "wire", viewport={"width": 500, "height": 400})).context
    context.add_init_script(script)
    first.close()
    windows = [context.new_page() for _ in range(count)]
    for page in windows:
        page.goto(f"{service.url}/#wire")
        expect(page.get_by_label("Cell number")).to_be_visible()
    return windows


@contextmanager
def hung(service):
    service.process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        service.process.send_signal(signal.SIGCONT)


def occupy(page, count):
    """Take connections with requests that the console cannot end."""
    page.evaluate(
        "count => { for (let n = 0; n < count; n++) fetch(`/api/v1/events?${n}`)"
        ".then((answer) => answer.text()).catch(() => {}) }",
        count,
    )


@pytest.mark.parametrize(
    ("count", "script"),
    [(10, ""), (10, ONE_POOL), (4, NO_SHARED_WORKER)],
    ids=["ten windows", "one pool", "no shared worker"],
)
def test_stop_passes_the_commands_of_every_window(serve, open_page, count, script):
    service = serve(SMALL + SLOW_SERVOS)  # The first wiggle would take minutes.
    windows = open_windows(open_page, service, count, script)
    for page in windows:
        # Definitions that wait for their synthesis hold their connections with no deadline.
        page.evaluate(
            """async () => {
                const api = await import("/console/api.js");
                const solver = {name: "swarm", iterations: 1000000};
                api.post("/cells/1/wiggle").catch(() => {});
                api.put("/beams/slow", {steer: {theta_deg: 5}, solver}).catch(() => {});
            }"""
        )
    eventually(lambda: service.client.state()["status"] == "moving")
    for page in windows:
        page.get_by_role("button", name="Wiggle").dispatch_event("click")
    windows[-1].keyboard.press("Escape")
    for page in windows:
        expect(page.locator("#status")).to_have_text("Stopped")

    for page in windows:  # Ending each synthesis lets all that waits in the browser through.
        refusal = page.get_by_role("tabpanel").get_by_role("alert")
        eventually(lambda shown=refusal.is_visible: service.http.delete("/beams/slow") and shown())
    log = service.client.log()
    assert service.client.state()["status"] == "stopped"
    assert [entry["error"] for entry in log if entry["action"] == "stop"] == [None]
    assert all(entry["error"] for entry in log if entry["action"] == "wiggle")


def test_stop_needs_none_of_the_ordinary_connections(service, open_page):
    service.client.apply("left")
    page = open_page(service, "wire")
    expect(page.get_by_label("Cell number")).to_be_visible()
    occupy(page, 6)
    page.locator("#stop").click()
    expect(page.locator("#status")).to_have_text("Stopped")


def test_a_click_that_waits_in_another_browser_moves_nothing_after_a_stop(service, open_page):
    service.client.apply("right")
    page, held = open_page(service), []
    page.route("**/apply", lambda route: held.append(route))
    with page.expect_request("**/apply"):
        beam(page, "left").click()
    service.client.stop()
    expect(page.locator("#status")).to_have_text("Stopped")
    held[0].continue_()
    expect(page.get_by_text("the bench was stopped after this command was sent")).to_be_visible()
    assert service.client.state()["beam"] == "right"


def test_a_stop_with_no_answer_says_so_in_time_and_acts_on_waking(service, open_page):
    service.client.apply("left")
    page = open_page(service, "wire")
    warning = page.locator("#banner-stop")
    page.clock.install()
    page.clock.pause_at(time.time() + 1)
    with hung(service):
        page.keyboard.press("Escape")
        expect(warning).to_be_hidden()
        page.clock.run_for(1999)
        expect(warning).to_contain_text("may still be moving")
    expect(warning).to_be_hidden()
    assert service.client.state()["status"] == "stopped"


@pytest.mark.parametrize("error_s", [-3600, 3600])
def test_a_click_while_the_service_hangs_moves_nothing_later(service, open_page, error_s):
    service.client.apply("left")
    service.client.apply("right")
    page = open_page(service)
    page.evaluate(
        "ms => { const now = Date.now; Date.now = () => now() + ms }", 1000 * error_s
    )  # The browser's date is wrong.
    expect(beam(page, "left")).to_be_visible()
    with hung(service):
        with page.expect_request("**/apply"):
            beam(page, "left").click()
        time.sleep(5.1)
    expect(page.get_by_text("deadline passed")).to_be_visible()
    assert service.client.state()["beam"] == "right"
    expect(page.locator("body")).to_have_attribute("data-link", "live")
    beam(page, "left").click()
    expect(page.locator("#current-beam")).to_have_text("left")


def test_a_click_that_is_sent_twice_acts_once(service, open_page):
    page = open_page(service, "wire")
    with page.expect_request("**/wiggle") as sent:
        page.get_by_role("button", name="Wiggle").click()
    expect(page.get_by_text("Wiggled cell 1,")).to_be_visible()
    log = service.client.log()
    assert service.http.post(sent.value.url, headers=sent.value.headers).status_code == 200
    assert service.client.log() == log
