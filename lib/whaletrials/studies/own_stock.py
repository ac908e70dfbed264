"""Any one stock: conditioning on its own catches and surveys, and trials of rules on the result.

The stock is closed, and was at carrying capacity before its first catch. MSYR, MSYL and density
dependence refer to ages 1+, as the IWC agreed for future trials (IWC 2016, Annex D, item 5.1.1).
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.interpolate import CubicSpline

from whaletrials.errors import (
    MOST_YEARS,
    InputError,
    as_list,
    check_number,
    check_replicates,
    check_whole,
)
from whaletrials.files import series
from whaletrials.files.choices import Source
from whaletrials.files.record import remark
from whaletrials.files.results import Result
from whaletrials.fitting.sampler import sample
from whaletrials.numerics.kernel import Array
from whaletrials.population.equilibrium import Productivity
from whaletrials.population.life_history import LifeHistory
from whaletrials.population.single_stock import MATURE, ONE_PLUS, Stock
from whaletrials.rules.rule import Rule
from whaletrials.running.store import Arrays
from whaletrials.running.streams import stream
from whaletrials.running.tasks import batches, regrouped, run_tasks
from whaletrials.surveys.series import past_estimates
from whaletrials.trials.evidence import ranking, trend
from whaletrials.trials.loop import Futures
from whaletrials.trials.single_stock import Monitoring, trajectories
from whaletrials.trials.statistics import Rows, mean_row, percentiles, ratio_row, row, summarise

PARTICLES = 2000
MOST_CALVES_PER_FEMALE = 1.0
RANKED = {"lowest_depletion": 5, "final_depletion": 5, "mean_catch": 50}


def _range(name: str, values: Any, low: float, high: float) -> tuple[float, float]:
    """A prior's two ends, which are the same for a fixed value."""
    try:
        ends = [check_number(name, float(value), low, high) for value in as_list(values)]
    except (TypeError, ValueError) as error:
        raise InputError(f"{name}: {error}") from None
    if len(ends) not in (1, 2) or ends[0] > ends[-1]:
        raise InputError(
            f"{name} must be one value, or a lower and then a higher one, not {values!r}."
        )
    return ends[0], ends[-1]


@dataclass(frozen=True)
class Assessment:
    """The data, the life history and the priors."""

    years: range  # Of the history. Management begins at its end.
    catches: Array
    surveys: pd.DataFrame
    productivity: Productivity  # At the largest MSYR.
    priors: dict[str, tuple[float, float]]

    def parameters(self, points: Array) -> Arrays:
        """From the unit cube. Carrying capacity is uniform in its logarithm."""
        (low, high), drawn = self.priors["carrying_capacity"], {}
        for (name, (start, end)), point in zip(self.priors.items(), points, strict=True):
            drawn[name] = start + (end - start) * point
        return drawn | {"carrying_capacity": low * (high / low) ** points[0]}

    def shapes(self) -> CubicSpline:
        """A and z as smooth functions of MSYR."""
        low, high = self.priors["msyr"]
        rates = np.linspace(min(low, 0.9 * high), high, 16)
        solved = [replace(self.productivity, msyr=rate) for rate in rates]
        return CubicSpline(
            rates,
            [[each.resilience for each in solved], [each.compensation for each in solved]],
            axis=1,
        )

    def stock(self, drawn: Arrays, shape: Array, more_years: int = 0) -> Stock:
        """Each draw's stock, taken through the history."""
        life = self.productivity.life
        mature_share = (life.maturity @ life.per_calf()) / life.per_calf()[1:].sum()
        stock = Stock(
            self.productivity,
            drawn["carrying_capacity"] * mature_share,
            len(self.years) + more_years,
            shape,
        )
        stock.advance(0, len(self.years), self.catches[:, None])
        return stock

    def log_likelihood(self, drawn: Arrays, shape: Array) -> Array:
        """Lognormal estimates with an extra CV; a zero is the chance of no sighting, exp(-P/Z)."""
        stock, surveys = self.stock(drawn, shape), self.surveys
        sizes = np.maximum(
            stock.sizes[ONE_PLUS, surveys["year"].to_numpy() - self.years.start], 1e-9
        )
        seen = (surveys["estimate"] > 0).to_numpy()
        estimate, cv, multiplier = (
            surveys[[name]].to_numpy() for name in ("estimate", "cv", "zero_multiplier")
        )
        variance = np.log1p(cv[seen] ** 2 + drawn["extra_cv"] ** 2)
        misfit = np.log(estimate[seen] / sizes[seen]) ** 2 / variance + np.log(variance)
        total = -misfit.sum(axis=0) / 2 - (sizes[~seen] / multiplier[~seen]).sum(axis=0)
        return np.where((stock.catches >= self.catches[:, None]).all(axis=0), total, -np.inf)


