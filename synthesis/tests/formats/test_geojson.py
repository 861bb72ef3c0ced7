import json

import pytest

from reflectra_synthesis.description.schema import Fault, parse
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats import geojson
from reflectra_synthesis.formats.geojson import polygons_by_name, read_geojson
from reflectra_synthesis.pipeline.beam_spec import BeamSpec
from synthesis.tests.earth import box, collection, feature

RING = box(1, 2, 3.5, 4)
NAME = "Côte"
POLYGON = {"type": "Polygon", "coordinates": [RING]}
PLAIN = {"type": "Feature", "properties": {"name": NAME}, "geometry": POLYGON}


def crs(code):
    return {"crs": {"type": "name", "properties": {"name": f"urn:ogc:def:crs:EPSG::{code}"}}}


def read(folder, data, encoding="utf-8"):
    text = data if isinstance(data, str) else json.dumps(data, ensure_ascii=False, indent=1)
    (folder / "a.geojson").write_bytes(text.encode(encoding))
    return polygons_by_name(read_geojson(folder / "a.geojson"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_any_usual_encoding_is_read(tmp_path, encoding):
    assert read(tmp_path, PLAIN, encoding) == {NAME: [[RING]]}


@pytest.mark.parametrize(
    "data",
    [
        PLAIN | crs(4326),
        feature(NAME, [RING, []], [RING[:2]]),
        PLAIN | {"properties": {"NAME": f" {NAME} ", "name": None}},
        PLAIN | {"properties": {"name": "", "Admin": NAME}},
        PLAIN | {"properties": None, "id": NAME},
        feature(NAME, [[[*position, 120.0] for position in RING]]),
        PLAIN | {"geometry": {"type": "GeometryCollection", "geometries": [POLYGON]}},
        {
            "type": "FeatureCollection",
            "features": [
                PLAIN | {"geometry": None},
                PLAIN | {"geometry": {"type": "Point", "coordinates": [0, 0]}},
                PLAIN,
            ],
        },
    ],
)
def test_any_usual_form_is_read(tmp_path, data):
    assert read(tmp_path, data) == {NAME: [[RING]]}


def test_features_of_one_name_are_joined_and_rings_may_be_open(tmp_path):
    data = {"type": "FeatureCollection", "features": [PLAIN, feature(NAME, [RING[:-1]])]}
    assert read(tmp_path, data) == {NAME: [[RING], [RING[:-1]]]}


def test_a_lone_zone_takes_a_shape_with_no_name():
    beam = parse(BeamSpec, {"coverage": POLYGON, "zones": [{"name": "mine", "min_dbi": 9}]})
    assert parse(BeamSpec, beam.table()).places() == {"mine": [[RING]]}
    with pytest.raises(Fault, match="no 'spian'; did you mean spain"):
        parse(BeamSpec, {"coverage": collection(spain=[[RING]]), "zones": [{"name": "spian"}]})


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ('{"type":\n"Feature",}', "line 2: not valid JSON"),
        ("[" * 100_000, "nested too deeply"),
        ("[" * 2_000_001, "over 1,000,000 vertices"),
        ([], "not a GeoJSON object"),
        ({"type": "Topology"}, "TopoJSON"),
        ({"type": "Polygone"}, "'Polygone' is not a type"),
        ({"type": "Point", "coordinates": [0, 0]}, "no polygon"),
        ({"type": "Polygon", "coordinates": RING}, "malformed"),
        ({"type": "Polygon", "coordinates": [[RING]]}, "malformed"),
        (feature("a", [RING[:2]]), "no polygon with three positions"),
        (feature("a", [[*RING, ["1", 2]]]), r"feature 1 \(a\): position 6 has '1'"),
        (feature("a", [[*RING, [float("nan"), 2]]]), "position 6 has nan"),
        (feature("a", [box(30, 120, 40, 130)]), r"\[30, 120\] must be \[longitude, latitude\]"),
        (feature("a", [box(0, 0, 5e5, 5e5)]) | crs(3857), "WGS 84 in place of EPSG:3857"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_files_are_refused_with_the_cause(tmp_path, data, message):
    with pytest.raises(InputError, match=rf"a\.geojson.*{message}"):
        read(tmp_path, data)


def test_the_limit_on_vertices_holds_for_inline_data():
    with pytest.raises(InputError, match="vertices: simplify it"):
        geojson.checked_geojson(feature("a", [RING * (geojson.MAX_VERTICES // 5 + 1)]))
