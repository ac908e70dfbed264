"""Reading and checking all that the assessment of one stock needs."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from whaletrials.errors import (
    MOST_YEARS,
    InputError,
    as_list,
    check_number,
    check_whole,
    choose_one,
    listed,
)
from whaletrials.files import series
from whaletrials.files.choices import Source
from whaletrials.files.covariance import read_covariance
from whaletrials.files.indices import read_indices
from whaletrials.files.instructions import read_instructions
from whaletrials.files.reading import gathered, remark, warn
from whaletrials.files.table import Column, refuse
from whaletrials.files.workspace import data_path
from whaletrials.numerics.kernel import Array
from whaletrials.onestock.model import Assessment, Prior
from whaletrials.population.equilibrium import Productivity
from whaletrials.population.life_history import LifeHistory
from whaletrials.population.logistic import shape_for
from whaletrials.running.streams import stream

MOST_CALVES_PER_FEMALE = 1.0
_LARGEST_PLAUSIBLE_GROWTH = 0.3
_LARGEST_PLAUSIBLE_CV = 1.0
_PROBES, _FEWEST_POSSIBLE = 1024, 2


def _prior(name: str, values: Any, low: float, high: float) -> Prior:
    """A uniform prior from its two ends, which are the same for a fixed value."""
    try:
        ends = [check_number(name, float(value), low, high) for value in as_list(values)]
    except (TypeError, ValueError) as error:
        raise InputError(f"{name}: {str(error).removeprefix(name + ' ')}") from None
    if len(ends) not in (1, 2) or ends[0] > ends[-1]:
        raise InputError(
            f"{name} must be one value, or a lower and then a higher one, not {values!r}."
        )
    return Prior(ends[0], ends[-1])


def _indices(source: Source | None) -> pd.DataFrame:
    if source is None:
        return pd.DataFrame({"series": [], "year": [], "estimate": [], "cv": []}).astype(
            {"year": int}
        )
    table = read_indices(source)
    alone = table.groupby("series")["year"].transform("size") < 2
    refuse(
        table, alone, None, "{series} has one point, which its own catchability would fit exactly"
    )
    return table


def _multipliers(source: Source | None, taken: pd.DataFrame) -> dict[str, Prior]:
    """A normal prior for each series' losses."""
    names = list(taken["series"].unique())
    if source is None:
        if names[1:]:
            warn(
                taken,
                f"its series {', '.join(names)} are added up. If they are alternatives, keep "
                f"one with ::series=={names[0]}",
            )
        return {}
    columns = [
        Column(
            "series", "text", choices=names, default=None if names[1:] else next(iter(names), "")
        ),
        Column("mean", synonyms=("multiplier",), low=0.01, high=100),
        Column("sd", synonyms=("se",), high=10, default=math.nan),
        Column("cv", "cv", high=3, default=math.nan),
    ]
    table = read_instructions(source, columns, "catch multiplier", key=["series"])
    from_cv = table["cv"] * table["mean"]
    disagree = (table["sd"] - from_cv).abs() > 0.01 * table["mean"]
    refuse(table, disagree, "cv", "it disagrees with sd. Give one of the two")
    table["sd"] = table["sd"].fillna(from_cv).fillna(0.0)
    for name, mean in table.loc[table["mean"] < 1, ["series", "mean"]].to_numpy():
        warn(
            table,
            f"a multiplier of {mean:g} for {name} means that fewer whales died than were reported. "
            f"If it is the share that is struck and lost, the multiplier is {1 / (1 - mean):.3g}.",
        )
    if others := [name for name in names if name not in set(table["series"])]:
        warn(table, f"it has no row for {', '.join(others)}, whose catches are taken as they are.")
    return {
        f"multiplier_{own.series}": Prior(own.mean, own.sd, "normal") for own in table.itertuples()
    }


def _covariance(source: Source | None, seen: pd.DataFrame) -> Array | None:
    """That of the positive estimates. Those that the table leaves out are independent."""
    if source is None:
        return None
    table, positive = read_covariance(source), seen[seen["estimate"] > 0]
    for year in table.index:
        if (count := int((positive["year"] == year).sum())) != 1:
            raise InputError(
                f"{table.attrs['source']} has {year}, for which there are {count} positive estimates."
            )
    matrix, places = (
        np.diag(np.log1p(positive["cv"].to_numpy() ** 2)),
        np.searchsorted(positive["year"], table.index),
    )
    ratios = np.diag(table.to_numpy()) / np.diag(matrix)[places]
    if not (ratios.min() > 0.1 and ratios.max() < 10):
        raise InputError(
            f"{table.attrs['source']}: its variances are far from the CVs. Is it of the logarithms?"
        )
    matrix[np.ix_(places, places)] = table.to_numpy()
    return matrix


