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
from reflectra_controller.service.access.tokens import log_name
from reflectra_controller.service.messages import TooLarge, check_size, checked_id, decode, is_light
from reflectra_controller.service.mqtt.actions import Outcome, act, read_large, steer
from reflectra_controller.service.mqtt.commands import (
    Arrival,
    cut_off,
    decode_short,
    readable_id,
    reply_to,
)
from reflectra_controller.service.mqtt.link import MqttLink
from reflectra_synthesis.errors import InputError

MAX_WAITING = 1000
_URGENT, _REPLY, _IN_ORDER, _LAST = range(4)
_HEAD_START_S = 0.001
_KEPT_STOPS = 100
_Job = tuple[int, int, Callable[[], None] | None]

_log = logging.getLogger(__name__)


class MqttService:
    """Serves one bench on one link.

    The network thread queues commands. One thread of ours checks them, remembers their ids and
    hands them to the bench in order. A beam's table may be slow to check, so another thread does
    that while replies still go through. The network thread never waits for the disk. It carries out
    a stop itself and, while our thread is idle, a switch to a beam that is ready.
    """

    def __init__(self, bench: Bench, link: MqttLink) -> None:
        self._bench, self._link = bench, link
        self._jobs: queue.PriorityQueue[_Job] = queue.PriorityQueue()
        self._held: list[_Job] | None = None  # those that wait while a table is checked
        self._stops: dict[str, Outcome] = {}  # the latest, whose ids a full disk may not hold
        self._in_flight: dict[str, int] = {}  # for each id in flight, how often it has come
        self._accepting = True
        self._newest: tuple[bytes, Arrival, int] | None = None  # a direction, and how many came
        self._newest_lock = threading.Lock()
        self._handling = threading.Lock()  # held by whichever thread is dealing with a command
        self._state = ""
        self._state_lock = threading.Lock()
        self._thread = threading.Thread(target=self._work, name="mqtt-commands", daemon=True)

    def start(self) -> None:
        """Start before the bench does, so that no change of state is missed."""
        self._publish_record(self._bench.state())
        self._unsubscribe = self._bench.subscribe(self._publish_record)
        self._thread.start()
        self._link.start(self._on_command, self._on_direction, self._publish_state)

    def refuse_commands(self) -> None:
        """The bench is about to close. Commands in flight still get their replies."""
        self._accepting = False

    def close(self) -> None:
        self._unsubscribe()
        self._jobs.put((_LAST, next_turn(), None))
        self._thread.join()
        self._link.close()

    def _publish_record(self, record: Record) -> None:
        if isinstance(record, RunRecord):
            self._link.publish(f"runs/{record.id}", record.model_dump_json())
        elif isinstance(record, StateRecord):
            self._state = record.model_dump_json()
            self._publish_state()

    def _publish_state(self) -> None:
        with self._state_lock:  # The last to publish must hold the newest state.
            self._link.publish("state", self._state, retain=True)

    def _on_command(self, payload: bytes, retained: bool, name: str | None) -> None:
        if not payload:  # Someone is clearing a retained command.
            return
        try:
            check_size(len(payload))
            if retained:
                raise Refused("a retained command is never carried out: send it without retain")
            command = decode_short(payload)
            urgent = command.get("action") == "stop"
            if not urgent and self._jobs.qsize() + len(self._held or ()) >= MAX_WAITING:
                raise Refused(f"{MAX_WAITING} commands are waiting: retry when they have finished")
        except (InputError, Refused) as error:
            self._refuse(readable_id(payload), error)
            return
        arrival = Arrival(next_turn(), name)
        if urgent:
            self._stop_at_once(command, arrival)
        elif self._applied_at_once(command, arrival):
            # Our acknowledgement and the broker's work would compete with the bench's thread.
            time.sleep(_HEAD_START_S)
            return
        handle = partial(self._handle, payload, arrival)
        self._jobs.put((_URGENT if urgent else _IN_ORDER, arrival.turn, handle))

    def _stop_at_once(self, command: dict[str, Any], arrival: Arrival) -> None:
        """Its reply, or why it could not act, follows from our thread."""
        commands = self._bench.commands
        with suppress(InputError, Refused):
            if (id := checked_id(command.get("id"))) in self._stops or not self._accepting:
                return
            claimed = commands.claim_at_once(id)
            if claimed or (claimed is None and not commands.knows(id)):
                self._stops[id] = act(self._bench, command, arrival.who(id))
                if len(self._stops) > _KEPT_STOPS:
                    del self._stops[next(iter(self._stops))]

    def _applied_at_once(self, command: dict[str, Any], arrival: Arrival) -> bool:
        if command.get("action") != "apply" or not isinstance(beam := command.get("beam"), str):
            return False
        if not self._handling.acquire(blocking=False):
            return False
        try:
            id = checked_id(command.get("id"))
            idle = self._accepting and not self._jobs.unfinished_tasks and self._held is None
            ready = idle and id not in self._in_flight and self._bench.applies_at_once(beam)
            if not (ready and self._bench.commands.claim_at_once(id)):
                return False
            self._in_flight[id] = 1
            self._begin(id, command, arrival)
            return True
        except InputError:
            return False
        finally:
            self._handling.release()

    def _on_direction(self, payload: bytes, retained: bool, name: str | None) -> None:
        if not payload:
            return
        if retained:
            self._refuse(None, Refused("a retained direction is never followed"))
            return
        turn = next_turn()
        with self._newest_lock:
            waiting = self._newest
            self._newest = payload, Arrival(turn, name), waiting[2] + 1 if waiting else 1
        if not waiting:
            self._jobs.put((_IN_ORDER, turn, partial(self._steer, turn)))

    def _steer(self, queued: int) -> None:
        with self._newest_lock:
            assert self._newest
            payload, (turn, name), count = self._newest
            if turn != queued and not self._jobs.empty():  # Commands may have come in between.
                self._jobs.put((_IN_ORDER, turn, partial(self._steer, turn)))
                return
            self._newest = None
        try:
            if not is_light(payload):
                raise TooLarge("this is too large for a direction")
            with arrived(turn):
                steer(self._bench, decode(payload), log_name(name, "mqtt"), count - 1)
        except Exception as error:
            self._refuse(None, error)

    def _work(self) -> None:
        while True:
            job = rank, _, work = self._jobs.get()
            with self._handling:
                if self._held is not None and rank >= _IN_ORDER:
                    self._held.append(job)
                elif work:
                    work()
                else:
                    return
                self._jobs.task_done()

    def _handle(self, payload: bytes, arrival: Arrival) -> None:
        try:
            if is_light(payload):
                self._handle_decoded(decode(payload), arrival)
                return
            read = read_large(self._bench, payload)
        except (InputError, Refused) as error:
            self._refuse(readable_id(payload), error)
            return
        self._held = []
        handle = partial(self._handle_large, readable_id(payload), read, arrival)
        read.add_done_callback(lambda _: self._queue_reply(handle))

    def _handle_large(self, id: str | None, read: Future[dict[str, Any]], arrival: Arrival) -> None:
        self._release_held()
        if error := read.exception():
            self._refuse(id, error)
        else:
            self._handle_decoded(read.result(), arrival)

    def _handle_decoded(self, command: dict[str, Any], arrival: Arrival) -> None:
        try:
            id = checked_id(command.get("id"))
        except InputError as error:
            self._refuse(None, error)
            return
        try:
            if not self._accepting:
                raise Refused("the service is shutting down")
            if id in self._in_flight:
                self._in_flight[id] += 1
            elif self._claim(id, command) or id in self._stops:
                self._in_flight[id] = 1
                self._begin(id, command, arrival)
            else:
                self._send(id, self._bench.commands.reply(id) or cut_off(id))
        except Exception as error:
            self._refuse(id, error)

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

    def _begin(self, id: str, command: dict[str, Any], arrival: Arrival) -> None:
        if command.get("action") == "define" and id not in self._stops:
            self._held = []
            checked = in_thread(lambda: act(self._bench, command, arrival.who(id)))
            checked.add_done_callback(
                lambda _: self._queue_reply(partial(self._checked, id, checked))
            )
            return
        try:
            with arrived(arrival.turn):
                outcome = self._stops.get(id) or act(self._bench, command, arrival.who(id))
        except Exception as error:
            self._queue_reply(partial(self._finish, id, error))
        else:
            self._finish_when_done(id, outcome)

    def _checked(self, id: str, checked: Future[Outcome]) -> None:
        self._release_held()
        self._finish_when_done(id, checked.exception() or checked.result())

    def _release_held(self) -> None:
        held, self._held = self._held, None
        for job in held or ():
            self._jobs.put(job)

    def _finish_when_done(self, id: str, outcome: Outcome | BaseException) -> None:
        if isinstance(outcome, Future):
            outcome.add_done_callback(partial(self._on_done, id))
        else:
            self._finish(id, outcome)

    def _on_done(self, id: str, future: Future[Record]) -> None:
        # This runs on the bench's thread, which must not wait for our write to the store.
        outcome = future.exception() or future.result()
        self._queue_reply(partial(self._finish, id, outcome))

    def _queue_reply(self, work: Callable[[], None]) -> None:
        self._jobs.put((_REPLY, next_turn(), work))

    def _finish(self, id: str, outcome: Record | BaseException) -> None:
        reply = reply_to(id, outcome)
        try:
            self._bench.commands.record(id, reply)
        except StoreError as error:  # The id stays claimed, so it still cannot act again.
            if self._accepting:
                _log.error("the reply to command %r could not be kept: %s", id, error)
        for _ in range(self._in_flight.pop(id)):
            self._send(id, reply)

    def _refuse(self, id: str | None, error: BaseException) -> None:
        """Refuse a command without using up its id."""
        self._send(id, reply_to(id, error))

    def _send(self, id: str | None, reply: dict[str, Any]) -> None:
        self._link.publish("reply" if id is None else f"reply/{id}", dumps(reply))
