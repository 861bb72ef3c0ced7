"""Assigns each element to a channel of a board."""

from collections.abc import Sequence
from dataclasses import fields, replace

import numpy as np

from reflectra_controller.boards.drivers import mcp4728
from reflectra_controller.boards.servos import Servos
from reflectra_controller.boards.spec import BiasRange, BoardSpec, ServoSpec, Wiring, WiringRow
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.geometry.groups import Groups

_CELLS = {"servo": "servos", "word": "phase shifters", "bias": "varactors"}
_DEFAULT_TRIMS = {
    "zero_deg": 0.0,
    "direction": 1,
    "min_us": 500.0,
    "max_us": 2500.0,
    "travel_deg": 180.0,
    "min_deg": 0.0,
}


def wire_boards(
    specs: Sequence[BoardSpec],
    count: int,
    bits: int | None,
    bias_v: BiasRange | None = None,
    groups: Groups | None = None,
) -> list[Wiring]:
    """Share `count` cells among the boards: shifters of `bits`, varactors of `bias_v`, or servos.

    With no boards, there are as many of a suitable kind as the cells need, to be emulated.
    A board with a channel for each of the antenna's `groups` takes whole groups.
    """
    specs = specs or _default_boards(count, bits, bias_v)
    kind = "bias" if bias_v else "servo" if bits is None else "word"
    names = [spec.name or str(number) for number, spec in enumerate(specs, 1)]
    _refuse_clashes(specs, names)
    free = dict.fromkeys(range(1, count + 1))
    wired = []
    for spec, name in zip(specs, names, strict=True):
        if spec.channel_per == "group" and groups is None:
            raise InputError(f'board {name}: channel_per = "group" needs antenna.groups')
        wired.append(_whole_groups(spec.wiring or [], name, _on_one_channel(spec, groups)))
        _claim_wired(wired[-1], name, free, count)
    wirings = []
    for spec, name, rows in zip(specs, names, wired, strict=True):
        try:
            _check_kind(spec, kind)
            capacity, together = spec.capacity(bits), _on_one_channel(spec, groups)
            if not rows:
                rows = _claim_in_order(spec, capacity, free, together)
            _check_channels(rows, capacity, together)
            wirings.append(replace(_wiring(spec, name, rows, bits, bias_v), groups=groups))
        except InputError as error:
            raise InputError(f"board {name}: {error}") from None
    if free:
        shown = ", ".join(map(str, list(free)[:8])) + (", ..." if len(free) > 8 else "")
        raise InputError(
            f"no board drives {len(free)} of the {count} elements ({shown}): "
            "add them to a wiring table, or add chips or a board"
        )
    return wirings


