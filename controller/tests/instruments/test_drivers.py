"""Instrument drivers are found by their files, as the manual's recipe shows."""

import threading
import tomllib

import numpy as np
import pytest

from controller.tests.boards.case import SERVO, bench_table
from controller.tests.boards.recipe import added_driver, code_block
from controller.tests.instruments.serving import on_socket
from reflectra_controller.bench.hardware.assembly import assemble
from reflectra_controller.bench.hardware.bench_file import BenchSpec
from reflectra_controller.emulator.instruments.text_device import TextDevice
from reflectra_controller.instruments import receivers
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.errors import InputError

GO = threading.Event()
PAGE = "add-a-receiver.md"


class Sensor(TextDevice):
    def _execute(self, command):
        return {
            "*IDN?": "Test,Sensor,0,1",
            "FREQ 5000000000;:READ?": "-20.0",
            "FREQ 6000000000;:READ?": "-40.0",
        }[command]


def bench(**tables):
    return parse(BenchSpec, bench_table(2, SERVO, [{}]) | tables)


@pytest.fixture
def keys(tmp_path):
    with added_driver(receivers, "power_sensor", PAGE, tmp_path):
        yield tomllib.loads(code_block(PAGE, "toml"))["receiver"]


def test_a_new_file_adds_a_receiver(keys):
    with on_socket(Sensor()) as port:
        hardware = assemble(bench(receiver=keys | {"address": f"127.0.0.1:{port}"}))
        hardware.receiver.connect()
        reading = hardware.receiver.read(np.array([6e9, 5e9]), GO)
        hardware.close()
    assert hardware.receiver.identity == "Test,Sensor,0,1"
    assert reading == pytest.approx(np.array([[0.01, 0.1]]))


def test_the_new_receiver_is_a_power_meter_on_an_emulated_bench(keys):
    hardware = assemble(bench(receiver=keys | {"address": "127.0.0.1"}), emulate=True)
    ((value,),) = hardware.receiver.read(np.array([5.5e9]), GO)
    hardware.close()
    assert not hardware.receiver.has_phase
    assert value == abs(value) > 0


@pytest.mark.parametrize(
    ("table", "names"),
    [
        ("receiver", "pna, znb, librevna, nanovna, python, command"),
        ("turntable", "rotctld, grbl, manual, python, command"),
    ],
)
def test_a_missing_or_unknown_driver_is_answered_with_the_choices(table, names):
    with pytest.raises(InputError, match=f"this key is required; choose from {names}"):
        bench(**{table: {}})
    with pytest.raises(InputError, match=f"unknown driver '42'; choose from {names}"):
        bench(**{table: {"driver": "42"}})
