"""The Catch Limit Algorithm inside a trial, and how a run grows with its replicates."""

import itertools
import tracemalloc

from tests.benchmarks._timing import cpu_seconds
from tests.rules.test_cla import brute_force, tables

from whaletrials import Tuning, catch_limit, run_trials

seeds = itertools.count()  # A new one each time, so that nothing kept is reused.


def run():
    def trial(replicates, years=100):
        return lambda: run_trials(
            "T1-D1", "C", replicates=replicates, years=years, seed=next(seeds)
        )

    small, large = cpu_seconds(trial(400)), cpu_seconds(trial(4000), 1, warm_up=False)
    yield "400 replicates of 100 years", f"{small:.2f} s, or {small / 8:.3f} ms a limit, all told"
    yield "4,000 replicates", f"{large:.2f} s, {large / small:.1f} times as long"
    for replicates in (400, 4000):
        tracemalloc.start()
        trial(replicates)()
        yield (
            f"Peak memory of {replicates:,} replicates",
            f"{tracemalloc.get_traced_memory()[1] / 1e6:.1f} MB",
        )
        tracemalloc.stop()
    yield "400 replicates of 300 years", f"{cpu_seconds(trial(400, 300), 1, warm_up=False):.1f} s"
    case = tables("survey_before_first_catch_a_CL")
    seen = catch_limit(*case).observed
    yield (
        "One real limit to 0.02%, reading included",
        f"{1e3 * cpu_seconds(lambda: catch_limit(*case)):.0f} ms",
    )
    yield (
        "The same to 0.5% on a plain grid, in numpy",
        f"{1e3 * cpu_seconds(lambda: brute_force(seen, Tuning()), 1):.0f} ms",
    )
