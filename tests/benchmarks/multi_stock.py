"""Fin whales, Atlantic minke whales and the two-stock study: fits, and projections."""

import resource
from functools import partial

from tests.benchmarks._timing import cpu_seconds

from whaletrials import data_path, read_study


def run():
    once = partial(cpu_seconds, repeats=1, warm_up=False)
    study = read_study(data_path("two_stocks"))
    study.condition("I-low", starts=1).project("V2", replicates=2, years=10)  # Compiles.
    seconds = once(lambda: study.condition(replicates=100).project())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    yield "Two stocks: 3 trials, 3 variants, 100 replicates", f"{seconds:.0f} s, {peak:.0f} MB"
    for name, trial, count in [
        ("fin", "NF-B1-1", 20),
        ("fin", "NF-B1-4", 20),
        ("na_minke", "NM01-1", 20),
    ]:
        study = read_study(name)
        problem = study.problem(trial)
        seconds = cpu_seconds(
            partial(problem.objective(), problem.model.parameters.start), repeats=30
        )
        yield f"{trial}: objective, gradient and curvature", f"{1000 * seconds:.1f} ms"
        seconds = once(partial(study.condition, trial, replicates=count))
        yield f"{trial}: best fit and {count} bootstrap fits", f"{seconds:.1f} s"
        seconds = once(study.condition(trial, replicates=count).project)
        yield f"{trial}: every variant and the thresholds, {count} replicates", f"{seconds:.1f} s"
