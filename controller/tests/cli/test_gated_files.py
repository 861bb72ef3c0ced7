"""`calibration fit --gate-span`, on sweeps that are summed here from a known truth."""

import json

import numpy as np
import pytest

BENCH = """
name = "lab"
[antenna]
frequency_ghz = 10.003
lattice = { kind = "rectangular", pitch_mm = 15, columns = 3, rows = 3 }
[cell]
kind = "shifter"
bits = 3
"""
SWEEP_GHZ = np.linspace(9, 11, 101)
RANDOM = np.random.default_rng(0)
WORDS, OFFSETS_DEG = RANDOM.integers(0, 8, (40, 9)), RANDOM.normal(0, 20, 9)
CELLS = np.exp(1j * np.radians(45 * WORDS + OFFSETS_DEG))
ECHO = 0.5 * CELLS @ np.exp(2j * np.arange(9))
SWEEPS = sum(
    np.outer(level, np.exp(-2j * np.pi * SWEEP_GHZ * delay_ns))
    for level, delay_ns in [(CELLS.sum(axis=1), 14), (ECHO, 25), (np.full(40, 20), 5)]
)


@pytest.fixture
def fit(reflectra, tmp_path):
    (tmp_path / "lab.toml").write_text(BENCH)
    rows = [f"{s + 1},{n + 1},{word}\n" for (s, n), word in np.ndenumerate(WORDS)]
    (tmp_path / "states.csv").write_text("state,element,word\n" + "".join(rows))
    files = tmp_path / "lab.toml", tmp_path / "states.csv"
    return lambda *more: reflectra(
        "calibration", "fit", *files, *more, "--out", tmp_path / "lab.json", "--json"
    )


def table(folder, rows=slice(None)):
    lines = [
        f"{s + 1},0,0,{SWEEP_GHZ[k]},{z.real},{z.imag}\n" for (s, k), z in np.ndenumerate(SWEEPS)
    ]
    (folder / "sweeps.csv").write_text("state,u,v,frequency_ghz,re,im\n" + "".join(lines[rows]))
    return folder / "sweeps.csv"


def saves(folder):
    (folder / "saves").mkdir()
    for state, sweep in enumerate(SWEEPS, 1):
        lines = [
            f"{f} 0 0 {z.real} {z.imag} 0 0 0 0\n" for f, z in zip(SWEEP_GHZ, sweep, strict=True)
        ]
        (folder / "saves" / f"state{state}.s2p").write_text("# GHz S RI R 50\n" + "".join(lines))
    return folder / "saves"


@pytest.mark.parametrize("write", [table, saves])
def test_the_cells_are_found_behind_an_echo_and_a_stronger_direct_path(fit, tmp_path, write):
    result = fit(write(tmp_path), "--gate-span", 8)
    assert result.status == 0, result.err
    report = json.loads(result.out)
    assert report["gate"]["centre_ns"] == pytest.approx(14, abs=0.05)
    found = [cell["phase_offset_deg"] for cell in report["cells"]]
    assert np.std(found - OFFSETS_DEG) < 0.2


@pytest.mark.parametrize(
    ("rows", "flags", "message"),
    [
        (slice(-1), ["--gate-span", 8], "sweeps.csv: the sweep at line 3941 has only 100 of"),
        (slice(0, None, 101), ["--gate-span", 8], "sweeps.csv: time gating needs a sweep of"),
        (slice(None), ["--gate-centre", 8], "--gate-centre needs --gate-span"),
    ],
)
def test_files_that_cannot_be_gated_are_refused(fit, tmp_path, rows, flags, message):
    result = fit(table(tmp_path, rows), *flags)
    assert (result.status, message in result.err) == (2, True), result.err
    assert not (tmp_path / "lab.json").exists()
