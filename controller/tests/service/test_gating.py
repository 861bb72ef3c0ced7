"""Gated scans and calibrations in the emulator's room, through REST, MQTT and the client."""

import numpy as np
import pytest
import xarray

from controller.tests.service.peers import Served
from reflectra_controller import ServiceError

BENCH = """
format = 1
name = "lab"

[antenna]
frequency_ghz = 7.0
lattice = { kind = "rectangular", pitch_mm = 20, columns = 4, rows = 4 }
feed = { position_mm = [0, 0, 150], q = 6 }

[cell]
kind = "shifter"
bits = 4

[probe]
distance_mm = 3000

[receiver]
driver = "pna"
address = "127.0.0.1"
cross_parameter = "S31"

[beams.right]
steer = { theta_deg = 25, phi_deg = 0 }

[emulator]
speed = 1000
noise_db = -90
offset_rms_deg = 15
cross_polar_db = -20
"""
ROOM = """
[emulator.room]
echoes = [{ level_db = -10, delay_ns = 9, theta_deg = 40 }, { level_db = -12, delay_ns = 20 }]
"""
SWEEP = {"start": 6, "stop": 8, "step": 0.02}
GATED = {"frequency_ghz": SWEEP, "gate": {"span_ns": 8}}
THETAS = list(range(-60, 61, 5))  # more rows than one page of the store
DELAY_NS = 3.155 / 0.29979  # from the feed to a typical cell, and on to the probe


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with Served(tmp_path_factory.mktemp("bench"), text=BENCH + ROOM) as served:
        yield served


@pytest.fixture(scope="module")
def chamber_db(tmp_path_factory):
    """The beam's cut at 7 GHz, on the same bench with no room."""
    with Served(tmp_path_factory.mktemp("chamber"), text=BENCH) as chamber:
        return levels_db(
            chamber.client, done(chamber.client, chamber.client.scan(THETAS, beam="right"))
        )


@pytest.fixture(scope="module")
def scan(shared):
    return done(shared.client, shared.client.scan(THETAS, beam="right", **GATED))


@pytest.fixture(scope="module")
def calibration(shared):
    return done(shared.client, shared.client.calibrate(**GATED))


def done(client, run):
    run = client.wait(run)
    assert run["status"] == "done", run["error"]
    return run


def levels_db(client, run, column="db"):
    return np.array([row[column] for row in client.points(run) if row["frequency_ghz"] == 7])


@pytest.mark.slow
def test_a_gated_scan_reads_as_in_a_chamber(served, scan, chamber_db):
    assert scan["result"]["gate"]["centre_ns"] == pytest.approx(DELAY_NS, abs=0.2)
    assert scan["result"]["gate"]["warnings"] == []
    assert np.abs(levels_db(served.client, scan) - chamber_db).max() > 3
    assert levels_db(served.client, scan, "gated_db") == pytest.approx(chamber_db, abs=0.1)
    assert levels_db(served.client, scan, "gated_cross_db") == pytest.approx(
        chamber_db - 20, abs=0.3
    )


@pytest.mark.slow
def test_every_export_of_points_has_the_same_gated_values(served, scan, tmp_path):
    rows = served.client.points(scan)
    gated = np.array([row["gated_db"] for row in rows], float)
    assert np.flatnonzero(~np.isnan(gated[:101])).tolist() == list(range(10, 91))
    with xarray.open_dataset(served.client.export(tmp_path / "run.nc", run=scan)) as data:
        assert data["gated_db"].values.ravel() == pytest.approx(gated, nan_ok=True)
        assert data["db"].values.ravel() == pytest.approx([row["db"] for row in rows])
    page = served.http.get(f"/runs/{scan['id']}/points?after=150&limit=2300").json()["columns"]
    assert np.array(page["gated_db"], float) == pytest.approx(
        gated[150:2450], abs=1e-4, nan_ok=True
    )


