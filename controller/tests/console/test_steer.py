"""Steer and shape: editing a beam, on the map and in numbers, and keeping it."""

import json

import pytest
from playwright.sync_api import expect
from pytest import approx

from controller.tests.console.steer_view import Steer, demo_peak, uv

SATELLITE = """
format = 1
[antenna]
frequency_ghz = 12.0
lattice = { kind = "rectangular", pitch_mm = 60.0, columns = 8, rows = 8 }
element = { aperture_radius_mm = 28.0 }
[satellite]
longitude_deg = 0
"""


@pytest.fixture
def steer(service, open_page):
    return Steer(open_page(service, "steer"))


def square(name, west, south, size):
    ring = [[west, south], [west + size, south], [west + size, south + size], [west, south + size]]
    geometry = {"type": "Polygon", "coordinates": [ring]}
    return {"type": "Feature", "properties": {"ADMIN": name}, "geometry": geometry}


def test_a_click_is_previewed_and_moves_nothing_until_apply(service, steer):
    service.client.apply("left")
    before = service.client.state()["settings"], service.client.log(), service.client.beams()
    steer.click(0.3, -0.4)
    steer.previewed()
    assert steer.direction() == approx((0.3, -0.4), abs=0.01)
    assert steer.figure("Peak θ") == approx(30, abs=2)
    expect(steer.bar).to_contain_text("Preview only")
    after = service.client.state()["settings"], service.client.log(), service.client.beams()
    assert after == before
    steer.apply()
    assert demo_peak(service.client.state()["settings"]) == approx((0.3, -0.4), abs=0.02)


def test_a_finger_points_the_beam_and_places_a_null(service, open_page):
    page = open_page(service, "steer", has_touch=True, viewport={"width": 820, "height": 1180})
    steer = Steer(page)
    page.touchscreen.tap(*steer.pixel(-0.4, 0.2))
    steer.button("Place a null").tap()
    page.touchscreen.tap(*steer.pixel(0.3, 0.3))
    assert steer.direction("Null 1") == approx((0.3, 0.3), abs=0.01)
    assert steer.direction() == approx((-0.4, 0.2), abs=0.01)
    assert page.evaluate("document.documentElement.scrollWidth") <= 820


def test_nulls_are_placed_moved_deepened_and_removed(steer):
    steer.button("Place a null").click()
    steer.click(0.5, 0)
    steer.drag("Null 1", -0.45, 0.2)
    assert steer.direction("Null 1") == approx((-0.45, 0.2), abs=0.01)
    assert steer.direction() == (0, 0)
    steer.field("Depth (dB)", "Null 1").fill("-33")
    expect(steer.limit("Null 1")).to_contain_text("−33.0 dB")
    expect(steer.limit("Null 1")).to_contain_text("Met by")

    steer.button("Add a null").press("Enter")
    expect(steer.field("θ (°)", "Null 2")).to_be_focused()
    u, v = steer.direction("Null 2")
    steer.button("Null 2").press("Shift+ArrowDown")
    assert steer.direction("Null 2") == approx((u, v - 0.05), abs=0.005)
    steer.button("Null 1").press("Delete")
    assert steer.direction("Null 1") == approx((u, v - 0.05), abs=0.005)
    steer.button("Remove null 1").click()
    expect(steer.card("Limits")).to_contain_text("None.")
    expect(steer.button("Null 1")).to_have_count(0)


def test_gaussian_widths_follow_their_handles(steer):
    steer.button("Gaussian").click()
    steer.drag("Width in u", 0.3, 0.05)
    steer.field("σ in v").fill("0.22")
    steer.previewed()
    assert steer.number("σ in u") == approx(0.3, abs=0.01)
    # A Gaussian's half-power width is 2 asin(σ √ln 2).
    widths = [steer.figure(f"−3 dB width, {axis}") for axis in "uv"]
    assert widths == approx([28.9, 21.1], abs=1.5)
    place, box = steer.pixel(0, 0.22), steer.button("Width in v").bounding_box()
    assert [box["x"] + box["width"] / 2, box["y"] + box["height"] / 2] == approx(place, abs=1.5)
    steer.button("Width in v").press("ArrowUp")
    assert steer.number("σ in v") == approx(0.23, abs=0.001)


def test_a_bad_number_is_explained_beside_its_field_and_cannot_be_applied(service, steer):
    theta = steer.field("θ (°)")
    log = service.client.log()
    for typed, words in (("120", "less than or equal to 90"), ("", "give a number")):
        theta.fill(typed)
        expect(steer.card("Aim and shape").get_by_role("alert")).to_contain_text(words)
        expect(theta).to_have_attribute("aria-invalid", "true")
        steer.previewed("none")
        steer.button("Apply").click(force=True)
    assert service.client.log() == log
    steer.click(0.2, 0.2)
    steer.previewed()
    expect(steer.view.get_by_role("alert")).to_have_count(0)
    steer.button("Add a null").click()
    steer.field("Depth (dB)", "Null 1").fill("5")
    expect(steer.group("Null 1").get_by_role("alert")).to_contain_text("Depth (dB): must be less")


