"""No request can name a path on the server or a command, in any field that it has or will have."""

import json
import sys
import uuid
from urllib.parse import quote

import pytest

from reflectra_controller.bench.compute.large_requests import check_request, names_of
from reflectra_controller.service.mqtt import actions
from reflectra_controller.service.rest.openapi import EXAMPLES

MARK = f"mark{uuid.uuid4().hex[:8]}"
_WATCHED = ("open", "os.", "glob.", "pathlib.", "shutil.", "subprocess.", "socket.", "import")
touched = None


def _watch(event, arguments):
    if touched is not None and event.startswith(_WATCHED) and MARK in repr(arguments):
        touched.append(event)


sys.addaudithook(_watch)


@pytest.fixture
def names(tmp_path):
    """A file that would make a good mask, and a name like it that leads nowhere."""
    global touched
    touched = []
    there, missing = tmp_path / f"{MARK}a.csv", tmp_path / f"{MARK}b.csv"
    there.write_text("u,v,max_db\n0.5,0,-20\n")
    assert touched.pop() == "open"
    yield str(there), str(missing)
    found, touched = touched, None
    assert not found


def placed(schema, known, word):
    """For every place in the schema, a value that has `word` there."""
    if "$ref" in schema:
        schema = known[schema["$ref"].rpartition("/")[2]]
    yield word
    for form in (*schema.get("anyOf", ()), *schema.get("oneOf", ())):
        yield from (value for value in placed(form, known, word) if value != word)
    if "items" in schema:
        yield from ([value] for value in placed(schema["items"], known, word))
    keys = schema.get("properties", {})
    tags = {key: part["const"] for key, part in keys.items() if "const" in part}
    for key, part in keys.items():
        yield from (tags | {key: value} for value in placed(part, known, word))


def bodies(model, word):
    schema = model.model_json_schema()
    found = [body for body in placed(schema, schema.get("$defs"), word) if body != word]
    # The first is a key that is read before the schema is.
    return [{"phase_rad": word}, {"table": {"phase_rad": word}}, *found]


def alike(answer):
    return str(answer).replace(f"{MARK}a", f"{MARK}b")


def test_no_field_of_any_body_is_taken_as_a_file(served, names):
    paths = served.http.get(f"{served.url}/openapi.json").json()["paths"]
    models, refused = {model.__name__: model for model in EXAMPLES}, set()
    for path, method, route in ((p, *each) for p in paths for each in paths[p].items()):
        if media := route.get("requestBody", {}).get("content", {}).get("application/json"):
            model = models[media["schema"]["$ref"].rpartition("/")[2]]
            url = served.url + path.format(name="named", id=1)
            for pair in zip(*(bodies(model, name) for name in names), strict=True):
                one, other = (served.http.request(method, url, json=body) for body in pair)
                if one.is_success:  # a note
                    served.client.stop()
                    continue
                assert one.status_code < 500
                assert alike(one.text) == other.text
                if "a file cannot be named" in one.text:
                    refused.add(one.json()["error"].partition(":")[0])
    assert refused >= {"mask", "target", "coverage", "phase_deg", "table.mask"}


@pytest.mark.parametrize("model", EXAMPLES)
def test_nor_by_the_process_that_checks_large_ones(model, names):
    for pair in zip(*(bodies(model, name) for name in names), strict=True):
        one, other = (check_request(json.dumps(body).encode(), names_of(model)) for body in pair)
        assert alike(one) == str(other)


def test_nor_in_any_command(served, peer, names):
    keys = ("beam", "name", "run", "calibration", "prompt", "lease", "fields")
    asked = [
        (action, dict.fromkeys([key], names[0])) for action in actions._ACTIONS for key in keys
    ]
    for key in ("mask", "target", "coverage", "phase_deg", "phase_rad", "solver"):
        asked.append(("define", {"beam": "named", key: names[0]}))
    for action, fields in asked:
        reply = peer.ask(action, **fields)
        assert reply["ok"] or reply["code"] < 500, reply
        assert not (reply["ok"] and action == "define")


def test_nor_in_a_url(served, names):
    paths = served.http.get(f"{served.url}/openapi.json").json()["paths"]
    urls = ["/console/{}", "/reference/{}", "/{}", "/api/v1/pattern?beam={}"]
    urls += [
        path.format(**{"name": "left", "id": 1, "format": "csv", "element": 1, key: "{}"})
        for path in paths
        for key in ("name", "id", "format")
        if f"{{{key}}}" in path and "get" in paths[path]
    ]
    for url in urls:
        for lead in ("", "../" * 12):
            one, other = (
                served.http.get(served.url + url.format(quote(lead + name, safe="")))
                for name in names
            )
            assert one.status_code in (404, 422)
            assert alike(one.text) == other.text
