"""The notebooks of release 0.1 still render, and give the values that they gave."""

import numpy as np
import pytest
from tests.release import comparing, unpack
from tests.release.running import render
from tests.release.small_runs import SMALL

# The tutorial makes no report. It is run with the notebooks of release 0.2.
REPORTS = [name for name in SMALL["0.1"] if name != "tutorial"]


@pytest.mark.parametrize("name", REPORTS)
def test_a_folder_made_by_the_release_still_renders_the_same_values(name, tmp_path):
    statistics = render(name, release="0.1", folder=unpack(tmp_path, release="0.1"))
    comparing.assert_as_released(name, release="0.1", statistics=statistics)


@pytest.mark.parametrize("name", comparing.CHANGED_IN_0_2)
def test_each_listed_change_covers_a_value_that_did_change(name):
    before = comparing.recorded(name, notebook_of="0.1", run_by="0.1")
    after = comparing.recorded(name, notebook_of="0.1", run_by="0.2")
    rows = comparing.beside(released=before, current=after)
    changed = rows[~np.isclose(rows["value_now"], rows["value"], equal_nan=True)]
    for change in comparing.CHANGED_IN_0_2[name]:
        assert change.covers(changed).any(), change.pattern
