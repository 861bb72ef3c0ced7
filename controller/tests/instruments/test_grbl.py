"""GRBL's resets and alarms. The lines are those of GRBL 1.1h's and grblHAL's source."""

import threading
from types import SimpleNamespace

import pytest

from reflectra_controller.clock import Clock
from reflectra_controller.emulator.instruments.grbl import EmulatedGrbl
from reflectra_controller.emulator.links import InProcessLink
from reflectra_controller.errors import DeviceError
from reflectra_controller.instruments.prompts import Prompts
from reflectra_controller.instruments.turntables.grbl import GrblSpec

GO = threading.Event()
SPEC = GrblSpec(driver="grbl", address="none", timeout_s=0.1, speed_deg_per_s=1)
BANNER = b"\r\nGrbl 1.1h ['$' for help]\r\n"
HAL_BANNER = b"\r\nGrblHAL 1.1f ['$' or '$HELP' for help]\r\n"
UNLOCK = b"[MSG:'$H'|'$X' to unlock]\r\n"


def exchange(device, data):
    device.receive(data)
    return device.transmit()


def report(state, x):
    return f"<{state}|MPos:{x:.3f},0.000,0.000|FS:0,0>\r\n".encode()


def at_4_deg(*, jogging=False):
    clock = SimpleNamespace(now_s=lambda: 0.0)
    device = EmulatedGrbl(SPEC, clock)
    assert exchange(device, b"$J=G21 G90 G53 X%d F60\n" % (9 if jogging else 4)) == b"ok\r\n"
    clock.now_s = lambda: 4.0
    return device


@pytest.mark.parametrize(("homing", "state"), [(False, "Idle"), (True, "Alarm")])
def test_power_on_zeroes_the_count(homing, state):
    device = at_4_deg()
    device.homing = homing
    device.restart()
    assert exchange(device, b"?") == BANNER + UNLOCK * homing + report(state, 0)


def test_a_soft_reset_at_rest_keeps_the_count_and_does_not_lock():
    device = at_4_deg()
    device.homing = True
    assert exchange(device, b"\x18?") == BANNER + report("Idle", 4)


def test_a_soft_reset_in_a_jog_keeps_the_count_and_locks():
    replies = b"ALARM:3\r\n" + BANNER + UNLOCK + report("Alarm", 4)
    assert exchange(at_4_deg(jogging=True), b"\x18?") == replies


def test_a_cancelled_jog_ends_without_a_word():
    assert exchange(at_4_deg(jogging=True), b"?\x85?") == report("Jog", 4) + report("Idle", 4)


def test_a_hard_limit_answers_nothing_until_a_reset():
    device = at_4_deg(jogging=True)
    device.trip_limit()
    assert exchange(device, b"?$G\n") == b"ALARM:1\r\n[MSG:Reset to continue]\r\n"
    assert exchange(device, b"\x18?") == BANNER + UNLOCK + report("Alarm", 4)


def test_grblhal_greets_and_keeps_the_count():
    device = at_4_deg()
    device.native_usb = True
    device.opened()
    assert exchange(device, b"?") == HAL_BANNER + report("Idle", 4)


def turned_to_4_deg(**keys):
    clock = Clock(500)
    device = EmulatedGrbl(SPEC, clock)
    device.homing = keys.get("home", False)
    table = SPEC.model_copy(update=keys).turntable(clock, Prompts(), InProcessLink(device, "test"))
    table.point(4, 0, GO)
    return table, device


def in_the_next_jog(device, event):
    """Let `event` happen at the first poll after the next jog is acknowledged."""
    receive, speed = device.receive, device.speed_deg_s

    def at_poll(data):
        event()
        device.receive, device.speed_deg_s = receive, speed
        receive(data)

    def at_jog(data):
        if data.startswith(b"$J"):
            device.receive, device.speed_deg_s = at_poll, 0
        receive(data)

    device.receive = at_jog


@pytest.mark.parametrize("event", ["restart", "soft reset", "greeting", "port opened again"])
def test_no_banner_at_rest_shifts_the_angles(event):
    table, device = turned_to_4_deg()
    for theta_deg in (5, 0, -3):
        if event == "restart":
            device.restart()
        elif event == "soft reset":
            device.receive(b"\x18")
        else:
            device.native_usb = True
            device.opened() if event == "greeting" else table.close()
        table.point(theta_deg, 0, GO)
        assert device.position_deg()[0] == pytest.approx(theta_deg)


def test_a_greeting_does_not_end_a_move():
    table, device = turned_to_4_deg()
    device.native_usb = True
    in_the_next_jog(device, device.opened)
    table.point(30, 0, GO)
    assert device.position_deg()[0] == 30


def test_a_greeting_that_comes_late_is_waited_for():
    table, device = turned_to_4_deg()
    device.native_usb = True
    late = threading.Timer(0.2, device.opened)
    device.opened = late.start
    table.close()
    table.connect()
    assert table.identity == "GrblHAL 1.1f"


@pytest.mark.parametrize("home", [False, True])
@pytest.mark.parametrize(
    ("event", "said"), [("soft_reset", "ALARM:3.*reset while"), ("trip_limit", "ALARM:1.*limit")]
)
def test_an_alarm_in_a_move_is_named_and_the_count_is_not_trusted(event, said, home):
    table, device = turned_to_4_deg(home=home)
    in_the_next_jog(device, getattr(device, event))
    with pytest.raises(DeviceError, match=said):
        table.point(30, 0, GO)
    table.stop()
    table.close()  # as the bench does after a failure, which restarts the board
    if home:
        table.point(20, 0, GO)
        assert device.position_deg()[0] == 20
    else:
        with pytest.raises(DeviceError, match=f"{said}.*lost its position"):
            table.point(20, 0, GO)


def test_a_limit_at_rest_is_named_for_as_long_as_the_board_is_silent():
    table, device = turned_to_4_deg()
    device.trip_limit()
    for _ in range(2):
        with pytest.raises(DeviceError, match="ALARM:1: a limit switch tripped"):
            table.point(4, 0, GO)
