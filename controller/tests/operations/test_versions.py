"""Whatever an earlier version wrote still opens, and what a later one wrote is left alone."""

import hashlib
import json
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from controller.tests.bench.lab import Lab, outcome
from controller.tests.operations.kept import (
    BENCH,
    LATEST,
    STORED,
    check_backup,
    contents,
    kept_store,
    rows,
)
from reflectra_controller.bench.hardware.bench_file import load_bench
from reflectra_controller.bench.store import log, schema
from reflectra_controller.bench.store.database import Database
from reflectra_synthesis.calibration import file as calibration_file
from reflectra_synthesis.cells.printed import cache
from reflectra_synthesis.description import design
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.geometry.points import Points
from synthesis.tests.calibration import test_joint as planted

# A new version adds its script's digest here, and its store with stored/make.py.
RELEASED = ["11571dd26674546d", "0fc771603a626ca6", "b4f0fc145d9a85da"]
VERSIONS = range(1, LATEST + 1)


def test_no_released_migration_is_edited_and_every_version_has_its_kept_file():
    digests = [hashlib.sha256(script.encode()).hexdigest()[:16] for script in schema.MIGRATIONS]
    assert digests == RELEASED
    names = [f"store-{n}.sql" for n in VERSIONS]
    names += [f"bench-format-{n + 1}.toml" for n in range(design.FORMAT)]
    names += [f"calibration-format-{n + 1}.json" for n in range(calibration_file.FORMAT)]
    assert [name for name in names if not (STORED / name).is_file()] == []


@pytest.mark.parametrize("version", VERSIONS)
def test_a_store_of_each_version_opens_whole(tmp_path, version):
    store = kept_store(tmp_path / "data/reflectra.sqlite", version)
    before = contents(store)
    with closing(Lab(tmp_path)) as lab:
        bench = lab.open(BENCH.read_text(), start=False)
        after = contents(store)
        assert {name: after[name] for name in before if name != "held_solutions"} == {
            name: before[name] for name in before if name != "held_solutions"
        }
        copies = [contents(path) for path in store.parent.glob(f"version-{version}-*.sqlite")]
        assert copies == ([before] if version < LATEST else [])

        # Before the start nothing is synthesised, so these can only have come from the store.
        beams = {beam.name: (beam.status, beam.stale) for beam in bench.beams()}
        book = {"book": ("ready", False)} if version > 1 else {}
        assert beams == {"left": ("ready", True), "up": ("ready", False), **book}
        assert [(run.kind, run.status, run.points_done) for run in bench.runs()] == [
            ("scan", "interrupted", 2),
            ("calibration", "done", 34),
            ("scan", "done", 5),
        ]
        assert (bench.run(1).note, lab.peak_deg(1)) == ("it's 20° left", -20)
        assert bench.state().calibration == 1
        assert not bench.commands.claim("cut off") and bench.commands.reply("answered")["ok"]

        bench.start()
        first_two = lab.rows(3)
        assert lab.ended(bench.resume(3, "test").id).status == "done"
        assert lab.rows(3)[:2] == first_two
        assert [row["theta_deg"] for row in lab.rows(3)] == [0, 5, 10, 15]
        assert outcome(bench.apply("up", "test")).calibration == 1


@pytest.mark.parametrize("version", VERSIONS)
def test_a_backup_of_each_version_is_taken_and_migrated(tmp_path, version):
    backup = kept_store(tmp_path / "backup", version)
    check_backup(backup)
    assert rows(backup, "PRAGMA user_version") == [(LATEST,)]
    assert len(contents(backup)["readings"]) == 5 + 34 + 2


def test_a_migration_that_fails_at_its_last_step_changes_nothing(tmp_path, monkeypatch):
    store = kept_store(tmp_path / "reflectra.sqlite", 1)
    before = contents(store)
    monkeypatch.setattr(
        schema, "MIGRATIONS", (*schema.MIGRATIONS, "DELETE FROM log; DROP TABLE x;")
    )
    with pytest.raises(InputError, match="no such table"):
        Database(tmp_path)
    assert (contents(store), rows(store, "PRAGMA user_version")) == (before, [(1,)])
    assert {path.name for path in tmp_path.iterdir()} == {"lock", store.name}


def test_the_kept_calibration_file_predicts_what_was_measured_with_it(tmp_path):
    spec = load_bench(BENCH).design()
    antenna = calibration_file.load_calibrated(spec, STORED / "calibration-format-1.json")
    ((settings, re, im),) = rows(
        kept_store(tmp_path / "store", 2),
        "SELECT settings, re, im FROM readings JOIN run_states USING (run, state)"
        " WHERE run = 1 AND theta_deg = 0",  # of the scan, which the fit never saw
    )
    state = antenna.cell.response(np.array([json.loads(settings)]))
    predicted = antenna.readings(state, Points(np.array([0j]))).item()
    assert predicted == pytest.approx(complex(re, im), rel=0.05)


def test_the_kept_file_with_learnt_words_and_coupling_predicts_its_surface():
    surface = planted.Lab(side=4, response=planted.coupled_words)
    antenna = calibration_file.load_calibrated(surface.design, STORED / "calibration-format-2.json")
    assert antenna.calibration.single_scattering
    assert surface.error_db(antenna, planted.CUT[::2]) < -15


def test_a_newer_bench_file_or_calibration_file_is_refused_as_newer(tmp_path):
    path = tmp_path / "newer"
    path.write_text(BENCH.read_text().replace("format = 1", "format = 99\nunknown = 1"))
    with pytest.raises(InputError, match=r"line 2: format: .* upgrade it for 99"):
        load_bench(path)
    path.write_text(json.dumps({"kind": calibration_file.KIND, "format": 99}))
    with pytest.raises(InputError, match=r"newer: .* upgrade it for 99"):
        calibration_file.load_calibrated(load_bench(BENCH).design(), path)


def test_another_versions_cell_table_is_neither_read_nor_replaced(tmp_path, monkeypatch):
    monkeypatch.setenv("REFLECTRA_CACHE", str(tmp_path))
    found = []
    for version, value in [(2, 20j), (1, 10j), (2, 0j)]:
        monkeypatch.setattr(cache, "FORMAT", version)
        found += cache.cached("key", lambda value=value: np.array([value])).tolist()
    assert found == [20j, 10j, 20j]


def test_the_stored_log_keeps_only_its_latest_entries(tmp_path, monkeypatch):
    monkeypatch.setattr(log, "KEPT_ENTRIES", 30)
    with closing(Database(tmp_path)) as database:
        entries = log.Log(database)
        for number in range(1, 201):
            entries.add("test", "apply", str(number), sqlite3.Error("x" * 5000))
        kept = entries.latest(1000)
    assert [entry.subject for entry in kept] == [str(n) for n in range(200, 170, -1)]
    assert len(kept[0].error) == 1000
