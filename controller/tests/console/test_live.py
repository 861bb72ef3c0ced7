"""The Live and Wire up views, on the demo."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from controller.tests.console.page_content import SquareArray, beam, number, readout


def test_one_click_applies_a_beam_and_two_browsers_show_it(service, open_page):
    service.client.apply("broadside")
    mine, theirs = open_page(service), open_page(service)
    beam(mine, "left").click()

    for page in (mine, theirs):
        expect(page.locator("#current-beam")).to_have_text("left")
        expect(beam(page, "left")).to_have_attribute("aria-current", "true")
        expect(beam(page, "broadside")).to_have_attribute("aria-current", "false")
        expect(readout(page, "Peak θ")).to_have_text(re.compile(r"2[45]\.\d°"))
    drawn = SquareArray(theirs, 10).angles_deg()
    assert np.abs((drawn - service.client.state()["settings"] + 90) % 180 - 90).max() < 4

    # A uniform aperture of 157.5 mm at 7 GHz: 0.886 λ/D = 13.8° wide, and 22.3 dBi before losses.
    assert 13.8 < number(readout(mine, "−3 dB width, v")) < 16
    assert 15 < number(readout(mine, "Gain")) < 22.3
    assert -22 < number(readout(mine, "Sidelobes")) < -10
    brightest = """() => {
        const {x, y, z} = document.querySelector('.at-map .plot').data?.[0] ?? {z: []};
        const top = Math.max(...z.flat()), row = z.findIndex(each => each.includes(top));
        return row >= 0 && x[z[row].indexOf(top)] < -0.2 && [x[z[row].indexOf(top)], y[row]];
    }"""
    peak = mine.wait_for_function(brightest).json_value()
    assert peak == pytest.approx([-np.sin(np.radians(25)), 0], abs=0.05)
    expect(mine.locator(".at-cuts .scatterlayer .trace")).to_have_count(2)

    with mine.expect_download() as saved:
        mine.get_by_role("button", name="Save the map").click()
    assert saved.value.path().read_bytes().startswith(b"\x89PNG")


def test_a_long_synthesis_is_shown_and_does_not_hold_up_stop(service, open_page):
    page = open_page(service)
    expect(beam(page, "left")).to_be_visible()
    slow = {"steer": {"theta_deg": 5}, "solver": {"name": "swarm", "iterations": 1_000_000}}
    page.evaluate(
        "body => void fetch('/api/v1/beams/slow', {method: 'PUT', body: JSON.stringify(body)})",
        slow,
    )
    expect(page.get_by_role("progressbar", name="Synthesis of slow")).to_be_visible()
    beam(page, "slow").click(click_count=8)  # More waiting applies than a browser has connections.
    expect(page.locator("#status")).to_have_text("Waiting")
    expect(page.locator("#banner-waiting")).to_contain_text("the synthesis of beam 'slow'")
    page.locator("#stop").click()
    expect(page.locator("#status")).to_have_text("Stopped")
    expect(page.locator("#banner-waiting")).to_be_hidden()
    page.get_by_role("listitem").filter(has_text="slow").get_by_text("Keep best so far").click()
    expect(beam(page, "slow")).to_contain_text("dBi")
    assert service.client.beam("slow")["report"]["cut_short"] == "cancelled"
    assert service.client.state()["status"] == "stopped"

    service.client.delete("slow")
    expect(beam(page, "slow")).to_have_count(0)


def test_a_run_is_shown_refuses_a_beam_in_words_and_ends_on_stop(service, open_page):
    page = open_page(service, viewport={"width": 820, "height": 700}, has_touch=True)
    expect(page.locator("#emulated")).to_be_visible()
    run = service.client.scan(range(-60, 60), range(180), beam="right")
    expect(page.locator("#banner-held")).to_contain_text(f"Run {run['id']} holds the bench")
    beam(page, "left").tap()
    refusal = page.get_by_role("region", name="Beams").get_by_role("alert")
    expect(refusal).to_contain_text(f"run {run['id']}")

    page.get_by_role("region", name="Boards").scroll_into_view_if_needed()
    expect(page.locator("#stop")).to_be_in_viewport(ratio=1)
    small = """() => [...document.querySelectorAll('button, input, select, a')]
        .filter(e => e.offsetParent && Math.min(e.offsetWidth, e.offsetHeight) < 44)
        .map(e => e.outerHTML)"""
    assert page.evaluate(small) == []
    assert page.evaluate("document.documentElement.scrollWidth") == 820

    page.locator("#stop").tap()
    expect(page.locator("#banner-stopped")).to_be_visible()
    expect(page.locator("#banner-held")).to_be_hidden()
    assert service.client.run(run)["status"] == "cancelled"


def test_the_keyboard_alone_applies_wiggles_and_stops(service, open_page):
    service.client.apply("broadside")
    page = open_page(service)
    press = page.keyboard.press

    def tab_to(target, key="Tab"):
        expect(target).to_be_visible()
        for _ in range(15):
            press(key)
            if target.evaluate("e => e === document.activeElement"):
                expect(target).to_have_css("outline-style", "solid")
                return
        pytest.fail(f"{key} never reached {target}")

    tab_to(page.get_by_role("searchbox"))
    page.keyboard.type("T")
    tab_to(beam(page, "left"))
    press("ArrowDown")
    press("Enter")
    expect(page.locator("#current-beam")).to_have_text("right")
    expect(beam(page, "right")).to_be_focused()

    tab_to(page.get_by_role("tab", name="Live"), "Shift+Tab")
    press("ArrowLeft")
    expect(page.get_by_role("tab", name="Wire up")).to_have_attribute("aria-selected", "true")
    tab_to(page.get_by_role("tabpanel", name="Wire up").get_by_role("application"))
    for key in ("Home", "ArrowUp", "ArrowDown", "ArrowRight", "ArrowRight", "Enter"):
        press(key)
    expect(page.get_by_text("Wiggled cell 13, on channel 12")).to_be_visible()

    press("Escape")
    expect(page.locator("#status")).to_have_text("Stopped")
    assert service.client.state()["status"] == "stopped"


def test_a_click_wiggles_that_cell_and_leaves_the_beam_as_it_was(service, open_page):
    before = service.client.apply("left")["settings"]
    page = open_page(service, "wire")
    SquareArray(page, 10).click(38)
    expect(page.get_by_text("Wiggled cell 38")).to_be_visible()
    expect(readout(page, "Channel")).to_have_text("37")
    expect(readout(page, "Board")).to_have_text(service.client.state()["boards"][0]["name"])
    expect(readout(page, "x")).to_have_text("39.4 mm")  # 2.5 pitches of 15.75 mm
    assert service.client.state()["settings"] == before

    page.get_by_role("button", name="Next").click()
    expect(page.get_by_text("Wiggled cell 39")).to_be_visible()
    page.get_by_label("Cell number").fill("101")
    page.get_by_role("button", name="Wiggle").click()
    expect(page.get_by_role("alert")).to_have_text("Cells are numbered from 1 to 100.")


def test_the_theme_follows_the_system_until_it_is_chosen(service, open_page):
    page = open_page(service, "wire", color_scheme="dark")
    root = page.locator("html")
    expect(root).to_have_css("color-scheme", "dark")
    page.emulate_media(color_scheme="light")
    expect(root).to_have_css("color-scheme", "light")
    page.get_by_role("button", name="Dark theme").click()
    page.reload()
    expect(root).to_have_css("color-scheme", "dark")


def test_the_api_page_needs_no_internet(service, open_page):
    page = open_page(service, path="/docs")
    expect(page.get_by_text("/api/v1/stop", exact=True)).to_be_visible()
