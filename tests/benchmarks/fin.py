"""Fin whales: one evaluation beside the plain version, bootstrap fits, and projections."""

from functools import partial

from tests.benchmarks._timing import cpu_seconds
from tests.fin import plain

from whaletrials.studies.fin.conditioning import Conditioning
from whaletrials.studies.fin.future import VARIANTS
from whaletrials.studies.fin.implementation import Implementation
from whaletrials.studies.fin.likelihood import Likelihood, Problem
from whaletrials.studies.fin.search import best_fit, bootstrap_fits
from whaletrials.studies.fin.specification import read_trials
from whaletrials.studies.fin.tables import read_data
from whaletrials.trials.loop import Futures
from whaletrials.trials.multi_area import project


def run():
    data, trials = read_data(), read_trials("NF-B1-1,NF-B1-4")
    problem = Problem(trials[0].assumptions, data)
    model, likelihood = problem.model, Likelihood(problem, problem.observed)
    values = {name: value[0] for name, value in model.values(model.start[:, None]).items()}
    seconds = cpu_seconds(partial(plain.objective, problem.assumed, data, values))
    yield "Objective alone, plain numpy", f"{1000 * seconds:.0f} ms"
    seconds = cpu_seconds(partial(likelihood, model.start), repeats=30)
    yield "Objective, gradient and curvature", f"{1000 * seconds:.1f} ms"

    once = partial(cpu_seconds, repeats=1, warm_up=False)
    for trial in trials:
        case = trial.assumptions, data
        minima = best_fit(*case, 12)
        yield (
            f"{trial.name}: best fit from 12 starts",
            f"{once(partial(best_fit, *case, 12)):.2f} s",
        )
        seconds = once(partial(bootstrap_fits, *case, minima, "lognormal", 1, range(20))) / 20
        yield f"{trial.name}: a bootstrap fit with its several starts", f"{seconds:.3f} s"

    implementation, futures = Implementation(Conditioning(trials, data)), Futures("", range(32), 1)
    built = implementation.case(trials[-1], minima["point"][:, :1]).build("V7", futures)
    work = partial(project, *built, VARIANTS["V7"], implementation.rules[""], futures)
    yield "100 years under V7, one replicate", f"{1000 * cpu_seconds(work, repeats=1) / 32:.1f} ms"
