"""What a calibration reports of the range's geometry: only the values that the readings fix."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Flags, Reals
from reflectra_synthesis.calibration.checks import (
    CANNOT_TELL,
    MORE_DIRECTIONS,
    TEST_RATE,
    Check,
    check,
    t_limit,
)
from reflectra_synthesis.calibration.setup import Setup, far_field_distance_m
from reflectra_synthesis.calibration.setup_fit import SetupFit

_FIXED = 0.5  # a value is fixed if the readings bring its deviation under this share of its prior's
_NEARNESS = 6
_PARTS = {"feed_shift": [0, 1, 2], "turntable_zero": [3, 4], "probe_distance": [_NEARNESS]}


def setup_report(fit: SetupFit) -> dict[str, Any]:
    """The keys `setup`, `setup_uncertainty` and `checks` for a `fit` of the set-up."""
    values, deviations = fit.setup.values, fit.deviations
    limit = t_limit(TEST_RATE / (2 * len(values)), np.inf)
    fixed = deviations < _FIXED * fit.priors
    differs = np.abs(values - fit.stated.values) > limit * deviations
    given = fit.stated.nearness_per_m > 0
    fixed[_NEARNESS] |= given
    found = fixed & differs
    checks = {
        name: check(found[part].any(), fixed[part].mean(), MORE_DIRECTIONS)
        for name, part in _PARTS.items()
        if fit.priors[part].any()
    }
    if given and not found[_NEARNESS] and deviations[_NEARNESS] > _FIXED * fit.priors[_NEARNESS]:
        del checks["probe_distance"]  # the bench file states it, and the readings add nothing
    if not found.any():
        return {"setup": None, "setup_uncertainty": None, "checks": checks}
    nearness = values[_NEARNESS]
    fixed[_NEARNESS] &= nearness > limit * deviations[_NEARNESS]
    distance_m = 1 / nearness if fixed[_NEARNESS] else 0.0
    values[3], values[_NEARNESS] = -values[3], distance_m
    deviations = deviations.copy()
    deviations[_NEARNESS] *= distance_m**2
    return {
        "setup": _named(values, fixed),
        "setup_uncertainty": _named(deviations, fixed),
        "checks": checks,
    }


def _named(values: Reals, fixed: Flags) -> dict[str, Any]:
    scaled = values * np.array([1e3] * 3 + [180 / np.pi] * 3 + [1e3] * 2)
    shown = [float(value) if known else None for value, known in zip(scaled, fixed, strict=True)]
    return {
        "feed_shift_mm": shown[:3] if fixed[:3].any() else None,
        "probe_distance_mm": shown[_NEARNESS],
        "pivot_mm": shown[7],
        "azimuth_zero_deg": shown[4],
        "elevation_zero_deg": shown[3],
        "roll_deg": shown[5],
    }


def unfixed_setup(checks: dict[str, Check], advice: str) -> dict[str, Check]:
    """The `checks`, with those of the set-up unable to tell, and `advice` on what to measure."""
    return checks | {name: check(False, 0.0, advice) for name in _PARTS if name in checks}


def describe_setup(report: Mapping[str, Any]) -> list[str]:
    """A line for the set-up in a calibration's `report`, if it has one."""
    deviations = report.get("setup_uncertainty") or {}

    def text(value: Any, deviation: Any) -> str:
        if isinstance(value, list):
            return f"[{', '.join(map(text, value, deviation or [None] * len(value)))}]"
        if value is None:
            return "unknown"
        return f"{value:z.1f}" + ("" if deviation is None else f" +/- {max(deviation, 0.1):.1f}")

    parts = [
        f"{key} {text(value, deviations.get(key))}"
        for key, value in (report["setup"] or {}).items()
        if value
    ]
    return ["set-up: " + ", ".join(parts)] if parts else []


def near_probe_warning(setup: Setup, antenna: Antenna, report: Mapping[str, Any]) -> str | None:
    """What to say if the probe is within 2D²/λ of the antenna.

    Args:
        setup: The set-up that the model uses.
        antenna: The antenna.
        report: The calibration's report, which says whether the readings fix the distance.
    """
    if not setup.is_near(antenna):
        return None
    far = f"2D²/λ = {1e3 * far_field_distance_m(antenna):.0f} mm"
    where = (
        f"the probe is {1e3 / setup.nearness_per_m:.0f} mm away, and the far field begins at {far}"
    )
    if report.get("checks", {}).get("probe_distance", {}).get("result") == CANNOT_TELL:
        where = (
            f"the probe seems to be nearer than {far}, but these readings cannot tell that from a "
            "misplaced feed, so give distance_mm in [probe]"
        )
    return (
        f"{where}: calibrated beams are focused on the probe, and differ in the far field, "
        "unless [probe] has far_field = true"
    )
