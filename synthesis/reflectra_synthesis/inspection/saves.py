"""An analyser's save: its band, and each parameter's peak and least."""

from reflectra_synthesis.formats.analysers.save import Save
from reflectra_synthesis.goals.levels import field_db
from reflectra_synthesis.inspection.finding import (
    MOST_LISTED,
    Curves,
    Finding,
    extent,
    extent_text,
    some,
)


def inspect_save(save: Save) -> Finding:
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
    curves = [(name, band, own) for name, own in levels.items()][:MOST_LISTED]
    return Finding(
        "analyser save",
        save.format,
        len(band),
        {"ranges": {"frequency_ghz": extent(band)}, "parameters": parameters},
        [extent_text("frequency_ghz", extent(band)), *some(lines)],
        [Curves("frequency (GHz)", "magnitude (dB)", curves, depth=140)],
    )
