"""A pattern as plain data, which takes the place of its file's name in a table."""

import base64
from collections.abc import Sequence
from functools import lru_cache
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.description.quantities import MAX_FREQUENCIES, Frequency
from reflectra_synthesis.description.schema import Fault, Schema
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats.patterns.interpolation import Interpolator
from reflectra_synthesis.formats.patterns.ludwig import Sense

MAX_VALUES = 2**24
SetNumber = Annotated[int, Field(ge=1, le=100_000)]
SetNumbers = SetNumber | Annotated[list[SetNumber], Field(min_length=1, max_length=MAX_FREQUENCIES)]
_Packed = Annotated[str, Field(min_length=1, max_length=11 * MAX_VALUES, repr=False)]
_SAME_FREQUENCY = 1e-4


class PatternData(Schema):
    """Arrays are little-endian single precision, in base 64. The field's square is gain.

    A column is a feed's x or y part by Ludwig's third definition, or an element's co-polar field.
    """

    format: Literal[1] = 1
    angles_deg: _Packed  # (2, M): θ and φ
    field: _Packed  # complex (M, sets, columns)
    columns: Annotated[int, Field(ge=1, le=MAX_VALUES)] = 1
    polarization: Sense = "x"
    phase: bool = True
    frequencies_ghz: Annotated[list[Frequency], Field(fail_fast=True)] | None = None  # of each set
    # For each of the antenna's frequencies.
    sets: list[Annotated[int, Field(ge=0)]] | None = Field(None, max_length=MAX_FREQUENCIES)

    @classmethod
    def of(cls, theta: Reals, phi: Reals, field: Complexes, **keys: Any) -> Self:
        if field.size > MAX_VALUES:
            raise InputError(f"{field.size:,} values is past the limit of {MAX_VALUES:,}")
        angles = np.degrees([theta, phi % (2 * np.pi)]).astype("<f4")
        texts = [base64.b64encode(a.tobytes()).decode() for a in (angles, field.astype("<c8"))]
        return cls(angles_deg=texts[0], field=texts[1], columns=field.shape[2], **keys)

    def arrays(self) -> tuple[Reals, Reals, Complexes]:
        """θ and φ in radians, and the field."""
        return _unpacked(self.angles_deg, self.field, self.columns)

    def interpolator(self) -> Interpolator:
        return _interpolator(self.angles_deg, self.field, self.columns)

    @model_validator(mode="after")
    def _check(self) -> Self:
        try:
            theta, phi, field = self.arrays()
        except ValueError:
            raise ValueError("angles_deg and field are not packed arrays that match") from None
        if not (field.any() and np.isfinite(field).all() and np.isfinite(phi).all()):
            raise Fault("field", "it must be finite, and not zero everywhere")
        if not (np.abs(theta - np.pi / 2) <= np.pi / 2 + 1e-6).all():
            raise Fault("angles_deg", "theta must be from 0° to 180°")
        count = field.shape[1]
        if max(self.sets or [0]) >= count or len(self.frequencies_ghz or range(count)) != count:
            raise ValueError(f"sets and frequencies_ghz must suit the field's {count} sets")
        return self


def _unpacked(angles: str, field: str, columns: int) -> tuple[Reals, Reals, Complexes]:
    degrees = np.frombuffer(base64.b64decode(angles, validate=True), "<f4").reshape(2, -1)
    values = np.frombuffer(base64.b64decode(field, validate=True), "<c8")
    with np.errstate(invalid="ignore"):
        theta, phi = np.radians(degrees.astype(float))
        return theta, phi, values.reshape(len(theta), -1, columns).astype(complex)


@lru_cache(maxsize=2)
def _interpolator(angles: str, field: str, columns: int) -> Interpolator:
    return Interpolator(*_unpacked(angles, field, columns))


def match_sets(
    count: int,
    named_ghz: Sequence[float] | None,
    wanted_ghz: Sequence[float],
    chosen: list[int] | None,
    key: str,
) -> list[int]:
    """Which of a file's sets, from 0, serves each wanted frequency. The user chooses by `key`."""
    if chosen:
        if len(chosen) not in (1, len(wanted_ghz)):
            raise InputError(f"{key} has {len(chosen)} values for {len(wanted_ghz)} frequencies")
        if max(chosen) > count:
            raise InputError(f"{key} asks for set {max(chosen)}, and it holds {count}")
        return [number - 1 for number in chosen] * (len(wanted_ghz) // len(chosen))
    advice = f"give {key}, the number of the set to use, counted from 1"
    if named_ghz is None:
        if count not in (1, len(wanted_ghz)):
            raise InputError(
                f"it holds {count} sets and names no frequency, and the antenna has "
                f"{len(wanted_ghz)}: {advice}"
            )
        return [place % count for place in range(len(wanted_ghz))]
    misses = np.abs(np.array(named_ghz) / np.array(wanted_ghz)[:, None] - 1)
    for wanted, miss in zip(wanted_ghz, misses, strict=True):
        if miss.min() > _SAME_FREQUENCY:
            held = ", ".join(f"{value:g}" for value in named_ghz[:30])
            raise InputError(f"it holds {held} GHz, and not {wanted:g}: {advice}")
        if np.count_nonzero(miss == miss.min()) > 1:
            raise InputError(f"it holds {wanted:g} GHz more than once: {advice}")
    return [int(place) for place in misses.argmin(axis=1)]
