"""A network analyser's file: its band, and each parameter's highest and lowest level."""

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


def inspect_analyser_file(file: AnalyserFile) -> Inspection:
    """The band of `file`, and each trace's highest and lowest level in dB."""
    band = file.frequencies_ghz
    levels = {name: field_db(trace) for name, trace in file.traces.items()}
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
        file.format,
        len(band),
        {"ranges": {"frequency_ghz": extent(band)}, "parameters": parameters},
        [extent_text("frequency_ghz", extent(band)), *shortened(lines)],
        [LinePlot("frequency (GHz)", "magnitude (dB)", curves, depth=140)],
    )
