"""From a user's tables and settings to an `Assessment` that is known to be possible."""

from dataclasses import replace

import pandas as pd

from whaletrials.errors import MOST_YEARS, InputError, Numbers, check_number, check_whole
from whaletrials.files.choices import Source
from whaletrials.files.series import remark_on_early_end
from whaletrials.numerics.kernel import Array
from whaletrials.onestock.model import Assessment
from whaletrials.onestock.priors import Prior, growth_prior, size_priors, uniform_prior
from whaletrials.onestock.tables import StockTables, read_tables
from whaletrials.population.life_history import LifeHistory

_LARGEST_PLAUSIBLE_GROWTH = 0.3
_LARGEST_PLAUSIBLE_CV = 1.0
_LATEST_YEAR = 3000


def assessment(  # noqa: PLR0917 (released)
    catches: Source,
    surveys: Source,
    life: LifeHistory,
    msyr: Numbers,
    msyl: Numbers,
    extra_cv: Numbers,
    capacity: Numbers = None,
    *,
    model: str = "age_structured",
    growth_rate: Numbers = None,
    recent_size: Numbers = None,
    recent_year: int | None = None,
    indices: Source | None = None,
    catch_multipliers: Source | None = None,
    covariance: Source | None = None,
    least_size: float | None = None,
    initial_depletion: Numbers = 1.0,
    status_year: int | None = None,
) -> Assessment:
    """Read and check everything that conditioning needs. A prior is one value, or the ends of a range.

    The prior on the stock's size is on K, unless `recent_size` or `recent_year` puts it on a recent size.
    With no ends given, either runs from a quarter of the smallest estimate to five times the largest, plus
    all the catches for K.

    Args:
        catches: a table of the whales landed each year, each as one number or as a range.
        surveys: a table of estimates of the whales aged 1+, with their CVs.
        life: the rates by age. The logistic model does not use them.
        msyr: the prior on the share of the stock that is taken each year at its largest yield.
        msyl: the prior on its size at that yield, as a share of K.
        extra_cv: the prior on the error of an estimate beyond its stated CV.
        capacity: the log-uniform prior on K, in whales aged 1+.
        model: "age_structured" or "logistic".
        growth_rate: the prior on r in the logistic model, per year. By default, what `msyr` implies.
        recent_size: the uniform prior on the whales aged 1+ in `recent_year`.
        recent_year: by default, that of the last estimate above zero.
        indices: a table of series of relative abundance.
        catch_multipliers: a table of the whales that died for each one reported, by series of catches.
        covariance: a table of the covariance of the log estimates, labelled by year.
        least_size: the fewest whales that the stock can ever have had, as genetics may show.
        initial_depletion: the prior on its size when the history starts, as a share of K.
        status_year: the year for which its status is given. By default, the year after the data.
    """
    tables = read_tables(
        catches=catches,
        surveys=surveys,
        indices=indices,
        catch_multipliers=catch_multipliers,
        covariance=covariance,
    )
    positive = tables.surveys[tables.surveys["estimate"] > 0]
    msyl_prior = uniform_prior("msyl", msyl, 0.05, 0.9)
    if recent_year is not None:
        recent_year = check_whole("recent_year", recent_year, min(tables.years), _LATEST_YEAR)
    if status_year is not None:
        status_year = check_whole("status_year", status_year, min(tables.years), _LATEST_YEAR)
    years = _history(tables, reaching=[recent_year, status_year])

    productivity, growth = growth_prior(
        model, life=life, msyr=msyr, msyl=msyl_prior, growth_rate=growth_rate
    )
    depletion_prior = uniform_prior("initial_depletion", initial_depletion, 0.01, 1)
    largest_multiplier = max((prior.first for prior in tables.multipliers.values()), default=1.0)
    sizes = size_priors(
        capacity=capacity,
        recent_size=recent_size,
        estimates=positive["estimate"].to_numpy(),
        removed=largest_multiplier * tables.catches["high"].sum(),
        depletion=depletion_prior.first,
    )
    is_on_capacity = recent_size is None and recent_year is None
    size = "carrying_capacity" if is_on_capacity else "recent_size"

    # Their order is that of the sampler's coordinates.
    priors = {size: sizes.pop(size), **growth}
    priors["extra_cv"] = uniform_prior("extra_cv", extra_cv, 0, 3)
    constants = {}
    for name, prior in [("msyl", msyl_prior), ("initial_depletion", depletion_prior)]:
        if prior.is_fixed:
            constants[name] = prior.first
        else:
            priors[name] = prior
    priors |= tables.multipliers
    if (tables.catches["low"] < tables.catches["high"]).any():
        priors["catch_position"] = Prior(0, 1)

    problem = Assessment(
        years=years,
        ranges=_ranges(tables.catches, years),
        surveys=tables.surveys.reset_index(drop=True),
        covariance=tables.covariance,
        indices=tables.indices,
        productivity=productivity,
        priors=priors,
        constants=constants,
        other_size_prior=sizes,
        recent_year=recent_year or int(positive["year"].max()),
        status_year=status_year or years.stop,
        least_size=check_number("least_size", least_size or 0, 0),
        readings=tables.readings,
        doubts=_doubts(priors, life, capacity_is_idle=capacity is not None and not is_on_capacity),
    )
    _check_possible(problem)
    return problem


def _history(tables: StockTables, reaching: list[int | None]) -> range:
    """From the first year of the data to the year after the last, or to any later one that is asked for."""
    stop = max([max(tables.years) + 1, *filter(None, reaching)])
    years = range(min(tables.years), stop)
    check_whole("The number of years that the catches and surveys span", len(years), 1, MOST_YEARS)
    remark_on_early_end(tables.catches, last_year=years[-1])
    return years


def _ranges(catches: pd.DataFrame, years: range) -> dict[str, Array]:
    """By series, [(low, high), year]."""
    sums = catches.groupby(["series", "year"])[["low", "high"]].sum()
    return {
        name: sums.loc[name].reindex(years, fill_value=0).to_numpy(float).T
        for name in catches["series"].unique()
    }


def _doubts(priors: dict[str, Prior], life: LifeHistory, capacity_is_idle: bool) -> tuple[str, ...]:
    """Warnings of settings that can be run, but are unlikely to be meant."""
    doubts = []
    widest = priors["extra_cv"].second
    if widest > _LARGEST_PLAUSIBLE_CV:
        doubts.append(
            f"An extra_cv of up to {widest:g} is implausible. A CV is a fraction: write 0.2 for 20%."
        )
    if capacity_is_idle:
        doubts.append(
            "carrying_capacity has no effect on the answer, since recent_size or recent_year puts the "
            "prior on a recent size. It serves only the comparison with the other prior."
        )
    if "growth_rate" not in priors:  # Then the model has ages.
        doubts += life.warnings
    elif (fastest := priors["growth_rate"].second) > _LARGEST_PLAUSIBLE_GROWTH:
        doubts.append(
            f"A growth rate of up to {fastest:.0%} a year is implausible for a whale or a seal."
        )
    return tuple(doubts)


def _check_possible(problem: Assessment) -> None:
    if problem.is_possible():
        return
    if problem.least_size and replace(problem, least_size=0.0).is_possible():
        what = f"stay above a least_size of {problem.least_size:,.0f}"
    elif problem.size_parameter == "recent_size":
        what = f"survive the catches and reach its size in {problem.recent_year}"
    else:
        what = "survive the catches"
    raise InputError(
        f"No trajectory can {what} with the prior on {problem.size_parameter} ({problem.size_prior}). "
        "Widen the priors, or check the catches and their units."
    )
