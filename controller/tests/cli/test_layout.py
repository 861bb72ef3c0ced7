"""Real cells through the offline commands: settings, patterns and layouts, read back by others."""

import csv
import json
import sys
from xml.etree import ElementTree

import ezdxf
import numpy as np
import pytest
import shapely

from controller.tests.real_benches import DISTORTED, PRINTED, SERVOS, SUBSTRATE

SVG = "{http://www.w3.org/2000/svg}"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "b.toml").write_text(PRINTED)
    return tmp_path


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def write(path, table):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, table[0])
        writer.writeheader()
        writer.writerows(table)


def grid(**columns):
    """The 6 × 5 lattice in reading order."""
    return [
        {"element": n + 1, "x_mm": 13.5 * (n % 6 - 2.5), "y_mm": 13.5 * (2 - n // 6)}
        | {name: np.broadcast_to(values, 30)[n] for name, values in columns.items()}
        for n in range(30)
    ]


def dxf_shapes(path):
    document, shapes = ezdxf.readfile(path), {}
    assert document.header["$INSUNITS"] == 4  # millimetres
    assert not document.audit().has_errors
    for entity in document.modelspace():
        assert (entity.dxftype(), entity.closed) == ("LWPOLYLINE", True)
        shapes.setdefault(entity.dxf.layer, []).append(shapely.Polygon(entity.get_points("xy")))
    return shapes


def svg_shapes(root):
    def polygon(points):
        return shapely.Polygon(np.array([p.split(",") for p in points.split()], float) * [1, -1])

    return {
        group.get("id"): [polygon(each.get("points")) for each in group]
        for group in root.iter(f"{SVG}g")
    }


def assert_apart_and_on_the_board(shapes):
    for name in shapes.keys() - {"OUTLINE"}:
        whole = shapely.union_all(shapes[name])
        assert len(whole.geoms) == len(shapes[name])
        assert shapes["OUTLINE"][0].contains(whole)


def test_each_format_holds_two_layers_of_turned_patches_where_the_table_puts_them(
    reflectra, folder
):
    cell = f"under = 0.5\nrotation_deg = [-40, 40]\nlayers = [{SUBSTRATE}, "
    (folder / "b.toml").write_text(PRINTED.replace("layers = [", cell).replace("11.0", "9.0"))
    table = grid(size_mm=np.linspace(4, 9, 30), rotation_deg=np.linspace(-10, 40, 30))
    write(folder / "s.csv", table[::-1])
    outputs = [f"--layout=l.{suffix}" for suffix in ("dxf", "SVG", "csv")]
    done = reflectra("pattern", "b.toml", "s.csv", *outputs)
    assert done.status == 0, done.err

    def rectangle(x_mm, y_mm, size_x_mm, size_y_mm, rotation_deg, **_):
        box = shapely.box(-size_x_mm / 2, -size_y_mm / 2, size_x_mm / 2, size_y_mm / 2)
        return shapely.affinity.translate(shapely.affinity.rotate(box, rotation_deg), x_mm, y_mm)

    expected = {
        name: [
            rectangle(**row, size_x_mm=k * row["size_mm"], size_y_mm=0.9 * k * row["size_mm"])
            for row in table
        ]
        for name, k in (("METAL_1", 0.5), ("METAL_2", 1))
    }
    board = {"OUTLINE": [shapely.box(-40.5, -33.75, 40.5, 33.75)]}
    listed = dict(board)
    for row in rows(folder / "l.csv"):
        shape = rectangle(**{key: float(value) for key, value in row.items()})
        listed.setdefault(f"METAL_{row['layer']}", []).append(shape)
    root = ElementTree.parse(folder / "l.SVG").getroot()
    assert (root.get("width"), root.get("height")) == ("81mm", "67.5mm")
    assert root.get("viewBox") == "-40.5 -33.75 81 67.5"
    for shapes in (dxf_shapes(folder / "l.dxf"), svg_shapes(root), listed):
        assert_apart_and_on_the_board(shapes)
        assert shapes.keys() == (expected | board).keys()
        for name, wanted in (expected | board).items():
            assert len(shapes[name]) == len(wanted)
            assert shapely.hausdorff_distance(shapes[name], wanted).max() < 1e-5


def test_a_distorted_design_reads_back_with_the_same_pattern_and_layout(reflectra, folder):
    (folder / "b.toml").write_text(DISTORTED)
    outputs = "--csv=s.csv", "--layout=a.dxf", "--plot=a.png", "--json"
    made = json.loads(reflectra("synthesize", "b.toml", "zone", *outputs).out)
    cells = rows(folder / "s.csv")
    assert ",".join(cells[0]) == "element,x_mm,y_mm,z_mm,amplitude,phase_deg,size_mm,cell_scale"
    assert max(abs(float(a["x_mm"]) - b["x_mm"]) for a, b in zip(cells, grid(), strict=True)) > 0.01
    assert_apart_and_on_the_board(dxf_shapes(folder / "a.dxf"))

    outputs = "--csv=p.csv", "--layout=b.dxf", "--span=0.05", "--centre=0.05,0.05", "--json"
    read = json.loads(reflectra("pattern", "b.toml", "s.csv", *outputs).out)
    assert read["cells_from"] == made["cells_from"] == "cell solver"
    first, second = (dxf_shapes(folder / name)["METAL_1"] for name in ("a.dxf", "b.dxf"))
    assert shapely.hausdorff_distance(first, second).max() < 1e-5
    points, zone = rows(folder / "p.csv"), made["zones"]["spot"]
    assert [row["polarization"] for row in zone["frequencies"]] == ["x", "y"]
    for own, then, now in zip(*(r["frequencies"] for r in (zone, made, read)), strict=True):
        assert now["gain_dbi"] == pytest.approx(then["gain_dbi"], abs=1e-6)
        least = min(float(p["db"]) for p in points if p["polarization"] == own["polarization"])
        assert own["min_dbi"] == pytest.approx(least, abs=0.01)
        assert own["min_directivity_dbi"] == pytest.approx(least + now["cell_loss_db"], abs=0.01)
        assert now["cell_loss_db"] > 0
    assert zone["min_dbi"] == min(own["min_dbi"] for own in zone["frequencies"])
    assert made["limits"][0]["polarization"] in ("x", "y")

    text = reflectra("pattern", "b.toml", "s.csv").out
    for words in ("10 GHz y-polarised", "directivity", "cell loss", "from the cell solver"):
        assert words in text


def test_phases_alone_give_ideal_cells_and_no_layout(reflectra, folder):
    write(folder / "s.csv", grid(phase_deg=0))
    done = reflectra("pattern", "b.toml", "s.csv")
    assert "ideal cells, since s.csv gives no size_mm" in done.out
    assert "cell loss 0.00 dB" in done.out
    done = reflectra("pattern", "b.toml", "s.csv", "--layout=l.svg")
    assert (done.status, (folder / "l.svg").exists()) == (2, False)
    assert "geometry" in done.err


@pytest.mark.parametrize(
    ("bench", "change", "words"),
    [
        (
            PRINTED,
            {"size_mm": 11.1},
            "line 4: size_mm is 11.1, outside the cell's range of 4 to 11",
        ),
        (PRINTED, {"size_mm": ""}, "line 4: size_mm is empty"),
        (PRINTED, {"x_mm": -6}, "line 4: element 3 is not where the bench file has it"),
        (DISTORTED, {"x_mm": -2}, "line 4: elements 3 and 4 overlap"),
        (DISTORTED, {"y_mm": 300}, "line 4: element 3 is off the board"),
    ],
    ids=["large", "empty", "moved", "overlapping", "astray"],
)
def test_geometry_that_cannot_be_built_is_refused(reflectra, folder, bench, change, words):
    (folder / "b.toml").write_text(bench)
    table = grid(size_mm=10, cell_scale=1)
    table[2] |= change
    write(folder / "s.csv", table)
    done = reflectra("pattern", "b.toml", "s.csv", "--layout=l.svg")
    assert (done.status, (folder / "l.svg").exists()) == (2, False)
    assert words in done.err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("synthesize b.toml up --layout=l.gbr", "must end in .dxf, .svg, .csv"),
        ("synthesize b.toml up --layout=no/l.svg", "there is no folder"),
        ("synthesize b.toml up --layout=l.dxf", "pip install 'reflectra[dxf]'"),
        ("synthesize b.toml up --layout=s.csv --csv=s.csv", "named twice"),
        ("pattern b.toml s.csv --layout=s.csv", "named twice"),
        ("synthesize demo left --layout=l.svg", "patch or dipoles"),
        ("calibration plan b.toml --csv=p.csv", "its cells are printed"),
        ("calibration fit b.toml p.csv r.csv --out=c.json", "its cells are printed"),
    ],
)
def test_refusals_come_before_any_solving(reflectra, folder, monkeypatch, arguments, words):
    monkeypatch.setitem(sys.modules, "ezdxf", None)
    monkeypatch.setattr("reflectra_synthesis.pipeline.synthesize.synthesize", None)
    done = reflectra(*arguments.split())
    assert done.status == 2
    assert words in done.err
    assert [path.name for path in folder.iterdir()] == ["b.toml"]


def test_turned_elements_read_back_from_rotations_or_phases(reflectra, folder):
    (folder / "b.toml").write_text(SERVOS)
    outputs = "--csv=s.csv", "--layout=l.dxf", "--json"
    made = json.loads(reflectra("synthesize", "b.toml", "left", *outputs).out)
    shapes = dxf_shapes(folder / "l.dxf")
    assert len(shapes["METAL_1"]) == 3 * 64
    assert_apart_and_on_the_board(shapes)
    for column in ("rotation_deg", "phase_deg"):
        write(folder / "t.csv", [{column: row[column]} for row in rows(folder / "s.csv")])
        read = json.loads(reflectra("pattern", "b.toml", "t.csv", "--json").out)
        assert read["cells_from"] == "cell solver"
        for key in ("gain_dbi", "sidelobe_db", "cell_loss_db"):
            assert read[key] == pytest.approx(made[key], abs=1e-6)
