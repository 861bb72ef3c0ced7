"""The bench over MQTT: commands that act at most once, their replies, and live state."""

import logging
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import Any

from reflectra_controller.bench.bench import Bench
from reflectra_controller.bench.hardware.deadlines import arrived, next_turn
from reflectra_controller.bench.messages.json_text import dumps
from reflectra_controller.bench.messages.records import Record, RunRecord, StateRecord
from reflectra_controller.bench.store.database import StoreError
from reflectra_controller.errors import Refused
from reflectra_controller.futures import in_thread
from reflectra_controller.service.access.tokens import signed
from reflectra_controller.service.messages import TooLarge, check_size, checked_id, decode, is_light
from reflectra_controller.service.mqtt.actions import Outcome, act, read_large, steer
from reflectra_controller.service.mqtt.commands import (
    Arrival,
    cut_off,
    glance,
    readable_id,
    reply_to,
)
from reflectra_controller.service.mqtt.link import Link
from reflectra_synthesis.errors import InputError

MAX_WAITING = 1000
_URGENT, _REPLY, _IN_TURN, _LAST = range(4)
_HEAD_START_S = 0.001
_KEPT_STOPS = 100
_Job = tuple[int, int, Callable[[], None] | None]

_log = logging.getLogger(__name__)


class MqttService:
    """Serves one bench on one link.

    The network thread queues commands. One thread of ours checks them, remembers their ids and
    hands them to the bench in order. A beam's table may be slow to check, so that is done aside,
    while replies still go through. The network thread never waits for the disk. It takes a stop
    itself and, while our thread has nothing to do, a switch to a beam that is ready.
    """

    def __init__(self, bench: Bench, link: Link) -> None:
        self._bench, self._link = bench, link
        self._jobs: queue.PriorityQueue[_Job] = queue.PriorityQueue()
        self._held: list[_Job] | None = None  # those that wait while a table is checked
        self._stops: dict[str, Outcome] = {}  # the latest, whose ids a full disk may not hold
        self._askers: dict[str, int] = {}  # for each id in flight, how often it has come
        self._accepting = True
        self._newest: tuple[bytes, Arrival, int] | None = None  # a direction, and how many came
        self._newest_lock = threading.Lock()
        self._taking = threading.Lock()  # held by whichever thread is dealing with a command
        self._state = ""
        self._state_lock = threading.Lock()
        self._thread = threading.Thread(target=self._work, name="mqtt-commands", daemon=True)

    def start(self) -> None:
        """Start before the bench does, so that no change of state is missed."""
        self._announce(self._bench.state())
        self._unsubscribe = self._bench.subscribe(self._announce)
        self._thread.start()
        self._link.start(self._heard, self._heard_direction, self._repeat_state)

    def refuse_commands(self) -> None:
        """The bench is about to close. Commands in flight still get their replies."""
        self._accepting = False

    def close(self) -> None:
        self._unsubscribe()
        self._jobs.put((_LAST, next_turn(), None))
        self._thread.join()
        self._link.close()

    def _announce(self, record: Record) -> None:
        if isinstance(record, RunRecord):
            self._link.publish(f"runs/{record.id}", record.model_dump_json())
        elif isinstance(record, StateRecord):
            self._state = record.model_dump_json()
            self._repeat_state()

    def _repeat_state(self) -> None:
        with self._state_lock:  # The last to publish must hold the newest state.
            self._link.publish("state", self._state, retain=True)

    def _heard(self, payload: bytes, retained: bool, name: str | None) -> None:
        if not payload:  # Someone is clearing a retained command.
            return
        try:
            check_size(len(payload))
            if retained:
                raise Refused("a retained command is never carried out: send it without retain")
            command = glance(payload)
            urgent = command.get("action") == "stop"
            if not urgent and self._jobs.qsize() + len(self._held or ()) >= MAX_WAITING:
                raise Refused(f"{MAX_WAITING} commands are waiting: send it again later")
        except (InputError, Refused) as error:
            self._turn_away(readable_id(payload), error)
            return
        came = Arrival(next_turn(), name)
        if urgent:
            self._stop_at_once(command, came)
        elif self._took_at_once(command, came):
            # Our acknowledgement and the broker's work would compete with the bench's thread.
            time.sleep(_HEAD_START_S)
            return
        take = partial(self._take, payload, came)
        self._jobs.put((_URGENT if urgent else _IN_TURN, came.turn, take))

    def _stop_at_once(self, command: dict[str, Any], came: Arrival) -> None:
        """Its reply, or why it could not act, follows from our thread."""
        commands = self._bench.commands
        with suppress(InputError, Refused):
            if (id := checked_id(command.get("id"))) in self._stops or not self._accepting:
                return
            claimed = commands.claim_at_once(id)
            if claimed or (claimed is None and not commands.knows(id)):
                self._stops[id] = act(self._bench, command, came.who(id))
                if len(self._stops) > _KEPT_STOPS:
                    del self._stops[next(iter(self._stops))]

    def _took_at_once(self, command: dict[str, Any], came: Arrival) -> bool:
        if command.get("action") != "apply" or not isinstance(beam := command.get("beam"), str):
            return False
        if not self._taking.acquire(blocking=False):
            return False
        try:
            id = checked_id(command.get("id"))
            idle = self._accepting and not self._jobs.unfinished_tasks and self._held is None
            ready = idle and id not in self._askers and self._bench.applies_at_once(beam)
            if not (ready and self._bench.commands.claim_at_once(id)):
                return False
            self._askers[id] = 1
            self._begin(id, command, came)
            return True
        except InputError:
            return False
        finally:
            self._taking.release()

    def _heard_direction(self, payload: bytes, retained: bool, name: str | None) -> None:
        if not payload:
            return
        if retained:
            self._turn_away(None, Refused("a retained direction is never followed"))
            return
        turn = next_turn()
        with self._newest_lock:
            waiting = self._newest
            self._newest = payload, Arrival(turn, name), waiting[2] + 1 if waiting else 1
        if not waiting:
            self._jobs.put((_IN_TURN, turn, partial(self._steer, turn)))

    def _steer(self, queued: int) -> None:
        with self._newest_lock:
            assert self._newest
            payload, (turn, name), count = self._newest
            if turn != queued and not self._jobs.empty():  # Commands may have come in between.
                self._jobs.put((_IN_TURN, turn, partial(self._steer, turn)))
                return
            self._newest = None
        try:
            if not is_light(payload):
                raise TooLarge("this is too large for a direction")
            with arrived(turn):
                steer(self._bench, decode(payload), signed(name, "mqtt"), count - 1)
        except Exception as error:
            self._turn_away(None, error)

    def _work(self) -> None:
        while True:
            job = rank, _, work = self._jobs.get()
            with self._taking:
                if self._held is not None and rank >= _IN_TURN:
                    self._held.append(job)
                elif work:
                    work()
                else:
                    return
                self._jobs.task_done()

    def _take(self, payload: bytes, came: Arrival) -> None:
        try:
            if is_light(payload):
                self._take_read(decode(payload), came)
                return
            read = read_large(self._bench, payload)
        except (InputError, Refused) as error:
            self._turn_away(readable_id(payload), error)
            return
        self._held = []
        take = partial(self._take_large, readable_id(payload), read, came)
        read.add_done_callback(lambda _: self._soon(take))

    def _take_large(self, id: str | None, read: Future[dict[str, Any]], came: Arrival) -> None:
        self._release_held()
        if error := read.exception():
            self._turn_away(id, error)
        else:
            self._take_read(read.result(), came)

    def _take_read(self, command: dict[str, Any], came: Arrival) -> None:
        try:
            id = checked_id(command.get("id"))
        except InputError as error:
            self._turn_away(None, error)
            return
        try:
            if not self._accepting:
                raise Refused("the service is shutting down")
            if id in self._askers:
                self._askers[id] += 1
            elif self._claim(id, command) or id in self._stops:
                self._askers[id] = 1
                self._begin(id, command, came)
            else:
                self._send(id, self._bench.commands.reply(id) or cut_off(id))
        except Exception as error:
            self._turn_away(id, error)

    def _claim(self, id: str, command: dict[str, Any]) -> bool:
        try:
            # These two do not wait for the disk. Their ids reach it with their replies.
            return self._bench.commands.claim(
                id, flush=command.get("action") not in ("apply", "stop")
            )
        except StoreError:
            if command.get("action") == "stop":  # A stop never depends on the disk.
                return True
            raise

    def _begin(self, id: str, command: dict[str, Any], came: Arrival) -> None:
        if command.get("action") == "define" and id not in self._stops:
            self._held = []
            checked = in_thread(lambda: act(self._bench, command, came.who(id)))
            checked.add_done_callback(lambda _: self._soon(partial(self._checked, id, checked)))
            return
        try:
            with arrived(came.turn):
                outcome = self._stops.get(id) or act(self._bench, command, came.who(id))
        except Exception as error:
            self._soon(partial(self._finish, id, error))
        else:
            self._follow(id, outcome)

    def _checked(self, id: str, checked: Future[Outcome]) -> None:
        self._release_held()
        self._follow(id, checked.exception() or checked.result())

    def _release_held(self) -> None:
        held, self._held = self._held, None
        for job in held or ():
            self._jobs.put(job)

    def _follow(self, id: str, outcome: Outcome | BaseException) -> None:
        if isinstance(outcome, Future):
            outcome.add_done_callback(partial(self._settled, id))
        else:
            self._finish(id, outcome)

    def _settled(self, id: str, future: Future[Record]) -> None:
        # This runs on the bench's thread, which must not wait for our write to the store.
        outcome = future.exception() or future.result()
        self._soon(partial(self._finish, id, outcome))

    def _soon(self, work: Callable[[], None]) -> None:
        self._jobs.put((_REPLY, next_turn(), work))

    def _finish(self, id: str, outcome: Record | BaseException) -> None:
        reply = reply_to(id, outcome)
        try:
            self._bench.commands.record(id, reply)
        except StoreError as error:  # The id stays claimed, so it still cannot act again.
            if self._accepting:
                _log.error("the reply to command %r could not be kept: %s", id, error)
        for _ in range(self._askers.pop(id)):
            self._send(id, reply)

    def _turn_away(self, id: str | None, error: BaseException) -> None:
        """Refuse a command without using up its id."""
        self._send(id, reply_to(id, error))

    def _send(self, id: str | None, reply: dict[str, Any]) -> None:
        self._link.publish("reply" if id is None else f"reply/{id}", dumps(reply))
