"""Names in any script, and the several ways in which Unicode can spell one."""

import pytest
from pydantic import TypeAdapter

from controller.tests.cli.conftest import reflectra as reflectra
from controller.tests.operations.kept import BOARDLESS, check_backup, kept_store, rows
from controller.tests.service.peers import BENCH, Peer, Served
from reflectra_synthesis.description.schema import Name

HINDI, THAI, TAMIL = "हिन्दी", "ทิศใต้", "தெற்கு"
COMPOSED, DECOMPOSED = "S\u00fcd", "Su\u0308d"
OHM, OMEGA = "50 \u2126", "50 \u03a9"
JAMO, SYLLABLE = "\u1112\u1161\u11ab", "\ud55c"
STEER = {"steer": {"theta_deg": 5}}
checked = TypeAdapter(Name).validate_python


@pytest.mark.parametrize(
    "name", [HINDI, THAI, TAMIL, COMPOSED, "q\u0303", OHM, JAMO, "\u0958" * 64]
)
def test_a_name_is_kept_as_it_is(name):
    assert checked(name) == name


def test_a_name_with_marks_is_composed_before_it_is_counted():
    assert checked("u\u0308" * 64) == "\u00fc" * 64
    assert checked("a\u0302\u0323") == checked("a\u0323\u0302") == "\u1ead"


@pytest.mark.parametrize(
    "name",
    [
        "\u0308u",
        "a \u0308",
        "a-\u0308b",
        "u\u0308" * 65,
        "कि" * 33,
        "कि/क",
        "कि\n",
        "कि\u202eक",
        "",
    ],
)
def test_a_stray_mark_or_a_bad_name_with_marks_is_refused(name):
    with pytest.raises(ValueError, match="cannot be a name"):
        checked(name)


def test_names_with_marks_work_everywhere(tmp_path, reflectra):
    text = BENCH.replace('"lab"', f'"{THAI}"').replace("beams.left", f'beams."{HINDI}"')
    with Served(tmp_path, text=text) as served, Peer(served.mqtt_port, THAI) as peer:
        client = served.client
        assert client.apply(HINDI)["beam"] == HINDI
        assert client.define(DECOMPOSED, STEER)["name"] == COMPOSED
        assert peer.ask("define", beam=COMPOSED, **STEER)["ok"]
        assert peer.ask("define", beam=TAMIL, **STEER)["ok"]
        assert [beam["name"] for beam in client.beams()] == [HINDI, "right", COMPOSED, TAMIL]

        assert peer.ask("apply", beam=DECOMPOSED)["ok"] and client.state()["beam"] == COMPOSED
        assert reflectra("apply", TAMIL, "--url", served.url).status == 0
        assert client.apply(DECOMPOSED)["beam"] == COMPOSED
        run = client.wait(client.scan([0], beams=[DECOMPOSED, HINDI]))
        assert [point["beam"] for point in client.points(run)] == [COMPOSED, HINDI]
        client.play([DECOMPOSED, HINDI], dwell_s=60)
        client.cancel_sequence()
        named = served.http.get(f"beams/{DECOMPOSED}/export.csv").headers["content-disposition"]
        assert named.endswith("filename*=UTF-8''S%C3%BCd.csv")
        assert reflectra("beams", "delete", DECOMPOSED, "--url", served.url).status == 0
        check_backup(backup := client.backup(tmp_path / "backup"))
        assert rows(backup, "SELECT name FROM definitions") == [(TAMIL,)]


def test_stored_names_that_are_not_composed_keep_working(tmp_path):
    """The store has a beam named with an ohm sign, another with an omega, and a third in jamo."""
    change = f"UPDATE codebook SET name = '{JAMO}';" + "".join(
        f"INSERT INTO definitions SELECT '{name}', beam_table, NULL FROM definitions LIMIT 1;"
        for name in (OHM, OMEGA)
    )
    kept_store(tmp_path / "data/reflectra.sqlite", change=change)
    with Served(tmp_path, text=BOARDLESS) as served:
        client = served.client
        assert client.apply(SYLLABLE)["beam"] == client.apply(JAMO)["beam"] == JAMO
        assert [client.beam(name)["name"] for name in (OHM, OMEGA)] == [OHM, OMEGA]
        client.delete(OMEGA)
        assert client.define(OMEGA, STEER)["name"] == OHM
        assert [beam["name"] for beam in client.beams()] == ["left", "up", OHM, JAMO]
