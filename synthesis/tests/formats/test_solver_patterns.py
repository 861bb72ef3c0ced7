"""CST, HFSS and FEKO patterns and plain tables, against dipoles in closed form."""

import contextlib
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from reflectra_synthesis.errors import FileWarning, InputError
from reflectra_synthesis.formats.patterns.recognise import pattern_reader, read_pattern
from synthesis.tests.solver_files import (
    TILTED,
    TURNSTILE,
    cst_text,
    db,
    dipole,
    ffd,
    ffe,
    ffs,
    grid,
    in_basis,
    report,
)

BOTH = [TILTED, TURNSTILE]
THETA, PHI = grid()
FIELD = dipole(TILTED, THETA, PHI)
TOTAL = np.linalg.norm(FIELD, axis=0)
ANGLES = {"d [mm]": 3, "Freq [MHz]": 10000, "Phi [rad]": np.radians(PHI), "Theta [deg]": THETA}


def parts(forms, names=("Theta", "Phi"), field=FIELD):
    pairs = list(zip(names, field, strict=True))
    return {form.format(name): f(values) for name, values in pairs for form, f in forms.items()}


RE_IM = {"re(rE{}) [mV]": lambda v: 1e3 * v.real, "im(rE{}) [mV]": lambda v: 1e3 * v.imag}
COMPLEX = {"rE{} [V]": lambda values: [f"{v.real:.9g} + {v.imag:.9g}i" for v in values]}
FILES = {
    "cst": cst_text(THETA, PHI, FIELD),
    "ffs": ffs(BOTH),
    "ffd": ffd(BOTH),
    "ffe": ffe(BOTH),
    "report": report(ANGLES | parts(RE_IM)),
    "complex": report(ANGLES | parts(COMPLEX)),
    "table": report(
        {"Theta (deg)": THETA, "phi_deg": PHI}
        | parts({"{}_re": np.real, "{}_im": np.imag}, ("etheta", "ephi"))
    ),
}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("patterns") / "pattern.txt"

    def read(text, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return read_pattern(path)

    return read


def check(pattern, moments, points=117):
    angles = np.degrees([pattern.theta, pattern.phi])
    assert pattern.phase
    assert pattern.field.shape == (len(moments), 2, points)
    np.testing.assert_allclose(pattern.field, [dipole(m, *angles) for m in moments], atol=2e-6)


@pytest.mark.parametrize("moment", BOTH)
@pytest.mark.parametrize("angles", [grid(), grid(range(-180, 180, 15), range(-90, 91, 45))])
@pytest.mark.parametrize(
    ("basis", "names", "total", "unit", "scale"),
    [
        ("spherical", ("Theta", "Phi  "), "Dir.", "dBi", "directivity"),
        ("spherical", ("Theta", "Phi  "), "E   ", "V/m", "relative"),
        ("circular", ("Left ", "Right"), "Grlz", "", "gain"),
        ("ludwig circular", ("Left ", "Right"), "Gain", "dB", "gain"),
        ("ludwig", ("Horiz", "Verti"), "Dir.", "", "directivity"),
        ("ludwig", ("Cross", "Copol"), "V   ", "dBV", "volts"),
    ],
)
def test_cst_text(read, moment, angles, basis, names, total, unit, scale):
    pattern = read(
        cst_text(*angles, in_basis(basis, dipole(moment, *angles), angles[1]), names, total, unit)
    )
    check(pattern, [moment], len(angles[0]))
    assert pattern.scale == scale


@pytest.mark.parametrize("pole", [1, -1])
def test_negative_theta_with_the_unit_vectors_of_the_opposite_half_plane(read, pole):
    theta, phi = grid(range(-180, 180, 15), range(-90, 91, 45))
    field = dipole(TILTED, abs(theta), phi + 180 * (theta < 0)) * np.where(theta == -180, pole, 1)
    check(read(cst_text(theta, phi, field)), [TILTED], 120)


def test_a_turnstile_is_right_handed_on_its_axis(read):
    co, cross = abs(read(ffs([TURNSTILE])).parts("rhcp")[0, :, 0]) ** 2
    assert (co, cross) == pytest.approx((1.5, 0), abs=1e-6)


@pytest.mark.parametrize(
    ("text", "scale"),
    [
        (ffs(BOTH), "directivity"),
        (ffd(BOTH), "volts"),
        (ffe(BOTH, version=3), "gain"),
        (ffe(BOTH, "Directivity", version=8), "directivity"),
    ],
    ids=["ffs", "ffd", "ffe3", "ffe8"],
)
def test_several_frequencies_and_a_cut_last_row(read, text, scale):
    pattern = read(text)
    check(pattern, BOTH)
    assert (pattern.scale, pattern.frequencies_ghz, pattern.warnings) == (scale, (10, 20), ())
    for lost in (3, 25):
        pattern = read(text[:-lost])
        check(pattern, BOTH, 116)
        assert f"line {text.count(chr(10))}: the last row is cut short" in pattern.warnings[0]
    with pytest.raises(InputError, match="claims"):
        read(text[:-1000])


def test_frequency_independent_ffd(read):
    pattern = read(ffd([TILTED], named=False))
    check(pattern, [TILTED])
    assert pattern.frequencies_ghz is None


def test_feko_uv_grid_keeps_the_visible_points(read):
    visible = sum((i / 6) ** 2 + (j / 4) ** 2 <= 1 for i in range(-6, 7) for j in range(-4, 5))
    check(read(ffe(BOTH, uv=True)), BOTH, visible)


@pytest.mark.parametrize(
    "columns",
    [
        parts(RE_IM),
        parts(COMPLEX),
        parts({"mag(rE{}) [V]": abs, "ang_rad(rE{}) [rad]": np.angle}),
        parts({"dB(rE{}) []": db, "ang_deg(rE{}) [deg]": lambda v: np.angle(v, deg=True)}),
        parts(RE_IM, ("LHCP", "RHCP"), in_basis("circular", FIELD, PHI)),
        parts(RE_IM, ("L3X", "L3Y"), in_basis("ludwig", FIELD, PHI)),
        parts(RE_IM, field=9 * FIELD) | {"dB(GainTotal) []": db(TOTAL)},
    ],
)
def test_hfss_fields_with_a_header_before_every_row(read, columns):
    header, *lines = report(ANGLES | columns).splitlines()
    pattern = read("".join(f"{header}\n{line}\n" for line in lines))
    check(pattern, [TILTED])
    assert pattern.frequencies_ghz == pytest.approx((10,))


@pytest.mark.parametrize(
    "columns",
    [
        {"GainTotal []": TOTAL**2},
        {"dB(DirTotal) []": db(TOTAL), "dB(DirPhi) []": db(FIELD[1])},
        parts({"dB(RealizedGain{}) []": db}, ("LHCP", "RHCP"), in_basis("circular", FIELD, PHI)),
        {"rETotal [mV]": 1e3 * TOTAL},
    ],
)
def test_hfss_levels(read, columns):
    pattern = read(report(ANGLES | columns))
    assert not pattern.phase
    np.testing.assert_allclose(np.linalg.norm(pattern.field[0], axis=0), TOTAL, atol=1e-7)


def test_hfss_wide_form(read):
    theta = np.arange(-180.0, 181, 30)
    columns = {"Theta [deg]": theta}
    for ghz, moment in zip((10, 20), BOTH, strict=True):
        for phi in (0, 90):
            forms = {
                f"{form} - Freq='{ghz}GHz' Phi='{phi}deg' d='3mm'": f for form, f in RE_IM.items()
            }
            columns |= parts(forms, field=dipole(moment, theta, phi + 0 * theta))
    check(read(report(columns)), BOTH, 26)
    with pytest.raises(InputError, match="2 design variations of d"):
        read(report(columns).replace("90deg' d='3mm", "90deg' d='4mm"))


def test_plain_tables(read):
    u, v = np.array([0, 0.3, -0.5]), np.array([0, 0.4, 0.1])
    co = np.array([1, 0.5j, -0.1])
    pattern = read(report({"u": u, "v": v, "re": co.real, "im": co.imag, "db": db(co)}))
    np.testing.assert_allclose(pattern.uv, np.column_stack([u, v]), atol=1e-12)
    for polarization in ("x", "y", "rhcp"):
        np.testing.assert_allclose(pattern.parts(polarization)[0], [co, 0 * co], atol=1e-12)
    cut = {"theta_deg": [-30, 0, 30], "phi_deg": 0, "frequency_ghz": 10, "db": db(co)}
    pattern = read(report(cut | {"phase_deg": [0, 90, 180], "beam": "left"}))
    np.testing.assert_allclose(pattern.parts("x")[0, 0], co, atol=1e-12)
    np.testing.assert_allclose(pattern.uv[:, 0], [-0.5, 0, 0.5], atol=1e-12)
    pattern = read(report(cut | {"phase_deg": "", "re": "", "im": ""}))
    assert not pattern.phase
    np.testing.assert_allclose(pattern.field[0, 0], abs(co))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FILES["ffd"].replace("180 13", "180 1300000000"), "line 2: the header claims more rows"),
        (FILES["ffd"].replace("Frequencies 2", "Frequencies 3"), "claims 3 frequencies"),
        (FILES["ffe"].replace("Samples: 9", "Samples: 9000000000"), "claims more rows"),
        (FILES["ffs"].replace("Farfield \n", "Multipoles\n"), "line 7: its data type"),
        (FILES["cst"].replace("1.50000000e+01", "nan", 1), "line 4: expected 8 numbers"),
        (FILES["cst"].replace("Theta [deg.]", "Elev. [deg.]"), "not Theta and Phi"),
        (report(ANGLES | {"GainTotal []": db(TOTAL)}), "negative, but not in dB"),
        (report(ANGLES | {"d [mm]": PHI > 0, "GainTotal []": TOTAL}), "design variations of d"),
        (report(ANGLES | {"Freq [MHz]": 1 + (PHI > 0), "GainTotal []": TOTAL}), "same directions"),
        (FILES["report"].replace("im(rEPhi)", "other"), "phi part needs a magnitude"),
        ("theta,phi_deg,db\n1,0,0\n", "gives no unit"),
    ],
    ids=range(11),
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        '"Theta [deg]","d [mm]","ang_deg(S(FloquetPort1:1,FloquetPort1:1)) [deg]"\n0,1,20\n',
        '#Parameters = {d=1; theta=0}\n#"Frequency / GHz"\t"S1,1 [Magnitude]"\n#-----\n1\t0.5\n',
        "size_mm,theta_deg,magnitude,phase_deg\n1,0,1,20\n",
        "x_mm,y_mm,theta_deg,amplitude\n1,0,1,1\n",
        "0 90 180\n0 90 180\n0 90 180\n",
    ],
)
def test_other_files_are_not_patterns(tmp_path, text):
    (tmp_path / "file").write_text(text)
    assert pattern_reader(tmp_path / "file") is None


