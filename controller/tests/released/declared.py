"""What Reflectra declares to programs, as one fact on each line.

`X requires Y` is a demand on callers, which a later release may drop. Where a release says
`X requires nothing else`, no later one may add such a demand.
"""

import inspect
import re
import typing
from importlib.metadata import distribution
from pathlib import Path

import typer
from cobs import cobs

import reflectra_controller
import reflectra_synthesis
from controller.tests.boards.dialogue import crc, framed
from controller.tests.boards.rig import Rig
from reflectra_controller import drivers
from reflectra_controller.bench.hardware.bench_file import BenchSpec, load_bench
from reflectra_controller.bench.store.identity import digest, identify
from reflectra_controller.boards.spec import ENTRY_POINT_GROUP, board_drivers
from reflectra_controller.cli.app import COMMANDS, build
from reflectra_controller.emulator.boards.firmware import Firmware
from reflectra_controller.emulator.boards.spi import ShiftRegisters
from reflectra_controller.examples import example_names, example_path
from reflectra_controller.instruments.drivers import RECEIVERS, TURNTABLES

CLOSED = "requires nothing else"
WIRING_MEMBERS = ("channels", "elements", "bits", "spec")
HELLO_BYTES = 13  # the longest reply here, up to the firmware's name
BOARD_SPEC_METHODS = ("capacity", "link", "board")


def python_facts():
    for module in (reflectra_synthesis, reflectra_controller, drivers):
        for name in module.__all__:
            yield from _object_facts(f"{module.__name__}.{name}", getattr(module, name))
    for name in WIRING_MEMBERS:
        if name in typing.get_type_hints(drivers.Wiring):
            yield f"python Wiring.{name}"
    for point in distribution("reflectra").entry_points:
        yield f"entry point {point.group} {point.name} = {point.value}"
    yield f"entry point group {ENTRY_POINT_GROUP}"


def _object_facts(name, value):
    yield f"python {name}"
    if inspect.isfunction(value):
        yield from _signature_facts(name, value)
    elif issubclass(value, Exception):
        yield from (f"python {name} is a {base.__name__}" for base in _builtin_bases(value))
    elif value is drivers.BoardSpec:
        for method in BOARD_SPEC_METHODS:
            yield from _signature_facts(f"{name}.{method}", getattr(value, method))
        yield f"python {name}.drives = {sorted(value.drives)}, .emulator = {value.emulator}"
    elif value is not drivers.Wiring:
        protocol = typing.Protocol in value.__bases__
        yield from [f"python {name} {CLOSED}"] if protocol else _signature_facts(name, value)
        for member, found in inspect.getmembers(value):
            if not member.startswith("_"):
                yield f"python {name}.{member}"
                if protocol:
                    yield f"python {name} requires {member}"
                if inspect.isfunction(found):
                    yield from _signature_facts(f"{name}.{member}", found)


def _builtin_bases(error):
    return [base for base in error.__mro__[:-2] if base.__module__ == "builtins"]


def _signature_facts(name, function):
    yield f"python {name}() {CLOSED}"
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.kind in (each.VAR_KEYWORD, each.VAR_POSITIONAL):
            yield f"python {name}() takes {each.kind.description} arguments"
            continue
        if each.kind is not each.KEYWORD_ONLY:
            yield f"python {name}() takes {each.name} at place {place}"
        if each.kind is not each.POSITIONAL_ONLY:
            yield f"python {name}() takes {each.name} by name"
        if each.default is each.empty:
            yield f"python {name}() requires {each.name}"
        else:
            yield f"python {name}(): {each.name} = {each.default!r}"


def command_facts():
    for name in COMMANDS:
        program = typer.main.get_command(build([name]))
        yield from _command_facts(f"reflectra {name}", program.commands[name])
    yield from _option_facts("reflectra", typer.main.get_command(build([])))


def _command_facts(name, command):
    yield f"command {name} {CLOSED}"
    yield from _option_facts(name, command)
    for word, inner in getattr(command, "commands", {}).items():
        yield from _command_facts(f"{name} {word}", inner)


def _option_facts(name, command):
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        if each in arguments:
            spellings = [f"argument {arguments.index(each) + 1}"]
        else:
            spellings = [*each.opts, *each.secondary_opts]
        for spelling in spellings:
            subject = f"command {name}: {spelling}"
            yield f"{subject} {'is a flag' if getattr(each, 'is_flag', False) else 'takes a value'}"
            if each.required:
                yield f"command {name} requires {spelling}"
            elif each.default is not None:
                yield f"{subject} = {each.default!r}"
            if each.multiple or each.nargs == -1:
                yield f"{subject} repeats"
            if each.envvar:
                yield f"{subject} reads {each.envvar}"


