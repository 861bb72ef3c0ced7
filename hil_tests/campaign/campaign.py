"""One bench under test: its rig, service, broker and watchers, and what all steps share."""

import csv
import itertools
import random
import sqlite3
import sys
import threading
import time
from collections import Counter, defaultdict, deque
from contextlib import ExitStack, closing, contextmanager, suppress

from controller.tests.service.peers import Mosquitto
from hil_tests.campaign.rig import Rig
from hil_tests.campaign.service import Mqtt, Service, until
from hil_tests.campaign.watchers import Beams, Commands, PointWatcher, Shafts, Stops

_TRIES = 5  # On a starved machine, a board or an instrument can time out with no fault planned.


class Campaign(ExitStack):
    """With `timed`, the bounds in time are held too. `done` counts what really happened."""

    def __init__(self, kind, seed, folder, mosquitto, *, timed):
        super().__init__()
        self.seed, self.timed, self._folder = seed, timed, folder
        self.random = random.Random(f"{kind.name} {seed}")
        self.bench = bench = kind(self.random)
        self.violations, self.done, self._steps = [], Counter(), deque(maxlen=12)
        broken = self.violations.append
        self.beams, self.stops = Beams(bench, broken, timed), Stops(bench, broken, timed)
        self.points, self.commands = PointWatcher(bench, broken), Commands(broken)
        self.shafts = Shafts(bench, broken) if bench.name == "servos" else None
        self.broker = Mosquitto(mosquitto, folder, "allow_anonymous true\nset_tcp_nodelay true")
        self.service = Service(folder, self.broker.port)
        self._ids, self._ended = itertools.count(), threading.Event()
        self.retained = None  # a command that the broker keeps, and when it was sent

    def __enter__(self):
        with ExitStack() as undo:
            undo.push(self)
            self.callback(sys.setswitchinterval, sys.getswitchinterval())
            sys.setswitchinterval(0.0005)  # so that the rig's clock is not held up by the clients
            rig = Rig(self.bench, self._folder, self.seed, self._changed, self.points.swept)
            self.rig = self.enter_context(rig)
            self.callback(self.broker.stop)
            self.broker.start()
            self.join_broker()
            self.callback(lambda: self.mqtt.close())
            self.callback(self.service.kill)
            self.start()
            poller = threading.Thread(target=self._poll)
            poller.start()
            self.callback(poller.join)
            self.callback(self._ended.set)
            undo.pop_all()
        return self

    @contextmanager
    def step(self, name):
        """A failure names the seed and the last steps."""
        self._steps.append(name)
        try:
            yield
            assert not self.violations, self.violations[:5]
            assert not any("Traceback" in line for line in self.service.log), "the service failed"
        except Exception as error:
            error.add_note(f"seed {self.seed}, on {self.bench.name}, after {list(self._steps)}")
            error.add_note(f"violations: {self.violations[:5]}")
            error.add_note(f"the service's log ends:\n{''.join(self.service.log[-25:])}")
            raise

    def start(self):
        """Starting the service moves nothing."""
        until(lambda: not self.mqtt.online, "the broker to see that the service is down")
        self.service.bench_file.write_text(self.rig.bench_file())
        self.service.start()
        began_s = time.monotonic()
        until(lambda: self.mqtt.online and self.state()["status"] == "ready", "a ready bench")
        until(lambda: all(b["status"] == "ready" for b in self.get("/beams")), "the beams")
        assert not self.rig.wire(began_s, "target"), "starting moved something"

    def join_broker(self):
        self.mqtt = Mqtt(self.service, self.broker.port, "c", ("state", "runs/#"), self._heard)

    def get(self, path):
        return self.ask("GET", path)

    def ask(self, method, path, body=None):
        status, answer = self.service.ask(method, path, body)
        assert status < 300, f"{method} {path}: {answer}"
        return answer

    def state(self):
        asked_s, state = time.monotonic(), self.get("/state")
        self.beams.reported(state, asked_s, time.monotonic())
        return state

    def command(self, action, **fields):
        return {"id": f"c{next(self._ids)}", "action": action, **fields}

    def draw_switch(self):
        """A command to apply a beam or to set the cells, and the settings that it stands for."""
        if self.random.random() < 0.3:
            settings = self.bench.draw(self.random)
            return self.command("set", **{self.bench.setting: settings}), settings
        beam = self.random.choice([*self.bench.beams, "steered"])
        return self.command("apply", beam=beam), self.bench.beams.get(beam)

    def begin(self, command, route):
        """Send a switch. The call returned waits for it, and gives its status."""
        sent_s, beam = time.monotonic(), command.get("beam")
        settings = command.get(self.bench.setting)
        if route == "mqtt":
            number = self.mqtt.send(command)
        elif beam:
            request = self.service.connect().send("POST", f"/beams/{beam}/apply")
        else:
            request = self.service.connect().send(
                "PUT", "/settings", {self.bench.setting: settings}
            )

        def finish():
            if route == "mqtt":
                reply = self.mqtt.reply(command["id"], number)
                status, state = reply.get("code", 200), reply.get("result", reply)
            else:
                status, state = request.answer()
            assert status in (200, 409, 503), state
            if status == 200:
                assert state["beam"] == beam and state["settings"], f"{command} got {state}"
                assert settings in (None, state["settings"]), f"{command} got {state}"
                self.beams.reported(state, sent_s, time.monotonic())
                self.done["switches"] += 1
            return status

        return finish

    def route(self):
        return self.random.choice(["rest", "mqtt"])

    def try_switch(self, route=None):
        return self.begin(self.draw_switch()[0], route or self.route())()

    def switch(self, route=None):
        assert any(self.try_switch(route) == 200 for _ in range(_TRIES)), self.state()

    def move_away(self):
        """To settings that no other command has."""
        command = self.command("set", **{self.bench.setting: self.bench.draw(self.random)})
        assert any(self.begin(command, "rest")() == 200 for _ in range(_TRIES)), self.state()

    def run(self, run_id):
        self.points.counted(run := self.get(f"/runs/{run_id}"))
        return run

    def ended(self, run_id):
        """The run, once it has left the bench and its points are checked against the store."""
        while (run := self.run(run_id))["status"] in ("queued", "running"):
            time.sleep(0.02)
        states = defaultdict(list)
        for row in csv.DictReader(self.get(f"/runs/{run_id}/states.csv").decode().splitlines()):
            states[int(row["state"])].append(float(row[self.bench.setting]))
        sql = "SELECT point, state, theta_deg, re, im FROM readings WHERE run = ? AND sample = 0"
        with closing(self.store()) as store:
            rows = store.execute(f"{sql} ORDER BY point", [run_id]).fetchall()
        points = [(n, state + 1, theta, complex(re, im)) for n, state, theta, re, im in rows]
        self.points.stored(run_id, points, states)
        return run

    def finish(self, run_id):
        """Resume the run if need be, and see it to its end."""
        for _ in range(_TRIES):
            if (run := self.ended(run_id))["status"] == "done":
                assert run["points_done"] == run["points_total"], run
                self.done[f"{run['kind']} runs"] += 1
                return run
            self.ask("POST", f"/runs/{run_id}/resume")
            self.done["resumes"] += 1
        raise AssertionError(f"run {run_id} does not get done: {run}")

    def store(self):
        return sqlite3.connect(self.service.data / "reflectra.sqlite", timeout=60)

    def _changed(self, now_s, outputs):
        still_s = self.shafts.driven(now_s, outputs) if self.shafts else now_s
        self.beams.changed(now_s, outputs, still_s)
        return still_s

    def _heard(self, topic, message):
        (self.beams.whole if topic == "state" else self.points.counted)(message)

    def _poll(self):
        while not self._ended.wait(0.025):
            try:
                with suppress(ConnectionError):
                    self.state()
            except Exception as error:
                self.violations.append(f"the state could not be read: {error!r}")
