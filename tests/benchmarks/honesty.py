"""False alarms of the check of fit, and stated Monte Carlo errors against the scatter over seeds."""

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


def share(flags):
    return f"{np.sum(flags):.0f} of {len(flags)}"


def ratios(results, *names, **keys):
    rows = pd.concat(each.select(list(names), **keys) for each in results).groupby("statistic")
    found = rows["mc_error"].agg(lambda e: np.sqrt(np.mean(e**2))) / rows["value"].std()
    return f"{found.min():.2f} to {found.max():.2f}"


def run():
    random, study = np.random.default_rng(1), wt.read_study(wt.data_path("two_stocks"))
    flags = []
    for _ in range(100):  # The bundled data are the model's own, without noise.
        seen, shares = study.tables["surveys"], study.tables["stock_shares"]
        noisy = wt.read_study(
            wt.data_path("two_stocks"),
            surveys=seen.assign(estimate=seen["estimate"] * np.exp(random.normal(0, seen["cv"])))[
                ["year", "area", "estimate", "cv"]
            ],
            stock_shares=shares.assign(share=random.normal(shares["share"], shares["se"])),
        )
        flags.append(noisy.condition("I-true", starts=2).value("misfit"))
    yield "False alarms: two stocks, four series", share(flags)

    catches, sizes = pd.DataFrame({"year": range(1950, 1980), "catch": 250}), [10_000.0]
    for year in range(1950, 2020):
        sizes.append(sizes[-1] * (1.04 - 0.04 * (sizes[-1] / 1e4) ** 2.39) - 250 * (year < 1980))
    surveys = pd.DataFrame({"year": range(1950, 2021), "estimate": sizes, "cv": 0.15})[30::4]
    errors = np.exp(random.normal(0, np.hypot(0.15, 0.1), (60, len(surveys))))
    sets = [surveys.assign(estimate=surveys["estimate"] * each) for each in errors]
    flags = [assessed(catches, each, 1, model="logistic").value("misfit") for each in sets]
    yield "False alarms: one stock, with an extra CV", share(flags)

    # One precise survey long after heavy whaling leaves a ridge in K and productivity.
    ridge = pd.DataFrame({"year": [2005], "estimate": [2000], "cv": [0.05]})
    runs = [assessed(catches.assign(catch=9000), ridge, seed) for seed in range(20)]
    names = "carrying_capacity_p50", "current_depletion_p50", "msyr_p50"
    yield "Stated over real error, 20 seeds: a ridge", ratios(runs, *names)
    gray = wt.read_study("pcfg")
    runs = [gray.condition("GP01C", seed=seed).project(1) for seed in range(20)]
    names = "final_depletion_p5", "final_depletion_p50", "rescaled_depletion_p50", "landings_p50"
    yield "The same: a PCFG trial, conditioning included", ratios(runs, *names, stock="PCFG")
