"""A stop passes commands that wait for the store, by either route, and those then move nothing."""

import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from controller.tests.service.peers import PATIENCE_S, eventually
from reflectra_controller.bench.store.database import StoreError


def stop(route, served, peer, pool):
    return pool.submit(served.client.stop if route == "rest" else lambda: peer.ask("stop"))


@pytest.mark.parametrize("route", ["rest", "mqtt"])
def test_a_stop_passes_an_mqtt_switch_that_waits_for_the_store(served, peer, monkeypatch, route):
    served.client.apply("right")
    peer.ask("apply", beam="right")
    claiming, claim = threading.Event(), served.bench.commands.claim

    def noting(*arguments, **how):
        if threading.current_thread().name == "mqtt-commands":
            claiming.set()
        return claim(*arguments, **how)

    monkeypatch.setattr(served.bench.commands, "claim", noting)
    store = served.bench.commands._database.path
    with ThreadPoolExecutor(1) as pool, closing(sqlite3.connect(store)) as other:
        other.execute("BEGIN IMMEDIATE")
        peer.send({"id": f"early-{route}", "action": "apply", "beam": "left"})
        assert claiming.wait(PATIENCE_S)
        stopped = stop(route, served, peer, pool)
        eventually(lambda: served.bench.state().status == "stopped")
        other.rollback()
        stopped.result(PATIENCE_S)
    assert "a stop came before" in peer.await_nth(f"reply/early-{route}")["error"]
    assert served.client.state()["beam"] == "right"


@pytest.mark.parametrize("route", ["rest", "mqtt"])
def test_a_stop_passes_a_rest_command_that_waits(served, peer, monkeypatch, route):
    reached, opened, wiggle = threading.Event(), threading.Event(), served.bench.wiggle
    monkeypatch.setattr(
        served.bench, "wiggle", lambda *a: (reached.set(), opened.wait(PATIENCE_S), wiggle(*a))[-1]
    )
    with ThreadPoolExecutor(2) as pool:
        early = pool.submit(served.http.post, "/cells/1/wiggle")
        assert reached.wait(PATIENCE_S)
        stop(route, served, peer, pool).result(PATIENCE_S / 2)
        opened.set()
    assert "a stop came before" in early.result().json()["error"]


def test_a_stop_acts_once_even_on_a_full_disk(served, peer, monkeypatch):
    def full(*_, **__):
        raise StoreError("the disk is full")

    monkeypatch.setattr(served.bench.commands, "claim", full)
    monkeypatch.setattr(served.bench.commands, "record", full)
    first = peer.ask("stop", id="once")
    served.client.apply("left")
    assert peer.ask("stop", id="once") == first
    assert served.client.state()["status"] == "ready"
