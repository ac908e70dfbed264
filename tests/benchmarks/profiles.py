"""Where the three hot paths spend their time: the functions with the most time of their own."""

import cProfile
import itertools
import pstats
from functools import partial

from whaletrials import read_study, run_trials
from whaletrials.fitting.search import best_fit, bootstrap_fits
from whaletrials.studies.gray import pcfg
from whaletrials.studies.gray.pcfg.conditioning import condition
from whaletrials.studies.gray.pcfg.trials import problem_of


def heaviest(work, count=4):
    work()  # Compiles.
    with cProfile.Profile() as profile:
        work()
    stats = pstats.Stats(profile)
    own = sorted(((each[2], key[2]) for key, each in stats.stats.items()), reverse=True)
    return ", ".join(f"`{name}` {time / stats.total_tt:.0%}" for time, name in own[:count])


def run():
    problem = problem_of(pcfg.read_trials("GB01A")[0], pcfg.read_inputs(), pcfg.Settings())
    yield "PCFG conditioning", heaviest(partial(condition, problem, 1000, 1))

    seeds = itertools.count(1000)  # Unused by any benchmark, so that nothing kept is reused.
    yield "CLA trial", heaviest(lambda: run_trials("T1-D1", replicates=400, seed=next(seeds)))

    case = read_study("fin").problem("NF-B1-1")
    fits = partial(bootstrap_fits, case, best_fit(case, 12), None, 1, range(20))
    yield "Fin bootstrap fits", heaviest(fits)
