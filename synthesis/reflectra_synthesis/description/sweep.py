"""The `[cell]` table of a cell that the user has simulated or measured against its geometry."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, model_validator

from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.description.quantities import listed
from reflectra_synthesis.description.schema import Fault, Schema, named_file, parse, suggest
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats.sweeps import sweep
from reflectra_synthesis.formats.tables.table import read_table

MAX_RESPONSE_ROWS = 500_000
_GEOMETRY = (*sweep.SIZES, "rotation_deg")
_RANGES = {
    **dict.fromkeys(sweep.SIZES, (0, 1e6)),
    **dict.fromkeys(("rotation_deg", "phi_deg"), (-360, 360)),
    "theta_deg": (-90, 90),
    "frequency_ghz": (1e-3, 1e4),
}
_MOST_MAGNITUDE = 2.0


class SweepSpec(Schema):
    """What a `table` becomes when its response is against size or rotation."""

    kind: Literal["sweep"]
    response: Annotated[list[dict[str, float]], Field(min_length=1, max_length=MAX_RESPONSE_ROWS)]
    shape: Literal["square", "rectangle"] | None = None
    mirrored: bool = False
    port_height_mm: Annotated[float, Field(ge=-1e4, le=1e4)] = 0.0
    cross_sign: Literal[1, -1] = 1

    @property
    def columns(self) -> dict[str, Reals]:
        return {name: np.array([row[name] for row in self.response]) for name in self.response[0]}

    @property
    def sizes(self) -> list[str]:
        """Those that vary."""
        given = [name for name in sweep.SIZES if name in self.response[0]]
        return [name for name in given if len({row[name] for row in self.response}) > 1]

    @model_validator(mode="after")
    def _check(self) -> Self:
        first, known = self.response[0], [*_RANGES, *sweep.VALUES]
        for name in (name for name in first if name not in known):
            raise Fault("response", f"{name[:80]} has no place here; {suggest(name, known)}")
        for place, row in enumerate(self.response):
            if row.keys() != first.keys():
                raise Fault(("response", place), "every row must have the same keys")
        columns = self.columns
        for name, (low, high) in _RANGES.items():
            values = columns.get(name, np.empty(0))
            for value in values[(values < low) | (values > high)][:1]:
                raise Fault("response", f"{name} must be from {low:g} to {high:g}, not {value:g}")
        try:
            entries = sweep.reflections(columns)
        except InputError as error:
            raise Fault("response", str(error)) from None
        if not any(set(entries) <= set(basis) for basis in ([""], sweep.LINEAR, sweep.MODAL)):
            raise Fault("response", "give one reflection, or x and y entries, or TE and TM ones")
        if (most := max(np.abs(each).max() for each in entries.values())) > _MOST_MAGNITUDE:
            raise Fault("response", f"a magnitude is {most:g}, and a passive cell's is at most 1")
        if "size_mm" in first and {"size_x_mm", "size_y_mm"} & set(first):
            raise Fault("response", "give size_mm, or size_x_mm and size_y_mm")
        sides = ["size_mm"] if self.shape == "square" else ["size_x_mm", "size_y_mm"]
        if self.shape and not set(sides) <= set(first):
            raise Fault("shape", f"a {self.shape} needs {' and '.join(sides)} in the response")
        return self


class SweepFileKeys(Schema):
    """The keys that say how to read a response's files, and are not kept once they are read."""

    parameters: dict[str, str] = Field(default_factory=dict)
    where: dict[str, float] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in (key for key in self.parameters if key not in sweep.PARAMETERS):
            raise Fault(("parameters", key), f"unknown key; {suggest(key, sweep.PARAMETERS)}")
        return self


def read_element(data: Any, info: ValidationInfo) -> Any:
    """An element that turns can be a table, with or without a sweep of its rotation."""
    if not isinstance(data, dict) or data.get("kind") not in ("table", "sweep"):
        return data
    return _with_rows(data, info, "rotation_deg") | {"kind": "sweep"}


