"""The two ways in which the tests run a released notebook against today's library."""

import contextlib
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest import mock

import matplotlib.pyplot as plt
from tests.release.small_runs import SMALL, statistics_of_cells

import whaletrials as wt
from whaletrials.cli import main


def as_typed(value):
    return ",".join(value) if isinstance(value, list) else str(value)


def render(name, release, folder):
    """Make a report with `whaletrials report`, check its page, and return its statistics."""
    options = [f"-p{key}={as_typed(value)}" for key, value in SMALL[release][name].items()]
    with contextlib.chdir(folder):
        assert main(["report", name, *options]) == 0
    report = Path(folder, "reports", name)
    result = wt.load(report)
    assert result.run["answer"]
    assert "<img" in (report / "report.html").read_text("utf-8")
    return result.statistics


def separate_process():
    """A process for `run_without_rendering`, so that a notebook leaves nothing behind in pytest's."""
    return ProcessPoolExecutor(max_workers=1, mp_context=multiprocessing.get_context("spawn"))


def close_figure(page, figure, caption):
    plt.close(figure.figure)


def run_without_rendering(name, release, folder):
    """Run every cell, and return the statistics. Figures are built, but are not turned into images."""
    with contextlib.chdir(folder), mock.patch.object(wt.Report, "figure", close_figure):
        return statistics_of_cells(name, SMALL[release][name])
