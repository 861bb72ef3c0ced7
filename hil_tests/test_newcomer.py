"""The page runner notices a page that does not work. `.ci/run` gives it the real ones."""

import os

import pytest

from hil_tests.newcomer import PageError, PageRunner

WORKS = """
```sh
mkdir lab && cd lab
export BEAM=left
```
```toml title="b.toml"
first = 1
```
```toml title="b.toml, at its end"
second = 2
```
<!-- not run: it needs a board -->
```sh
false
```
```sh
echo "$BEAM of $(grep -c = ../lab/b.toml) beams"
```
```text
left of 2 …
```
"""


def follow(text, tmp_path):
    (tmp_path / "page.md").write_text(text, encoding="utf-8")
    (tmp_path / "here").mkdir()
    PageRunner(tmp_path / "here", dict(os.environ)).follow(tmp_path / "page.md")


def test_blocks_share_a_shell_and_its_files(tmp_path):
    follow(WORKS, tmp_path)
    assert (tmp_path / "here/lab/b.toml").read_text().split("\n\n")[1] == "second = 2"


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("export", "false\nexport", "(?s)page.md, line 2.*status 1"),
        ("<!-- not run: it needs a board -->", "", "(?s)line 13.*status 1"),
        ("left of 2", "left of 3", "printed this instead:\nleft of 2 beams"),
        ("export BEAM=left", "tools/run", "the service did not start"),
    ],
)
def test_a_fault_in_a_page_is_named(tmp_path, old, new, words):
    with pytest.raises(PageError, match=words):
        follow(WORKS.replace(old, new), tmp_path)