def _default_boards(count: int, bits: int | None, bias_v: BiasRange | None) -> list[BoardSpec]:
    keys: dict[str, object] = {}
    if bias_v:
        gain = (bias_v[1] - bias_v[0]) / mcp4728.INTERNAL_FULL_SCALE_V
        keys = {"driver": "mcp4728", "gain": gain, "offset_v": bias_v[0]}

    def board(number: int) -> BoardSpec:
        return parse(BoardSpec, {"port": f"emulated-{number}"} | keys)

    needed = -(-count // board(1).capacity(bits))
    return [board(number) for number in range(1, needed + 1)]


def _check_kind(spec: BoardSpec, kind: str) -> None:
    if kind not in spec.drives:
        able = " or ".join(_CELLS[each] for each in sorted(spec.drives))
        raise InputError(
            f"the {spec.driver} driver is for {able}, but the cells are {_CELLS[kind]}: "
            "change `driver`, or the cell's `kind`"
        )


def _refuse_clashes(specs: Sequence[BoardSpec], names: list[str]) -> None:
    users: dict[str, int] = {}
    for number, (spec, name) in enumerate(zip(specs, names, strict=True), 1):
        for thing in sorted(spec.occupies() | {f"the name {name}"}):
            if users.setdefault(thing, number) != number:
                raise InputError(f"boards {users[thing]} and {number} both have {thing}")


def _claim_wired(rows: list[WiringRow], name: str, free: dict[int, None], count: int) -> None:
    for row in rows:
        if row.element > count:
            raise InputError(
                f"board {name}: the wiring names element {row.element}, "
                f"but the antenna has only {count}"
            )
        if row.element not in free:
            raise InputError(f"board {name}: element {row.element} is wired twice")
        del free[row.element]


def _on_one_channel(spec: BoardSpec, groups: Groups | None) -> Groups | None:
    return groups if spec.channel_per == "group" else None


def _whole_groups(rows: list[WiringRow], name: str, groups: Groups | None) -> list[WiringRow]:
    """A row for every element of each group that the table names by one or more of its elements."""
    if groups is None or any(row.element > len(groups.index) for row in rows):
        return rows
    named: dict[int, WiringRow] = {}
    for row in rows:
        first = named.setdefault(int(groups.index[row.element - 1]), row)
        if (first.channel, _given(first)) != (row.channel, _given(row)):
            raise InputError(
                f"board {name}: elements {first.element} and {row.element} are in one group, "
                "so they need the same channel and trims"
            )
    return [
        row.model_copy(update={"element": int(member) + 1})
        for group, row in named.items()
        for member in groups.members(group)
    ]


def _claim_in_order(
    spec: BoardSpec, capacity: int, free: dict[int, None], groups: Groups | None
) -> list[WiringRow]:
    if not free:
        raise InputError("no element is left for it: set `elements` on the boards before it")
    if spec.elements and spec.elements > len(free):
        raise InputError(f"elements = {spec.elements}, but only {len(free)} are left for it")
    by_channel: dict[int, list[int]] = {}
    for element in free:
        by_channel.setdefault(groups.index[element - 1] if groups else element, []).append(element)
    rows: list[WiringRow] = []
    for channel, (key, elements) in enumerate(list(by_channel.items())[:capacity]):
        if spec.elements and len(rows) >= spec.elements:
            break
        if groups and len(elements) < groups.sizes[key]:
            raise InputError(f"another board drives a part of the group of element {elements[0]}")
        rows += [WiringRow(element=element, channel=channel) for element in elements]
    if spec.elements and spec.elements > len(rows):
        raise InputError(f"elements = {spec.elements}, but it has only {capacity} channels")
    if spec.elements and spec.elements < len(rows):
        raise InputError(f"elements = {spec.elements} would split a group: {len(rows)} would not")
    for row in rows:
        del free[row.element]
    return rows


def _check_channels(rows: list[WiringRow], capacity: int, groups: Groups | None) -> None:
    users: dict[int, int] = {}
    for row in rows:
        if row.channel >= capacity:
            raise InputError(
                f"element {row.element} is wired to channel {row.channel}, "
                f"but the channels run from 0 to {capacity - 1}"
            )
        first = users.setdefault(row.channel, row.element)
        if first != row.element and not (
            groups and groups.index[first - 1] == groups.index[row.element - 1]
        ):
            raise InputError(
                f"elements {first} and {row.element} are both wired to channel {row.channel}: "
                'only the elements of one group can be, with channel_per = "group"'
            )


def _wiring(
    spec: BoardSpec, name: str, rows: list[WiringRow], bits: int | None, bias_v: BiasRange | None
) -> Wiring:
    servos = None
    if bits is None and bias_v is None:
        trims = [_trims(row, spec.servo) for row in rows]
        servos = Servos(*(np.array([t[f.name] for t in trims], float) for f in fields(Servos)))
    elif spec.servo or any(_given(row) for row in rows):
        raise InputError("it has servo trims, but the cells are not turned by servos")
    elements = np.array([row.element - 1 for row in rows])
    channels = np.array([row.channel for row in rows])
    return Wiring(name, spec, elements, channels, servos, bits, bias_v)


def _given(servo: ServoSpec | None) -> dict[str, float]:
    values = {key: getattr(servo, key, None) for key in ServoSpec.model_fields}
    return {key: value for key, value in values.items() if value is not None}


def _trims(row: WiringRow, common: ServoSpec | None) -> dict[str, float]:
    trims = _DEFAULT_TRIMS | _given(common) | _given(row)
    trims.setdefault("max_deg", trims["travel_deg"])
    if trims["min_us"] >= trims["max_us"]:
        raise InputError(
            f"element {row.element}: min_us must be below max_us; "
            "for a servo that turns the other way, set direction = -1"
        )
    if not 0 <= trims["min_deg"] < trims["max_deg"] <= trims["travel_deg"]:
        raise InputError(
            f"element {row.element}: min_deg ({trims['min_deg']:g}) must be below max_deg "
            f"({trims['max_deg']:g}), both within the travel of 0 to {trims['travel_deg']:g}°"
        )
    return trims