def assessment(
    catches: Source,
    surveys: Source,
    life: LifeHistory,
    msyr: Any,
    msyl: float,
    extra_cv: Any,
    capacity: Any = None,
) -> Assessment:
    """Read and check everything that conditioning needs.

    Unless `capacity` gives its ends, the prior on K runs from a quarter of the smallest estimate to
    all the catches plus five times the largest.
    """
    taken, seen = series.read_catches(catches), series.read_surveys(surveys)
    positive = seen.loc[seen["estimate"] > 0, "estimate"]
    if positive.empty:
        raise InputError(f"{seen.attrs['source']}: at least one estimate must be above zero.")
    every = [*taken["year"], *seen["year"]]
    years = range(min(every), max(every) + 1)
    check_whole("The number of years that the catches and surveys span", len(years), 1, MOST_YEARS)
    if len(taken) and (last := taken["year"].max()) < years[-1]:
        remark(taken, f"ends in {last}: the missing years up to {years[-1]} count as zero.")
    rates = _range("msyr", msyr, 0.0005, 0.49)
    productivity = Productivity(life, rates[1], msyl)
    if not (
        productivity.feasible and productivity.most_calves_per_female <= MOST_CALVES_PER_FEMALE
    ):
        raise InputError(
            f"msyr: this life history cannot sustain {rates[1]:g} at MSYL {msyl:g} without "
            "each mature female bearing more than one calf a year. The feasible range is 0 to "
            f"{productivity.largest_msyr(MOST_CALVES_PER_FEMALE):.4f}."
        )
    usual = positive.min() / 4, taken["catch"].sum() + 5 * positive.max()
    priors = {
        "carrying_capacity": _range(
            "carrying_capacity", usual if capacity is None else capacity, 1e-6, 1e15
        ),
        "msyr": rates,
        "extra_cv": _range("extra_cv", extra_cv, 0, 3),
    }
    history = series.catch_array(taken, years).sum(axis=(1, 2))
    return Assessment(years, history, seen.reset_index(drop=True), productivity, priors)


def _condition(problem: Assessment, particles: int, seed: int) -> Arrays:
    shapes = problem.shapes()

    def target(points: Array) -> Array:
        drawn = problem.parameters(points)
        return problem.log_likelihood(drawn, shapes(drawn["msyr"]))

    posterior = sample(
        target, len(problem.priors), stream(seed, "conditioning"), particles, moves=10
    )
    drawn = problem.parameters(posterior.points)
    diagnostics = np.array([posterior.distinct_share, posterior.memory])
    return drawn | {"shape": shapes(drawn["msyr"]), "diagnostics": diagnostics}


def _project(
    problem: Assessment,
    drawn: Arrays,
    rule: Rule,
    monitoring: Monitoring,
    years: int,
    futures: Futures,
) -> Arrays:
    stock, past, first = (
        problem.stock(drawn, drawn["shape"], years),
        len(problem.years),
        problem.years.stop,
    )
    monitoring.manage(
        stock,
        rule,
        futures,
        range(first, first + years),
        first,
        surveys=past_estimates(problem.surveys, first),
    )
    depletion, catch = stock.sizes[MATURE, past:] / stock.sizes[MATURE, 0], stock.catches[past:]
    return {
        "depletion": depletion,
        "catch": catch,
        "final_depletion": depletion[-1],
        "lowest_depletion": depletion.min(axis=0),
        "total_catch": catch.sum(axis=0),
        "mean_catch": catch.mean(axis=0),
    }


