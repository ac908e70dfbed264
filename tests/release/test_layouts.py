"""A table that was written for release 0.2 is still read to the same values."""

import json
import math

import pytest
from tests.release import stored_value, unpack
from tests.release.layouts import CASES, read_case

RELEASED = json.loads(stored_value("0.2", "tables.json"))
# A few cells are computed, such as a CV from an interval, or a limit.
TOLERANCE = 1e-9


def is_same(released, current):
    if isinstance(released, float) and isinstance(current, float):
        return math.isclose(released, current, rel_tol=TOLERANCE)
    return released == current


@pytest.fixture(scope="module")
def released_folder(tmp_path_factory):
    return unpack(tmp_path_factory.mktemp("released"), release="0.2")


@pytest.mark.parametrize("name", sorted({*CASES, *RELEASED}))
def test_a_table_is_read_as_the_release_read_it(name, released_folder, monkeypatch):
    monkeypatch.chdir(released_folder)
    released = RELEASED[name]
    current = read_case(name)
    for column, cells in released["columns"].items():
        assert column in current["columns"]
        assert len(current["columns"][column]) == len(cells), column
        pairs = zip(cells, current["columns"][column], strict=True)
        assert [pair for pair in pairs if not is_same(*pair)] == [], column
    if not released["warnings"]:
        assert current["warnings"] == []
