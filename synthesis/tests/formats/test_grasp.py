"""GRASP files, against a dipole's closed form and against python-graspfile."""

import contextlib
import io

import numpy as np
import pytest
from graspfile.cut import GraspCut
from graspfile.grid import GraspGrid
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats.patterns.grasp_cut import cut_text
from reflectra_synthesis.formats.patterns.grasp_grid import grd_text
from reflectra_synthesis.formats.patterns.pattern import Pattern
from reflectra_synthesis.formats.patterns.recognise import read_pattern

MOMENT = np.array([1 + 0.5j, -0.3 + 0.8j, 0.4 - 0.2j])
QUICK = settings(
    max_examples=150,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)


def dipole(theta, phi, basis=1):
    """A dipole's field is its moment, projected on the basis's two unit vectors."""
    theta, phi = np.broadcast_arrays(theta, phi)
    t = np.array([np.cos(theta) * np.cos(phi), np.cos(theta) * np.sin(phi), -np.sin(theta)])
    p = np.array([-np.sin(phi), np.cos(phi), 0 * phi])
    x, y = t * np.cos(phi) - p * np.sin(phi), t * np.sin(phi) + p * np.cos(phi)
    units = {1: (t, p), 2: ((x - 1j * y) / 2**0.5, (x + 1j * y) / 2**0.5), 3: (x, y)}[basis]
    return np.array([MOMENT @ unit.conj() for unit in units])


def rows(field):
    return "".join(
        "".join(f" {v.real: .10E} {v.imag: .10E}" for v in row) + "\n" for row in field.T
    )


def cuts(basis=3, kind=1, gains=(1, 2)):
    text = ""
    for gain in gains:
        for constant in (-30, 0, 45):
            angles = [np.radians(np.arange(-150, 151, 50)), np.radians(constant)]
            text += f"Any words at all\n-150 50 7 {constant} {basis} {kind} 2\n"
            text += rows(gain * dipole(*angles[:: 1 if kind == 1 else -1], basis))
    return text


def grid(kind, limits, field, head="", size="3 3 0", basis=3):
    return f"Title\n{head}++++\n1\n1 {basis} 2 {kind}\n0 0\n{limits}\n{size}\n{rows(field)}"


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "file").write_bytes(text.encode(encoding))
        return read_pattern(tmp_path / "file")

    return read


@pytest.mark.parametrize("kind", [1, 2])
@pytest.mark.parametrize("basis", [1, 2, 3])
def test_every_basis_and_course_gives_the_dipole(read, basis, kind):
    pattern = read(cuts(basis, kind).replace("\n", "\r\n"), "utf-16")
    assert pattern.field.shape == (2, 2, 21)
    assert pattern.theta.min() >= 0
    assert (pattern.frequencies_ghz, pattern.scale, pattern.warnings) == (None, "gain", ())
    assert pattern.field[1] == pytest.approx(2 * dipole(pattern.theta, pattern.phi), abs=1e-8)
    assert pattern.parts("lhcp")[0, ::-1] == pytest.approx(dipole(pattern.theta, pattern.phi, 2))


@pytest.mark.parametrize(("basis", "power"), [(4, 25), (9, 16)])
def test_bases_without_phase(read, basis, power):
    pattern = read(f"\n-1 1 1 0 {basis} 1 2\n4 0 -3 0\n")
    assert np.sum(pattern.field**2) == power
    with pytest.raises(InputError, match="no phase"):
        pattern.parts("x")


def test_fortran_numbers_and_a_named_frequency(read):
    pattern = read("Horn, 12500 MHz\n0.0D+00 1 1 0 1 1 2\n0.1D+01-0.25E+01 0.5-100 -0.5-101\n")
    assert pattern.field.ravel().tolist() == [1 - 2.5j, 0.5e-100 - 0.5e-101j]
    assert pattern.frequencies_ghz == (12.5,)


@pytest.mark.parametrize("lost", [2, 5, 9, 30])
def test_a_last_row_cut_short_is_left_out(read, lost):
    pattern = read(cuts()[:-lost])
    assert pattern.field.shape == (2, 2, 20)
    assert "line 54: the last row is cut short" in pattern.warnings[0]


