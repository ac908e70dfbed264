"""Stated Monte Carlo errors against the scatter over seeds."""

import numpy as np
import pandas as pd

import whaletrials as wt

LIFE = wt.life_history(0.08, 6, 0, 3.82, 0.79, 25)
RULES = wt.resolve("constant_catch")


def assessed(catches, surveys, seed, **options):
    problem = wt.own_stock.assessment(
        catches, surveys, LIFE, [0.01, 0.04], 0.6, [0, 0.35], **options
    )
    return wt.own_stock.run(problem, RULES, wt.Monitoring(), 2, 8, seed)


def ratios(results, *names, **keys):
    rows = pd.concat(each.select(list(names), **keys) for each in results).groupby("statistic")
    found = rows["mc_error"].agg(lambda e: np.sqrt(np.mean(e**2))) / rows["value"].std()
    return f"{found.min():.2f} to {found.max():.2f}"


def run():
    catches = pd.DataFrame({"year": range(1950, 1980), "catch": 9000})
    # One precise survey long after heavy whaling leaves a ridge in K and productivity.
    ridge = pd.DataFrame({"year": [2005], "estimate": [2000], "cv": [0.05]})
    runs = [assessed(catches, ridge, seed) for seed in range(20)]
    names = "carrying_capacity_p50", "current_depletion_p50", "msyr_p50"
    yield "Stated over real error, 20 seeds: a ridge", ratios(runs, *names)
    gray = wt.read_study("pcfg")
    runs = [gray.condition("GP01C", seed=seed).project(1) for seed in range(20)]
    names = "final_depletion_p5", "final_depletion_p50", "rescaled_depletion_p50", "landings_p50"
    yield "The same: a PCFG trial, conditioning included", ratios(runs, *names, stock="PCFG")
