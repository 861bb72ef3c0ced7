"""The beams that a codebook is asked for: a grid of directions, or a file of them."""

import json
from collections.abc import Sequence
from itertools import product
from pathlib import Path

from reflectra_controller.bench.messages.requests import checked_name
from reflectra_controller.bench.store.beams import TomlTable
from reflectra_synthesis.description.document import MAX_BENCH_BYTES, read_document
from reflectra_synthesis.description.schema import Fault, Name, Schema, parse
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats.json_keys import without_repeats
from reflectra_synthesis.formats.tables.table import read_table
from reflectra_synthesis.formats.text import is_unicode, read_text
from reflectra_synthesis.goals.steer import DirectionSpec
from reflectra_synthesis.pipeline.beam_spec import BeamSpec

MAX_BEAMS = 20_000
_COLUMNS = ("name", *DirectionSpec.model_fields)


class _SteeredBeam(Schema):
    steer: DirectionSpec


class _BeamFile(Schema):
    name: str = ""
    beams: dict[Name, BeamSpec]


def check_count(count: int) -> None:
    if count > MAX_BEAMS:
        raise InputError(f"a codebook has at most {MAX_BEAMS:,} beams, not {count:,}")


def grid_beams(thetas: Sequence[float], phis: Sequence[float], prefix: str) -> dict[str, TomlTable]:
    check_count(len(thetas) * len(phis))
    grid = ({"theta_deg": theta, "phi_deg": phi} for theta, phi in product(thetas, phis))
    return dict(_steered(prefix, "", direction) for direction in grid)


def file_beams(path: Path, prefix: str) -> dict[str, TomlTable]:
    """TOML or JSON with a table of `beams`. Any other file is rows of a name and a direction."""
    if path.suffix.lower() == ".toml":
        listed = read_document(path, _BeamFile)
    elif path.suffix.lower() == ".json":
        listed = _read_json(path)
    else:
        return _rows(path, prefix)
    check_count(len(listed.beams))
    if not listed.beams:
        raise InputError(f"{path}: it has no beams")
    names = [checked_name(prefix + name) for name in listed.beams]
    return {name: beam.table() for name, beam in zip(names, listed.beams.values(), strict=True)}


def _read_json(path: Path) -> _BeamFile:
    text = read_text(path, MAX_BENCH_BYTES)
    try:
        return parse(
            _BeamFile, json.loads(text, object_pairs_hook=without_repeats), folder=path.parent
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None


def _rows(path: Path, prefix: str) -> dict[str, TomlTable]:
    table = read_table(path, _COLUMNS, words=["name"])
    check_count(len(table.lines))
    if not table.columns:
        raise InputError(f"{path}: it needs the columns theta_deg and phi_deg, or u and v")
    beams: dict[str, TomlTable] = {}
    given = table.words.get("name", [""] * len(table.lines))
    non_ascii = next((row for row, name in enumerate(given) if not name.isascii()), None)
    if non_ascii is not None and not is_unicode(path):
        raise table.fault(non_ascii, "the name's letters depend on a code page: save it as UTF-8")
    for row, direction in enumerate(table.records()):
        try:
            name, beam = _steered(prefix, given[row], direction)
        except Fault as fault:
            raise table.fault(row, str(Fault(fault.path[1:], fault.message))) from None
        if name in beams:
            raise table.fault(row, f"an earlier row is named {name!r} too")
        beams[name] = beam
    return beams


def _steered(prefix: str, name: str, direction: dict[str, float]) -> tuple[str, TomlTable]:
    """With no name of its own, θ = 10°, φ = 22.5° is `t10_p22.5`, and u, v is `u0.1_v-0.2`."""
    name = name or "_".join(f"{key[0]}{value + 0.0:.10g}" for key, value in direction.items())
    steer = parse(_SteeredBeam, {"steer": direction}).table()
    return checked_name(prefix + name), steer
