"""Calibrations of three real surfaces, judged on states that they never saw."""

from benchmarks import measured_sets

# The set, its training states, and the errors in dB that a fit must not pass: all, then strong.
CASES = (
    ("darmstadt", 1513, (0.85, 1.2)),
    ("darmstadt", 200, (0.85, 2.0)),
    ("darmstadt", 60, (1.0, 2.4)),
    ("columns", 200, (0.45,)),
    ("columns", 64, (0.9,)),
    ("columns", 32, (1.4,)),
    ("poznan", 20, (2.15, 3.9)),
)


def _row(name: str, states: int) -> str:
    readings: measured_sets.MeasuredSet = getattr(measured_sets, name)()
    errors = (readings.errors_db(states, by) for by in (readings.mean_db, readings.predict_db))
    counts = sorted({len(training) for training, _ in readings.splits(states)})
    size = f"{counts[0]:,}" + (f" to {counts[-1]}" if len(counts) > 1 else "")
    cells = [" / ".join(f"{error:.2f}" for error in each) for each in errors]
    return f"| `{name}` | {size} | {' | '.join(cells)} |"


def run() -> str:
    if not measured_sets.FOLDER.is_dir():
        raise SystemExit(f"this benchmark needs the measured readings in {measured_sets.FOLDER}")
    head = ["| Set | Training states | Mean, dB | Calibration, dB |", "|---|--:|--:|--:|"]
    return "\n".join([*head, *(_row(name, states) for name, states, _ in CASES)])
