"""Requests: the angles a scan visits, and what is refused."""

import pytest

from reflectra_controller.bench.messages.requests import SettingsRequest, along
from reflectra_controller.bench.runs.kinds import RunRequest
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.errors import InputError


def sweep(start, stop, step):
    return {"start": start, "stop": stop, "step": step}


@pytest.mark.parametrize(
    ("axis", "expected"),
    [
        (5, [5]),
        ([3, -1, 3], [3, -1, 3]),
        (sweep(-45, 45, 3), list(range(-45, 46, 3))),
        (sweep(-0.3, 0.3, 0.1), [-0.3, -0.2, -0.1, 0, 0.1, 0.2, 0.3]),
        (sweep(0, 10, 4), [0, 4, 8]),
        (sweep(10, 0, -5), [10, 5, 0]),
        (sweep(10, 0, 5), [10, 5, 0]),
        (sweep(7, 7, 1), [7]),
    ],
)
def test_an_axis_gives_exactly_these_angles(axis, expected):
    assert along(parse(RunRequest, {"theta_deg": axis}).root.theta_deg) == expected


@pytest.mark.parametrize("parts", [3, 7, 11, 13, 270])
def test_a_rounded_step_still_lands_on_stop(parts):
    thetas = along(parse(RunRequest, {"theta_deg": sweep(0, 90, 90 / parts)}).root.theta_deg)
    assert (len(thetas), thetas[-1]) == (parts + 1, 90)


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"theta_deg": [1, 2], "phi_deg": [0, 90]}, [1, 0, 2, 0, 2, 90, 1, 90]),
        ({"directions": [{"u": 0, "v": 0.5}, {"theta_deg": -10}]}, [30, 90, -10, 0]),
    ],
)
def test_a_calibration_takes_a_grid_or_a_list(fields, expected):
    request = parse(RunRequest, {"kind": "calibration"} | fields).root
    assert request.chosen_directions().ravel() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"theta_deg": sweep(0, 1, 0)}, "zero"),
        ({"theta_deg": sweep(0, 1, -1)}, "never reaches"),
        ({"theta_deg": sweep(0, 1, 1e-300)}, "250,000"),
        ({"theta_deg": sweep(-1e308, 1e308, 1)}, "250,000"),
        ({"theta_deg": sweep(0, 90, 0.1), "phi_deg": sweep(0, 360, 0.1)}, "250,000"),
        ({"theta_deg": [0, -91]}, "-91"),
        ({"theta_deg": []}, "theta_deg"),
        ({"theta_deg": float("nan")}, "theta_deg"),
        ({"theta_deg": True}, "theta_deg"),
        ({"theta_deg": {"start": 0, "stop": 1, "stpe": 1}}, "stpe: unknown key"),
        ({"theta_deg": 0, "kind": "sacn"}, "scan"),
        ({"theta_deg": 0, "beam": "a", "beams": ["b"]}, "not both"),
        ({"theta_deg": 0, "frequency_ghz": [7, 0]}, "above 0"),
        ({"theta_deg": 0, "frequency_ghz": 7e9}, "at most 10,000 GHz"),
        ({"theta_deg": 0, "frequency_ghz": [7, 7]}, "twice"),
        ({"theta_deg": 0, "frequency_ghz": sweep(1, 9, 0.001)}, "1,001"),
        ({"theta_deg": 0, "repeats": 0}, "repeats"),
        ({"kind": "calibration", "phi_deg": 0}, "needs theta_deg"),
        ({"kind": "calibration", "theta_deg": 0, "directions": [{"u": 0, "v": 0}]}, "not both"),
        ({"kind": "calibration", "directions": [{"u": 0.8, "v": 0.8}]}, "no such direction"),
        ({"kind": "calibration", "directions": [{"u": 0, "phi_deg": 0}]}, "or u and v"),
        ({"kind": "refine", "round": 2}, "did you mean rounds"),
    ],
)
def test_a_bad_run_is_refused_with_its_cause(fields, cause):
    with pytest.raises(InputError, match=cause):
        parse(RunRequest, fields)


@pytest.mark.parametrize("fields", [{}, {"word": [1], "phase_deg": [1]}])
def test_settings_take_exactly_one_list(fields):
    with pytest.raises(InputError, match="exactly one"):
        parse(SettingsRequest, fields)
