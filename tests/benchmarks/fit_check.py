"""False alarms and power of the check of fit, and how often a study's intervals cover the truth.

Each data set is simulated from a known stock, and goes through a whole fit. The check was designed on
bare residuals and on the published data, and not on these.
"""

import warnings

import numpy as np
import pandas as pd
from tests.benchmarks.honesty import assessed

import whaletrials as wt

YEARS = [1986, 1990, 1997, 2001, 2008, 2013, 2019, 2023]
FALL = np.log(0.25)
EXAMPLE = wt.data_path("two_stocks")
SIZES = ["pristine_abundance", "status_abundance", "status_depletion"]


def share(flags):
    mean = np.mean(flags)
    return f"{np.sum(flags):.0f} of {len(flags)} (± {np.sqrt(mean * (1 - mean) * len(flags)):.0f})"


def noisy(truth, random, cv, unstated=0.0, falls_in=()):
    """Surveys whose median is the truth. The last of each area in `falls_in` is a quarter of that."""
    errors = random.normal(0, np.hypot(cv, unstated), len(truth))
    errors += FALL * ((truth["year"] == YEARS[-1]) & truth["area"].isin(falls_in))
    return truth.assign(estimate=truth["estimate"] * np.exp(errors), cv=cv)


def two_stocks(surveys, random):
    shares = wt.read_study(EXAMPLE).tables["stock_shares"]
    shares = shares.assign(share=random.normal(shares["share"], shares["se"]))
    return wt.read_study(EXAMPLE, surveys=surveys, stock_shares=shares)


def one_stock():
    """The catches and the true sizes of a stock that is recovering."""
    sizes = {1950: 10_000.0}
    for year in range(1950, YEARS[-1]):
        now = sizes[year]
        sizes[year + 1] = now * (1.04 - 0.04 * (now / 1e4) ** 2.39) - 380 * (year < 1980)
    truth = pd.DataFrame(
        {"year": YEARS, "area": "Sea", "estimate": [sizes[year] for year in YEARS]}
    )
    return pd.DataFrame({"year": range(1950, 1980), "catch": 380}), truth


def run():
    warnings.simplefilter("ignore", wt.DataWarning)
    random = np.random.default_rng(1)
    # The bundled data are the model's own, without noise, so their fit is the truth.
    exact = wt.read_study(EXAMPLE).condition("I-true")
    truth = exact.frame("abundance", year=YEARS).rename(columns={"value": "estimate"})
    truth = truth[["year", "area", "estimate"]]
    catches, sizes = one_stock()

    for label, change in {
        "false alarms": {},
        "false alarms, with an unstated CV of 0.3": {"unstated": 0.3},
        "one last survey falls to a quarter": {"falls_in": ["Shelf", "Sea"]},
    }.items():
        flags = []
        for _ in range(200):
            study = two_stocks(noisy(truth, random, cv=0.2, **change), random)
            flags.append(study.condition("I-true", starts=2).value("misfit"))
        yield f"Two stocks, three areas: {label}", share(flags)
        flags = []
        for _ in range(100):
            surveys = noisy(sizes, random, cv=0.2, **change).drop(columns="area")
            result = assessed(catches, surveys, 1, model="logistic", growth_rate=[0, 0.12])
            flags.append(result.value("misfit"))
        yield f"One stock: {label}", share(flags)

    for cv in (0.2, 0.45):
        covered = []
        for seed in range(50):
            study = two_stocks(noisy(truth, random, cv=cv), random)
            fits = study.condition("I-true", replicates=100, starts=2, seed=seed)
            low, high = (fits.select([f"{name}_p{end}" for name in SIZES]) for end in (5, 95))
            true = exact.select(SIZES)["value"].to_numpy()
            covered.append((low["value"].to_numpy() <= true) & (true <= high["value"].to_numpy()))
        counts = np.sum(covered, axis=0)
        yield (
            f"Six 90% intervals at a CV of {cv}: covered",
            f"{counts.min()} to {counts.max()} of 50",
        )
