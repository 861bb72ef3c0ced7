"""The digests by which stored results are matched to a bench."""

import hashlib
import json
import tomllib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from reflectra_controller.bench.messages.json_text import pieces
from reflectra_controller.bench.store.beams import TomlTable
from reflectra_controller.boards.spec import Wiring
from reflectra_synthesis.description.design import DesignSpec

# A board's keys that change how it is reached or how much it may do, but not what a setting does.
# `Wiring` holds the effect of the last three.
_NEUTRAL_KEYS = {
    *("port", "name", "baud", "crc", "device", "channels", "release_v"),
    *("elements", "wiring", "servo"),
}
_TRIMS = ("zero_deg", "direction", "min_us", "max_us", "travel_deg")


class BenchDigests(NamedTuple):
    design: TomlTable  # without its beams
    antenna: str  # what calibrations and runs depend on
    bench: str  # what a solution depends on, apart from its table and calibration


def digest(*parts: object) -> str:
    """The SHA-256 of `parts` as JSON with sorted keys, in hexadecimal."""
    found = hashlib.sha256()
    for piece in pieces(parts, sort_keys=True):
        found.update(piece.encode())
    return found.hexdigest()


def identify(spec: DesignSpec, emulated: bool) -> BenchDigests:
    design = spec.model_copy(update={"beams": {}}).table()
    physical = {key: design[key] for key in design if key not in ("format", "name", "beams")}
    antenna = digest(design["antenna"], design.get("cell"))
    return BenchDigests(design, antenna, digest(physical, emulated))


def wiring_digest(wirings: Sequence[Wiring]) -> str:
    """A digest of all that stands between a setting and its cell: channels, trims and scales.

    Args:
        wirings: Each board's share of the antenna, in the bench file's order.
    """
    return digest(*map(_effective_wiring, wirings))


def setting_meaning(bench_text: str) -> tuple[str, int | None]:
    """What a stored setting is under a bench file: its name, and a word's bits where stated.

    Args:
        bench_text: A bench file as a run records it, in TOML or JSON.
    """
    text = bench_text.lstrip()
    cell = (json.loads(text) if text.startswith("{") else tomllib.loads(text)).get("cell", {})
    kind = cell.get("kind", "ideal")
    name = {"rotation": "rotation_deg", "varactor": "bias_v"}.get(kind, "word")
    return name, 12 if kind == "ideal" else cell.get("bits")


def _effective_wiring(wiring: Wiring) -> TomlTable:
    keys = wiring.spec.model_dump(mode="json", exclude_defaults=True, exclude=_NEUTRAL_KEYS)
    trims = [getattr(wiring.servos, trim) for trim in _TRIMS] if wiring.servos else []
    rows = np.column_stack([wiring.elements, wiring.channels, *trims]).astype(float)
    return {
        "keys": {key: value for key, value in keys.items() if not key.endswith("_s")},
        "bits": wiring.bits,
        "bias": wiring.bias_v is not None,
        "rows": sorted(rows.tolist()),
    }
