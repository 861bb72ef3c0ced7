"""Each limit is refused in plain words, and docs/reference/limits.md states the code's numbers."""

import json
import re
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.tests.service.peers import ELEMENTS
from reflectra_controller.bench.beams import versions as beam_version
from reflectra_controller.bench.compute import routing
from reflectra_controller.bench.messages import json_text
from reflectra_controller.bench.runs.kinds import calibration, refine
from reflectra_controller.service import messages
from reflectra_controller.service.mqtt import service as mqtt
from reflectra_controller.service.rest import intake
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.pipeline.design_file import load_design

B, S, D = "reflectra_controller.bench", "reflectra_controller.service", "reflectra_synthesis"
STATED = {
    "A body or an MQTT command": [
        f"{S}.messages:MAX_BYTES",
        f"{B}.messages.request_text:MAX_VALUES",
        f"{B}.messages.request_text:MAX_DEPTH",
    ],
    "A backup sent to be restored": [f"{S}.rest.routes.operations:MAX_BACKUP_BYTES"],
    "Large bodies in progress at once": [f"{S}.rest.intake:MAX_UNFINISHED_BYTES"],
    "A bench file": [
        f"{D}.description.document:MAX_BENCH_BYTES",
        f"{D}.description.quantities:MAX_FILE_BEAMS",
    ],
    "An antenna": [f"{D}.description.quantities:MAX_{k}" for k in ("ELEMENTS", "FREQUENCIES")],
    "A mask or a target": [f"{D}.description.quantities:MAX_DIRECTIONS"],
    "A coverage": [f"{D}.formats.geojson:MAX_VERTICES"],
    "A beam's limits, once sampled": [
        f"{D}.description.quantities:MAX_GOAL_{key}" for key in ("POINTS", "LEVELS")
    ],
    "Population × variables": [f"{D}.solvers.population:MAX_POPULATION_VALUES"],
    "Zernike order": [f"{D}.solvers.zernike:MAX_ORDER"],
    "Beams defined over the network": [
        f"{B}.beams.versions:MAX_DEFINED{k}" for k in ("", "_BYTES")
    ],
    "A codebook": [f"{B}.offline.codebook_beams:MAX_BEAMS"],
    "A run": [f"{B}.messages.requests:MAX_POINTS", f"{B}.runs.estimate:MAX_SAMPLES"],
    "`phi_deg` of a reading or a track": [f"{B}.messages.requests:MAX_PHI_DEG"],
    "A scan": [f"{B}.messages.requests:MAX_BEAMS", f"{B}.messages.requests:MAX_FREQUENCIES"],
    "A calibration run": [
        f"{D}.calibration.plan:MAX_CALIBRATED_ELEMENTS",
        f"{B}.runs.kinds.calibration:MAX_PLANNED",
        f"{B}.messages.requests:MAX_DIRECTIONS",
    ],
    "A sequence": [f"{B}.playback.sequences:MAX_STEPS"],
    "A predicted pattern": [f"{B}.messages.views:MAX_SAMPLES"],
    "Waiting": [
        f"{B}.hardware.worker:MAX_WAITING",
        f"{B}.compute.queue:MAX_AWAITED",
        f"{S}.mqtt.service:MAX_WAITING",
    ],
    "Event streams": [f"{B}.events:MAX_SUBSCRIBERS"],
    "Time": [f"{B}.compute.ceilings:DEADLINE_S"],
    "Time to answer a cancellation": [f"{B}.compute.ceilings:CANCELLED_S"],
}


@pytest.mark.parametrize("row", STATED)
def test_the_docs_state_the_limits_of_the_code(row):
    page = (Path(__file__).parents[3] / "docs/reference/limits.md").read_text(encoding="utf-8")
    (cell,) = re.findall(rf"^\| {re.escape(row)} \|([^|]*)", page, re.MULTILINE)
    units = {"": 1, "M": 2**20, "G": 2**30}
    numbers = re.findall(r"(\d[\d,]*)(?: ([MG])iB)?", cell)
    stated = [int(digits.replace(",", "")) * units[unit] for digits, unit in numbers]
    assert stated == [resolve_name(name) for name in STATED[row]]


STEER = {"steer": {"theta_deg": 10}}
ZONES = [{"name": f"z{n}", "radius_uv": 0.9, "max_db": -1, "max_dbi": 9} for n in range(200)]
PAST = {
    "samples": ({"gaussian": {"sigma_u": 1, "sigma_v": 1, "samples": 402}}, "samples.*401"),
    "nulls": ({"nulls": [{"theta_deg": 1}] * 1001}, "nulls.*1000"),
    "cuts": ({"cuts": [{"max_db": [[0, 0]]}] * 361}, "cuts.*360"),
    "breakpoints": ({"cuts": [{"max_db": [[0, 0]] * 10_001}]}, "max_db.*10000"),
    "zones": ({"zones": [*ZONES, ZONES[0]]}, "zones.*200"),
    "corners": ({"zones": [{"name": "a", "polygon_uv": [[0, 0]] * 10_001}]}, "polygon_uv.*10000"),
    "points": ({"zones": ZONES}, "over 2,000,000 points"),
    "phases": ({"phase_deg": [0] * 100_001}, "phase_deg.*100000"),
    "values": ({"phase_deg": [0] * 4_000_001}, "over 4,000,000 values"),
    "population": (STEER | {"solver": {"name": "pso", "population": 100_001}}, "100000"),
    "iterations": (STEER | {"solver": {"name": "iwo", "iterations": 10**6 + 1}}, "1000000"),
    "order": (STEER | {"zernike": {"order": 31}}, "order.*30"),
    "first of many faults": ({"mask": [{"x": 1}] * 100_000}, r"mask\[0\].x: unknown"),
}