def _productivity(life: LifeHistory, msyr: Prior, msyl: Prior) -> Productivity:
    for level in msyl[:2]:
        found = Productivity(life, msyr.second, level)
        if not (found.feasible and found.most_calves_per_female <= MOST_CALVES_PER_FEMALE):
            raise InputError(
                f"msyr: this life history cannot sustain {msyr.second:g} at MSYL {level:g} without "
                "each mature female bearing more than one calf a year. The feasible range is 0 to "
                f"{found.largest_msyr(MOST_CALVES_PER_FEMALE):.4f}."
            )
    return found


def _growth(
    model: str, life: LifeHistory, msyr: Any, msyl: Prior, growth_rate: Any
) -> tuple[Productivity | None, dict[str, Prior]]:
    """With no `growth_rate`, the logistic model takes the range that `msyr` implies."""
    rates = _prior("msyr", msyr, 0.0005, 0.49)
    if choose_one("model", model, ("age_structured", "logistic")) != "logistic":
        if growth_rate is not None:
            raise InputError(
                "growth_rate is a prior of model=logistic. The age-structured model takes msyr."
            )
        return _productivity(life, rates, msyl), {"msyr": rates}
    z = float(shape_for(check_number("msyl", msyl.first, 0.38, 0.9) / 2 + msyl.second / 2))
    implied = [rate * (1 + z) / z for rate in rates[:2]]
    rate = _prior("growth_rate", implied if growth_rate is None else growth_rate, 0, 1)
    if rate.second * shape_for(msyl.second) >= 2:
        raise InputError("growth_rate: at this MSYL, so fast a stock would swing about K for ever.")
    return None, {"growth_rate": rate}


def _years(tables: list[pd.DataFrame], *later: int | None) -> range:
    every = [year for table in tables for year in table["year"]]
    years = range(min(every), max([max(every) + 1, *filter(None, later)]))
    check_whole("The number of years that the catches and surveys span", len(years), 1, MOST_YEARS)
    if len(tables[0]) and (last := tables[0]["year"].max()) < years[-1]:
        remark(tables[0], f"ends in {last}: the missing years up to {years[-1]} count as zero.")
    return years


def possible(problem: Assessment) -> bool:
    """Whether enough draws from the priors have a trajectory that meets every constraint."""
    points = stream(0, "probe").random((len(problem.priors), _PROBES))
    return bool(
        np.isfinite(problem.log_likelihood(problem.derive(points))).sum() >= _FEWEST_POSSIBLE
    )


def _check_possible(problem: Assessment) -> None:
    if not possible(problem):
        (name, prior), *_ = problem.priors.items()
        floor = problem.least_size and possible(replace(problem, least_size=0.0))
        what = (
            f"stay above a least_size of {problem.least_size:,.0f}"
            if floor
            else "survive the catches"
            + (f" and reach its size in {problem.recent_year}" if name == "recent_size" else "")
        )
        raise InputError(
            f"No trajectory can {what} with the prior on {name} ({prior}). Widen the priors, or check "
            "the catches and their units."
        )


def yours_or_the_example(
    catches: Source | None,
    surveys: Source | None,
    indices: Source | None = None,
    covariance: Source | None = None,
) -> tuple[Source, Source]:
    """A user's catches and surveys, or with no data of theirs at all, those off West Greenland."""
    if catches is not None and surveys is not None:
        return catches, surveys
    tables = {"catches": catches, "surveys": surveys, "indices": indices, "covariance": covariance}
    given = [name for name, source in tables.items() if source is not None]
    if not given:
        return (
            data_path("examples/west_greenland_catches.csv"),
            data_path("examples/west_greenland_surveys.csv"),
        )
    # A fault in what was given is named first, since it must be mended whatever else is added.
    if catches is not None:
        series.read_catch_ranges(catches)
    if surveys is not None:
        series.read_surveys(surveys)
    lacking = [name for name in ("catches", "surveys") if name not in given]
    raise InputError(
        f"You gave {listed(given)}, but no {' or '.join(lacking)}. Your data are never mixed with the "
        "example's. The model needs catches, and at least one estimate of abundance in surveys."
    )