def route_facts(openapi):
    for path, methods in openapi["paths"].items():
        for method, route in methods.items():
            name = f"route {method.upper()} {path}"
            yield f"{name} {CLOSED}"
            for each in route.get("parameters", ()):
                subject = f"{name} {each['in']} {each['name']}"
                yield from _schema_facts(subject, each["schema"], openapi, given=True)
                if each.get("required"):
                    yield f"{name} requires {each['name']}"
            if route.get("requestBody", {}).get("required"):
                yield f"{name} requires a body"
            for media, body in route.get("requestBody", {}).get("content", {}).items():
                subject = f"{name} takes {media} "
                yield from _schema_facts(subject, body.get("schema", {}), openapi, given=True)
            for status, answer in route["responses"].items():
                for media, body in answer.get("content", {}).items() if status < "300" else ():
                    subject = f"{name} gives {status} {media} "
                    yield from _schema_facts(subject, body.get("schema", {}), openapi, given=False)


def bench_file_facts():
    tables = {
        "": BenchSpec,
        **{f".boards[{name}]": load() for name, load in board_drivers().items()},
        **{f".receiver[{name}]": spec for name, spec in RECEIVERS.items()},
        **{f".turntable[{name}]": spec for name, spec in TURNTABLES.items()},
    }
    for name, spec in tables.items():
        yield from _table_facts(f"bench file {name}", spec)


def _table_facts(name, spec):
    yield f"{name} {CLOSED}"
    for key, field in spec.model_fields.items():
        subject = f"{name}.{field.alias or key}"
        yield subject
        if field.is_required():
            yield f"{name} requires {field.alias or key}"
        elif isinstance(field.default, str | int | float):
            yield f"{subject} = {field.default!r}"
        yield from _annotation_facts(subject, field.annotation)


def _annotation_facts(name, annotation):
    if typing.get_origin(annotation) is typing.Literal:
        yield from (f"{name} may be {value!r}" for value in typing.get_args(annotation))
    elif hasattr(annotation, "model_fields"):
        fields = annotation.model_fields
        tags = [
            typing.get_args(fields[key].annotation) for key in ("kind", "name") if key in fields
        ]
        tag = next((f"[{tag[0]}]" for tag in tags if tag and isinstance(tag[0], str)), "")
        yield from _table_facts(name + tag, annotation)
    else:
        for inner in typing.get_args(annotation):
            yield from _annotation_facts(name, inner)


def _schema_facts(name, schema, document, *, given):
    """`given` is true of what a caller sends, and false of what it gets."""
    if "$ref" in schema:
        schema = document["components"]["schemas"][schema["$ref"].rpartition("/")[2]] | {
            key: value for key, value in schema.items() if key != "$ref"
        }
    for form in (*schema.get("anyOf", ()), *schema.get("oneOf", ())):
        yield from _schema_facts(name, form, document, given=given)
    keys = schema.get("properties", {})
    tags = [keys[key]["const"] for key in ("kind", "name") if "const" in keys.get(key, {})]
    name += f"[{tags[0]}]" if tags else ""
    if "type" in schema:
        yield f"{name}: {schema['type']}"
    yield from (f"{name} may be {value!r}" for value in schema.get("enum", ()))
    if given and isinstance(schema.get("default"), str | int | float):
        yield f"{name} = {schema['default']!r}"
    if given and keys:
        yield f"{name} {CLOSED}"
    for key, inner in keys.items():
        yield from _schema_facts(f"{name}.{key}", inner, document, given=given)
        if given and key in schema.get("required", ()):
            yield f"{name} requires {key}"
    for word in ("items", "additionalProperties"):
        if isinstance(schema.get(word), dict):
            yield from _schema_facts(f"{name}[]", schema[word], document, given=given)


def digest_facts():
    """The digests that tie a store's rows to each example and its beams."""
    for name in example_names():
        spec = load_bench(example_path(name))
        for emulated in (True, False):
            identity = identify(spec.design(), emulated)
            yield f"digest {name}: antenna {identity.antenna}"
            yield f"digest {name}: {'emulated' if emulated else 'real'} bench {identity.bench}"
        for beam, table in spec.beams.items():
            yield f"digest {name}: beam {beam} {digest(table.table())}"


def serial_facts():
    """A board's reply to each command of the serial protocol, and to each kind of mistake."""
    board = Firmware(Rig(2).device.bus, ShiftRegisters(0, bool), lambda: 0.0)
    table = "33 61 06"
    requests = [
        "01 00 01020304",
        "03 01 0000 33",
        "02 02 0000 01 0200 4179",
        "02 03 0000 01 0200 4079",
        f"03 04 0000 {table}",
        "04 05 0000 0000",
        f"04 06 {crc(bytes.fromhex(table)).hex()} 0000",
        "05 07 0000 02",
        "07 08",
        "06 09 02",
        "06 0a",
        "06 0b 01",
        "7f 0c",
        "02 0d 0000 02 0400 02 08 03",
        "02 0e 0000 03 0200",
    ]
    for request in requests:
        sent = framed(request)
        reply = cobs.decode(board.receive(sent).strip(b"\0"))
        yield f"serial {request} -> {reply[:HELLO_BYTES].hex(' ')}"


def variable_facts():
    """The environment variables that the source names. Other suites test what each one does."""
    for package in (reflectra_synthesis, reflectra_controller):
        for path in Path(package.__file__).parent.rglob("*.py"):
            for name in re.findall(r'"(REFLECTRA_[A-Z_]+)"', path.read_text(encoding="utf-8")):
                yield f"variable {name}"
