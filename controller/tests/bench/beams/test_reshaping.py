"""A beam that is defined again goes on from its last solution."""

from controller.tests.bench.lab import outcome
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.pipeline.beam_spec import BeamSpec


def define(bench, name, null_deg):
    null = {"theta_deg": null_deg, "phi_deg": 0, "max_db": -25}
    spec = parse(BeamSpec, {"steer": {"theta_deg": 0, "phi_deg": 0}, "nulls": [null]})
    return outcome(bench.define(name, spec, "test")).report


def test_only_a_name_with_a_solution_goes_on_from_it_even_after_a_restart(lab):
    assert not define(lab.bench, "notch", 50)["continued"]
    nudged = define(lab.bench, "notch", 52)
    assert nudged["continued"] and nudged["met"]
    assert not define(lab.bench, "other", 53)["continued"]
    assert define(lab.open(), "notch", 54)["continued"]
