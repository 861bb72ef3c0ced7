"""The far-field report of a beam that was focused on a near probe."""

from dataclasses import replace

from reflectra_synthesis.goals.build import build_goal
from reflectra_synthesis.pipeline.beam_spec import BeamSpec
from reflectra_synthesis.pipeline.synthesize import Beam
from reflectra_synthesis.reports.report import beam_report

_KEPT = ("quantisation_loss_db", "rounding_loss_db", "warnings")
_AT_PROBE = ("gain_dbi", "theta_deg", "phi_deg", "met", "margin_db")


def reported_far(beam: Beam, spec: BeamSpec) -> Beam:
    """Judge a beam in the far field, and add its calibration's warnings.

    Args:
        beam: A beam that was solved on any antenna.
        spec: Its table.

    Returns:
        The same settings. If they were made for a near probe, the report and the antenna are those
        of the far field, and the report keeps the probe's own figures under `at_probe`.
    """
    report, far = beam.report, beam.antenna.in_far_field()
    if far is not beam.antenna:
        judged = beam_report(far, build_goal(spec, far), beam.state, beam.state)
        kept = {key: report[key] for key in _KEPT}
        report = report | judged | kept | {"at_probe": {key: report[key] for key in _AT_PROBE}}
    warnings = [*report["warnings"], *beam.antenna.calibration_warnings()]
    return replace(beam, antenna=far, report=report | {"warnings": warnings})
