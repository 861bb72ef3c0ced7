"""Sequences and tracking over REST, MQTT and the command line."""

import io
import json
import subprocess
import sys

import pytest

from controller.tests.service.peers import eventually
from reflectra_controller import ServiceError
from reflectra_controller.cli.playback import directions
from reflectra_synthesis.errors import InputError


def command(served, *arguments, text=""):
    line = [sys.executable, "-m", "reflectra_controller", *arguments, "--url", served.url, "--json"]
    return subprocess.run(line, input=text, capture_output=True, text=True, timeout=60)


def test_a_sequence_is_played_and_cancelled_either_way(served, peer):
    done = command(served, "play", "left", "right:0.01", "--dwell", "0", "--repeats", "2")
    assert (done.returncode, json.loads(done.stdout)["steps_done"]) == (0, 4)
    eventually(lambda: peer.on("state")[-1] == served.client.state())
    assert peer.ask("sequence", steps=["left"], dwell_s=86_400)["ok"]
    with pytest.raises(ServiceError, match="holds the bench"):
        served.client.apply("right")
    assert peer.ask("cancel_sequence")["result"]["status"] == "cancelled"
    assert peer.ask("sequence_status")["result"] == served.client.sequence()


def test_directions_from_standard_input_are_all_accounted_for(served):
    done = command(served, "track", text="".join(f"{n / 100}, 90\n" for n in range(2001)))
    record = json.loads(done.stdout)
    assert record["received"] == record["applied"] + record["dropped"] == 2001
    assert served.client.state()["direction"] == {"theta_deg": 20, "phi_deg": 90}
    refused = command(served, "track", text="# theta\n91\n")
    assert (refused.returncode, refused.stderr[:14]) == (2, "error: line 2:")


def test_directions_on_their_topic_are_all_accounted_for(served, peer):
    for n in range(101):
        peer._paho.publish(peer.prefix + "track", json.dumps({"u": 0, "v": n / 200}))
    eventually(lambda: served.client.tracking()["received"] == 101)
    record = peer.ask("end_track")["result"]
    assert (record["applied"] + record["dropped"], record["pending"]) == (101, 0)
    assert record["direction"] == pytest.approx({"theta_deg": 30, "phi_deg": 90})
    eventually(lambda: peer.on("state")[-1]["direction"] == record["direction"])

    peer._paho.publish(peer.prefix + "track", '{"theta_deg": 100}')
    assert "theta_deg" in peer.await_nth("reply")["error"]
    peer._paho.publish(peer.prefix + "track", '{"theta_deg": 1}', retain=True)
    assert "retained" in peer.await_nth("reply", 1)["error"]
    assert served.client.tracking() == record


def test_the_forms_of_a_line():
    text = "1\n\n2 90 # east\n-3.5,\t45\r\n"
    assert list(directions(io.StringIO(text))) == [(1, 0), (2, 90), (-3.5, 45)]


@pytest.mark.parametrize("line", ["nan", "1 inf", "1 2 3", "1,", "1,5 2,5", "left", "1" * 2000])
def test_a_wrong_line_is_named(line):
    with pytest.raises(InputError, match="line 2"):
        list(directions(io.StringIO(f"0\n{line}\n")))