def test_a_mask_is_loaded_and_a_bad_file_leaves_it_in_place(steer):
    rows = "u;v;min [dB];max [dB]\r\n0,3;0;-1;\r\n-0,3;0;;-25\r\n-0,4;0;;-25\r\n"
    steer.load("Load a CSV file", "mask.csv", rows.encode("utf-16"))
    expect(steer.card("Mask")).to_contain_text("mask.csv: 3 directions")
    expect(steer.limit("Mask ceiling")).to_contain_text("Met by")
    steer.previewed()
    peak = uv(steer.figure("Peak θ"), steer.figure("Peak φ"))
    assert peak == approx((0.3, 0), abs=0.08)

    steer.load("Load a CSV file", "<b>bad.csv", b"u,v,max_db\n0,0,-3\n0.1,0,loud\n")
    expect(steer.card("Mask").get_by_role("alert")).to_contain_text("<b>bad.csv")
    expect(steer.card("Mask").get_by_role("alert")).to_contain_text("line 3")
    expect(steer.card("Mask")).to_contain_text("mask.csv: 3 directions")
    steer.button("Remove the mask").click()
    expect(steer.card("Limits")).to_contain_text("None.")
    expect(steer.button("Pencil")).to_have_attribute("aria-pressed", "true")


def test_coverage_files_are_explained_when_they_cannot_be_used(steer):
    alert = steer.card("Coverage").get_by_role("alert")
    for contents, words in (
        (b'{"type": ', "not valid JSON"),
        (b'{"type": "Topology"}', "TopoJSON"),
        (b'{"type": "Point", "coordinates": [0, 0]}', "no polygon"),
        (json.dumps(square("a", 5e5, 4e6, 1e3)).encode(), "[longitude, latitude]"),
        (json.dumps(square("a", 0, 0, 5)).encode(), "satellite"),
    ):
        steer.load("Load GeoJSON", "area.json", contents)
        expect(alert).to_contain_text(words)


def test_zones_of_a_coverage_are_drawn_limited_and_saved(serve, open_page):
    service = serve(SATELLITE)
    steer = Steer(open_page(service, "steer"))
    east, west = "Côte <i>est</i>", "west"
    features = [square(east, 15, -4, 8), square(west, -35, -4, 8), square("spare", 0, 30, 5)]
    text = json.dumps({"type": "FeatureCollection", "features": features}, ensure_ascii=False)
    steer.load("Load GeoJSON", "areas.geojson", text.encode("cp1252"))
    steer.button("Remove zone spare").click()
    steer.previewed()
    expect(steer.view.locator(".steer-map .textpoint")).to_have_text([east, west])
    assert steer.pixel(0.1, 0)[0] - steer.pixel(-0.06, 0)[0] > 150  # The map closed in on them.
    steer.field("Floor (dBi)", f"Zone {east}").fill("28")
    steer.field("Ceiling (dBi)", f"Zone {west}").fill("15")
    expect(steer.limit("west ceiling")).to_contain_text("Met by")
    expect(steer.limit(f"{east} floor")).to_contain_text("Met by")
    steer.previewed()
    # 19° east of the slot is at u = −R sin 19° / range = −0.057.
    assert uv(steer.figure("Peak θ"), steer.figure("Peak φ")) == approx((-0.057, 0), abs=0.012)

    steer.save("contour")
    expect(steer.card("Beam")).to_contain_text("Saved as “contour”.")
    table = service.client.beam("contour")["table"]
    assert table["zones"] == [{"name": east, "min_dbi": 28}, {"name": west, "max_dbi": 15}]
    assert "steer" not in table

    # 64 discs of 28 mm radius give 35 dBi at most.
    steer.field("Floor (dBi)", f"Zone {east}").fill("40")
    expect(steer.limit(f"{east} floor")).to_contain_text("Missed by")
    steer.field("Ceiling (dBi)", f"Zone {east}").fill("30")
    expect(steer.group(f"Zone {east}").get_by_role("alert")).to_contain_text("above the ceiling")
    steer.start_from("contour")
    expect(steer.field("Floor (dBi)", f"Zone {east}")).to_have_value("28")
    expect(steer.limit(f"{east} floor")).to_contain_text("Met by")


def test_a_beam_is_loaded_changed_and_replaced_only_after_asking(service, steer):
    table = {
        "steer": {"u": 0.5, "v": 0},
        "nulls": [{"theta_deg": -20, "phi_deg": 0, "max_dbi": -10}],
        "max_loss_db": 3,
    }
    service.client.define("trial", table)
    try:
        steer.start_from("trial")
        assert steer.number("θ (°)") == approx(30)
        assert steer.number("Level (dBi)", "Null 1") == -10
        steer.field("θ (°)").fill("22")
        steer.save("trial")
        steer.button("Keep it").click()
        assert service.client.beam("trial")["table"] == table
        for name, words in (("a<b>", "cannot be a name"), ("a/b", "slash"), (" ", "a name")):
            steer.save(name)
            expect(steer.card("Beam").get_by_role("alert")).to_contain_text(words)
        settings = service.client.state()["settings"]
        steer.save("trial")
        steer.button("Replace").click()
        expect(steer.card("Beam")).to_contain_text("Saved as “trial”.")
        changed = table | {"steer": {"theta_deg": 22, "phi_deg": 0}}
        assert service.client.beam("trial")["table"] == changed
        assert service.client.state()["settings"] == settings
    finally:
        service.client.delete("trial")
