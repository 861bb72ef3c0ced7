"""Shaped beams over the network: inline data, progress, cancelling, and what cannot be applied."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from controller.tests.cli.conftest import reflectra as reflectra
from controller.tests.service.peers import BENCH, Peer, Served, eventually
from reflectra_controller.bench.beams import commands, shortcut_cache
from reflectra_controller.bench.bench import open_bench
from reflectra_controller.bench.compute import queue
from reflectra_controller.bench.hardware.bench_file import load_bench
from reflectra_controller.client import ServiceError

IN_ORBIT = BENCH + "[satellite]\nlongitude_deg = 10\nbeam_theta_deg = 20\n"
LAND = {
    "type": "FeatureCollection",
    "features": [
        {
            "type": "Feature",
            "properties": {"name": "land"},
            "geometry": {
                "type": "Polygon",
                "coordinates": [[[0, -10], [20, -10], [20, 10], [0, 10], [0, -10]]],
            },
        }
    ],
}
COVERED = {
    "coverage": LAND,
    "zones": [{"name": "land", "min_dbi": 12}],
    "outside": {"max_db": -6, "gap_uv": 0.4},
    "zernike": {"order": 2},
    "solver": {"name": "weeds", "iterations": 10},
}
STEER = {"steer": {"theta_deg": 10, "phi_deg": 0}}
ENDLESS = STEER | {"solver": {"name": "swarm", "population": 20, "iterations": 1_000_000}}
DIRECT = """
[antenna]
frequency_ghz = [7.0, 8.0]
lattice = { kind = "rectangular", pitch_mm = 18, columns = 4, rows = 4 }
"""


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    with Served(tmp_path_factory.mktemp("orbit"), text=IN_ORBIT) as served:
        served.client.apply("left")
        yield served


@pytest.fixture
def begin(served, monkeypatch):
    """Start an endless synthesis, and return the future of its PUT once it shows progress."""
    monkeypatch.setattr(queue, "GRACE_S", 0.2)

    def begin(name):
        put = pool.submit(served.client.define, name, ENDLESS)
        eventually(lambda: any(b["name"] == name and b["progress"] for b in served.client.beams()))
        return put

    with ThreadPoolExecutor() as pool:
        yield begin
        for beam in served.client.beams():
            if beam["progress"] is not None and beam["source"] == "network":
                served.client.delete(beam["name"])


def test_a_coverage_is_synthesised_from_inline_data_and_kept(tmp_path):
    with Served(tmp_path, text=IN_ORBIT) as served:
        beam = served.client.define("land", COVERED)
        assert beam["report"]["zones"]["land"]["min_dbi"] >= 12
        assert beam["report"]["theta_deg"] == pytest.approx(20, abs=4)  # the satellite's tilt
        assert served.client.apply("land")["beam"] == "land"
        assert served.client.define("copy", beam["table"])["table"] == beam["table"]
    for tilt, status in (("20", "ready"), ("21", "synthesizing")):
        (tmp_path / "lab.toml").write_text(IN_ORBIT.removesuffix("20\n") + tilt)
        bench = open_bench(load_bench(tmp_path / "lab.toml"), tmp_path / "data")
        kept = bench.beam("land")
        bench.close()
        assert (kept.status, kept.table) == (status, beam["table"])


def test_a_file_name_is_refused(served, peer):
    named = COVERED | {"coverage": "lab.toml"}
    with pytest.raises(ServiceError, match="coverage: a file cannot be named") as refusal:
        served.client.define("land", named)
    assert refusal.value.code == peer.ask("define", beam="land", **named)["code"] == 422


def test_an_intricate_outline_is_checked_in_the_synthesis_process(served, monkeypatch):
    monkeypatch.setattr(commands, "check_beam", None)
    monkeypatch.setattr(shortcut_cache, "build_goal", None)
    turn = np.linspace(0, 2 * np.pi, 6000, endpoint=False)
    zone = {"name": "disc", "min_dbi": 12, "polygon_uv": 0.1 * np.c_[np.cos(turn), np.sin(turn)]}
    assert served.client.define("disc", zones=[zone])["report"]["met"]
    assert served.client.apply("disc")["beam"] == "disc"
    with pytest.raises(ServiceError, match="no 9 GHz") as refusal:
        served.client.define("disc", zones=[zone | {"frequency_ghz": 9}])
    assert refusal.value.code == 422


def test_shortened_switches_keep_a_zones_floor(served):
    client, zone = served.client, {"name": "spot", "radius_uv": 0.2, "centre_uv": [0.2, 0.1]}
    reached = client.define("spot", zones=[zone | {"min_dbi": 10}])["report"]["zones"]["spot"]
    table = {"zones": [zone | {"min_dbi": reached["min_dbi"] - 0.02}]}
    own = client.define("spot", table)
    assert own["report"]["met"]
    shortened = 0
    for seed in range(4):
        client.set(rotation_deg=np.random.default_rng(seed).integers(0, 180, 36))
        rotation_deg = np.array(client.apply("spot")["settings"])
        shortened += (rotation_deg != own["settings"]).any()
        assert client.define("held", table, phase_deg=2 * rotation_deg)["report"]["met"]
    assert shortened


def test_a_long_synthesis_delays_nothing_and_a_cancel_keeps_its_best(served, begin):
    client, put = served.client, begin("long")
    assert client.define("quick", STEER)["status"] == "ready"
    assert client.apply("quick")["beam"] == "quick"
    assert client.stop()["status"] == "stopped"
    assert 0 < client.beam("long")["progress"] < 1
    best = client.cancel_beam("long")
    assert best == put.result(30) == client.beam("long")
    assert (best["report"]["cut_short"], best["progress"]) == ("cancelled", None)
    assert client.apply("long")["beam"] == "long"
    with pytest.raises(ServiceError, match="not being synthesised"):
        client.cancel_beam("long")

    put = begin("long")  # The same table is searched anew, while the old beam stays.
    assert client.beam("long")["settings"] == best["settings"]
    with Peer(served.mqtt_port) as peer:
        again = peer.ask("cancel", beam="long")["result"]
    assert again == put.result(30)
    assert (client.state()["beam"] == "long") == (again["settings"] == best["settings"])


def test_a_cancelled_beam_outlasts_a_restart(tmp_path):
    with Served(tmp_path) as served, ThreadPoolExecutor() as pool:
        pool.submit(served.client.define, "long", ENDLESS)
        eventually(lambda: len(served.client.beams()) == 3)
        best = served.client.cancel_beam("long")  # perhaps before its search has begun
    for _ in range(2):
        bench = open_bench(load_bench(tmp_path / "lab.toml"), tmp_path / "data")
        kept = bench.beam("long").model_dump(mode="json")
        bench.close()
        assert kept == best


def test_redefining_or_deleting_ends_the_work(served, begin):
    put = begin("doomed")
    assert served.client.define("doomed", STEER)["progress"] is None
    assert "defined again" in str(put.exception(30))
    put = begin("doomed")
    served.client.delete("doomed")
    assert "deleted" in str(put.exception(30))


def test_a_slow_check_holds_up_no_stop_and_keeps_mqtt_in_order(served, peer, monkeypatch):
    reached, release = threading.Semaphore(0), threading.Event()
    monkeypatch.setattr(commands, "check_beam", lambda *_: (reached.release(), release.wait(30)))
    with ThreadPoolExecutor() as pool:
        put = pool.submit(served.client.define, "by rest", STEER)
        peer.send({"id": "slow", "action": "define", "beam": "by mqtt", **STEER})
        assert reached.acquire(timeout=30) and reached.acquire(timeout=30)
        assert peer.ask("stop")["ok"]
        assert served.client.apply("left")["beam"] == "left"
        peer.send({"id": "next", "action": "apply", "beam": "by mqtt"})
        assert not (put.done() or peer.on("reply/slow"))
        release.set()
    assert peer.await_nth("reply/next")["result"]["beam"] == "by mqtt"


def test_a_beam_that_cells_cannot_take_is_reported_and_never_moves_them(tmp_path):
    with Served(tmp_path, text=DIRECT) as served:
        client = served.client
        for keys, reason, sets in (
            ({"phases": "per-frequency"}, "at each frequency", 2),
            ({"amplitude_ratio": 2}, "free amplitudes", 16),
        ):
            beam = client.define("odd", STEER | keys)
            assert (beam["status"], beam["applicable"], beam["settings"]) == ("ready", False, None)
            assert (len(beam["phase_deg"]), len(beam["amplitude"])) == (sets, 16)
            for ask in (client.apply, client.refine, lambda name: client.scan(0, beam=name)):
                with pytest.raises(ServiceError, match=reason) as refusal:
                    ask("odd")
                assert refusal.value.code == 409
        assert (client.runs(), client.state()["settings"]) == ([], None)


def test_the_command_line_defines_lists_cancels_and_deletes(served, begin, tmp_path, reflectra):
    def run(*words):
        return reflectra(*words, "--url", served.url)

    (tmp_path / "land.geojson").write_text(json.dumps(LAND))
    (tmp_path / "beam.json").write_text(json.dumps(COVERED | {"coverage": "land.geojson"}))
    done = run("define", "land", tmp_path / "beam.json", "--solver", "iwo", "--json")
    assert json.loads(done.out)["table"]["solver"]["iterations"] == 10
    missed = run("define", "land", '{"mask": [{"u": 0, "v": 0, "min_dbi": 60}]}')
    assert (missed.status, "MISSED by" in missed.err) == (3, True)
    assert run("define", "left", "demo").out.startswith("left: ready\n7 GHz")
    assert run("define", "land", "{").status == run("beams", "cancel").status == 2

    begin("slow")
    assert "of its synthesis done" in run("beams").out
    assert "slow: ready, cut short" in run("beams", "cancel", "slow").out
    assert run("beams", "delete", "slow").status == 0
    assert run("beams", "show", "slow").status == 2
