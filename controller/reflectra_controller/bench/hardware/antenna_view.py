"""The antenna, its wiring and a calibration's cells, as records to draw from."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from reflectra_controller.bench.hardware.assembly import Hardware
from reflectra_controller.bench.hardware.bench_file import BenchSpec
from reflectra_controller.bench.hardware.wiggle import Wire
from reflectra_controller.bench.messages.views import (
    AntennaRecord,
    CellErrorsRecord,
    SuspectRecord,
    TurntableRecord,
    WiringRecord,
)
from reflectra_synthesis.constants import SPEED_OF_LIGHT_M_S
from reflectra_synthesis.errors import InputError


def antenna_record(spec: BenchSpec, hardware: Hardware, wires: Sequence[Wire]) -> AntennaRecord:
    antenna, bits = hardware.antenna, spec.wirings()[0].bits
    x_mm, y_mm, _ = np.round(antenna.positions_m.T * 1e3, 6).tolist()
    half_wave_m = SPEED_OF_LIGHT_M_S / antenna.frequencies_hz.max() / 2
    return AntennaRecord(
        name=spec.name,
        elements=antenna.count,
        x_mm=x_mm,
        y_mm=y_mm,
        cell_mm=round(1e3 * float(np.sqrt(antenna.layout.area_m2 or half_wave_m**2)), 6),
        setting=antenna.cell.setting,
        levels=1 << bits if bits and antenna.cell.setting == "word" else None,
        frequencies_ghz=list(dict.fromkeys(antenna.frequencies_ghz)),
        view_uv=antenna.view_uv,
        lobe_uv=float(antenna.lobe_uv.min()),
        satellite=antenna.satellite is not None,
        switchable=antenna.switchable,
        wiring=WiringRecord(board=[w.board for w in wires], channel=[w.channel for w in wires]),
        receiver=hardware.receiver is not None,
        turntable=_turntable(spec, hardware),
    )


def cell_errors(report: dict[str, Any], wires: Sequence[Wire] | None) -> CellErrorsRecord:
    """From a calibration's report. `wires` is None unless it is of this antenna."""
    cells = report["cells"]
    partners = {one: other for pair in report["swapped"] for one, other in (pair, pair[::-1])}
    return CellErrorsRecord(
        gain_db=[cell["gain_db"] for cell in cells],
        phase_deg=[cell["phase_offset_deg"] for cell in cells],
        confidence=[cell["confidence"] for cell in cells],
        suspects=[
            SuspectRecord(
                element=cell["element"],
                fault=cell["status"],
                swapped_with=partners.get(cell["element"]),
                board=wires[place].board if wires else None,
                channel=wires[place].channel if wires else None,
            )
            for place, cell in enumerate(cells)
            if cell["status"] != "ok"
        ],
    )


def _turntable(spec: BenchSpec, hardware: Hardware) -> TurntableRecord | None:
    if hardware.turntable is None:
        return None
    axes, phi_deg = (spec.turntable.axes, spec.turntable.cut_phi_deg) if spec.turntable else (2, 0)
    reached = []
    for theta_deg in range(-90, 91):
        with suppress(InputError):
            hardware.turntable.check(theta_deg, phi_deg)
            reached.append(theta_deg)
    reach = (reached[0], reached[-1]) if reached else None
    return TurntableRecord(axes=axes, cut_phi_deg=phi_deg, theta_deg=reach)
