"""The `token` commands, which edit the file of tokens on the service's machine."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from reflectra_controller.cli.output import JsonFlag, columns, emit, printable

Name = Annotated[
    str,
    typer.Argument(help="The token's name, which the bench's log shows for each of its actions."),
]
TokenFile = Annotated[
    Path | None,
    typer.Option(
        "--tokens",
        envvar="REFLECTRA_TOKEN_FILE",
        metavar="FILE",
        help="The file of tokens. By default reflectra/tokens.json in your user "
        "configuration folder.",
    ),
]

app = typer.Typer(no_args_is_help=True, help="Add, list and remove the service's tokens.")


@app.command()
def add(
    name: Name,
    read_only: Annotated[
        bool,
        typer.Option(
            "--read-only",
            help="Make a token that can read the bench's state and data, but cannot operate it.",
        ),
    ] = False,
    tokens: TokenFile = None,
    as_json: JsonFlag = False,
) -> None:
    """Make a token and print it.

    The file keeps only its digest, so the token cannot be shown again.
    """
    from reflectra_controller.service.access import token_file

    path = tokens or token_file.default_path()
    role: token_file.Role = "read-only" if read_only else "operator"
    token = token_file.add(path, name, role)
    emit({"name": name, "role": role, "token": token}, token, as_json)
    note = f"This is {name}'s {role} token. Keep it now: {path} holds only its digest."
    print(printable(note), file=sys.stderr)


@app.command("list")
def list_tokens(tokens: TokenFile = None, as_json: JsonFlag = False) -> None:
    """List each token's name, role and date."""
    from reflectra_controller.service.access import token_file

    path = tokens or token_file.default_path()
    entries = token_file.read_entries(path)
    rows = [entry.model_dump(mode="json", exclude={"sha256"}) for entry in entries]
    table = columns([("name", "role", "added"), *(tuple(row.values()) for row in rows)])
    emit(rows, table if rows else f"{path} holds no tokens", as_json)


@app.command()
def remove(name: Name, tokens: TokenFile = None, as_json: JsonFlag = False) -> None:
    """Revoke a token. A running service ends its connections within a second."""
    from reflectra_controller.service.access import token_file

    token_file.remove(tokens or token_file.default_path(), name)
    emit({"name": name}, f"{name}'s token is removed", as_json)