@pytest.mark.parametrize(("table", "words"), PAST.values(), ids=PAST)
def test_a_beam_past_a_limit_is_refused(served, table, words):
    answer = served.http.put("/beams/past", json=table)
    assert answer.status_code == 422
    assert re.search(words, answer.json()["error"])


@pytest.mark.parametrize(("width", "code"), [(1e-16, 200), (1e-300, 422)])
def test_a_zone_as_thin_as_a_hair_is_not_sampled_without_end(served, width, code):
    zone = {"name": "hair", "polygon_uv": [[0, 0], [width, 0], [0, 0.1]], "min_db": -3}
    assert (
        served.http.put("/beams/hair", json={"zones": [zone], "time_budget_s": 0.05}).status_code
        == code
    )


@pytest.mark.parametrize(
    "lattice",
    [
        '"rectangular", pitch_mm = 1, columns = 40000, rows = 25000',
        '"triangular", pitch_mm = 0.01, diameter_mm = 333',
        '"rings", radii_mm = [1, 2], counts = [100000, 1]',
    ],
)
def test_too_many_cells_are_refused_before_they_are_laid_out(tmp_path, lattice):
    path = tmp_path / "huge.toml"
    beam = "[beams.a]\nsteer = { theta_deg = 0 }"
    path.write_text(f"[antenna]\nfrequency_ghz = 7\nlattice = {{ kind = {lattice} }}\n{beam}")
    with pytest.raises(InputError, match=r"line 3.*past the limit of 100,000"):
        load_design(path)


def test_a_large_request_is_read_elsewhere_and_means_the_same(served, peer, monkeypatch):
    table = STEER | {"mask": [{"u": -n / 100, "v": 0.5, "max_db": -9} for n in range(50)]}
    small = served.http.put("/beams/small", json=table).json()
    monkeypatch.setattr(messages, "_LIGHT_BYTES", 100)
    monkeypatch.setattr(messages, "_FLAT_BYTES", 0)
    monkeypatch.setattr(intake, "decode", None)
    monkeypatch.setattr(mqtt, "decode", None)
    assert served.http.put("/beams/large", json=table).json() == small | {"name": "large"}
    assert peer.ask("define", beam="sent", **table)["result"] == small | {"name": "sent"}
    preview = served.http.post("/preview", json={"table": table, "samples": 5}).json()
    assert (preview["settings"], len(preview["pattern"]["u"])) == (small["settings"], 5)
    assert peer.ask("set", rotation_deg=[7] * ELEMENTS)["result"]["settings"] == [7] * ELEMENTS
    assert "unknown key" in peer.ask("define", beam="sent", stear=table)["error"]
    assert peer.ask("apply", beam="left", **table)["code"] == 413


def test_an_intricate_beam_is_refined_in_the_same_directions(served, monkeypatch):
    request = {"kind": "refine", "beam": "nulled"}
    served.client.define("nulled", STEER | {"nulls": [{"theta_deg": 40}, {"theta_deg": -30}]})
    here = served.http.post("/runs/estimate", json=request).json()
    monkeypatch.setattr(routing, "MAX_ROWS", -1)
    monkeypatch.setattr(refine, "goal_directions", None)
    assert served.http.post("/runs/estimate", json=request).json() == here
    assert here["directions"] >= 3


def test_there_is_room_for_only_so_much(served, monkeypatch):
    served.client.define("kept", STEER)
    defined = sum(beam["source"] == "network" for beam in served.client.beams())
    monkeypatch.setattr(beam_version, "MAX_DEFINED", defined)
    assert "defined already" in served.http.put("/beams/more", json=STEER).json()["error"]
    assert served.http.put("/beams/kept", json=STEER).status_code == 200
    monkeypatch.setattr(beam_version, "MAX_DEFINED_BYTES", 10)
    assert served.http.put("/beams/kept", json=STEER).status_code == 409

    monkeypatch.setattr(intake, "MAX_UNFINISHED_BYTES", 50_000)
    codes = [
        served.http.post("/runs/estimate", content='{"theta_deg": 0}'.ljust(size)).status_code
        for size in (60_000, 40_000, 40_000)
    ]
    assert codes == [409, 200, 200]

    monkeypatch.setattr(calibration, "MAX_PLANNED", 2 * 35**2)
    answer = served.http.post("/runs/estimate", json={"kind": "calibration"})
    assert "random takes at most 35 elements" in answer.json()["error"]


_VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner),
)


@given(_VALUES)
def test_json_in_steps_is_the_json_of_the_standard_library(value):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(json_text, "_STEP_ITEMS", 2)
        patch.setattr(json_text, "_STEP_CHARACTERS", 3)
        text = json.dumps(value, sort_keys=True)
        assert json_text.dumps(value) == json.dumps(value)
        assert json_text.dumps([json_text.written(text)], sort_keys=True) == f"[{text}]"
        assert json_text.dumps(value, sort_keys=True) == text
        array = np.arange(27.0).reshape(3, 9)
        assert json.loads(json_text.dumps([array, b"foobar!"])) == [array.tolist(), "Zm9vYmFyIQ=="]
