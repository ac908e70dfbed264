"""The notebooks of release 0.2 still run, and give the values that they gave."""

import pytest
from tests.release import comparing, unpack
from tests.release.running import render, run_without_rendering, separate_process
from tests.release.small_runs import SMALL

# A kernel and a page cost several seconds, so only this one goes through the command.
RENDERED = "multi_stock_trials"


@pytest.fixture(scope="module")
def process():
    with separate_process() as executor:
        yield executor


def test_a_study_made_by_the_release_still_renders_the_same_values(tmp_path):
    statistics = render(RENDERED, release="0.2", folder=unpack(tmp_path, release="0.2"))
    comparing.assert_as_released(RENDERED, release="0.2", statistics=statistics)


@pytest.mark.parametrize("name", [name for name in SMALL["0.2"] if name != RENDERED])
def test_a_notebook_of_the_release_gives_the_same_values(name, process, tmp_path):
    folder = unpack(tmp_path, release="0.2")
    run = process.submit(run_without_rendering, name, release="0.2", folder=folder)
    comparing.assert_as_released(name, release="0.2", statistics=run.result())


def test_the_tutorial_of_release_0_1_gives_the_same_values(process, tmp_path):
    folder = unpack(tmp_path, release="0.1")
    run = process.submit(run_without_rendering, "tutorial", release="0.1", folder=folder)
    comparing.assert_as_released("tutorial", release="0.1", statistics=run.result())
