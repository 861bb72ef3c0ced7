"""A run's stored readings as `ExportData`."""

import numpy as np

from reflectra_controller.bench.messages.records import RunRecord
from reflectra_controller.bench.store.gated import gate_matrix
from reflectra_controller.bench.store.runs import RunReader
from reflectra_synthesis.directions import direction_cosines
from reflectra_synthesis.exports.export_data import ExportData

_STORED = "state, theta_deg, phi_deg, time, frequency_hz, re, cross_re, im, cross_im"
_FACTS = {"id", "kind", "status", "note", "who", "error", "created", "started", "finished"}
_FACTS |= {"emulated", "calibration", "points_done", "points_total", "request", "result"}


def run_data(store: RunReader, run: RunRecord, polarization: str) -> ExportData:
    """The points that `run` counts, even if `store` has gained more since.

    `polarization` is that of the co-polar channel.
    """
    channels, sweep = store.channels(run.id), store.sweep_length(run.id)
    values = np.zeros((channels, run.points_done, sweep), complex)
    places, frequencies_hz, phase = np.zeros((4, run.points_done)), np.zeros(sweep), True
    for page in store.pages(run, _STORED):
        table = np.array(list(map(tuple, page)), float).T
        point, sample = table[0].astype(int) - 1, table[1].astype(int)
        re, im = table[7 : 7 + channels], table[9 : 9 + channels]
        places[:, point], frequencies_hz[sample] = table[2:6], table[6]
        values[:, point, sample] = re + 1j * np.nan_to_num(im)
        phase = phase and not np.isnan(im).any()
    state, theta_deg, phi_deg, time_s = places
    u, v = np.round(direction_cosines(theta_deg, phi_deg), 12) + 0.0
    beams = store.beams(run.id)
    labels = {
        "point": np.arange(1, run.points_done + 1),
        "state": state.astype(int) + 1,
        "beam": np.array([beams.get(int(number), "") for number in state], object),
        "theta_deg": theta_deg,
        "phi_deg": phi_deg,
        "u": u,
        "v": v,
        "time_s": time_s,
    }
    facts = run.model_dump(mode="json", include=_FACTS)
    facts["setups"] = [entry.model_dump(exclude={"bench_file"}) for entry in run.provenance]
    facts["bench_file"] = run.provenance[0].bench_file if run.provenance else None
    where = "emulated" if run.emulated else "measured"
    summary = f"{run.kind}, {where}: {run.status}, {run.points_done} of {run.points_total} points"
    matrix = gate_matrix(store, run)
    return ExportData(
        *(f"run {run.id}", "point", labels, np.round(frequencies_hz / 1e9, 12), values),
        meaning="the receiver's raw reading",
        provenance=facts,
        phase=phase,
        gated=None if matrix is None else values @ matrix,
        polarization=polarization,
        summary="\n".join(filter(None, [summary, run.error, run.note])),
    )
