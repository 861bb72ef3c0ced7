"""The Measure view, against the real service and its emulator."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from controller.tests.console.run_views import LONG_CUT, MARKUP, finished, region, start, traces
from controller.tests.service.peers import BENCH


def test_a_cut_is_estimated_and_then_drawn_over_its_prediction(service, open_page):
    page = open_page(service, "measure")
    form, card = region(page, "New run"), region(page, "Run")
    before = len(service.client.runs())
    form.get_by_label("right", exact=True).check()
    form.get_by_label("θ step").first.fill("5")
    expect(form.get_by_label("Estimate")).to_contain_text(re.compile(r"\d s25 points"))
    assert len(service.client.runs()) == before

    number = start(page, Note=MARKUP)
    expect(card).to_contain_text(f"Run {number}: Scan of rightDone")
    expect(card.get_by_text(MARKUP, exact=True)).to_be_visible()
    predicted, measured = traces(card, 25)
    db = np.array([point["db"] for point in service.client.points(number)])
    assert measured["x"] == list(range(-60, 61, 5))
    assert measured["y"] == pytest.approx(db - db.max(), abs=0.02)
    assert max(predicted["y"]) == 0
    assert predicted["x"][np.argmax(predicted["y"])] == pytest.approx(25, abs=2)


def test_a_grid_of_two_beams_and_frequencies_is_a_map_of_the_one_chosen(service, open_page):
    page = open_page(service, "measure")
    form, card = region(page, "New run"), region(page, "Run")
    form.get_by_label("Directions").first.select_option("grid")
    for beam in ("left", "right"):
        form.get_by_label(beam, exact=True).check()
    fields = {"θ from": -50, "θ to": 50, "θ step": 25, "φ step": 40, "Frequencies": "6.9, 7"}
    start(page, **fields)
    traces(card, 100)
    for beam, theta in (("left", -25), ("right", 25)):
        card.get_by_label("Pattern", exact=True).select_option(label=f"{beam}, 7 GHz")
        heat, contours = traces(card, 100)
        row, column = np.unravel_index(np.argmax(heat["z"]), (5, 5))
        assert (heat["x"][column], heat["y"][row], heat["z"][row][column]) == (theta, 0, 0)
        assert (heat["type"], contours["type"]) == ("heatmap", "contour")


def test_refusals_are_given_in_the_form_and_nothing_starts(service, open_page):
    page = open_page(service, "measure")
    form = region(page, "New run")
    for value, words in (("wide", "θ to (°) needs a number, not “wide”"), ("120", "within ±90")):
        form.get_by_label("θ to").first.fill(value)
        expect(form.get_by_role("alert")).to_contain_text(words)
        expect(form.get_by_role("button", name="Start")).to_be_disabled()

    form.get_by_label("θ to").first.fill("10")
    with service.client.lease(note="night shift"):
        form.get_by_role("button", name="Start").click()
        expect(form.get_by_role("alert")).to_contain_text("night shift")
        assert service.client.state()["run"] is None


def test_a_run_from_elsewhere_is_followed_paused_resumed_and_cancelled(service, open_page):
    early = open_page(service, "measure")
    number = service.client.scan(LONG_CUT, beam="left")["id"]
    expect(region(early, "Run")).to_contain_text(f"Run {number}: Scan of leftRunning")
    early.close()

    page = open_page(service, "measure")
    card = region(page, "Run")
    expect(card).to_contain_text(f"Run {number}: Scan of leftRunning")
    expect(card).to_contain_text(re.compile(r"of 16,001Progress\d+ %Time left\d"))
    expect(card).to_contain_text(re.compile(r"\d readings\."))
    card.get_by_role("button", name="Pause").click()
    expect(card.get_by_role("button", name="Resume")).to_be_focused()
    done = service.client.run(number)["points_done"]
    traces(card, f"{done:,}")

    with page.expect_request(re.compile("/points")) as asked:
        page.keyboard.press("Enter")
    assert f"after={done}&" in asked.value.url

    page.get_by_role("tab", name="Wire up").click()
    expect(card).to_be_hidden()
    page.wait_for_timeout(300)
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.wait_for_timeout(800)
    assert [url for url in requests if "/runs" in url] == []
    assert service.client.run(number)["status"] == "running"

    page.get_by_role("tab", name="Measure").click()
    card.get_by_role("button", name="Cancel").click()
    expect(card).to_contain_text("Cancelled")
    assert service.client.run(number)["status"] == "cancelled"


def test_an_older_paused_run_is_listed_and_can_be_taken_up(service, open_page):
    number = service.client.scan(LONG_CUT, beam="left")["id"]
    service.client.pause(number)
    newer = finished(service, theta_deg=0, beam="left")["id"]
    page = open_page(service, "measure")
    card = region(page, "Run")
    expect(card).to_contain_text(f"Run {newer}:")
    region(page, "Unfinished runs").get_by_label(f"Run {number}", exact=True).click()
    card.get_by_role("button", name="Resume").click()
    expect(card).to_contain_text(f"Run {number}: Scan of leftRunning")


def test_calibrating_verifying_and_refining(serve, open_page):
    service = serve(BENCH)
    page = open_page(service, "measure")
    form, card = region(page, "New run"), region(page, "Run")
    form.get_by_role("button", name="Verify").click()
    expect(form.get_by_role("alert")).to_contain_text("no calibration is active")

    form.get_by_role("button", name="Calibration").click()
    form.get_by_label("Method").select_option("quick")
    form.get_by_label("Activate it").check()
    number = start(page)
    expect(card).to_contain_text("Made calibration", timeout=120_000)
    run = service.client.run(number)
    assert run["request"]["method"] == "quick"
    assert service.client.state()["calibration"] == run["calibration"]
    (readings,) = traces(card, run["points_total"])
    highest = max(point["db"] for point in service.client.points(run))
    assert max(readings["y"]) == pytest.approx(highest, abs=0.02)

    form.get_by_role("button", name="Verify").click()
    start(page)
    expect(card).to_contain_text(f"Calibration {run['calibration']} holds")

    form.get_by_role("button", name="Refine").click()
    form.get_by_label("Beam to refine").select_option("right")
    start(page, Rounds=2)
    expect(card).to_contain_text(re.compile("Refine rightDone.*Kept round"), timeout=120_000)
    assert service.client.beam("right")["refined"]
