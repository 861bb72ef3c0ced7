"""The runs `maximize` and `rank` through the Python client and MQTT."""

from controller.tests.service.peers import eventually


def test_the_client_searches_and_then_ranks_the_saved_beam(served):
    bench = served.client
    found = bench.wait(bench.maximize(32, save_as="desk"))["result"]
    assert bench.state()["settings"] == found["settings"]
    ranked = bench.wait(bench.rank(["left", "desk", "right"], apply=True))["result"]
    assert ranked["best"] == bench.state()["beam"] == "desk"


def test_mqtt_starts_both_runs_and_publishes_their_results(served, peer):
    def result(**request):
        topic = f"runs/{peer.ask('run', **request)['result']['id']}"
        eventually(lambda: any(run["status"] == "done" for run in peer.on(topic)))
        return peer.on(topic)[-1]["result"]

    assert result(kind="maximize", readings=8, method="flip")["readings"] == 8
    assert result(kind="rank", beams=["left", "right"], theta_deg=25)["best"] == "right"
    assert peer.ask("run", kind="maximize", readings=0)["ok"] is False