def assessment(
    catches: Source,
    surveys: Source,
    life: LifeHistory,
    msyr: Any,
    msyl: Any,
    extra_cv: Any,
    capacity: Any = None,
    *,
    model: str = "age_structured",
    growth_rate: Any = None,
    recent_size: Any = None,
    recent_year: int | None = None,
    indices: Source | None = None,
    catch_multipliers: Source | None = None,
    covariance: Source | None = None,
    least_size: float | None = None,
    initial_depletion: Any = 1.0,
    status_year: int | None = None,
) -> Assessment:
    """Read and check everything that conditioning needs. A prior is one value, or the ends of a range.

    The prior is on K, log-uniform, unless `recent_size` or `recent_year` puts it on a recent size,
    uniform. With no ends given, either runs from a quarter of the smallest estimate to five times
    the largest, plus all the catches for K. The recent year is by default that of the last survey.
    """
    with gathered() as readings:
        taken = series.read_catch_ranges(catches)
        seen = series.read_surveys(surveys)
        series.check_same_area(taken, seen)
        relative = _indices(indices)
        multipliers = _multipliers(catch_multipliers, taken)
        log_covariance = _covariance(covariance, seen)
    if (positive := seen[seen["estimate"] > 0]).empty:
        raise InputError(f"{seen.attrs['source']}: at least one estimate must be above zero.")
    first, levels = (
        min([*taken["year"], *seen["year"], *relative["year"]]),
        _prior("msyl", msyl, 0.05, 0.9),
    )
    dates = {"recent_year": recent_year, "status_year": status_year}
    recent, status = (
        None if year is None else check_whole(name, year, first, 3000)
        for name, year in dates.items()
    )
    years = _years([taken, seen, relative], recent, status)
    productivity, growth = _growth(model, life, msyr, levels, growth_rate)
    optional = {
        "msyl": levels,
        "initial_depletion": _prior("initial_depletion", initial_depletion, 0.01, 1),
    }
    low, high = positive["estimate"].min() / 4, 5 * positive["estimate"].max()
    lost = max((prior.first for prior in multipliers.values()), default=1.0) * taken["high"].sum()
    usual = low, (lost + high) / optional["initial_depletion"].first
    sizes = {
        "carrying_capacity": _prior(
            "carrying_capacity", usual if capacity is None else capacity, 1e-6, 1e15
        )._replace(kind="log-uniform"),
        "recent_size": _prior(
            "recent_size", (low, high) if recent_size is None else recent_size, 1e-6, 1e15
        ),
    }
    chosen = "carrying_capacity" if recent_size is None and recent is None else "recent_size"
    priors = {chosen: sizes.pop(chosen)} | growth | {"extra_cv": _prior("extra_cv", extra_cv, 0, 3)}
    priors |= {name: prior for name, prior in optional.items() if not prior.is_fixed} | multipliers
    priors |= {"catch_position": Prior(0, 1)} if (taken["low"] < taken["high"]).any() else {}
    doubts = []
    if (widest := priors["extra_cv"].second) > _LARGEST_PLAUSIBLE_CV:
        doubts.append(
            f"An extra_cv of up to {widest:g} is implausible. A CV is a fraction: write 0.2 for 20%."
        )
    if capacity is not None and chosen == "recent_size":
        doubts.append(
            "carrying_capacity has no effect on the answer, since recent_size or recent_year puts the "
            "prior on a recent size. It serves only the comparison with the other prior."
        )
    if productivity is not None:
        doubts += life.warnings
    elif (fastest := growth["growth_rate"].second) > _LARGEST_PLAUSIBLE_GROWTH:
        doubts.append(
            f"A growth rate of up to {fastest:.0%} a year is implausible for a whale or a seal."
        )
    sums = taken.groupby(["series", "year"])[["low", "high"]].sum()
    problem = Assessment(
        years,
        {
            name: sums.loc[name].reindex(years, fill_value=0).to_numpy(float).T
            for name in taken["series"].unique()
        },
        *(
            seen.reset_index(drop=True),
            log_covariance,
            relative,
            productivity,
            priors,
        ),
        constants={name: prior.first for name, prior in optional.items() if prior.is_fixed},
        other_size_prior=sizes,
        recent_year=recent or int(positive["year"].max()),
        status_year=status or years.stop,
        least_size=check_number("least_size", least_size or 0, 0),
        readings=tuple(readings),
        doubts=tuple(doubts),
    )
    _check_possible(problem)
    return problem