@pytest.mark.slow
def test_a_stored_sweep_takes_a_gate_and_keeps_its_raw_readings(served, peer, chamber_db):
    client = served.client
    run = done(client, client.scan(THETAS, beam="right", frequency_ghz=SWEEP))
    assert "gated_db" not in client.points(run)[0]
    raw = levels_db(client, run)
    on_echo = peer.ask("gate", run=run["id"], span_ns=6, centre_ns=DELAY_NS + 9)["result"]
    assert "outside the flat part" in on_echo["result"]["gate"]["warnings"][0]
    echo_db = levels_db(client, run, "gated_db")
    assert THETAS[echo_db.argmax()] == THETAS[chamber_db.argmax()] - 40
    # The echo is 10 dB down along its own path, at which a cell's gain is cos 40° of its greatest.
    wall_db = -10 - 10 * np.log10(np.cos(np.radians(40)))
    assert echo_db.max() == pytest.approx(chamber_db.max() + wall_db, abs=0.1)
    assert client.gate(run, 6)["result"]["gate"]["span_ns"] == 6
    assert levels_db(client, run, "gated_db") == pytest.approx(chamber_db, abs=0.1)
    assert np.array_equal(levels_db(client, run), raw)


def offset_error_deg(served, made):
    found = [
        cell["phase_offset_deg"] for cell in served.client.calibration(made)["report"]["cells"]
    ]
    truth = 15 * np.random.default_rng(0).standard_normal(16)
    return np.std(found - truth)


def test_a_gated_calibration_finds_the_cells_and_not_the_room(served, calibration):
    assert offset_error_deg(served, calibration) < 0.5
    assert offset_error_deg(served, done(served.client, served.client.calibrate())) > 5


def test_a_fit_is_repeated_with_its_own_gate_or_another(served, peer, calibration):
    again = served.client.fit(calibration)
    assert again["report"]["gate"] == calibration["result"]["gate"]
    wide = served.client.fit(calibration, gate={"span_ns": 30})
    assert offset_error_deg(served, wide) > 5
    narrow = peer.ask("fit", run=calibration["id"], gate={"span_ns": 1})["result"]
    assert "cannot resolve" in narrow["report"]["warnings"][0]


def test_verifying_and_refining_use_the_calibrations_gate(served, calibration, chamber_db):
    client = served.client
    assert done(client, client.verify(calibration))["result"]["holds"]
    client.activate(calibration)
    try:
        run = done(client, client.refine("right", rounds=1, directions=5))
    finally:
        client.deactivate()
    assert len({row["frequency_ghz"] for row in client.points(run)}) == 101
    assert run["result"]["measured"][0]["level_db"] == pytest.approx(chamber_db[17], abs=0.5)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"gate": {"span_ns": 8}}, "at least 16 frequencies"),
        (GATED | {"frequency_ghz": [*np.arange(6, 7.5, 0.05), 8]}, "evenly spaced"),
        (GATED | {"gate": {"span_ns": 0}}, "gate.span_ns"),
    ],
)
@pytest.mark.parametrize("kind", ["scan", "calibration"])
def test_a_gate_that_cannot_work_starts_nothing(served, kind, fields, message):
    before = served.client.runs()
    with pytest.raises(ServiceError, match=message) as raised:
        served.client.start(kind, theta_deg=0, **fields)
    assert (raised.value.code, served.client.runs()) == (422, before)


def test_the_estimate_warns_before_the_run(served):
    coarse = GATED | {"frequency_ghz": SWEEP | {"step": 0.05}}
    assert "aliases" in served.client.estimate("calibration", **coarse)["warnings"][0]


def test_only_a_scan_with_sweeps_takes_a_gate_afterwards(served, calibration):
    with pytest.raises(ServiceError, match="only a scan"):
        served.client.gate(calibration, 8)
    with pytest.raises(ServiceError, match="at least 16"):
        served.client.gate(done(served.client, served.client.scan(0)), 8)


def test_a_power_only_receiver_is_refused(tmp_path):
    text = BENCH.replace('cross_parameter = "S31"', "phase = false")
    with Served(tmp_path, text=text) as served, pytest.raises(ServiceError, match="power alone"):
        served.client.scan(0, **GATED)
