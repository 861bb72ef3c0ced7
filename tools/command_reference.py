"""Prints the `--help` text of every command as Markdown, for the manual's command-line page."""

import sys
from collections.abc import Iterator
from typing import Any

import typer

from reflectra_controller.cli.app import COMMANDS, build

HELP_COLUMNS = 88


def command_sections() -> Iterator[str]:
    """A heading and the help text for each command, followed by those of its subcommands."""
    for name in COMMANDS:
        program: Any = typer.main.get_command(build([name]))
        context = program.context_class(
            program, info_name="reflectra", terminal_width=HELP_COLUMNS, **program.context_settings
        )
        yield from _sections(program.commands[name], [name], context)


def _sections(command: Any, words: list[str], parent: Any) -> Iterator[str]:
    context = command.context_class(command, info_name=words[-1], parent=parent)
    yield f"##{'#' * len(words)} {' '.join(words)}\n\n```text\n{command.get_help(context)}\n```\n"
    for name, subcommand in getattr(command, "commands", {}).items():
        yield from _sections(subcommand, [*words, name], context)


if __name__ == "__main__":
    sys.stdout.buffer.write("\n".join(command_sections()).encode())