def test_an_unfinished_frequency_is_reported(read):
    pattern = read("\n".join(cuts().split("\n")[:36]))
    assert pattern.field.shape == (1, 2, 21)
    assert "unfinished" in pattern.warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t\n0 1 1 0 7 1 2\n1 0 0 0\n", "line 2: it holds cross-polar ratios"),
        ("t\n0 1 999999999999 0 3 1 2\n1 0 0 0\n", "line 2: this header claims 999999999999"),
        ("t\n0 1 1 0 3 1 2\n1 0 0 0\n1 0 0 0\n", "line 4: .*more than V_NUM"),
        ("t\n0 1 3 0 3 1 2\n1 0 0 0\n\nNaN 0 0 0\n1 0 0 0\n", "line 5: expected 4 numbers"),
        (grid(1, "0 0 1 1", np.ones((2, 9)), size="99999 99999 0"), "line 7: this header claims"),
        (grid(1, "0 0 1 1", np.ones((2, 10))), "line 17: the grids have ended"),
        (grid(11, "0 0 1 1", np.ones((2, 9))), "line 4: IGRID is 11"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_near_fields(read):
    assert read("t\n0 1 1 0 3 1 3\n1 0 0 0 1 0\n").near
    pattern = read(grid(3, "-2 -1 2 1", np.ones((2, 9))))
    assert pattern.near
    assert pattern.places[:4].tolist() == [[-2, -1], [0, -1], [2, -1], [-2, 0]]


@pytest.mark.parametrize(
    ("kind", "uv"),
    [
        (7, (0.75, 3**0.5 / 4)),
        (4, (-0.25, 3**0.5 / 2)),
        (6, (-0.5, 0.75)),
        (9, (0.25, 3**0.5 / 2)),
        (10, (0.5, 0.75)),
        (5, np.sin(np.radians(4500**0.5)) * np.array([-1, 2]) / 5**0.5),
    ],
)
def test_angular_grids(read, kind, uv):
    assert read(grid(kind, "0 0 30 60", np.ones((2, 9)))).uv[-1] == pytest.approx(uv)


def test_limited_rows_beam_centres_and_repeated_keys(read):
    head = "FREQUENCY_NAME: f\nFREQUENCIES [MHz]:\n 1.2E+04\n 1.4E+04\n" * 2
    one = "-.1 -.1 .1 .1\n3 3 1\n2 1\n1 0 0 0\n1 0\n2 2\n2 0 0 0\n3 0 0 0\n"
    pattern = read(f"{head}++++\n1\n2 3 2 1\n0 0\n1 0\n{one}{one}".replace("\n", "\r\n"))
    assert (pattern.frequencies_ghz, pattern.rows) == (pytest.approx((12, 14)), 3)
    assert pattern.uv.ravel() == pytest.approx([0, -0.1, 0.1, -0.1, 0, 0.1, 0.1, 0.1, 0.2, 0.1])
    assert pattern.parts("x")[:, 0].ravel() == pytest.approx([1, 0, 2, 3, 0, 0, 1, 0, 2, 3])
    assert "grids differ" in pattern.warnings[0]


def sampled(theta, phi):
    field = np.array([dipole(theta, phi), 2 * dipole(theta, phi)])
    return Pattern("dipole", theta, phi, field, "relative", (11.7, 14.25))


@pytest.mark.parametrize(("polarization", "basis"), [("y", 3), ("lhcp", 2)])
def test_graspfile_reads_written_cuts(read, polarization, basis):
    theta, phi = np.radians(np.mgrid[0:181:30, 0:360:45]).reshape(2, -1)
    along = np.arange(-180, 181, 30)
    text = cut_text(sampled(theta, phi), along, np.array([0, 45, 90]), polarization)
    peer = GraspCut()
    peer.read(io.StringIO(text))
    cut = peer.cut_sets[1].cuts[1]
    assert (cut.constant, cut.polarization, cut.positions.tolist()) == (45, basis, along.tolist())
    assert pytest.approx(2 * dipole(np.radians(along), np.pi / 4, basis)) == cut.data.T
    assert (read(text).frequencies_ghz, read(text).scale) == ((11.7, 14.25), "relative")
    with pytest.raises(InputError, match="no sample at θ = -180°, φ = 10°"):
        cut_text(sampled(theta, phi), along, np.array([10]))


def test_graspfile_reads_a_written_grid(read):
    x, y = np.linspace(-0.9, 0.9, 5), np.linspace(-0.5, 0.7, 5)
    at = x + 1j * y[:, None]
    seen = abs(at) <= 1
    pattern = sampled(np.arcsin(abs(at[seen])), np.angle(at[seen]))
    peer = GraspGrid()
    peer.read(io.StringIO(text := grd_text(pattern, x, y)))
    assert peer.freqs.tolist() == [11.7, 14.25]
    assert pytest.approx(2 * dipole(pattern.theta, pattern.phi, 3)) == peer.fields[1].field[seen].T
    assert not peer.fields[1].field[~seen].any()
    assert read(text).rows == 25
    assert read(text).parts("x") == pytest.approx(pattern.parts("x"))


@settings(QUICK, max_examples=30)
@given(st.integers(-180, 0), st.integers(1, 20), st.integers(-360, 360), st.sampled_from([1, 2, 3]))
def test_any_theta_phi_grid_gives_the_dipole(read, start, step, first, basis):
    phi, theta = np.meshgrid(first + step * np.arange(3), start + step * np.arange(3))
    field = dipole(np.radians(theta.ravel()), np.radians(phi.ravel()), basis)
    limits = f"{first} {start} {phi.max()} {theta.max()}"
    pattern = read(grid(7, limits, field, basis=basis))
    assert pattern.field[0] == pytest.approx(dipole(pattern.theta, pattern.phi), abs=1e-8)


@QUICK
@given(st.booleans(), st.randoms(use_true_random=False))
def test_damage_gives_a_finite_pattern_or_an_input_error(read, is_cut, random):
    head = "FREQUENCIES [GHz]:\n 12\n"
    words = (cuts(gains=[1]) if is_cut else grid(1, "0 0 1 1", np.ones((2, 9)), head)).split(" ")
    for _ in range(random.randint(1, 3)):
        junk = ["", "\n", "0", "-1", "1", "9", "1e99", "1e400", "nan", "é", "++++", "1\n1", "1e15"]
        words[random.randrange(random.choice([16, len(words)]))] = random.choice(junk)
    text = " ".join(words)
    with contextlib.suppress(InputError):
        pattern = read(text[: random.choice([None, random.randrange(len(text))])])
        assert np.isfinite(pattern.field).all()
        assert ((pattern.theta >= 0) & (pattern.theta <= np.pi)).all()
