"""The `reflectra` command."""

import sys
from contextlib import nullcontext

from reflectra_controller.cli.signals import quitting_on_signals

__all__ = ["main"]


def main() -> None:
    with quitting_on_signals() if sys.argv[1:2] == ["serve"] else nullcontext():
        from reflectra_controller.cli import app

        app.main()
