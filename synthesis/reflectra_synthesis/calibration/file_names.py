"""The files of a folder or a glob, and the state and angles that their names give."""

import glob
import re
from pathlib import Path

from reflectra_synthesis.errors import InputError

MAX_FILES = 200_000
_FIELDS = {name: f"{name}_deg" for name in ("theta", "phi", "azimuth", "elevation")}
_FIELDS |= {"state": "state", "u": "u", "v": "v"}
_SHORT = {"az": "azimuth", "el": "elevation"}
_SIGNED = r"[-+m]?\d{1,9}(?:[.,p]\d{1,20})?"  # m7p5 is −7.5
_ANGLE = re.compile(r"(?<![a-z])(th(eta)?|phi|az\w*?|el(ev\w*?)?|ang\w*?)[-_=+m ]*\d|\d_?deg", re.I)
_SUFFIX = re.compile(r"\.([a-z]\w{0,5})$", re.I)
_EXAMPLE = "as in --names 's{state}_az{azimuth}'"


def files_of(source: Path) -> list[Path]:
    """In order, without hidden ones."""
    pattern = f"{glob.escape(str(source))}/*" if source.is_dir() else str(source)
    names = glob.iglob(pattern)  # noqa: PTH207 (Path.glob takes no absolute pattern)
    files = sorted(path for name in names if (path := Path(name)).is_file())
    if not files:
        raise InputError(f"{source}: there is no such file, and no file in or like it")
    if len(files) > MAX_FILES:
        raise InputError(f"{source}: over {MAX_FILES:,} files")
    return files


def numbers_in_names(files: list[Path], pattern: str | None) -> list[dict[str, float]]:
    """For each file, its state and any angles, by their columns' names."""
    if pattern is None:
        return [{"state": number} for number in _only_number(files)]
    expression, found = _compiled(pattern), []
    for path in files:
        names = (_SUFFIX.sub("", path.name), path.name, f"{path.parent.name}/{path.name}")
        match = next(filter(None, map(expression.fullmatch, names)), None)
        if not (match := match or expression.fullmatch(_SUFFIX.sub("", names[-1]))):
            raise InputError(f"{path}: its name does not fit --names {pattern!r}")
        spelt = str.maketrans("mp,", "-..")
        found.append({k: float(v.lower().translate(spelt)) for k, v in match.groupdict().items()})
    return found


def _compiled(pattern: str) -> re.Pattern[str]:
    if len(pattern) > 200 or pattern.count("*") > 4:
        raise InputError("--names takes up to 200 characters, with up to four *")
    parts, seen = [], set()
    for piece in re.split(r"(\{[^{}]*\}|\*)", pattern):
        if piece == "*" or not piece.startswith("{"):
            parts.append(".*?" if piece == "*" else re.escape(piece))
            continue
        name = piece[1:-1].strip().lower().removesuffix("_deg")
        if (field := _FIELDS.get(_SHORT.get(name, name))) is None or field in seen:
            raise InputError(f"--names: {piece} must be one of {', '.join(_FIELDS)}, each once")
        seen.add(field)
        number = r"\d{1,9}" if field == "state" else _SIGNED
        parts.append(rf"(?<!\d)(?P<{field}>{number})(?!\d)")
    if "state" not in seen:
        raise InputError(f"--names needs {{state}}, {_EXAMPLE}")
    return re.compile("".join(parts), re.I | re.ASCII)


def _only_number(files: list[Path]) -> list[float]:
    """The one number that changes from name to name."""
    stems = [_SUFFIX.sub("", path.name) for path in files]
    numbers = [[float(n) for n in re.findall(r"[0-9]+", stem)] for stem in stems]
    if len(set(map(len, numbers))) == 1 and not any(map(_ANGLE.search, stems)):
        changing = [column for column in zip(*numbers, strict=True) if len(set(column)) > 1]
        if len(changing) == 1:
            return list(changing[0])
    raise InputError(f"{files[0]}: say what the numbers in these files' names are, {_EXAMPLE}")
