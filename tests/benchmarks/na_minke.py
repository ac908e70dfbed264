"""North Atlantic minke whales: one evaluation, and one whole trial."""

import os
import resource
import tempfile
from functools import partial
from unittest import mock

from tests.benchmarks._timing import cpu_seconds

from whaletrials.studies.atlantic_minke import Conditioning, Implementation, read_data, read_trials
from whaletrials.studies.atlantic_minke.likelihood import Likelihood, Problem
from whaletrials.studies.atlantic_minke.search import plain_start


def run():
    data, trials = read_data(), read_trials("NM01-1")
    problem = Problem(trials[0], data)
    seconds = cpu_seconds(partial(Likelihood(problem), plain_start(problem)), repeats=30)
    yield "Objective, gradient and curvature", f"{1000 * seconds:.1f} ms"

    once = partial(cpu_seconds, repeats=1, warm_up=False)
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.dict(os.environ, WHALETRIALS_CACHE=folder, WHALETRIALS_JOBS="1"),
    ):
        Implementation(
            Conditioning(read_trials("NM03-1"), data, 2), "V1", years=10
        ).run()  # Compiles.
        conditioning = Conditioning(trials, data, replicates=100)
        fitting = once(conditioning.fits)
        projecting = once(Implementation(conditioning).run)  # It finds the fits kept.
    yield "NM01-1: best fit and 100 bootstrap fits, 3 starts each", f"{fitting:.0f} s"
    yield "NM01-1: five variants and the thresholds, 100 replicates", f"{projecting:.0f} s"
    yield (
        "Peak memory of the process",
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB",
    )
