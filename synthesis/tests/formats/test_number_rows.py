"""The parser of rows that the pattern formats share, in both of its syntaxes."""

import pytest

from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats.patterns.number_rows import FortranRecords, NumberText


def free_format(path):
    source = NumberText.open(path)
    return source.rows(0, len(source.text), 2, 3)


def fortran(path):
    return FortranRecords(path).rows(3, 2)


@pytest.mark.parametrize(
    ("read", "text"),
    [
        (free_format, "1,5; −0,25 // a note\n\n1e-120 2\n3 4\n"),
        (fortran, "0.15D+01-0.25D+00\n \n1.0-120, 2\n3 4\n"),
    ],
)
def test_each_syntax_spells_the_same_numbers_its_own_way(tmp_path, read, text):
    (tmp_path / "rows").write_text(text, encoding="utf-8")
    assert read(tmp_path / "rows").tolist() == [[1.5, -0.25], [1e-120, 2], [3, 4]]


@pytest.mark.parametrize(
    ("read", "row"),
    [(read, row) for read in (free_format, fortran) for row in ("1_0 2", "nan 2", "1", "θ 2")]
    + [(fortran, ",,"), (fortran, "1e200 2")],
)
def test_a_bad_row_is_refused_by_its_line(tmp_path, read, row):
    (tmp_path / "rows").write_text(f"1 2\n\n{row}\n3 4\n", encoding="utf-8")
    with pytest.raises(InputError, match="line 3: expected 2 numbers"):
        read(tmp_path / "rows")
