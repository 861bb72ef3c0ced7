"""A lab's scripts, written against the first release. Each fact is a part of what they got back."""

import csv
import json
import os
import re
import subprocess
import sys
from contextlib import closing

import httpx
import numpy as np

import reflectra_synthesis as rs
from controller.tests.service.peers import LONG_SCAN, Peer, eventually
from reflectra_controller import ServiceError

UP = {"steer": {"theta_deg": 15, "phi_deg": 90}}
NULL = {"nulls": [{"theta_deg": 50, "phi_deg": 0, "max_db": -25}]}
_JSON_TYPES = {dict: "object", list: "array", str: "string", bool: "boolean"}


def shape(name, value):
    """The keys of a reply and their types. What may be null by chance gives its key alone."""
    if isinstance(value, dict):
        for key, inner in value.items():
            yield f"{name}.{key}"
            yield from shape(f"{name}.{key}", inner)
    elif isinstance(value, list):
        for inner in value:
            yield from shape(f"{name}[]", inner)
    if value is not None and not name.endswith(_BY_CHANCE):
        yield f"{name}: {_JSON_TYPES.get(type(value), 'number')}"


# Whether these hold anything depends on the moment of asking.
_BY_CHANCE = (
    *("started", "finished", "progress", "remaining_s", "rate_hz", "lateness_ms", "error"),
    *("moving_to", "moving_to[]", "settles_in_s"),
)


def library_facts(folder):
    antenna = rs.load_antenna(folder / "lab.toml")
    beam = rs.synthesize(folder / "lab.toml", UP | NULL)
    field = antenna.model(np.zeros((2, 1)), np.zeros(3)).field(beam.phase_deg)
    yield f"library antenna: {antenna.count} elements at {list(antenna.frequencies_ghz)} GHz"
    arrays = {"positions_m": antenna.positions_m, "field": field}
    arrays |= {name: getattr(beam, name) for name in ("settings", "phase_deg", "amplitude")}
    for name, array in arrays.items():
        yield f"library {name}: {array.dtype.kind} {array.shape}"
    yield from shape("library report", beam.report)
    fan = {"gaussian": {"sigma_u": 0.3, "sigma_v": 0.3}, "zernike": {"order": 3}}
    yield from shape("library report", rs.synthesize(folder / "lab.toml", fan).report)
    yield from shape("library report", rs.synthesize(_wideband(folder), "zone").report)


def _wideband(folder):
    """A bench whose report has the keys of zones, frequencies and polarisations."""
    path = folder / "wideband.toml"
    path.write_text(
        """
        name = "wideband"
        [antenna]
        frequency_ghz = [9.5, 10.0]
        analysis = "polarimetric"
        lattice = { kind = "rectangular", pitch_mm = 15, columns = 6, rows = 6 }
        feed = { position_mm = [0, 0, 90], q = 4 }
        [[beams.zone.zones]]
        name = "middle"
        polygon_uv = [[-0.1, -0.1], [0.1, -0.1], [0.1, 0.1], [-0.1, 0.1]]
        min_dbi = 10
        min_xpd_db = 10
        """
    )
    return path


def client_facts(served, folder):
    for name, reply in _client_calls(served.client, folder):
        yield from shape(f"client {name}", reply)
    failures = {
        "an unknown beam": lambda: served.client.apply("absent"),
        "an impossible angle": lambda: served.client.measure(400),
        "a run that has ended": lambda: served.client.resume(1),
    }
    for name, call in failures.items():
        try:
            call()
        except ServiceError as error:
            yield f"client fails with {error.code} for {name}"
    metrics = httpx.get(f"{served.url}/metrics", trust_env=False).text
    for name, label in re.findall(r"^(reflectra_\w+)(?:\{(\w+)=)?", metrics, re.MULTILINE):
        yield f"metric {name} {label}".strip()
    yield from (f"metric {kind}" for kind in re.findall(r"# TYPE (reflectra_.*)", metrics))


def _client_calls(bench, folder):
    yield "define", bench.define("up", UP | NULL)
    yield "apply", bench.apply("up")
    yield "preview", bench.preview(UP)
    eventually(lambda: all(beam["status"] == "ready" for beam in bench.beams()))
    for name in ("state", "antenna", "pattern", "beams", "health"):
        yield name, getattr(bench, name)()
    with closing(bench.events()) as events:
        yield "events", dict([next(events)])
    yield "beam", bench.beam("up")
    yield "wiggle", bench.wiggle(1)
    yield "measure", bench.measure(0)
    yield "estimate", bench.estimate(theta_deg=[0, 5])
    scan = bench.wait(bench.scan([-5, 0, 5], beam="left"))
    yield "scan", scan
    yield "points", bench.points(scan)
    yield "states", bench.states(scan)
    run = bench.wait(bench.calibrate(theta_deg=0, activate=True))
    yield "calibrate", run
    yield "verify", bench.wait(bench.verify())
    yield "refine", bench.wait(bench.refine("up", rounds=1))
    yield "calibration", bench.calibration(run)
    yield "calibration_file", json.loads(bench.calibration_file(run))
    yield "fit", bench.fit(run)
    for name in ("runs", "calibrations", "deactivate", "rollback", "log"):
        yield name, getattr(bench, name)()
    bench.deactivate()
    yield "set", bench.set(phase_deg=np.zeros(36))
    bench.play(["left", "right"], 0.01)
    yield "sequence", bench.sequence(wait=True)
    yield "follow", bench.follow([(10, 0)])
    with bench.lease("mine") as lease:
        yield "lease", lease
    yield "export", bench.export(folder / "scan.nc", run=scan).read_bytes()[1:4].decode()
    yield "stop", bench.stop()
    yield "restore", bench.restore(bench.backup(folder / "backup.sqlite"))


