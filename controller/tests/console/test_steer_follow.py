"""Steer and shape: which preview counts, and when the cells follow it."""

import pytest
from playwright.sync_api import expect
from pytest import approx

from controller.tests.boards.rig import Rig
from controller.tests.console.service_process import demo
from controller.tests.console.steer_view import Steer, demo_peak, uv

# Requests reach the real service, but their answers wait until the test lets each through.
HOLD_ANSWERS = """() => {
    const fetchNow = window.fetch;
    window.held = [];
    window.fetch = async (url, init) => {
        if (!url.endsWith("/preview")) return fetchNow(url, init);
        const theta = JSON.parse(init.body).table.steer.theta_deg;
        const gate = new Promise((release) => held.push({theta, release}));
        const answer = await fetchNow(url, {...init, signal: null});
        await gate;
        return answer;
    };
}"""


@pytest.fixture
def steer(service, open_page):
    return Steer(open_page(service, "steer"))


def assert_ended(steer, service, words):
    """It says why, and a further change is previewed but moves nothing."""
    expect(steer.bar).to_contain_text(words)
    expect(steer.button("Follow")).to_have_attribute("aria-pressed", "false")
    expect(steer.page.locator("#banner-lease")).to_be_hidden()
    before = service.client.state()["settings"]
    steer.click(0.1, 0.55)
    steer.previewed()
    expect(steer.bar).to_contain_text("Preview only")
    state = service.client.state()
    assert (state["settings"], state["moving_to"], state["lease"]) == (before, None, None)


def test_one_request_is_in_flight_and_a_stale_answer_cannot_be_applied(service, steer):
    page, log = steer.page, service.client.log()
    page.evaluate(HOLD_ANSWERS)
    for theta in ("10", "20", "30", "40"):
        steer.field("θ (°)").fill(theta)
    assert page.evaluate("held.map((each) => each.theta)") == [10]
    page.evaluate("held[0].release()")
    expect(steer.card("Predicted")).not_to_contain_text("Peak θ0.")
    assert page.evaluate("held.map((each) => each.theta)") == [10, 40]
    steer.previewed("pending")
    for control in ("Apply", "Follow"):
        steer.button(control).click(force=True)
    assert service.client.log() == log
    page.evaluate("held[1].release()")
    steer.apply()
    assert demo_peak(service.client.state()["settings"]) == approx(uv(40, 0), abs=0.02)


def test_the_cells_follow_until_a_stop_or_leaving_the_view(service, steer):
    steer.follow()
    steer.drag("Aim", -0.35, 0.25)
    steer.held()
    assert demo_peak(service.client.state()["settings"]) == approx((-0.35, 0.25), abs=0.02)
    steer.field("θ (°)").fill("4")
    steer.held()  # A number counts only once it is finished.
    steer.page.keyboard.type("0")
    steer.page.keyboard.press("Enter")
    steer.previewed()
    steer.held()
    assert steer.number("θ (°)") == 40
    assert demo_peak(service.client.state()["settings"]) == approx(steer.direction(), abs=0.02)
    service.client.stop()
    assert_ended(steer, service, "stopped")

    steer.click(0.2, 0)
    steer.follow()
    steer.page.get_by_role("tab", name="Live").click()
    expect(steer.page.locator("#banner-lease")).to_be_hidden()
    steer.page.get_by_role("tab", name="Steer and shape").click()
    assert_ended(steer, service, "you left this view")

    steer.click(0.3, 0)
    steer.follow()
    steer.button("Follow").click()
    assert_ended(steer, service, "The cells hold this preview")


def test_a_switch_that_a_stop_overtook_moves_nothing(service, steer):
    steer.follow()
    held = []
    steer.page.route("**/api/v1/settings", lambda route: held.append(route))
    with steer.page.expect_request("**/api/v1/settings"):
        steer.click(0.4, 0.1)
    before = service.client.stop()["settings"]
    expect(steer.bar).to_contain_text("Not following")
    with steer.page.expect_response("**/api/v1/settings") as late:
        held[0].continue_()
    assert late.value.status == 409
    assert service.client.state()["settings"] == before


def test_a_held_bench_refuses_apply_and_follow_in_words(service, steer):
    with service.client.lease(note="night script"):
        steer.button("Apply").click()
        expect(steer.bar.get_by_role("alert")).to_contain_text("night script")
        steer.button("Follow").click()
        expect(steer.bar.get_by_role("alert")).to_contain_text("Not following")
        expect(steer.button("Follow")).to_have_attribute("aria-pressed", "false")


def test_following_ends_with_the_connection_and_does_not_resume(serve, open_page):
    service = serve(demo())
    steer = Steer(open_page(service, "steer"))
    steer.follow()
    service.stop()
    expect(steer.bar).to_contain_text("Not following")
    steer.previewed("none")
    steer.field("θ (°)").fill("15")
    service.start()
    steer.previewed()
    assert steer.figure("Peak θ") == approx(15, abs=1.5)
    assert_ended(steer, service, "Not following")


def test_following_ends_on_a_fault_and_does_not_resume(serve, open_page, hub):
    board = Rig(100).device
    service = serve(demo(f'\n[[boards]]\nport = "{hub.plug("ttyACM0", board)}"\n'))
    steer = Steer(open_page(service, "steer"))
    steer.follow()
    hub.unplug("ttyACM0")
    expect(steer.bar).to_contain_text("Not following: the bench has a fault")
    hub.plug("ttyACM0", board)
    assert_ended(steer, service, "Not following")
