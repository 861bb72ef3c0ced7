"""Named beams: what is kept, what wins a clash, and what is synthesised again."""

import pytest

from controller.tests.bench.lab import BENCH_FILE, outcome, until
from reflectra_controller.errors import BenchError, NotFound, Refused
from reflectra_synthesis.errors import InputError


def steering(beam):
    return beam.source, beam.table["steer"]["theta_deg"]


def test_a_defined_beam_is_kept_with_its_settings_and_report(lab):
    defined = outcome(lab.define("new", 12))
    assert defined.report["theta_deg"] == pytest.approx(12, abs=1)
    bench = lab.open(start=False)  # so nothing can be synthesised again
    assert bench.beam("new") == defined
    assert [beam.name for beam in bench.beams()] == ["left", "right", "new"]
    bench.delete("new", "test")
    with pytest.raises(NotFound):
        lab.open().beam("new")


@pytest.mark.parametrize(
    ("old", "new", "statuses"),
    [
        ("speed = 500", "speed = 400", ["ready", "ready"]),
        ("25, phi_deg = 180", "20, phi_deg = 180", ["synthesizing", "ready"]),
        ("q = 6.0", "q = 5.0", ["synthesizing"] * 2),
        ("step_deg = 1.0", "step_deg = 2.0", ["synthesizing"] * 2),
    ],
)
def test_a_result_is_reused_only_while_what_made_it_is_unchanged(lab, old, new, statuses):
    bench = lab.open(BENCH_FILE.replace(old, new), start=False)
    assert [beam.status for beam in bench.beams()] == statuses


def test_the_later_of_a_definition_and_an_edit_of_the_file_wins(lab):
    outcome(lab.define("right", 10))
    assert steering(lab.open().beam("right")) == ("network", 10)
    edited = BENCH_FILE.replace("25, phi_deg = 0", "30, phi_deg = 0")
    assert steering(lab.open(edited, start=False).beam("right")) == ("file", 30)
    assert steering(lab.open(start=False).beam("right")) == ("file", 25)


def test_the_current_beam_loses_its_name_when_that_means_something_else(lab):
    settings = lab.apply("right").settings
    with pytest.raises(Refused, match="bench file"):
        lab.bench.delete("right", "test")
    heard = []
    lab.bench.subscribe(heard.append)
    outcome(lab.define("right", 10))
    assert (heard[-1].beam, heard[-1].settings) == (None, settings)
    assert lab.apply("right").settings != settings
    lab.bench.delete("right", "test")
    assert heard[-1].beam is None
    assert lab.apply("right").beam == "right"
    assert lab.bench.beam("right").settings == settings


def test_a_failed_definition_loses_nothing(lab):
    before = lab.apply("left"), lab.bench.beam("left")
    lab.database.execute("PRAGMA query_only = ON")
    with pytest.raises(BenchError, match="cannot use"):
        outcome(lab.define("left", 3))
    with pytest.raises(InputError, match="name"):
        lab.define("a/b", 3)
    assert (lab.bench.state(), lab.bench.beam("left")) == before


def test_the_last_definition_accepted_wins_though_an_earlier_one_ends_later(lab):
    bench = lab.open(start=False)
    slow = lab.define("new", 3)
    outcome(lab.define("new", 25))  # the table of `right`, whose result is stored
    bench.start()
    until(slow.done)
    assert steering(bench.beam("new")) == ("network", 25)


def test_deleting_a_beam_ends_its_synthesis(lab):
    bench = lab.open(start=False)
    waiting = [lab.define("new", 3), bench.apply("new", "test")]
    assert bench.beam("new").status == "synthesizing"
    bench.delete("new", "test")
    bench.start()
    for command in waiting:
        with pytest.raises(Refused, match="deleted"):
            outcome(command)
    assert [beam.name for beam in bench.beams()] == ["left", "right"]
