"""What the console shows when the service, a board or a user's text is not as hoped."""

import re
import signal

import numpy as np
from playwright.sync_api import expect

from controller.tests.boards.rig import Rig
from controller.tests.console.page_content import SquareArray, beam, readout

MARKUP = "<img src=x onerror=alert(1)><b>&amp; %{x}"
SMALL = """
name = "desk"
[antenna]
frequency_ghz = 7.0
lattice = { kind = "rectangular", pitch_mm = 20.0, columns = 5, rows = 5 }
[cell]
kind = "rotation"
[beams."up (1.5)"]
steer = { theta_deg = 20, phi_deg = 90 }
"""


def test_losing_the_service_and_finding_it_again(serve, open_page):
    service = serve(SMALL + "[emulator]\nspeed = 50")
    page = open_page(service)
    beam(page, "up (1.5)").click()
    expect(readout(page, "Gain")).to_contain_text(re.compile(r"\d"))
    lost, figures = page.locator("#banner-lost"), page.get_by_role("region", name="Predicted")

    service.process.send_signal(signal.SIGSTOP)  # The connection stays open, and the pings end.
    try:
        expect(lost).to_be_visible()
        beam(page, "up (1.5)").click()
        expect(page.get_by_text("nothing was sent")).to_be_visible()
    finally:
        service.process.send_signal(signal.SIGCONT)
    expect(lost).to_be_hidden()
    expect(page.locator(".at-cuts .trace").first).to_be_attached()

    service.stop()
    expect(page.locator("#status")).to_have_text("Out of reach")
    expect(figures).to_have_css("filter", "grayscale(1)")
    page.locator("#stop").click()
    expect(page.get_by_text("Stop was not confirmed: the service did not answer")).to_be_visible()
    page.get_by_role("tab", name="Wire up").click()
    expect(page.get_by_text("Waiting for the service")).to_be_visible()

    service.file.write_text(service.file.read_text() + "\n[beams.new]\nsteer = { theta_deg = 5 }")
    service.start()
    expect(page.locator("#status")).to_have_text("Ready")
    expect(lost).to_be_hidden()
    expect(page.get_by_label("Cell number")).to_be_visible()
    page.get_by_role("button", name="Dismiss").click()
    page.get_by_role("tab", name="Live").click()
    expect(figures).to_have_css("filter", "none")
    # A service that has just started does not know where the cells are, so nor may the page.
    expect(page.locator("#current-beam")).to_have_text("–")
    expect(readout(page, "Gain")).to_have_text("– dBi")
    assert np.isnan(SquareArray(page, 5).angles_deg()).all()
    beam(page, "new").click()
    expect(page.locator("#current-beam")).to_have_text("new")


def test_a_board_is_unplugged_and_a_table_is_turned_by_hand(serve, open_page, hub, tmp_path):
    board = Rig(25).device
    port = hub.plug("ttyACM0", board)
    (tmp_path / "meter.py").write_text("def read(frequency_hz):\n    return -30.0\n")
    service = serve(
        f"""{SMALL}
        [[boards]]
        name = "north"
        port = "{port}"
        [receiver]
        driver = "python"
        function = "{tmp_path}/meter.py:read"
        [turntable]
        driver = "manual"
        """
    )
    page = open_page(service)
    boards = page.get_by_role("region", name="Boards")
    expect(boards).to_contain_text("1 of 1 connected")
    expect(page.locator("#emulated")).to_be_hidden()

    run = service.client.scan([10], beam="up (1.5)")
    expect(page.locator("#banner-prompt")).to_contain_text("Turn the table to azimuth")
    page.get_by_role("button", name="Confirm").click()
    expect(page.locator("#banner-prompt")).to_be_hidden()
    assert service.client.wait(run)["status"] == "done"

    hub.unplug("ttyACM0")
    expect(page.locator("#status")).to_have_text("Fault")
    expect(page.locator("#banner-fault")).to_contain_text("north")
    expect(boards).to_contain_text("Not connected")
    page.locator("#stop").click()
    expect(page.get_by_text("The stop was not confirmed by board north")).to_be_visible()
    hub.plug("ttyACM0", board)
    expect(boards).to_contain_text("1 of 1 connected")
    beam(page, "up (1.5)").click()
    expect(page.locator("#status")).to_have_text("Ready")
    expect(page.locator("#banner-fault")).to_be_hidden()


def test_markup_in_a_note_or_a_label_stays_text(service, open_page):
    page = open_page(service)
    with service.client.lease(MARKUP):
        expect(page.locator("#banner-lease")).to_contain_text(MARKUP)
        beam(page, "left").click()
        refusal = page.get_by_role("region", name="Beams").get_by_role("alert")
        expect(refusal).to_contain_text(MARKUP)
    expect(page.locator("#banner-lease")).to_be_hidden()

    page.evaluate(
        """async label => {
            const {Plot} = await import('/console/plot.js');
            const {cuts} = await import('/console/patterns.js');
            const plot = new Plot('labelled');
            document.body.append(plot.element);
            await plot.draw(cuts({cuts: [{label, theta_deg: [0, 1], dbi: [0, 1]}]}));
        }""",
        MARKUP,
    )
    expect(page.get_by_label("labelled").locator(".legendtext")).to_have_text(MARKUP)
    expect(page.locator("img, b")).to_have_count(0)