def mqtt_facts(served):
    """It needs the runs and the calibration that `client_facts` leaves."""
    with Peer(served.mqtt_port) as peer:
        peer.await_online()

        def ask(action, **fields):
            reply = peer.ask(action, **fields)
            facts.append(f"mqtt {action} {sorted(fields)}: {reply.get('code', 'ok')}")
            facts.extend(f"mqtt reply.{key}" for key in reply)
            facts.extend(f"mqtt {action} result.{key}" for key in reply.get("result") or ())
            return reply.get("result")

        facts = []
        ask("define", beam="mine", **UP)
        ask("define", name="yours", **UP)
        ask("apply", beam="left")
        ask("apply", beam="absent")
        ask("cancel", beam="left")
        ask("set", rotation_deg=[0] * 36)
        ask("measure", theta_deg=0, phi_deg=0)
        ask("estimate", theta_deg=[0, 1])
        run = ask("run", **LONG_SCAN)["id"]
        for action in ("pause", "resume", "cancel"):
            ask(action, run=run)
        ask("fit", run=2)
        ask("activate", calibration=1)
        for action in ("rollback", "deactivate", "confirm"):
            ask(action)
        token = ask("lease", duration_s=60, note="mine")["token"]
        ask("renew", lease=token)
        ask("release", lease=token)
        ask("sequence", steps=["left", "right"], dwell_s=0.01, repeats=1000)
        ask("sequence_status")
        ask("cancel_sequence")
        ask("track", theta_deg=5)
        peer.send({"theta_deg": 7}, topic="track")
        eventually(lambda: peer.ask("track_status")["result"]["received"] == 2)
        for action in ("track_status", "end_track", "stop", "unknown"):
            ask(action)
        peer.send(b"not JSON")
        peer.await_nth("reply")
        topics = {re.sub(r"(reply|runs)/.+", r"\1/ID", message.topic) for message in peer.heard}
    with Peer(served.mqtt_port) as late:
        eventually(lambda: len(late.heard) >= 3)
        facts += [f"mqtt retains {message.topic}" for message in late.heard if message.retain]
    return [*facts, *(f"mqtt topic {topic}" for topic in topics)]


def command_line_facts(served, folder):
    (folder / "hard.toml").write_text(
        (folder / "lab.toml").read_text()
        + "[beams.hard]\nsteer = { theta_deg = 0, phi_deg = 0 }\n"
        + "nulls = [{ theta_deg = 1, phi_deg = 0, max_db = -200 }]\n"
    )
    commands = [
        "status --json",
        "apply left --json",
        "apply absent",
        "scan left --start 0 --stop 4 --step 2 --json --csv scan.csv",
        "stop --json",
        "status --url http://127.0.0.1:1",
        "synthesize lab.toml left --json --csv cells.csv",
        "synthesize hard.toml hard --time-budget 1",
        "synthesize absent.toml left",
        "pattern lab.toml cells.csv --samples 5 --json --csv pattern.csv",
        "calibration plan lab.toml --csv plan.csv",
        "inspect cells.csv --json",
        "token add script --json",
    ]
    variables = {"REFLECTRA_URL": served.url, "REFLECTRA_TOKEN_FILE": str(folder / "tokens.json")}
    for command in commands:
        done = subprocess.run(
            [sys.executable, "-m", "reflectra_controller", *command.split()],
            cwd=folder,
            env=os.environ | variables,
            capture_output=True,
            text=True,
        )
        yield f"run reflectra {command}: status {done.returncode}"
        if "--json" in command and done.stdout:
            yield from shape(f"run reflectra {command.split()[0]} ", json.loads(done.stdout))
    for name in ("scan", "cells", "pattern", "plan"):
        with (folder / f"{name}.csv").open(newline="") as file:
            for place, column in enumerate(next(csv.reader(file))):
                yield f"run {name}.csv has {column} at place {place}"
    yield from shape("run tokens.json ", json.loads((folder / "tokens.json").read_text()))
