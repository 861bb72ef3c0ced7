"""Chooses the bench from `--bench`, serves it, and skips what that bench cannot do."""

import sys
from pathlib import Path
from typing import NamedTuple

import pytest

from hil_tests.served import REFLECTRA, Served, answer
from reflectra_controller.bench.hardware.assembly import assemble
from reflectra_controller.bench.hardware.bench_file import load_bench
from reflectra_synthesis.errors import InputError

ROOT = Path(__file__).parent.parent
BENCHES = [ROOT / "hil_tests" / "benches" / name for name in ("servo.toml", "shifter.toml")]

# The stand-ins that `--bench` can name, with their programs. Anything else is a lab's own file.
STAND_INS = {
    "emulator": REFLECTRA,
    "simavr": ("env", f"PYTHONPATH={ROOT}", sys.executable, "-m", "firmware.sim.command"),
}


class Bench(NamedTuple):
    stand_in: str | None
    file: Path


def pytest_generate_tests(metafunc):
    if "bench" not in metafunc.fixturenames:
        return
    choice = metafunc.config.getoption("--bench")
    if choice is None or choice in STAND_INS:
        names = [choice] if choice else STAND_INS
        benches = [Bench(name, file) for name in names for file in BENCHES]
    else:
        benches = [Bench(None, Path(choice).resolve())]
    ids = [f"{bench.stand_in or 'own'}-{bench.file.stem}" for bench in benches]
    metafunc.parametrize("bench", benches, ids=ids, indirect=True, scope="session")


@pytest.fixture(scope="session")
def bench(request):
    if request.param.stand_in and sys.platform == "win32":
        pytest.skip("Windows has no pseudo-terminals")
    if request.param.stand_in == "simavr":
        request.getfixturevalue("simavr")
    return request.param


@pytest.fixture(scope="session")
def spec(bench):
    try:
        return load_bench(bench.file)
    except InputError as error:
        pytest.fail(str(error), pytrace=False)


@pytest.fixture(scope="session")
def hardware(spec):
    """What the bench is made of. It is never connected: only the service touches the devices."""
    hardware = assemble(spec)
    hardware.close()
    return hardware


@pytest.fixture(scope="session")
def service(bench, spec, tmp_path_factory):
    program = STAND_INS.get(bench.stand_in, REFLECTRA)
    service = Served(bench.file, tmp_path_factory.mktemp("served"), program)
    try:
        service.start()
        yield service
    finally:
        service.close()


@pytest.fixture
def left(spec, service):
    """The name of a beam steered to −25°: the bench's own `left` if that is one."""
    steer = {"theta_deg": 25, "phi_deg": 180}
    if "left" in spec.beams and spec.beams["left"].table().get("steer") == steer:
        return "left"
    answer(service.http.put("/beams/hil-left", json={"steer": steer}))
    return "hil-left"


@pytest.fixture
def needs_receiver(hardware):
    if hardware.receiver is None:
        pytest.skip("this bench has no [receiver]")


@pytest.fixture
def needs_cut(hardware, needs_receiver):
    if hardware.turntable is None:
        pytest.skip("this bench has no [turntable]")
    try:
        hardware.turntable.check(-45, 0)
        hardware.turntable.check(45, 0)
    except InputError as error:
        pytest.skip(f"this bench cannot cut ±45° at phi 0: {error}")
