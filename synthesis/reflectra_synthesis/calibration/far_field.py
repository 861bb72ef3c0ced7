"""A probe in the near field: saying so, and reporting what a beam focused on it does far away."""

from dataclasses import replace

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.calibration.calibrated import CalibratedAntenna
from reflectra_synthesis.calibration.corrected import CorrectedAntenna
from reflectra_synthesis.calibration.report import useless_warning
from reflectra_synthesis.goals.build import build_goal
from reflectra_synthesis.pipeline.beam_spec import BeamSpec
from reflectra_synthesis.pipeline.synthesize import Beam
from reflectra_synthesis.reports.report import beam_report

_KEPT = ("quantisation_loss_db", "rounding_loss_db", "warnings")
_AT_PROBE = ("gain_dbi", "theta_deg", "phi_deg", "met", "margin_db")


def far_antenna(antenna: Antenna) -> Antenna:
    """Take a near probe to infinity.

    Args:
        antenna: Any antenna.

    Returns:
        The antenna as seen from afar: itself, unless it models a probe within 2D²/λ.
    """
    if isinstance(antenna, CorrectedAntenna):
        far = far_antenna(antenna.inner)
        return antenna if far is antenna.inner else antenna.carried_to(far)
    if isinstance(antenna, CalibratedAntenna) and antenna.setup.is_near(antenna.nominal):
        return antenna.far_field
    return antenna


def reported_far(beam: Beam, spec: BeamSpec) -> Beam:
    """Judge a beam in the far field, and add its calibration's warnings.

    Args:
        beam: A beam that was solved on any antenna.
        spec: Its table.

    Returns:
        The same settings. If they were made for a near probe, the report and the antenna are those
        of the far field, and the report keeps the probe's own figures under `at_probe`.
    """
    report, far = beam.report, far_antenna(beam.antenna)
    if far is not beam.antenna:
        judged = beam_report(far, spec, build_goal(spec, far), beam.state, beam.state)
        kept = {key: report[key] for key in _KEPT}
        report = report | judged | kept | {"at_probe": {key: report[key] for key in _AT_PROBE}}
    warnings = [*report["warnings"], *calibration_warnings(beam.antenna)]
    return replace(beam, antenna=far, report=report | {"warnings": warnings})


def calibration_warnings(antenna: Antenna) -> list[str]:
    """Say why a beam made on this antenna may not be what was asked for.

    Args:
        antenna: Any antenna. Only one under a calibration has warnings.

    Returns:
        A sentence for a near probe, and one for a calibration that predicts nothing.
    """
    while isinstance(antenna, CorrectedAntenna):
        antenna = antenna.inner
    if not isinstance(antenna, CalibratedAntenna):
        return []
    found = (antenna.setup.near_warning(antenna), useless_warning(antenna.calibration.report))
    return [warning for warning in found if warning]
