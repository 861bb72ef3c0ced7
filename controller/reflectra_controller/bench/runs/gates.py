"""Time gating in runs: checking a gate against the bench, and gating a run's stored sweeps."""

from dataclasses import replace
from typing import Any

import numpy as np

from reflectra_controller.bench.hardware.assembly import Hardware
from reflectra_controller.bench.messages.plan import RunPlan
from reflectra_controller.bench.messages.requests import Axis, along
from reflectra_controller.bench.runs.kind import RunContext, RunSoFar
from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.calibration.gating import (
    GateSpec,
    TimeGate,
    centre_gate,
    gate_readings,
    plan_gate,
)
from reflectra_synthesis.calibration.readings import Readings
from reflectra_synthesis.description.schema import Fault


def sweep_hz(frequency_ghz: Axis | None) -> Reals | None:
    """A request's frequencies in hertz, or None for the antenna's own."""
    return None if frequency_ghz is None else np.array(along(frequency_ghz)) * 1e9


def check_gate(
    hardware: Hardware, spec: GateSpec | None, swept_hz: Reals | None, *, for_model: bool
) -> tuple[str, ...]:
    """Refuse a gate that this bench cannot apply, before anything moves.

    Args:
        hardware: The bench.
        spec: The request's gate, if it has one.
        swept_hz: The run's frequencies, or None for the antenna's own.
        for_model: Whether the run needs a gated value at each of the antenna's frequencies.

    Returns:
        The ways in which the sweep suits the gate badly.
    """
    if spec is None:
        return ()
    if hardware.receiver and not hardware.receiver.has_phase:
        raise Fault("gate", "time gating needs phase, and this receiver reads power alone")
    swept_hz = hardware.frequencies_hz if swept_hz is None else swept_hz
    return _planned(hardware, spec, swept_hz, for_model=for_model).warnings


def find_gate(context: RunContext, spec: GateSpec, so_far: RunSoFar) -> TimeGate:
    """The gate `spec` for a scan's readings, with its centre and its warnings."""
    gate = _planned(context.hardware, spec, context.store.sweep_hz(so_far.run), for_model=False)
    return centre_gate(gate, so_far.readings())


def gated_readings(
    context: RunContext, spec: GateSpec | None, so_far: RunSoFar
) -> tuple[Readings, TimeGate | None]:
    """A run's readings at the antenna's frequencies, through the gate `spec` if there is one."""
    readings, hardware = so_far.readings(), context.hardware
    if spec is None:
        return readings, None
    gate = _planned(hardware, spec, context.store.sweep_hz(so_far.run), for_model=True)
    gate = centre_gate(gate, readings)
    return gate_readings(gate, readings, hardware.frequencies_hz), gate


def gated_as_calibration(context: RunContext, plan: RunPlan) -> RunPlan:
    """`plan` with the sweep and the gate of its calibration, if that was gated.

    Such a calibration holds no echoes, so only gated readings can be compared with it.
    """
    number = plan.calibration
    record = number and context.calibrations.get(number).report.get("gate")
    if not record:
        return plan
    keys = {key: record[key] for key in GateSpec.model_fields}
    swept_hz = TimeGate.from_record(record).sweep_hz
    try:
        check_gate(context.hardware, GateSpec(**keys), swept_hz, for_model=True)
    except Fault as fault:
        raise Fault((), f"calibration {number} was gated, and {fault.message}") from None
    return replace(plan, frequencies_hz=swept_hz, context=plan.context | {"gate": keys})


def readings_as_calibration(context: RunContext, so_far: RunSoFar) -> Readings:
    """The readings of a run whose plan came from `gated_as_calibration`."""
    keys: dict[str, Any] | None = so_far.plan.context.get("gate")
    return gated_readings(context, GateSpec(**keys) if keys else None, so_far)[0]


def _planned(hardware: Hardware, spec: GateSpec, swept_hz: Reals, *, for_model: bool) -> TimeGate:
    wanted_hz = hardware.frequencies_hz
    if not for_model:
        wanted_hz = wanted_hz[(wanted_hz >= swept_hz.min()) & (wanted_hz <= swept_hz.max())]
    return plan_gate(spec, swept_hz, wanted_hz, hardware.antenna.positions_m)
