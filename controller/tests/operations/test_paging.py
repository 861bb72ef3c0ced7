"""The lists of runs, beams and calibrations, a page at a time."""

import pytest

from reflectra_controller import ServiceError

LISTS = {
    "runs": ("id", [3, 2, 1]),
    "beams": ("name", ["left", "up", "book"]),
    "calibrations": ("id", [3, 2, 1]),
}


@pytest.mark.parametrize("route", LISTS)
def test_pages_add_up_to_the_whole_list(served, route):
    columns = "run, refitted, antenna, emulated, method, repeats, note, created, report, file"
    for _ in range(2):
        served.bench._database.execute(
            f"INSERT INTO calibrations ({columns}) SELECT {columns} FROM calibrations LIMIT 1"
        )
    (key, expected), listed = LISTS[route], getattr(served.client, route)

    def keys(*limit, **after):
        return [entry[key] for entry in listed(*limit, **after)]

    assert keys() == keys(100_000) == expected
    assert (keys(2), keys(2, after=2), keys(after=1)) == (expected[:2], expected[2:], expected[1:])
    assert keys(after=3) == keys(1, after=10**30) == []
    assert listed(1, after=1) == served.http.get(route).json()[1:2]

    for bad in ("limit=0", "limit=-1", "limit=100001", "limit=1.5", "limit=all", "after=-1"):
        answer = served.http.get(f"{route}?{bad}")
        assert (answer.status_code, answer.json()["error"][:5]) == (422, bad[:5])
    with pytest.raises(ServiceError, match="limit"):
        listed(0)
