"""Predicted patterns and calibrations as `ExportData`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes
from reflectra_synthesis.calibration.calibrated import CalibratedAntenna, CalibratedModel
from reflectra_synthesis.calibration.report import summarise_calibration
from reflectra_synthesis.description.design import DesignSpec
from reflectra_synthesis.directions import angles_deg
from reflectra_synthesis.exports.export_data import Columns, ExportData
from reflectra_synthesis.geometry.points import Points

_CUT_STEP_DEG = 5


def co_polarization(design: DesignSpec) -> str:
    """The polarisation of the beam that leaves the antenna of `design`. A dish reverses a hand."""
    own = design.antenna.polarizations[0]
    hands = {"rhcp": "lhcp", "lhcp": "rhcp"} if design.antenna.dish else {}
    return hands.get(own, own)


def cut_directions(samples: int, reach_uv: float) -> Complexes:
    """u + jv along polar cuts through the axis, in even steps of θ, short of the horizon.

    Args:
        samples: The points in each cut, rounded up to an odd number.
        reach_uv: sin θ at the ends of each cut.
    """
    half = samples // 2
    theta = np.arange(-half, half + 1) / half * np.arcsin(min(reach_uv, 1.0))
    theta = theta[np.abs(theta) < np.pi / 2 - 1e-4]
    phi = np.radians(np.arange(0, 180, _CUT_STEP_DEG))
    return np.asarray(np.sin(theta) * np.exp(1j * phi[:, None])).ravel()


def pattern_data(
    title: str,
    design: DesignSpec,
    antenna: Antenna,
    directions: Complexes,
    fields: Complexes,
    provenance: Mapping[str, Any],
) -> ExportData:
    """A predicted pattern, with a row for each direction and polarisation.

    Args:
        title: Names the data.
        design: The bench's description.
        antenna: What radiated the fields.
        directions: u + jv, (M,).
        fields: The complex fields, (F, C, M).
        provenance: Facts to store with the data.
    """
    frequencies = np.array(antenna.frequencies_ghz)
    fields = np.broadcast_to(fields, (len(frequencies), *fields.shape[1:]))
    hands = list(dict.fromkeys(antenna.polarizations))
    labels = _direction_labels(directions)
    if len(hands) > 1:
        rows = [np.array(antenna.polarizations) == hand for hand in hands]
        frequencies, fields = frequencies[rows[0]], np.concatenate([fields[r] for r in rows], 2)
        labels = {name: np.tile(label, len(hands)) for name, label in labels.items()}
        labels["polarization"] = np.repeat(hands, len(directions))
    gain = not antenna.calibrated
    meaning = "the field, whose squared magnitude is gain" if gain else "the predicted reading"
    return ExportData(
        *(title, "direction", labels, frequencies, fields.transpose(1, 2, 0), meaning),
        provenance={"bench": design.name, **provenance},
        gain=gain,
        polarization=co_polarization(design),
    )


def calibration_data(
    title: str, design: DesignSpec, antenna: CalibratedAntenna, provenance: Mapping[str, Any]
) -> ExportData:
    """A row for each cell. The formats that hold only patterns get each cell's own.

    Args:
        title: Names the data.
        design: The bench's description.
        antenna: The calibrated antenna.
        provenance: Facts to store with the data.
    """
    report = antenna.calibration.report
    x_mm, y_mm, z_mm = np.round(antenna.positions_m.T * 1e3, 9)
    labels = {"element": np.arange(1, antenna.count + 1), "x_mm": x_mm, "y_mm": y_mm, "z_mm": z_mm}
    for name in ("gain_db", "phase_offset_deg", "confidence", "status"):
        labels[name] = np.array([cell[name] for cell in report["cells"]])
    figures = {key: value for key, value in report.items() if key != "cells"}
    cells = ExportData(
        *(title, "element", labels, np.array(antenna.frequencies_ghz)),
        values=antenna.calibration.cells.T[None],
        meaning="the fitted factor on each cell's nominal field",
        provenance={"bench": design.name, **provenance, "report": figures},
        polarization=co_polarization(design),
        summary=summarise_calibration(report),
    )
    return replace(cells, patterns=lambda: _cell_patterns(cells, antenna))


def _cell_patterns(cells: ExportData, antenna: CalibratedAntenna) -> ExportData:
    directions = antenna.calibration.directions
    columns = CalibratedModel(antenna, Points(directions)).cell_columns()
    labels = {name: np.tile(v, antenna.count) for name, v in _direction_labels(directions).items()}
    labels["element"] = np.repeat(cells.labels["element"], len(directions))
    values = columns.transpose(1, 3, 2, 0).reshape(columns.shape[1], -1, len(columns))
    return replace(cells, row="direction", labels=labels, values=values)


def _direction_labels(directions: Complexes) -> Columns:
    theta_deg, phi_deg = angles_deg(directions.real, directions.imag)
    return {"theta_deg": theta_deg, "phi_deg": phi_deg, "u": directions.real, "v": directions.imag}
