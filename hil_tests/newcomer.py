"""Follows the README and the tutorials word for word, from empty environments.

Run it with any Python 3.11: it needs only the standard library, and installs the last commit as
the pages say to. Their code blocks are taken in order:

- `sh` is typed into one shell. If its last line starts the service, that gets its own terminal.
- `python` is run.
- One with a `title` is saved under that name, or added "at its end".
- `text` is what the block before must have printed, with … for anything.

A block is skipped if `<!-- not run: REASON -->` stands before it.
"""

import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parent.parent
TIMEOUT_S = 600
DEFAULT_PORTS = (8000, 1883)
# The pages of one journey share a folder and an installation.
JOURNEYS = {
    "clone": ["README.md"],
    "git": [
        "docs/tutorials/first-bench.md",
        "docs/tutorials/calibration.md",
        "docs/tutorials/strongest-link.md",
    ],
    "wheel": ["docs/how-to/operations.md"],
}

_BLOCK = re.compile(
    r'^(<!-- not run: .+? -->\n)?```(\w*)(?: title="(.+?)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL
)
_SERVES = re.compile(r"^(tools/run|reflectra serve)\b(.*\\\n)*.*\n\Z", re.MULTILINE)
_SERVING = "Ctrl-C stops it."


class Block(NamedTuple):
    place: str
    language: str
    title: str | None
    text: str


class PageError(Exception):
    """A page did not work as written."""


def blocks(page: Path) -> Iterator[Block]:
    text = page.read_text(encoding="utf-8")
    for found in _BLOCK.finditer(text):
        if not found[1]:
            line = text.count("\n", 0, found.start()) + 1
            yield Block(f"{page.name}, line {line}", found[2], found[3], found[4])


class PageRunner:
    """Runs a page's code blocks in a shell in `folder`, with at most one service running."""

    def __init__(self, folder: Path, environment: dict[str, str]) -> None:
        self._environment = environment | {"PWD": str(folder)}
        self._printed = ""
        self._service: subprocess.Popen[bytes] | None = None
        self._log = folder.with_suffix(".log")
        self._left = folder.with_suffix(".environment")

    def follow(self, page: Path) -> None:
        try:
            for block in blocks(page):
                try:
                    self._take(block)
                except (PageError, subprocess.TimeoutExpired) as error:
                    raise PageError(f"{block.place}:\n{block.text}\n{error}") from None
            self._end_service()
        finally:
            if self._service:
                self._service.kill()

    def _take(self, block: Block) -> None:
        if block.title:
            name, _, where = block.title.partition(", ")
            with Path(self._environment["PWD"], name).open("a" if where else "w") as file:
                file.write(block.text + "\n")
        elif block.language == "sh":
            serves = _SERVES.search(block.text)
            self._type(block.text[: serves.start()] if serves else block.text)
            if serves:
                self._serve(serves[0])
        elif block.language == "python":
            self._type("python -", block.text)
        elif block.language == "text":
            for line in block.text.splitlines():
                if not re.search(".*".join(map(re.escape, line.split("…"))), self._printed):
                    raise PageError(f"it printed this instead:\n{self._printed}")

    def _type(self, commands: str, given: str = "") -> None:
        script = f'set -eo pipefail\n{commands}\nenv -0 >"$0"'
        done = subprocess.run(
            ["bash", "-c", script, self._left],
            cwd=self._environment["PWD"],
            env=self._environment,
            input=given,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            timeout=TIMEOUT_S,
        )
        self._printed = done.stdout
        if done.returncode or "Traceback" in done.stdout:
            raise PageError(f"it ended with status {done.returncode}:\n{done.stdout}")
        entries = self._left.read_text().removesuffix("\0").split("\0")
        self._environment = dict(entry.split("=", 1) for entry in entries)

    def _serve(self, command: str) -> None:
        self._end_service()
        with self._log.open("wb") as log:
            self._service = subprocess.Popen(
                ["bash", "-c", f"exec {command}"],
                cwd=self._environment["PWD"],
                env=self._environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        deadline = time.monotonic() + TIMEOUT_S
        while _SERVING not in self._log.read_text():
            if self._service.poll() is not None or time.monotonic() > deadline:
                raise PageError(f"the service did not start:\n{self._log.read_text()}")
            time.sleep(0.1)
        self._printed = self._log.read_text()

    def _end_service(self) -> None:
        if self._service:
            self._service.send_signal(signal.SIGINT)
            if self._service.wait(TIMEOUT_S) or "Traceback" in self._log.read_text():
                raise PageError(f"the service did not end cleanly:\n{self._log.read_text()}")
            self._service = None


def check_ports() -> None:
    """The pages' commands go to the default ports, where they must not meet a real bench."""
    for port in DEFAULT_PORTS:
        with socket.socket() as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                raise PageError(f"port {port} is in use: stop what is listening there") from None


def fresh_environment(home: Path, clone: Path) -> dict[str, str]:
    """Nothing of this checkout or of the user's benches, and a curl that fails on errors."""
    (home / ".curlrc").write_text('fail-with-body\nno-progress-meter\nnoproxy = "*"\n')
    config = Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config")
    if (config / "pip").is_dir():  # which may say where packages come from
        shutil.copytree(config / "pip", home / "config" / "pip", dirs_exist_ok=True)
    ours = ("REFLECTRA_", "PYTHON", "VIRTUAL_ENV")
    kept = {name: value for name, value in os.environ.items() if not name.startswith(ours)}
    path = [each for each in kept["PATH"].split(os.pathsep) if ROOT not in Path(each).parents]
    return kept | {
        "PATH": os.pathsep.join(path),
        "REPOSITORY": clone.as_uri(),
        "CURL_HOME": str(home),
        "XDG_DATA_HOME": str(home / "data"),
        "REFLECTRA_CACHE": str(home / "cache"),
        "XDG_CONFIG_HOME": str(home / "config"),
        "PIP_NO_COMPILE": "0",  # pip reads this as "compile: no", which halves an install
    }


def main() -> None:
    check_ports()
    with tempfile.TemporaryDirectory() as temporary:
        home = Path(temporary)
        clone = home / "clone"
        subprocess.run(["git", "clone", "--quiet", ROOT, clone], check=True)
        for name in sys.argv[1:] or JOURNEYS:
            (home / name).mkdir(exist_ok=True)
            runner = PageRunner(home / name, fresh_environment(home, clone))
            for page in JOURNEYS[name]:
                runner.follow(clone / page)
                print(f"{page} works as written", flush=True)


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("it was told to end"))
    try:
        main()
    except PageError as error:
        sys.exit(str(error))
