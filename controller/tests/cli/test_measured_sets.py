"""Calibrations of real surfaces, from public readings that are kept outside the repository."""

import csv
import json

import numpy as np
import pytest

from benchmarks import measured_sets
from benchmarks.measured import CASES
from controller.tests.cli.test_offline import columns, reflectra

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        not measured_sets.FOLDER.is_dir(), reason="the readings in ../shared/measured are absent"
    ),
]
LIMITS_DB = {(name, states): limits for name, states, limits in CASES}


@pytest.mark.parametrize(
    ("name", "states"), [("darmstadt", 200), ("columns", 32), ("columns", 200)]
)
def test_a_real_surface_is_predicted_within_its_limit(name, states):
    readings = getattr(measured_sets, name)()
    assert np.less(readings.errors_db(states, readings.predict_db), LIMITS_DB[name, states]).all()


def test_a_real_surface_between_fixed_horns_is_predicted_in_the_first_of_its_folds():
    readings = measured_sets.poznan()
    training, test = readings.splits(20)[0]
    misses = readings.predict_db(training, test) - readings.db[test]
    errors = [np.sqrt(np.mean(each**2)) for each in (misses, misses[readings.strong[test]])]
    assert np.less(errors, LIMITS_DB["poznan", 20]).all()


def test_the_command_line_fits_the_source_files_alike_in_any_order(tmp_path):
    folder, readings = measured_sets.FOLDER / "darmstadt", measured_sets.darmstadt()

    def write(name, source, numbers, drop=()):
        head, *rows = csv.reader((folder / source).read_text().splitlines())
        kept = [k for k, heading in enumerate(head) if heading not in drop]
        lines = [",".join(row[k] for k in kept) for row in [head, *(rows[n] for n in numbers)]]
        (tmp_path / name).write_text("\n".join(lines))

    def predict_db(training, test):
        write("s.csv", "states.csv", training)
        write("r.csv", "readings.csv", training, ("dbm_at_-90", "dbm_at_90"))
        write("t.csv", "states.csv", test)
        bench = str(folder / "bench.toml")
        done = reflectra(
            tmp_path, "calibration", "fit", bench, "s.csv", "r.csv", "--out=c.json", "--json"
        )
        assert done.returncode == 0, done.stderr
        assert json.loads(done.stdout)["drift_db"] == 0
        arguments = bench, "t.csv", "--calibration=c.json", "--csv=p.csv"
        assert reflectra(tmp_path, "calibration", "predict", *arguments).returncode == 0
        return columns(tmp_path / "p.csv")["db"].reshape(len(test), -1)

    errors = readings.errors_db(60, predict_db)
    assert np.less(errors, LIMITS_DB["darmstadt", 60]).all()
    in_order = readings.errors_db(
        60, lambda training, test: readings.predict_db(np.sort(training), test)
    )
    assert in_order == pytest.approx(errors, abs=0.03)
