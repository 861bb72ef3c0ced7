"""The antenna's description, and patterns, previews and predictions."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from controller.tests.service.peers import Served, eventually
from reflectra_controller import ServiceError

# Half a wavelength apart at 10 GHz, and fed directly: the pattern is an array factor.
PITCH_MM = 14.9896229
SQUARE = f"""
format = 1
name = "square"

[antenna]
frequency_ghz = [10, 11]
lattice = {{ kind = "rectangular", pitch_mm = {PITCH_MM}, columns = 8, rows = 4 }}

[cell]
kind = "shifter"
bits = 3

[emulator]
speed = 1000

[beams.east]
steer = {{ u = 0.25, v = 0 }}

[beams.each]
steer = {{ u = 0, v = 0.5 }}
phases = "per-frequency"
"""
ENDLESS = {"gaussian": {"sigma_u": 0.3, "sigma_v": 0.4}, "solver": {"name": "weeds"}}


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with Served(tmp_path_factory.mktemp("bench"), text=SQUARE) as served:
        yield served


def east_dbi(u, v):
    """Three bits hold the steps of 45° that steer to u = 0.25 exactly."""

    def line(count, offset):
        return np.sinc(count * offset / 2) / np.sinc(offset / 2)

    return 10 * np.log10(32 * (line(8, u - 0.25) * line(4, v)) ** 2 + 1e-30)


def test_the_antenna_is_described_in_reading_order(served):
    antenna = served.client.antenna()
    assert (antenna["elements"], antenna["levels"], antenna["setting"]) == (32, 8, "word")
    assert antenna["x_mm"][:2] == pytest.approx([-3.5 * PITCH_MM, -2.5 * PITCH_MM])
    assert antenna["y_mm"][0] == pytest.approx(1.5 * PITCH_MM)
    assert antenna["cell_mm"] == pytest.approx(PITCH_MM)
    assert antenna["wiring"]["channel"] == list(range(32))


def test_a_pattern_and_its_cuts_are_the_array_factor(served):
    served.client.set(phase_deg=np.tile(-45 * np.arange(8), 4))
    pattern = served.client.pattern(frequency_ghz=10, samples=41)
    u, v = np.meshgrid(pattern["u"], pattern["v"])
    dbi, wanted = np.array(pattern["dbi"], float), east_dbi(u, v)
    assert (np.isnan(dbi) == (np.hypot(u, v) > 1 + 1e-9)).all()
    assert np.nanmax(np.abs(dbi - wanted)[wanted > -40]) < 0.051
    figures = pattern["figures"]
    assert (figures["u"], figures["gain_dbi"]) == pytest.approx((0.25, 15.051), abs=1e-3)
    along, across = pattern["cuts"]
    sine = np.sin(np.radians(along["theta_deg"]))
    for cut, wanted in ((along, east_dbi(sine, 0)), (across, east_dbi(0.25, sine))):
        assert np.nanmax(np.abs(np.array(cut["dbi"], float) - wanted)[wanted > -20]) < 0.1


@pytest.mark.parametrize("name", ["east", "each"])
def test_a_named_beam_has_the_figures_of_its_report(served, name):
    pattern = served.client.pattern(name, frequency_ghz=11, span_uv=0.1, centre_v=0.5, samples=3)
    assert pattern["v"] == [0.4, 0.5, 0.6]
    reported = served.client.beam(name)["report"]["frequencies"][1]
    for key in ("gain_dbi", "u", "v", "sidelobe_db"):
        assert pattern["figures"][key] == pytest.approx(reported[key], abs=1e-4)


def test_a_scan_is_predicted_at_the_frequencies_of_the_model(served):
    client = served.client
    client.set(phase_deg=np.tile(-45 * np.arange(8), 4))
    run = client.wait(client.scan([20, 5, 10], frequency_ghz=[10, 10.5]))
    client.set(word=[0] * 32)
    (series,) = served.http.get(f"/runs/{run['id']}/prediction").json()["series"]
    assert (series["frequency_ghz"], series["theta_deg"]) == (10, [5, 10, 20])
    assert series["dbi"] == pytest.approx(east_dbi(np.sin(np.radians([5, 10, 20])), 0), abs=0.006)


def test_a_preview_keeps_and_moves_nothing_and_goes_on_from_the_last(served):
    client = served.client
    client.pattern("each")  # so that no beam is still being synthesised
    before = client.state(), client.beams(), client.log()
    client.preview({"gaussian": {"sigma_u": 0.3, "sigma_v": 0.4}})
    preview = client.preview({"gaussian": {"sigma_u": 0.302, "sigma_v": 0.4}}, samples=21)
    assert preview["report"]["continued"]
    assert (client.state(), client.beams(), client.log()) == before
    client.set(word=preview["settings"])
    assert client.pattern(samples=21)["dbi"] == preview["pattern"]["dbi"]


def test_a_long_preview_delays_no_switch_and_gives_way_to_a_newer_one(served):
    client, predicting = served.client, served.bench._predictor
    with ThreadPoolExecutor(1) as pool:
        older = pool.submit(client.preview, ENDLESS)
        eventually(lambda: predicting._preview)
        assert client.apply("east")["beam"] == "east"
        assert client.stop()["status"] == "stopped"
        assert not older.done()
        newer = client.preview({"steer": {"u": -0.25, "v": 0}})
        assert newer["pattern"]["figures"]["u"] == pytest.approx(-0.25, abs=0.03)
        assert older.exception().code == 409


@pytest.mark.parametrize(
    ("fields", "code", "words"),
    [
        ({"samples": 402}, 422, "samples"),
        ({"span_uv": 0}, 422, "span_uv"),
        ({"centre_u": float("nan")}, 422, "centre_u"),
        ({"frequency_ghz": 12}, 422, "has 10, 11 GHz"),
        ({"name": "est"}, 404, "did you mean 'east'"),
    ],
)
def test_a_bad_window_or_name_is_refused(served, fields, code, words):
    window = {key: value for key, value in fields.items() if key != "name"}
    for ask in (
        lambda: served.client.pattern(fields.get("name", "east"), **window),
        lambda: served.client.preview({"steer": {"theta_deg": 0}}, **fields),
    ):
        with pytest.raises(ServiceError, match=words) as caught:
            ask()
        assert caught.value.code == code


def test_a_preview_needs_a_table_and_names_no_file(served):
    assert "table" in served.http.post("/preview", json={}).json()["error"]
    with pytest.raises(ServiceError, match=r"table\.mask: a file cannot be named"):
        served.client.preview({"mask": "lab.toml"})


def test_a_mask_file_is_read_as_a_spreadsheet_saves_it(served):
    def read(text):
        return served.http.post("/preview/mask", content=text.encode("utf-16")).json()

    rows = [{"u": 0.5, "v": 0, "max_db": -20.5}]
    assert read("u;v;min_db;max_db\r\n0,5;0;;-20,5\r\n") == {"mask": rows}
    assert read("u,v,max_db\n0,0,-3\n0.5,x,-20\n")["error"].startswith("the mask file, line 3")
