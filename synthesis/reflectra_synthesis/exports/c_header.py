"""A beam's settings as a C header, for firmware that holds its own beams."""

import hashlib
import re
import textwrap

import numpy as np

from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.errors import InputError

NOT_SETTABLE = (
    "a C header holds one setting for each cell, and printed cells, free amplitudes and phases "
    "that differ by frequency have none: use .csv"
)


def c_header(bench: str, beam: str, setting: str, settings: Reals | None) -> str:
    """The header's text. Users' names appear only in escaped strings and as safe identifiers.

    Args:
        bench: The bench's name.
        beam: The beam's name.
        setting: What a setting is, with its unit, such as "word" or "rotation_deg".
        settings: One for each element, (N,). None, for a beam that has none, is refused.
    """
    if settings is None:
        raise InputError(NOT_SETTABLE)
    name = f"reflectra_{identifier(beam)}"
    macro = name.upper()
    if setting == "word":
        kind = f"uint{next(bits for bits in (8, 16, 32) if settings.max() < 2**bits)}_t"
        numbers = [str(round(word)) for word in settings.tolist()]
    else:
        kind, numbers = "float", [f"{np.float32(value)!s}f" for value in settings]
    indent = " " * 4
    body = textwrap.fill(
        ", ".join(numbers),
        96,
        initial_indent=indent,
        subsequent_indent=indent,
        break_on_hyphens=False,
    )
    return f"""\
/* A beam's settings from Reflectra, in element order: element 1 is at index 0. */
#ifndef {macro}_H
#define {macro}_H

#include <stdint.h>

#define {macro}_BENCH {_literal(bench)}
#define {macro}_NAME {_literal(beam)}
#define {macro}_COUNT {len(numbers)}

static const {kind} {name}_{setting}[{macro}_COUNT] = {{
{body}
}};

#endif
"""


def identifier(name: str) -> str:
    """`name` in lower-case ASCII. A name that had to change gains a digest, so two cannot clash."""
    plain = "_".join(re.findall("[a-z0-9]+", name.lower()))[:32].rstrip("_")
    if plain == name:
        return plain
    return f"{plain}_{hashlib.sha256(name.encode()).hexdigest()[:6]}".lstrip("_")


def _literal(text: str) -> str:
    plain = re.compile(rb"[\w .,:+-]")
    parts = (chr(b) if plain.match(bytes([b])) else f"\\{b:03o}" for b in text.encode())
    return f'"{"".join(parts)}"'
