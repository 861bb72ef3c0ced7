"""Calls a user's own function or command, with a deadline and a way to halt it."""

import importlib
import importlib.util
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
import zlib
from collections.abc import Callable, Mapping
from concurrent.futures import Future, wait
from contextlib import suppress
from operator import attrgetter
from pathlib import Path
from types import ModuleType
from typing import IO, Any, Protocol

from reflectra_controller.errors import DeviceError, Halted, check_halt
from reflectra_controller.links.background import in_background
from reflectra_synthesis.workers.child import ChildProcess

_HALT_CHECK_S = 0.01
_GRACE_S = 0.5  # between asking a command to end and killing it
_TAIL_BYTES = 4096


class UserCall(Protocol):
    name: str

    def find(self) -> None:
        """Raise `DeviceError` unless there is something to call."""

    def __call__(self, arguments: Mapping[str, float], halt: threading.Event) -> object:
        """What the function returned, or the last line that the command printed."""


def _await(future: Future[Any], name: str, timeout_s: float, halt: threading.Event) -> None:
    deadline = time.monotonic() + timeout_s
    while not wait([future], _HALT_CHECK_S).done:
        check_halt(halt)
        if time.monotonic() > deadline:
            raise DeviceError(
                f"{name} did not finish within {timeout_s:g} s: check it, or raise timeout_s"
            )


class FunctionCall:
    """`file.py:function` or `module:function`. It gets the arguments' values, in order."""

    def __init__(self, target: str, folder: Path, timeout_s: float) -> None:
        self.name = f"function {target}"
        self._where, _, self._attribute = target.rpartition(":")
        self._folder = folder
        self._timeout_s = timeout_s
        self._running: Future[Any] | None = None

    def find(self) -> None:
        self._run(self._load, threading.Event())

    def __call__(self, arguments: Mapping[str, object], halt: threading.Event) -> object:
        return self._run(lambda: self._load()(*arguments.values()), halt)

    def _run(self, work: Callable[[], object], halt: threading.Event) -> object:
        if self._running:  # Python cannot end a call, so wait for an abandoned one to return
            _await(self._running, f"an earlier call of {self.name}", self._timeout_s, halt)
        self._running = in_background(work)
        _await(self._running, self.name, self._timeout_s, halt)
        if error := self._running.exception():
            cause = f"{type(error).__name__}: {error}"
            raise DeviceError(f"{self.name} failed ({cause[:300]})") from error
        return self._running.result()

    def _load(self) -> Callable[..., object]:
        if str(self._folder) not in sys.path:
            sys.path.append(str(self._folder))  # so that it can import the files beside it
        file = self._folder / (self._where.replace("\\", "/").removesuffix(".py") + ".py")
        is_file = self._where.endswith(".py") or file.is_file()
        module = _module_of(file) if is_file else importlib.import_module(self._where)
        function: Callable[..., object] = attrgetter(self._attribute)(module)
        if not callable(function):
            raise TypeError(f"{self._attribute} is not a function")
        return function


def _module_of(file: Path) -> ModuleType:
    """Run once, so that a receiver and a turntable in one file share what it opened."""
    name = f"reflectra_user_{zlib.crc32(bytes(file.resolve())):08x}"
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, file)
        assert spec and spec.loader
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(module)
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


class ProgramCall:
    """A program, run in the bench file's folder with no shell. `{name}` stands for an argument."""

    def __init__(self, words: list[str], folder: Path, timeout_s: float) -> None:
        self.name = f"command {' '.join(words)[:120]}"
        self._words = words
        self._folder = folder
        self._timeout_s = timeout_s

    def find(self) -> None:
        self._program()

    def __call__(self, arguments: Mapping[str, float], halt: threading.Event) -> object:
        words = self._words[1:]
        for key, value in arguments.items():
            words = [word.replace(f"{{{key}}}", f"{value:.15g}") for word in words]
        # Files, not pipes: a child that it leaves behind cannot keep us waiting for their end.
        with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
            status = self._run([self._program(), *words], output, errors, halt)
            if status:
                cause = _last_line(errors) or _last_line(output) or "it printed nothing"
                raise DeviceError(f"{self.name} failed with status {status} ({cause[:300]})")
            return _last_line(output)

    def _program(self) -> str:
        program = self._words[0]
        with suppress(ValueError):
            if found := shutil.which(self._folder / program) or shutil.which(program):
                return str(Path(found).absolute())
        raise DeviceError(
            f"cannot run {program!r}: no executable file beside the bench file or on the PATH "
            "has that name. Give the program and each argument as a string of its own"
        )

    def _run(
        self, words: list[str], output: IO[bytes], errors: IO[bytes], halt: threading.Event
    ) -> int:
        try:
            process = ChildProcess(
                words,
                cwd=self._folder,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=errors,
                start_new_session=True,
            )
        except (OSError, ValueError) as error:
            raise DeviceError(f"cannot run {self.name} ({error})") from error
        ended = in_background(process.wait)
        try:
            _await(ended, self.name, self._timeout_s, halt)
        except (DeviceError, Halted):
            _end(process, ended)
            raise
        return ended.result()


def _end(process: subprocess.Popen[bytes], ended: Future[int]) -> None:
    """End a command and what it started, giving it a moment to stop its own hardware."""
    if sys.platform == "win32":
        process.kill()
        return
    for how in (signal.SIGTERM, signal.SIGKILL):
        with suppress(OSError):
            os.killpg(process.pid, how)
        wait([ended], _GRACE_S)


def _last_line(file: IO[bytes]) -> str:
    file.seek(max(file.seek(0, os.SEEK_END) - _TAIL_BYTES, 0))
    return file.read().decode("utf-8-sig", "replace").strip().rpartition("\n")[2].strip()
