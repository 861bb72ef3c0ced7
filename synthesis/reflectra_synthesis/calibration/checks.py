"""The false-alarm rate of a calibration's checks, and what each check concludes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from reflectra_synthesis.arrays import Reals

FALSE_ALARM_RATE = 0.01  # that a calibration of a healthy bench names any fault at all
TEST_RATE = FALSE_ALARM_RATE / 5  # dead, stuck, reversed, swapped and the set-up share it equally
FOUND, NONE_FOUND, CANNOT_TELL = "found", "none found", "cannot tell"
CELL_FAULTS = ("dead", "stuck", "reversed", "swapped")
MORE_DIRECTIONS = "calibrate from several directions, out to 30 deg or more in two planes"
LESS_NOISE = "average more repeats, raise the signal, or measure more random states"
_COMPLETE = 0.99  # the share of possible faults that must be visible for "none found"

Check = dict[str, Any]


def check(found: bool | np.bool_, coverage: float, advice: str) -> Check:
    """What one check concludes.

    Args:
        found: Whether it named a fault.
        coverage: The share of possible faults of its kind that the readings would show.
        advice: What to measure to see the rest.
    """
    complete = coverage >= _COMPLETE
    result = FOUND if found else NONE_FOUND if complete else CANNOT_TELL
    return {"result": result, "coverage": float(coverage), "next": None if complete else advice}


def t_limit(rate: float, degrees_of_freedom: float) -> float:
    """The value that Student's t with these `degrees_of_freedom` exceeds at this `rate`."""
    from scipy.special import stdtrit

    return -float(stdtrit(max(degrees_of_freedom, 1.0), rate))


def robust_spread(deviations: Reals) -> tuple[float, float]:
    """The standard deviation of most `deviations` from zero, and its degrees of freedom."""
    # The median absolute deviation is 37 % as efficient as the sample variance.
    return 1.4826 * float(np.median(np.abs(deviations))), 0.37 * len(deviations)


def describe_checks(report: Mapping[str, Any]) -> list[str]:
    """Lines for the checks of a calibration's `report`. An older report has none."""
    checks: dict[str, Check] = report.get("checks", {})
    names = {key: key.replace("_", " ") for key in checks}
    lines = []
    if clear := [names[key] for key, each in checks.items() if each["result"] == NONE_FOUND]:
        lines.append(f"none found: {', '.join(clear)}")
    by_advice: dict[str, list[str]] = {}
    for key, each in checks.items():
        if each["next"]:
            name = names[key] + (" (others)" if each["result"] == FOUND else "")
            if key in CELL_FAULTS and each["coverage"]:
                name += f" ({int(100 * each['coverage'])} % would show)"
            by_advice.setdefault(each["next"], []).append(name.replace(") (", "; "))
    for advice, open_checks in by_advice.items():
        lines += [f"cannot tell from these readings: {', '.join(open_checks)}", f"  next: {advice}"]
    if checks:
        lines.append(
            f"false-alarm rate: at most {100 * report['false_alarm_rate']:g} % of calibrations"
        )
    return lines
