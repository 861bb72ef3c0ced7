"""`ExportData` as two-port Touchstone files: a sweep for each row and channel, in S21."""

from collections.abc import Iterator

import numpy as np

from reflectra_synthesis.errors import InputError
from reflectra_synthesis.exports.export_data import ExportData, one_line

MAX_ROWS = 250_000


def touchstone_files(data: ExportData) -> Iterator[tuple[str, str]]:
    """The stem and text of a file for each row and channel of `data`."""
    data.need_phase("Touchstone")
    count = data.values.shape[1]
    if count > MAX_ROWS:
        raise InputError(f"{count:,} Touchstone files are over the limit of {MAX_ROWS:,}: use .nc")
    # In a two-port file, a frequency that does not rise begins the noise data.
    rising, order = np.unique(data.frequencies_ghz, return_index=True)
    if len(rising) < len(data.frequencies_ghz):
        raise InputError("Touchstone holds each frequency once, and this sweep repeats one")
    heading = (
        f"! Reflectra, {one_line(data.title)}\n"
        f"! S21: {data.meaning}. The other three are not known, and are written as 0.\n"
    )
    for row in range(count):
        labels = {name: label[row] for name, label in data.labels.items()}
        notes = "".join(f"! {name} = {one_line(value)}\n" for name, value in labels.items())
        stem = f"{data.row}-{row + 1:0{len(str(count))}}"
        if "state" in labels:
            stem += f"_state{labels['state']}"
        if "theta_deg" in labels:
            stem += f"_theta{labels['theta_deg']:g}_phi{labels['phi_deg']:g}"
        for ending, sweep in zip(("", "_cross"), data.values[:, row, order], strict=False):
            lines = (
                f"{ghz!r} 0 0 {z.real!r} {z.imag!r} 0 0 0 0\n"
                for ghz, z in zip(rising.tolist(), sweep.tolist(), strict=True)
            )
            yield stem + ending, f"{heading}{notes}# GHz S RI R 50\n{''.join(lines)}"