def check(replicates: int, years: int, rules: dict[str, Rule]) -> tuple[int, int]:
    """The numbers of replicates and years, if they can be run."""
    if not rules:
        raise InputError("rules must name at least one rule.")
    years = check_whole("years", years, 2, MOST_YEARS)
    return check_whole(
        "replicates", check_replicates(replicates, 2 * years * len(rules)), 2, 20_000
    ), years


def run(
    problem: Assessment,
    rules: dict[str, Rule],
    monitoring: Monitoring,
    years: int,
    replicates: int,
    seed: int,
) -> Result:
    """Condition, then try each rule on the same draws and futures."""
    replicates, years = check(replicates, years, rules)
    (posterior,) = run_tasks(
        _condition, [(problem, max(PARTICLES, replicates), seed)], "Conditioning"
    )
    drawn, parts = (
        {k: v for k, v in posterior.items() if k != "diagnostics"},
        batches(replicates, 200),
    )
    tasks = [
        (
            problem,
            {k: v[..., part.start : part.stop] for k, v in drawn.items()},
            rule,
            monitoring,
            years,
            Futures("stock", part, seed),
        )
        for rule in rules.values()
        for part in parts
    ]
    done = run_tasks(_project, tasks, "Projecting")
    outcomes = dict(zip(rules, regrouped(done, len(parts)), strict=True))
    sizes = problem.stock(drawn, drawn["shape"]).sizes
    status = {name: drawn[name] for name in problem.priors}
    status |= {
        "current_size": sizes[ONE_PLUS, -1],
        "current_depletion": sizes[ONE_PLUS, -1] / sizes[ONE_PLUS, 0],
    }
    rows = [each for name, values in status.items() for each in summarise(name, values)]
    rows.append(
        mean_row("probability_above_msyl", status["current_depletion"] > problem.productivity.msyl)
    )
    rows += [
        row(f"sampler_{name}", value)
        for name, value in zip(("distinct_share", "memory"), posterior["diagnostics"], strict=True)
    ]
    rows += [
        each
        for name, outcome in outcomes.items()
        for each in _performance(outcome, problem, variant=name)
    ]
    rows += trend(problem.surveys) + ranking(outcomes, RANKED, stream(seed, "ranking"))
    data = trajectories(list(outcomes.values()), {"variant": list(rules)}, problem.years.stop)
    data["catch"].attrs["long_name"], data["total_catch"].attrs["long_name"] = (
        "Whales caught a year",
        "Whales caught",
    )
    past = {"past_year": np.arange(problem.years.start, problem.years.stop + 1)}
    data["past_size"] = xr.DataArray(
        percentiles(sizes[ONE_PLUS]),
        past,
        ("past_year", "percentile"),
        attrs={"long_name": "Whales aged 1+"},
    )
    data = data.assign({name: ("draw", values) for name, values in status.items()})
    return Result(
        pd.DataFrame(rows).reindex(columns=["variant", "area", "statistic", "value", "mc_error"]),
        data,
    )


def _performance(outcome: Arrays, problem: Assessment, **keys: Any) -> Rows:
    names, catch = (
        ("final_depletion", "lowest_depletion", "total_catch", "mean_catch"),
        outcome["catch"],
    )
    return [
        *(each for name in names for each in summarise(name, outcome[name], **keys)),
        *summarise("first_limit", catch[0], (50,), **keys),
        ratio_row("aav", abs(np.diff(catch, axis=0)).sum(axis=0), catch[:-1].sum(axis=0), **keys),
    ]


def presses_on_prior(problem: Assessment, result: Result) -> bool:
    """Whether the posterior of K is as dense at an end of its prior as it is on average."""
    low, high = problem.priors["carrying_capacity"]
    place = np.log(result.data["carrying_capacity"].to_numpy() / low) / max(
        np.log(high / low), 1e-12
    )
    return bool(high > low and max((place < 0.02).mean(), (place > 0.98).mean()) > 0.02)
