"""The calibration file: versioned JSON, with each array as its shape and base64 bytes."""

import base64
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.antenna.build import build_antenna
from reflectra_synthesis.arrays import Complexes
from reflectra_synthesis.calibration.calibrated import CalibratedAntenna
from reflectra_synthesis.calibration.calibration import HARMONICS, Calibration
from reflectra_synthesis.calibration.direction_columns import DirectionColumns
from reflectra_synthesis.calibration.faults import Miswiring
from reflectra_synthesis.calibration.plan import check_calibratable
from reflectra_synthesis.calibration.setup import Setup
from reflectra_synthesis.cells.build import build_cell
from reflectra_synthesis.cells.cell import Cell
from reflectra_synthesis.description.antenna import AntennaSpec
from reflectra_synthesis.description.design import DesignSpec
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats.text import read_text
from reflectra_synthesis.geometry.points import Points

KIND, FORMAT = "reflectra calibration", 2
MAX_CALIBRATION_BYTES = 2**30
_ARRAYS = ("directions", "scale", "fixed", "gains", "cells", "residue", "coupling")


def calibration_text(calibration: Calibration, design: DesignSpec) -> str:
    """The file of a `calibration` of the `design`'s antenna, in the lowest format that holds it."""
    added: dict[str, object] = {}
    if calibration.single_scattering:
        added["single_scattering"] = True
    if calibration.floor is not None:
        added["floor"] = _packed(calibration.floor + 0j)
    if calibration.words is not None:
        added |= {"words": _packed(calibration.words), "levels": _levels(build_cell(design))}
    return json.dumps(
        {
            "kind": KIND,
            "format": FORMAT if added else 1,
            "report": calibration.report,
            "antenna": design.antenna.table(),
            "hand": calibration.hand,
            **added,
            "setup": asdict(calibration.setup),
            "source": calibration.miswiring.source.tolist(),
            "reversed": calibration.miswiring.reversed.tolist(),
            "direction_columns": (own := calibration.direction_columns) and own.to_json(),
            **{name: _packed(getattr(calibration, name)) for name in _ARRAYS},
        }
    )


def _levels(cell: Cell) -> dict[str, list[float]]:
    return {cell.setting: [] if cell.levels is None else cell.plain(cell.levels)}


def calibrated_antenna(design: DesignSpec, text: str) -> CalibratedAntenna:
    """The design's antenna under a stored calibration, which must be of that antenna."""
    nominal = build_antenna(design)
    check_calibratable(nominal)
    try:
        stored = json.loads(text)
        _check_origin(stored, design)
        calibration = _unpacked(stored, nominal)
        antenna = CalibratedAntenna(nominal, calibration, far_field=design.probe.far_field)
        antenna.readings(
            np.ones((1, antenna.count), dtype=complex), Points(calibration.directions[:1])
        )
    except InputError:
        raise
    except (ValueError, TypeError, LookupError, RecursionError) as error:
        raise InputError(f"it is not a whole calibration file ({error})") from None
    return antenna


def load_calibrated(design: DesignSpec, path: Path) -> CalibratedAntenna:
    text = read_text(path, MAX_CALIBRATION_BYTES)
    try:
        return calibrated_antenna(design, text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def check_format(stored: Any) -> None:
    if not isinstance(stored, dict) or stored.get("kind") != KIND:
        raise InputError("it is not a calibration file")
    if stored["format"] > FORMAT:
        raise InputError(f"this Reflectra reads format {FORMAT}: upgrade it for {stored['format']}")


def _check_origin(stored: Any, design: DesignSpec) -> None:
    check_format(stored)
    then, now = dict(parse(AntennaSpec, stored["antenna"])), dict(design.antenna)
    if changed := [key for key in now if now[key] != then[key]]:
        raise InputError(
            f"it was fitted for another antenna.{changed[0]}: fit its readings again for this one"
        )


def _unpacked(stored: dict[str, Any], antenna: Antenna) -> Calibration:
    arrays = {name: _array(stored[name]) for name in _ARRAYS}
    f, c, h, m = arrays["gains"].shape
    n = antenna.count
    shapes = {
        "directions": (m,),
        "scale": (f, m),
        "fixed": (f, c, m),
        "cells": (f, n),
        "residue": (f, c, m, n),
    }
    if "floor" in stored:
        arrays["floor"], shapes["floor"] = _array(stored["floor"]), (f, m)
    if "words" in stored:
        if stored["levels"] != (levels := _levels(antenna.cell)):
            raise InputError(
                "it was fitted for a cell with other settings: fit its readings again for this one"
            )
        arrays["words"] = _array(stored["words"])
        shapes["words"] = (f, len(levels[antenna.cell.setting]))
    miswiring = Miswiring(
        np.array(stored["source"], dtype=int), np.array(stored["reversed"], dtype=bool)
    )
    if (
        any(arrays[name].shape != shape for name, shape in shapes.items())
        or not all(np.isfinite(array).all() for array in arrays.values())
        or sorted(miswiring.source) != list(range(n))
        or h > len(HARMONICS)
        or ("floor" in arrays and (arrays["floor"].real < 0).any())
    ):
        raise ValueError("its arrays do not fit together")
    setup: dict[str, Any] = {
        key: tuple(v) if isinstance(v, list) else v for key, v in stored["setup"].items()
    }
    required: dict[str, Any] = {name: arrays[name] for name in _ARRAYS}
    return Calibration(
        **required,
        words=arrays.get("words"),
        floor=arrays["floor"].real if "floor" in arrays else None,
        hand=int(stored["hand"]),
        single_scattering=bool(stored.get("single_scattering")),
        miswiring=miswiring,
        setup=Setup(**setup),
        report=stored["report"],
        direction_columns=DirectionColumns.from_json(stored.get("direction_columns"), m),
    )


def _packed(array: Complexes) -> dict[str, object]:
    return {"shape": array.shape, "data": base64.b64encode(array.astype("<c16").tobytes()).decode()}


def _array(packed: dict[str, Any]) -> Complexes:
    return np.frombuffer(base64.b64decode(packed["data"], validate=True), "<c16").reshape(
        packed["shape"]
    )
