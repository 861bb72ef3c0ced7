import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from reflectra_controller.instruments.mount import axis_angles
from reflectra_controller.instruments.turntables.rotctld import RotctldSpec
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.errors import InputError


def table(**keys):
    return parse(RotctldSpec, {"driver": "rotctld", "address": "127.0.0.1", **keys})


def test_the_turned_antenna_sees_the_probe_where_it_was_asked_to():
    for theta_deg, phi_deg in np.random.default_rng(0).uniform([-90, -360], [90, 360], (100, 2)):
        azimuth, elevation = axis_angles(table(), theta_deg, phi_deg)
        # Clockwise about the vertical y, then nose up about the carried x. The probe is at +z.
        turned = Rotation.from_euler("YX", [-azimuth, -elevation], degrees=True)
        theta, phi = np.radians([theta_deg, phi_deg])
        asked = [np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]
        assert turned.inv().apply([0, 0, 1]) == pytest.approx(asked, abs=1e-7)


@pytest.mark.parametrize(
    ("keys", "direction", "angles"),
    [
        ({}, (25, 180), (-25, 0)),
        ({}, (90, 180), (-90, 0)),
        ({}, (25, 90), (0, -25)),
        ({"axes": 1}, (0, 33), (0, 0)),
        ({"axes": 1, "cut_phi_deg": 90}, (25, 270), (-25, 0)),
        ({"azimuth": {"zero_deg": 180, "sign": -1}}, (25, 0), (155, 0)),
        ({"azimuth": {"limits_deg": [0, 360]}}, (-25, 0), (335, 0)),
        ({"azimuth": {"limits_deg": [-30, 30]}}, (30, 180), (-30, 0)),
        ({"elevation": {"zero_deg": 45, "limits_deg": [0, 90]}}, (25, 90), (0, 20)),
    ],
)
def test_axis_angles(keys, direction, angles):
    assert axis_angles(table(**keys), *direction) == angles


@pytest.mark.parametrize(
    ("keys", "direction", "said"),
    [
        ({"axes": 1}, (10, 45), "can only cut at phi 0°"),
        ({"azimuth": {"limits_deg": [-30, 30]}}, (31, 0), "needs azimuth 31°"),
        ({"elevation": {"limits_deg": [0, 90]}}, (5, 90), "needs elevation -5°"),
        ({}, (91, 0), "within ±90°"),
        ({}, (float("nan"), 0), "within ±90°"),
    ],
)
def test_a_direction_out_of_reach(keys, direction, said):
    with pytest.raises(InputError, match=said):
        axis_angles(table(**keys), *direction)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"azimuth": {"limits_deg": [30, -30]}}, "swap"),
        ({"address": "TCPIP::vna::INSTR"}, "host:port"),
        ({"axes": 3}, "axes"),
    ],
)
def test_a_bad_table(keys, said):
    with pytest.raises(InputError, match=said):
        table(**keys)