@settings(max_examples=25, derandomize=True, deadline=None)
@given(
    st.lists(st.complex_numbers(min_magnitude=0.1, max_magnitude=1), min_size=3, max_size=3),
    st.sampled_from(["utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_any_dipole_reads_back_however_it_is_saved(read, moment, encoding, end):
    moment = np.array(moment)
    field = dipole(moment, THETA, PHI)
    texts = [ffs([moment]), ffd([moment]), ffe([moment]), cst_text(THETA, PHI, field)]
    for text in [*texts, report(ANGLES | parts(RE_IM, field=field))]:
        check(read(text.replace("\n", end), encoding), [moment])


@pytest.mark.parametrize("name", FILES)
def test_damage_gives_a_finite_pattern_or_an_input_error(read, name):
    random = np.random.default_rng(9)
    scraps = ["", "\n", "-", "0", "1e999", "e300", "nan", '"', "#", "//", ",", " ", "[", ")", "é"]
    for _ in range(100):
        text = FILES[name]
        for _ in range(random.integers(1, 4)):
            at = random.integers(min(len(text), random.choice([120, 600, 10**6])) + 1)
            text = text[:at] + random.choice(scraps) + text[at + random.choice([0, 1, 9, 10**6]) :]
        with contextlib.suppress(InputError), warnings.catch_warnings():
            warnings.simplefilter("ignore", FileWarning)
            pattern = read(text)
            assert np.isfinite(pattern.field).all()
            assert np.isfinite([pattern.theta, pattern.phi]).all()
