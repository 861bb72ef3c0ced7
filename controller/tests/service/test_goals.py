"""A focus, several beams, a difference pattern and a sidelobe ceiling, through the service."""

import pytest

from controller.tests.service.peers import BENCH, Served
from reflectra_controller import ServiceError

LEFT, RIGHT = {"theta_deg": -25, "phi_deg": 0}, {"theta_deg": 30, "phi_deg": 0}
TWO_BEAMS = {"steer": [LEFT, RIGHT | {"level_db": -6}]}
MONOPULSE = {"steer": {"theta_deg": 0}, "difference": {"phi_deg": 0}}
FOCUS = {"focus": {"distance_mm": 300, "theta_deg": 10, "phi_deg": 0}}
CEILING = {"steer": LEFT, "max_sidelobe_db": -15}


@pytest.mark.slow
@pytest.mark.parametrize("table", [TWO_BEAMS, MONOPULSE, FOCUS, CEILING])
def test_a_goal_is_defined_applied_and_drawn(served, peer, table):
    beam = peer.ask("define", beam="goal", **table)["result"]
    assert beam["report"]["met"]
    assert served.client.apply("goal")["beam"] == "goal"
    drawn = served.http.get("pattern", params={"beam": "goal"}).json()["figures"]
    previewed = served.http.post("preview", json={"table": table}).json()["pattern"]["figures"]
    for key in ("gain_dbi", "sidelobe_db"):
        assert drawn[key] == pytest.approx(beam["report"][key], abs=0.01)
        assert previewed[key] == pytest.approx(beam["report"][key], abs=0.2)


def test_the_receiver_reads_two_beams_at_their_levels(served):
    served.client.define("two", **TWO_BEAMS)
    served.client.apply("two")
    left, right = (served.client.measure(theta)["db"] for theta in (-25, 30))
    assert right - left == pytest.approx(-6, abs=1.5)


@pytest.mark.slow
@pytest.mark.parametrize("table", [TWO_BEAMS, MONOPULSE, CEILING])
def test_a_goal_is_refined(served, table):
    served.client.define("refined", **table)
    run = served.client.wait(served.client.refine("refined", rounds=2, directions=20))
    assert run["status"] == "done"
    assert len(served.client.beam("refined")["report"]["refined"]["measured"]) == 2


@pytest.mark.slow
def test_a_focus_is_refined_with_the_probe_at_its_distance(tmp_path):
    with Served(tmp_path, text=BENCH + "\n[probe]\ndistance_mm = 300\n") as near:
        near.client.define("near", **FOCUS)
        run = near.client.wait(near.client.refine("near", rounds=2, directions=20))
        assert run["status"] == "done"
        report = near.client.beam("near")["report"]
        assert report["refined"]["measured"]
        assert report["focus"]["loss_db"] < 0.5


def test_a_focus_behind_the_surface_is_refused(served):
    with pytest.raises(ServiceError, match=r"focus\.position_mm: .* in front"):
        served.client.define("behind", focus={"position_mm": [0, 0, -300]})
