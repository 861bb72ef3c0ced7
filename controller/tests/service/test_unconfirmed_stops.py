"""A stop that a board or the turntable did not confirm fails, and says which."""

import threading

import pytest

from controller.tests.boards.rig import GO, SteppedClock
from controller.tests.boards.test_conformance import CASES, Wired, named
from controller.tests.service import peers
from controller.tests.service.peers import BENCH, Peer, Served, eventually
from reflectra_controller import ServiceError
from reflectra_controller.bench.hardware.bench_file import load_bench
from reflectra_controller.bench.hardware.wiggle import Wire
from reflectra_controller.bench.offline.check import BenchCheck
from reflectra_controller.boards.motion.spec import MotionSpec
from reflectra_controller.boards.panel import Panel
from reflectra_controller.errors import DeviceError
from reflectra_controller.futures import in_thread

THREE_BOARDS = f"{BENCH}\n[motion]\nrelease_on_stop = true\n" + "".join(
    f'[[boards]]\nname = "{name}"\nport = "unused-{name}"\nelements = 12\n'
    for name in ("north", "middle", "south")
)


@pytest.fixture
def served(tmp_path, monkeypatch):
    open_bench = peers.open_bench
    monkeypatch.setattr(peers, "open_bench", lambda *given: open_bench(*given, emulate=True))
    with Served(tmp_path, text=THREE_BOARDS) as served:
        served.client.set(rotation_deg=[40] * 36)
        yield served


@pytest.mark.parametrize("noticed", [False, True])
def test_every_way_in_names_the_boards_and_the_others_stop(served, caplog, noticed):
    array = served.bench._hardware.emulation.array
    array.links[0].unplug()
    array.links[2].unplug()
    if noticed:
        eventually(lambda: sum(b["connected"] for b in served.client.state()["boards"]) == 1)
    assert array.devices[1].bus.chips[0x40].pulses_us().any()
    with pytest.raises(ServiceError) as caught:
        served.client.stop()
    assert not array.devices[1].bus.chips[0x40].pulses_us().any()

    rest = served.http.post("/stop")
    with Peer(served.mqtt_port) as peer:
        mqtt = peer.ask("stop")
    assert (caught.value.code, rest.status_code, mqtt["code"], mqtt["ok"]) == (503, 503, 503, False)
    stored = [entry["error"] for entry in served.logged("stop")]
    printed = [r.message for r in caplog.records if r.message.startswith("the stop was not")]
    assert len(stored) == len(printed) == 3
    for words in (str(caught.value), rest.json()["error"], mqtt["error"], *stored, *printed):
        assert "board north" in words and "board south" in words and "middle" not in words

    array.links[0].plug()
    array.links[2].plug()
    eventually(lambda: all(board["connected"] for board in served.client.state()["boards"]))
    assert served.http.post("/stop").status_code == 200


def test_a_turntable_is_named_beside_a_board_and_stays_in_the_state(served):
    hardware, turning = served.bench._hardware, threading.Event()

    def point(theta_deg, phi_deg, halt):
        turning.set()
        hardware.clock.wait(1e4, halt)

    def silent():
        raise DeviceError("no answer")

    hardware.turntable.point, hardware.turntable.stop = point, silent
    in_thread(lambda: served.client.measure(20))
    assert turning.wait(30)
    with pytest.raises(ServiceError, match="not confirmed by the turntable: no answer"):
        served.client.stop()
    assert "the turntable: no answer" in served.client.state()["error"]

    hardware.emulation.array.links[0].unplug()
    with pytest.raises(ServiceError, match=r"board north.*nor by the turntable"):
        served.client.stop()


@pytest.mark.parametrize("case", CASES, ids=named)
def test_a_stop_that_holds_finds_any_kind_of_board_unplugged(case):
    wired = Wired(case)
    panel = Panel([wired.wiring], [wired.link], MotionSpec(), SteppedClock())
    panel.connect(GO)
    panel.stop()
    assert panel.absences() == []
    wired.link.unplug()
    with pytest.raises(DeviceError):
        panel.stop()
    assert len(panel.absences()) == 1


def test_a_check_that_is_halted_names_the_board_that_missed_the_stop(tmp_path):
    (tmp_path / "lab.toml").write_text(THREE_BOARDS)
    checkup = BenchCheck(load_bench(tmp_path / "lab.toml"), None, emulate=True)
    halt, panel = threading.Event(), checkup._hardware.panel
    stop = panel.stop
    panel.stop = lambda: (checkup._hardware.emulation.array.links[2].unplug(), stop())
    checkup.run(halt, lambda found: isinstance(found, Wire) and halt.set(), move=True)
    checkup.close()
    assert checkup.halted
    assert "not confirmed by board south" in checkup.faults[0]
