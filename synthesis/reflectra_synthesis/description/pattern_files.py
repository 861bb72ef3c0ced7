"""From the pattern files that a table names to their data: feeds, elements and targets."""

import glob
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationInfo

from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.description.pattern import MAX_VALUES, PatternData, SetNumbers, match_sets
from reflectra_synthesis.description.quantities import Frequencies, listed, middle_of
from reflectra_synthesis.description.schema import Fault, Schema, named_file, parse
from reflectra_synthesis.errors import FileWarning, InputError
from reflectra_synthesis.formats.patterns.interpolation import ANGLE_TOLERANCE, rays_of
from reflectra_synthesis.formats.patterns.ludwig import (
    LudwigSamples,
    dominant_sense,
    jones,
    power_fraction_in,
)
from reflectra_synthesis.formats.patterns.pattern import Pattern
from reflectra_synthesis.formats.patterns.recognise import read_pattern

_LIKELY_POWER = (0.25, 1.12)  # what a pattern in dBi radiates, of the power fed to it
_BEHIND = np.radians(100.0)  # a few samples past the horizon steady the cubics on it


@dataclass(frozen=True)
class SetChoice:
    """The antenna's frequencies, and the sets that the user chose for them with `key`."""

    frequencies_ghz: list[float]
    chosen: list[int] | None
    key: str

    def sets(self, pattern: Pattern) -> tuple[list[int], list[int]]:
        """The file's sets that are used, and the place among those of each frequency's."""
        sets = match_sets(
            len(pattern.field), pattern.frequencies_ghz, self.frequencies_ghz, self.chosen, self.key
        )
        used = list(dict.fromkeys(sets))
        return used, [used.index(each) for each in sets]


def read_source(path: Path, wanted: SetChoice, *, feed: bool) -> PatternData:
    """A feed's two parts, or one element's co-polar field."""
    pattern = _far_field(path, "a feed" if feed else None)
    with _about(path):
        used, sets = wanted.sets(pattern)
        samples = LudwigSamples.of(pattern, used)
        sense = dominant_sense(samples.coherency())
        samples, note = samples.completed(sense)
        if note:
            _warn(path, note)
        field = samples.field * _scale(path, pattern, *samples.radiated())[:, None]
        if not feed:
            field = field @ jones(sense).conj()[:, None]
        return PatternData.of(
            samples.theta, samples.phi, field, polarization=sense, phase=pattern.phase, sets=sets
        )


def names_many(path: Path) -> bool:
    return path.is_dir() or (not path.exists() and any(mark in path.name for mark in "*?["))


def read_embedded(path: Path, wanted: SetChoice) -> PatternData:
    """A column for each file of a folder or a glob, in the one polarisation that they share."""
    files, fields, coherencies, powers = _listed(path), [], [], []
    first = _far_field(files[0], "an embedded pattern")
    with _about(files[0]):
        used, sets = wanted.sets(first)
    rays, front = rays_of(first.theta, first.phi), first.theta <= _BEHIND
    if (size := len(files) * len(used) * int(front.sum())) > MAX_VALUES:
        raise InputError(f"{path}: {size:,} values is past the limit of {MAX_VALUES:,}")
    for file in files:
        pattern = first if file == files[0] else _far_field(file, "an embedded pattern")
        with _about(file):
            own = rays_of(pattern.theta, pattern.phi)
            if own.shape != rays.shape or np.abs(own - rays).max() > ANGLE_TOLERANCE:
                raise InputError(f"its directions are not those of {files[0].name}")
            own_used, own_sets = wanted.sets(pattern)
            if pattern.scale != first.scale or own_sets != sets:
                raise InputError(f"its units or frequencies are not those of {files[0].name}")
            samples = LudwigSamples.of(pattern, own_used)
            if not _is_gain(first):
                powers.append(samples.radiated())
        fields.append(samples.field[front].astype(np.complex64))
        coherencies.append(samples.coherency())
    with _about(path):
        sense = dominant_sense(np.mean(coherencies, axis=0))
        field = np.stack([each @ jones(sense).conj() for each in fields], axis=-1)
        if powers:  # one factor for all, which keeps the elements' relative levels
            mean = np.mean([power for power, _ in powers], axis=0)
            field *= _scale(path, first, mean, powers[0][1])[:, None]
        for file, coherency in zip(files, coherencies, strict=True):
            if (share := power_fraction_in(sense, coherency)) < 0.7:
                _warn(file, f"only {share:.0%} of its field is in the array's polarisation")
        named = [first.frequencies_ghz[each] for each in used] if first.frequencies_ghz else None
        served = [
            [ghz for ghz, each in zip(wanted.frequencies_ghz, sets, strict=True) if each == place]
            for place in range(len(used))
        ]
        return PatternData.of(
            first.theta[front],
            first.phi[front],
            field,
            polarization=sense,
            frequencies_ghz=[float(v) for v in named or (g[middle_of(g)] for g in served)],
            sets=sets,
        )


