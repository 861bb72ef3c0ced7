"""The manual holds together: its links lead somewhere, it stays short, and CI follows it."""

import re
from collections import Counter
from pathlib import Path

import pytest

from hil_tests.newcomer import JOURNEYS

ROOT = Path(__file__).resolve().parent.parent
README = ROOT / "README.md"
PAGES = sorted((ROOT / "docs").rglob("*.md"))
SOURCES = ("synthesis", "controller", "firmware", "hil_tests", "benchmarks", "tools", ".ci")
SOURCE_SUFFIXES = ("", ".py", ".c", ".h", ".js", ".html", ".toml", ".service", ".rules")
GENERATED = ("cli.md", "python.md")  # `tools/docs` adds their headings, and checks links to those
MAX_WORDS = 16_000

_FENCED = re.compile(r"^```.*?^```$", re.MULTILINE | re.DOTALL)
_NAMED = re.compile(r"(?<![\w/])docs/[\w/-]+\.\w+(?:#[\w-]+)?")


def prose(page):
    return _FENCED.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    """As GitHub makes them: lower case, no punctuation, and a number on each repeat."""
    seen = Counter()
    for heading in re.findall(r"^#+ (.+)$", prose(page), re.MULTILINE):
        slug = re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
        yield f"{slug}-{seen[slug]}" if seen[slug] else slug
        seen[slug] += 1


def links(page):
    targets = re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`]*`", "", prose(page)))
    return [target for target in targets if "://" not in target]


def resolves(target, source, folder):
    path, _, anchor = target.partition("#")
    file = folder / path if path else source
    return file.exists() and (not anchor or file.name in GENERATED or anchor in anchors(file))


def dead_links(page):
    return [target for target in links(page) if not resolves(target, page, page.parent)]


def test_a_dead_link_is_noticed(tmp_path):
    page = tmp_path / "a.md"
    page.write_text(
        "## `[cell]`\n## A horn's gain\n## Cell\n```sh\n# comment\n```\n"
        "[a](#cell) [`b`](a.md#a-horns-gain) [c](#cell-1) `x[0](y)` [d](https://example.org)\n"
        "[e](b.md) [f](a.md#feed) [g](#comment)\n",
        encoding="utf-8",
    )
    assert dead_links(page) == ["b.md", "a.md#feed", "#comment"]


@pytest.mark.parametrize("page", [README, *PAGES], ids=lambda page: page.name)
def test_every_link_resolves(page):
    assert dead_links(page) == []


def test_every_page_that_the_code_names_exists():
    files = [ROOT / "pyproject.toml", *(f for name in SOURCES for f in (ROOT / name).rglob("*"))]
    named = [
        (file, target)
        for file in files
        if file.suffix in SOURCE_SUFFIXES and "build" not in file.relative_to(ROOT).parts
        if file.is_file()
        for target in _NAMED.findall(file.read_text(encoding="utf-8", errors="replace"))
    ]
    assert {".py", ".c"} <= {file.suffix for file, _ in named}
    assert [(file, target) for file, target in named if not resolves(target, file, ROOT)] == []


def test_the_readme_lists_every_page_once():
    listed = re.findall(r"^\| \[.+?\]\((.+?)\)", prose(README), re.MULTILINE)
    assert sorted(ROOT / target for target in listed) == PAGES


def test_all_but_the_reference_stays_under_the_word_limit():
    pages = [page for page in PAGES if page.parent.name != "reference"]
    assert {"tutorials", "how-to", "explanation"} <= {page.parent.name for page in pages}
    assert sum(len(page.read_text(encoding="utf-8").split()) for page in pages) < MAX_WORDS


def test_ci_follows_every_tutorial():
    followed = {ROOT / page for pages in JOURNEYS.values() for page in pages}
    assert {page for page in PAGES if page.parent.name == "tutorials"} - followed == set()


def test_each_benchmark_has_one_table_and_it_is_among_the_figures():
    marked = [
        (page.name, name)
        for page in PAGES
        for name in re.findall(r"<!-- benchmark: (\w+) -->", prose(page))
    ]
    assert {page for page, _ in marked} == {"figures.md"}
    assert len(set(marked)) == len(marked)
    assert all((ROOT / "benchmarks" / f"{name}.py").exists() for _, name in marked)
