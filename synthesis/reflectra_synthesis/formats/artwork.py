"""A board's metal as DXF, SVG or CSV: in millimetres, and seen from the front."""

import io
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats.writing import check_writable, csv_text, write_whole

OUTLINE = "OUTLINE"
_COLOURS = ("#2b6cb0", "#b45f1d")  # the top layer takes the last
_PLACES = 6


@dataclass(frozen=True)
class Artwork:
    """The board's edge (K, 2), and by layer from 1 the corners (N, R, 4, 2) of its rectangles."""

    outline_mm: Reals
    metal_mm: dict[int, Reals]


def layer_name(layer: int) -> str:
    """The name in DXF and SVG of metal layer number `layer`."""
    return f"METAL_{layer}"


def check_layout_path(path: Path) -> None:
    """Refuse `path` if it cannot be written, or its format is unknown or not installed."""
    check_writable(path)
    if path.suffix.lower() not in _WRITERS:
        raise InputError(f"{path}: a layout's name must end in {', '.join(_WRITERS)}")
    if path.suffix.lower() == ".dxf" and not find_spec("ezdxf"):
        raise InputError(f"{path}: DXF needs ezdxf: pip install 'reflectra[dxf]'")


def write_layout(path: Path, artwork: Artwork) -> None:
    """Write `artwork` to `path`, in the format that the suffix names."""
    check_layout_path(path)
    write_whole(path, _WRITERS[path.suffix.lower()](artwork))


def _dxf(artwork: Artwork) -> str:
    from ezdxf import units
    from ezdxf.filemanagement import new

    document = new("R2000", units=units.MM)
    space = document.modelspace()
    layers = {OUTLINE: artwork.outline_mm[None]}
    layers |= {layer_name(n): corners.reshape(-1, 4, 2) for n, corners in artwork.metal_mm.items()}
    for colour, (name, shapes) in enumerate(layers.items()):
        document.layers.add(name, color=colour or 7)
        for points in shapes.round(_PLACES).tolist():
            space.add_lwpolyline(points, format="xy", close=True, dxfattribs={"layer": name})
    document.set_modelspace_vport(1.1 * float(np.ptp(artwork.outline_mm, axis=0).max()))
    text = io.StringIO()
    document.write(text)
    return text.getvalue()


def _svg(artwork: Artwork) -> str:
    def polygon(corners: Reals) -> str:  # SVG's y runs downward
        return f'<polygon points="{" ".join(f"{_mm(x)},{_mm(-y)}" for x, y in corners)}"/>'

    edge = artwork.outline_mm
    left, top = _mm(edge[:, 0].min()), _mm(-edge[:, 1].max())
    width, height = map(_mm, np.ptp(edge, axis=0))
    lines = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}mm" height="{height}mm" '
        f'viewBox="{left} {top} {width} {height}">',
        f'<g id="{OUTLINE}" fill="none" stroke="black" stroke-width="0.1">{polygon(edge)}</g>',
    ]
    for layer, corners in sorted(artwork.metal_mm.items()):
        lines.append(f'<g id="{layer_name(layer)}" fill="{colour_of(layer, artwork.metal_mm)}">')
        lines += [*map(polygon, corners.reshape(-1, 4, 2)), "</g>"]
    return "\n".join([*lines, "</svg>\n"])


def colour_of(layer: int, layers: dict[int, Reals]) -> str:
    """The colour of `layer`, which is one of the keys of `layers`."""
    return _COLOURS[layer == max(layers)]


def _mm(value: float) -> str:
    return f"{round(float(value), _PLACES) + 0.0:.12g}"


def _csv(artwork: Artwork) -> str:
    rows = []
    for layer, corners in artwork.metal_mm.items():
        z = corners @ np.array([1, 1j])
        centre, along, across = z.mean(axis=2), z[..., 1] - z[..., 0], z[..., 3] - z[..., 0]
        values = [centre.real, centre.imag, abs(along), abs(across), np.degrees(np.angle(along))]
        for element, own in enumerate(np.stack(values, axis=-1).round(_PLACES).tolist(), 1):
            rows += [(element, layer, *rectangle) for rectangle in own]
    header = ["element", "layer", "x_mm", "y_mm", "size_x_mm", "size_y_mm", "rotation_deg"]
    return csv_text(header, sorted(rows, key=lambda row: row[:2]))


_WRITERS = {".dxf": _dxf, ".svg": _svg, ".csv": _csv}