def read_cell(data: Any, info: ValidationInfo) -> Any:
    """Read a cell's files, and tell from its response which sort of table it is."""
    if not isinstance(data, dict) or data.get("kind") not in ("table", "sweep", "varactor"):
        return data
    varactor = data["kind"] == "varactor"
    try:
        if _is_plain_table_of_settings(data, info):
            return data  # its own rows check it, line by line
    except ValueError as error:
        raise Fault("response", str(error)) from None
    read = _with_rows(data, info, "bias_v" if varactor else "word" if "bits" in data else "size_mm")
    rows = read.get("response")
    if not isinstance(rows, list) or not rows or not all(isinstance(row, dict) for row in rows):
        return read
    if varactor or "word" in rows[0] or not set(_GEOMETRY) & set(rows[0]):
        return read if read is data else read | {"response": _settings(rows, varactor)}
    read = read | {"kind": "sweep"}
    if any(row.get(name) != rows[0].get(name) for row in rows for name in sweep.SIZES):
        return read
    if all(row.get("rotation_deg") == rows[0].get("rotation_deg") for row in rows):
        raise Fault("response", "it needs at least two different sizes or rotations")
    step = {"step_deg": read.pop("step_deg")} if "step_deg" in read else {}
    return {"kind": "rotation", "element": parse(SweepSpec, read), **step}


def _is_plain_table_of_settings(data: dict[str, Any], info: ValidationInfo) -> bool:
    if not isinstance(name := data.get("response"), str) or set(data) & set(
        SweepFileKeys.model_fields
    ):
        return False
    if sweep.is_export(path := named_file(name, info)):
        return False
    if data["kind"] == "varactor":
        return True
    try:
        return "word" in read_table(path, ["word"]).columns
    except InputError as error:
        return "found no header" not in str(error)


def _with_rows(data: dict[str, Any], info: ValidationInfo, unnamed: str) -> dict[str, Any]:
    names = listed(data.get("response", []))
    if not names or not all(isinstance(name, str) for name in names):
        return data
    reading = parse(
        SweepFileKeys, {key: data[key] for key in SweepFileKeys.model_fields if key in data}
    )
    try:
        paths = [named_file(name, info) for name in names]
        columns = sweep.read_sweep(paths, reading.parameters, reading.where, unnamed)
    except ValueError as error:
        raise Fault("response", str(error)) from None
    table = np.column_stack(list(columns.values()))
    if len(table) > MAX_RESPONSE_ROWS:
        raise Fault("response", f"it has {len(table):,} points, over {MAX_RESPONSE_ROWS:,}")
    rest = {key: value for key, value in data.items() if key not in SweepFileKeys.model_fields}
    return rest | {"response": [dict(zip(columns, row, strict=True)) for row in table.tolist()]}


def _settings(rows: list[dict[str, float]], varactor: bool) -> list[dict[str, float]]:
    """A sweep's rows as those of a cell with one reflection for each word or bias."""
    columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    setting = "bias_v" if varactor else "word"
    if setting not in columns:
        wanted = "a bias" if varactor else "a word, a size or a rotation"
        raise Fault("response", f"it does not sweep {wanted}")
    for name in set(sweep.PARAMETERS) & set(columns) - {setting, "frequency_ghz"}:
        if np.ptp(columns[name]):
            raise Fault("response", f"{name} varies too: choose one value of it with `where`")
    try:
        entries = sweep.reflections(columns)
    except InputError as error:
        raise Fault("response", str(error)) from None
    if len(entries) > 1:
        raise Fault("response", f"this cell takes one reflection, not {', '.join(entries)}")
    (values,) = entries.values()
    kept = {name: columns[name] for name in (setting, "frequency_ghz") if name in columns}
    kept |= {"magnitude": np.abs(values), "phase_deg": np.angle(values, deg=True)}
    return [
        {name: int(v) if v.is_integer() else v for name, v in zip(kept, row, strict=True)}
        for row in np.column_stack(list(kept.values())).tolist()
    ]
