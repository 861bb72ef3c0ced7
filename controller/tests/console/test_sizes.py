"""The console at the largest sizes, and while cells are moving."""

import sqlite3
import subprocess
import sys
from contextlib import closing

import numpy as np
from playwright.sync_api import expect

from controller.tests.console.page_content import SquareArray, beam, readout

BENCH = """
[antenna]
frequency_ghz = 7.0
lattice = {{ kind = "rectangular", pitch_mm = 20.0, columns = {side}, rows = {side} }}
[cell]
{cell}
"""


def test_4096_cells_are_each_drawn_and_can_be_picked(serve, open_page):
    service = serve(BENCH.format(side=64, cell='kind = "shifter"\nbits = 1'))
    words = np.random.default_rng(0).integers(0, 2, 4096)
    page = open_page(service, "wire")
    service.client.set(word=words)
    expect(page.get_by_text("word 1")).to_be_visible()
    array = SquareArray(page, 64)
    assert np.array_equal(array.colours().mean(axis=1) > 0.5, words)

    array.click(4000)
    expect(page.get_by_text("Wiggled cell 4000")).to_be_visible()
    service.client.set(word=[0] * 4096)
    page.get_by_role("tab", name="Live").click()
    expect(readout(page, "Gain")).to_have_text("36.1 dBi")  # 10 log 4096


def test_bars_turn_while_the_cells_move(serve, open_page):
    slow = 'kind = "rotation"\n[motion]\nspeed_deg_per_s = 60\nshorten = false'
    service = serve(BENCH.format(side=8, cell=slow))
    service.client.set(rotation_deg=[10] * 64)
    page = open_page(service, "wire")
    array = SquareArray(page, 8)
    seen = [array.angles_deg()[0]]
    page.evaluate(
        "body => void fetch('/api/v1/settings', {method: 'PUT', body: JSON.stringify(body)})",
        {"rotation_deg": [170] * 64},
    )
    expect(page.locator("#status")).to_have_text("Moving")
    while page.locator("#status").inner_text() == "Moving":
        seen.append(array.angles_deg()[0])
    seen.append(array.angles_deg()[0])
    assert np.allclose([seen[0], seen[-1]], [10, 170], atol=2)
    assert any(20 < angle < 160 for angle in seen)
    assert np.diff(seen).min() > -2


def test_one_of_20000_beams_is_found_and_applied(serve, open_page):
    service = serve(BENCH.format(side=4, cell='kind = "shifter"\nbits = 2'))
    service.stop()
    data = service.folder / "data"
    command = ["codebook", service.file, "--theta", "20", "--data", data]
    subprocess.run([sys.executable, "-m", "reflectra_controller", *command], check=True)
    with closing(sqlite3.connect(data / "reflectra.sqlite")) as database, database:
        _, _, *rest = database.execute("SELECT * FROM codebook").fetchone()
        copies = [(f"copy{n}", n, *rest) for n in range(1, 20_000)]
        database.executemany(f"INSERT INTO codebook VALUES (?, ?{', ?' * len(rest)})", copies)
    service.start()

    page = open_page(service)
    beams = page.get_by_role("region", name="Beams")
    expect(beams.get_by_role("status")).to_have_text("20,000")
    expect(beams.get_by_role("listitem")).to_have_count(50)
    beams.get_by_role("button", name="Show more").click()
    expect(beams.get_by_role("listitem")).to_have_count(100)
    beams.get_by_role("searchbox").fill("copy1999")
    expect(beams.get_by_role("status")).to_have_text("11 of 20,000")
    beam(page, "copy19999").click()
    expect(page.locator("#current-beam")).to_have_text("copy19999")