def read_target(path: Path) -> PatternData:
    """The co-polar magnitude of every set, in front."""
    pattern = _far_field(path, None)
    with _about(path):
        samples = LudwigSamples.of(pattern, list(range(len(pattern.field))))
        sense = dominant_sense(samples.coherency())
        samples, note = samples.completed(sense, keep_cut=True)
        if note:
            _warn(path, note)
        front = samples.theta <= _BEHIND
        level = np.abs(samples.field[front] @ jones(sense).conj()[:, None])
        named = [float(value) for value in pattern.frequencies_ghz or ()] or None
        return PatternData.of(
            samples.theta[front],
            samples.phi[front],
            level / level.max(),
            phase=False,
            frequencies_ghz=named,
        )


def _far_field(path: Path, needing_phase: str | None) -> Pattern:
    pattern = read_pattern(path)
    if pattern.near:
        raise InputError(f"{path}: it is a near field, and a far field is needed")
    if needing_phase and not pattern.phase:
        raise InputError(f"{path}: it has no phase, which {needing_phase} needs")
    for note in pattern.warnings:
        _warn(path, note.removeprefix(f"{path}: "))
    return pattern


def _is_gain(pattern: Pattern) -> bool:
    return pattern.scale in ("gain", "directivity")


def _scale(path: Path, pattern: Pattern, radiated: Reals, front: float) -> Reals:
    """(sets,): the factor that makes a field's square its gain."""
    if radiated.min() <= 0:
        raise InputError("its power cannot be integrated: it is zero, or known along a line only")
    if _is_gain(pattern):
        low, high = _LIKELY_POWER
        for power in radiated[(radiated > high) | ((radiated < low) & (front > 0.99))][:1]:
            _warn(path, f"its gain is taken as given, but integrates to {power:.0%} of its power")
        return np.ones(len(radiated))
    if front < 0.99:
        _warn(
            path,
            f"it gives no gain, so all its power is put in the {front:.0%} of the front "
            "half of the sphere that it covers",
        )
    return np.asarray(radiated**-0.5)


def _listed(path: Path) -> list[Path]:
    """In natural order, where 2 comes before 10."""
    folder, wanted = (path, "*") if path.is_dir() else (path.parent, path.name)
    files = [folder / name for name in glob.glob(wanted, root_dir=folder)]  # noqa: PTH207
    if not (files := [file for file in files if file.is_file()]):
        raise InputError(f"{path}: there are no such files")

    def order(file: Path) -> tuple[list[int | str], str]:
        parts = re.split(r"(\d+)", file.name.casefold())
        return [int(part) if place % 2 else part for place, part in enumerate(parts)], file.name

    return sorted(files, key=order)


def _warn(path: Path, note: str) -> None:
    warnings.warn(f"{path}: {note}", FileWarning, stacklevel=2)


@contextmanager
def _about(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


class _SetKeys(Schema):
    frequency_ghz: Frequencies | None = None
    pattern_set: SetNumbers | None = None
    patterns_set: SetNumbers | None = None


def with_patterns(data: Any, info: ValidationInfo) -> Any:
    """The table with data in place of the names. A single file of `patterns` is a table of rows."""
    if not isinstance(data, dict):
        return data
    data = dict(data)
    for key in ("feed", "element"):
        if isinstance(part := data.get(key), dict) and isinstance(part.get("pattern"), str):
            read, band = partial(read_source, feed=key == "feed"), _band(data)
            try:
                data[key] = part | {"pattern": _read(part, "pattern", band, read, info)}
            except Fault as fault:
                raise fault.under(key) from None
    named = isinstance(data.get("patterns"), str) and (info.context or {}).get("folder")
    if named and names_many(named_file(data["patterns"], info)):
        data["patterns"] = _read(data, "patterns", _band(data), read_embedded, info)
    return data


def _band(data: dict[str, Any]) -> list[float]:
    band = parse(_SetKeys, {"frequency_ghz": data.get("frequency_ghz")}).frequency_ghz
    if band is None:
        raise Fault("frequency_ghz", "this key is required")
    return listed(band)


def _read(
    table: dict[str, Any],
    key: str,
    band_ghz: list[float],
    read: Callable[[Path, SetChoice], PatternData],
    info: ValidationInfo,
) -> PatternData:
    choice = f"{key}_set"
    chosen = getattr(parse(_SetKeys, {choice: table.get(choice)}), choice)
    try:
        wanted = SetChoice(band_ghz, listed(chosen) if chosen else None, choice)
        return read(named_file(table[key], info), wanted)
    except ValueError as error:
        raise Fault(key, str(error)) from None
