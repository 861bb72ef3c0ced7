"""An analyser's save: its band, and each parameter's peak and least."""

from reflectra_synthesis.formats.analysers.analyser_file import AnalyserFile
from reflectra_synthesis.goals.levels import field_db
from reflectra_synthesis.inspection.result import (
    MAX_LISTED,
    Inspection,
    LinePlot,
    extent,
    extent_text,
    shortened,
)


def inspect_analyser_file(save: AnalyserFile) -> Inspection:
    band = save.frequencies_ghz
    levels = {name: field_db(trace) for name, trace in save.traces.items()}
    parameters = {
        name: {
            "peak_db": float(own.max()),
            "peak_ghz": float(band[own.argmax()]),
            "least_db": float(own.min()),
            "least_ghz": float(band[own.argmin()]),
        }
        for name, own in levels.items()
    }
    lines = [
        "{}: peak {peak_db:.3f} dB at {peak_ghz:g} GHz, least {least_db:.3f} dB at "
        "{least_ghz:g} GHz".format(name, **figures)
        for name, figures in parameters.items()
    ]
    curves = [(name, band, own) for name, own in levels.items()][:MAX_LISTED]
    return Inspection(
        "analyser save",
        save.format,
        len(band),
        {"ranges": {"frequency_ghz": extent(band)}, "parameters": parameters},
        [extent_text("frequency_ghz", extent(band)), *shortened(lines)],
        [LinePlot("frequency (GHz)", "magnitude (dB)", curves, depth=140)],
    )
