"""The chance that the Makah hunt strikes a western gray whale (Moore and Weller 2019).

An event is a strike, an unsuccessful throw or an approach, and p is the chance that one event
involves a western whale. Each input is a distribution, and p is worked out for each draw of them.

Model 2A: p = (1 - P) m W / (m W + E), with P the share of PCFG whales in the hunt area, m the share
of the W western whales that migrate east, and E the eastern stock. Model 2B (Moore and Weller 2013):
p = M q, with M the share of migrants and q uniform from 0 to m r, r being a high value of W/E.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats
from scipy.stats.distributions import rv_frozen

from whaletrials.errors import InputError, Numbers, as_list, check_number, check_whole
from whaletrials.numerics.kernel import Array
from whaletrials.results.comparison import PRINTED, read_published, with_comparison
from whaletrials.results.result import Result
from whaletrials.running.streams import stream
from whaletrials.trials.statistics import Rows, mean_row, row, summarise

Distribution: TypeAlias = rv_frozen  # One of scipy's, with its parameters set.

MOST_DRAWS = 10_000_000
_KEPT_DRAWS = 50_000  # For the plots and variance shares, however few replicates are asked for.
_PERCENTS = (2.5, 50, 95, 97.5)
_SLICES = 100  # Of the draws of an input, for its share of the variance.
_FEWEST_IN_A_SLICE = 10
_LARGEST_LOG = 20  # A larger logarithm of an abundance is surely the abundance itself.
_LARGEST_PLAUSIBLE_CV = 1.0
_SAMPLING_ALLOWANCE = 0.015  # A share of each printed value.


def _pair(name: str, values: Numbers, high: float = np.inf) -> list[float]:
    """The two numbers of a parameter, if they are from 0 to `high`."""
    pair = as_list(values)
    if len(pair) != 2:
        raise InputError(f"{name} must be two numbers, not {values!r}.")
    try:
        return [check_number(name, float(number), 0, high) for number in pair]
    except (TypeError, ValueError) as error:
        raise InputError(f"{name}: {error}") from None


def beta(name: str, shapes: Numbers) -> Distribution:
    """A beta distribution of a share, from its two `shapes`. Any error gives the parameter's `name`."""
    first, second = _pair(name, shapes)
    return stats.beta(
        check_number(name, first, 0, strict=True), check_number(name, second, 0, strict=True)
    )


def uniform(name: str, ends: Numbers) -> Distribution:
    """A uniform distribution of a share, from its two `ends`. Any error gives the parameter's `name`."""
    low, high = _pair(name, ends, high=1)
    if not low < high:
        raise InputError(f"{name} must be a lower and then a higher share, not {ends!r}.")
    return stats.uniform(low, high - low)


def lognormal(name: str, mean: float, cv: float, factor: float = 1.0) -> Distribution:
    """A lognormal distribution of an abundance, whose mean is `mean` × `factor`.

    Args:
        name: that of the parameter, for any error.
        mean: the estimate, in whales.
        cv: its coefficient of variation, as a fraction.
        factor: all whales for each one that the estimate counts, if it leaves out calves.
    """
    estimate = check_number(name, mean, 0, strict=True)
    with_calves = estimate * check_number("calf_factor", factor, 1, 2)
    cv = check_number(f"The CV of {name}", cv, 0, 10, strict=True)
    log_variance = np.log1p(cv**2)
    median = with_calves * np.exp(-log_variance / 2)
    return stats.lognorm(np.sqrt(log_variance), scale=median)


def implausible_cvs(**cvs: float) -> list[str]:
    """A warning for each of these named `cvs` that is so large that it may be a percentage."""
    return [
        f"{name} is {cv:g}, which is implausible. A CV is a fraction: write {cv / 100:g} for {cv:g}%."
        for name, cv in cvs.items()
        if cv > _LARGEST_PLAUSIBLE_CV
    ]


def implausible_shapes(**shapes: Numbers) -> list[str]:
    """A warning for each named pair of beta `shapes` that look like shares themselves."""
    return [
        f"Both shapes of {name} are under 1, which is implausible: the share would then most likely "
        "be near 0 or near 1. The shapes are like counts, so 28 whales in 100 are 28,72."
        for name, pair in shapes.items()
        if max(_pair(name, pair)) < 1
    ]


def implausible_spreads(**logs: Numbers) -> list[str]:
    """A warning for each of the `logs`, a named mean and SD of log abundance, whose SD may be per cent."""
    warnings = []
    for name, pair in logs.items():
        _, sd = _pair(name, pair)
        if sd > _LARGEST_PLAUSIBLE_CV:
            warnings.append(
                f"The SD in {name} is {sd:g}, which is implausible. It is that of a logarithm, and "
                "so is close to a CV written as a fraction."
            )
    return warnings


@dataclass(frozen=True)
class Model2A:
    """Western whales are as open to the hunt as any other migrant.

    Attributes:
        pcfg_share: P, the share of the whales in the hunt area that belong to the PCFG.
        migrating_share: m, the share of western whales that migrate east.
        western_abundance: W, in whales of all ages.
        eastern_abundance: E, in whales.
    """

    pcfg_share: Distribution
    migrating_share: Distribution
    western_abundance: Distribution
    eastern_abundance: Distribution

    def inputs(self) -> dict[str, Distribution]:
        """The uncertain inputs, by name."""
        return vars(self)

    def chance(self, drawn: dict[str, Array]) -> Array:
        """[draw] The chance that one event involves a western whale, given the `drawn` inputs."""
        western_migrants = drawn["migrating_share"] * drawn["western_abundance"]
        all_migrants = western_migrants + drawn["eastern_abundance"]
        return (1 - drawn["pcfg_share"]) * western_migrants / all_migrants


class Model2B:
    """Western whales are at most as open to the hunt as other migrants.

    Args:
        sightings: the migrants, and then all the whales, that were seen in the hunt area.
        migrating_share: m, the share of western whales that migrate east.
        western: the mean and the SD of the logarithm of western abundance.
        eastern: the same for eastern abundance.

    Attributes:
        ratio: r, the 99th percentile of western abundance over the 1st of eastern abundance.
    """

    def __init__(
        self, sightings: Numbers, migrating_share: Distribution, western: Numbers, eastern: Numbers
    ) -> None:
        migrants, seen = _pair("sightings_2013", sightings)
        if migrants > seen:
            raise InputError("sightings_2013 must be the migrants and then all the sightings.")
        self._inputs = {
            "pcfg_share": stats.beta(seen - migrants + 1, migrants + 1),  # From a uniform prior.
            "migrating_share": migrating_share,
            "availability": stats.uniform(),
        }
        log_western, western_sd = _pair("western_2013", western)
        log_eastern, eastern_sd = _pair("eastern_2013", eastern)
        log_ratio = log_western - log_eastern + stats.norm.ppf(0.99) * (western_sd + eastern_sd)
        if log_ratio > 0:
            raise InputError("western_2013 must describe a smaller stock than eastern_2013.")
        for name, log in {"western_2013": log_western, "eastern_2013": log_eastern}.items():
            if log > _LARGEST_LOG:
                raise InputError(f"{name} starts with the logarithm of an abundance, not {log:g}.")
        self.ratio = float(np.exp(log_ratio))

    def inputs(self) -> dict[str, Distribution]:
        """The uncertain inputs, by name."""
        return self._inputs

    def chance(self, drawn: dict[str, Array]) -> Array:
        """[draw] The chance that one event involves a western whale, given the `drawn` inputs."""
        western_share_of_migrants = drawn["availability"] * drawn["migrating_share"] * self.ratio
        return (1 - drawn["pcfg_share"]) * western_share_of_migrants


def check(events: Numbers, draws: int) -> tuple[list[int], int]:
    """The numbers of `events`, in order and once each, and the number of `draws`, if they can be used."""
    given = as_list(events)
    if not 0 < len(given) <= 100:
        raise InputError("events must list from 1 to 100 numbers of events.")
    counts = set()
    for count in given:
        number = int(count) if isinstance(count, str) and count.isdigit() else count
        counts.add(check_whole("events", number, 1, 1e9))
    return sorted(counts), check_whole("replicates", draws, 2, MOST_DRAWS)


def strike_chances(
    analyses: dict[str, Model2A | Model2B], events: Numbers, replicates: int, seed: int
) -> Result:
    """For X events, the chance of at least one western whale, 1 - (1 - p)^X, and the expected number, p X.

    Args:
        analyses: the models with their inputs, by name.
        events: each number of events, X, that is wanted.
        replicates: the number of draws of the inputs.
        seed: it fixes the draws. An input of one name meets the same random numbers in each analysis.
    """
    counts, replicates = check(events, replicates)
    draws = max(replicates, _KEPT_DRAWS)
    rows = []
    kept = []
    for analysis, model in analyses.items():
        drawn = {}
        for name, distribution in model.inputs().items():
            drawn[name] = distribution.rvs(size=draws, random_state=stream(seed, name))
        chance = model.chance(drawn)
        kept.append(chance[:_KEPT_DRAWS].copy())
        for name, values in drawn.items():
            share, error = variance_share(values, chance)
            rows.append(row(f"variance_share_{name}", share, error, analysis=analysis))
        in_order = np.sort(chance[:replicates])
        for count in counts:
            rows += _rows_for_events(analysis, count, in_order)

    columns = ["analysis", "events", "statistic", "value", "mc_error"]
    chances = xr.DataArray(
        kept,
        coords={"analysis": list(analyses)},
        dims=("analysis", "replicate"),
        attrs={"long_name": "Chance that one event involves a western whale"},
    )
    data = xr.Dataset({"chance": chances}, attrs={"headline": "probability_mean expected_mean"})
    return Result(pd.DataFrame(rows).reindex(columns=columns), data)


def _rows_for_events(analysis: str, events: int, chance: Array) -> Rows:
    """The statistics of one number of events, given the draws of the chance in one."""
    at_least_one = -np.expm1(events * np.log1p(-chance))
    rows = []
    for name, values in {"probability": at_least_one, "expected": events * chance}.items():
        rows.append(mean_row(f"{name}_mean", values, analysis=analysis, events=events))
        rows += summarise(name, values, _PERCENTS, analysis=analysis, events=events)
    return rows


def variance_share(values: Array, chance: Array, parts: int = 10) -> tuple[float, float]:
    """Var(E[p | input]) / Var(p), the first-order Sobol' index, and its Monte Carlo error.

    It is the between-slice share of the variance among draws sliced by the input, less the part
    that chance alone would give.

    Args:
        values: [draw], those of one input.
        chance: [draw], p.
        parts: the number of batches of draws, whose scatter gives the error.
    """
    shares = []
    batches = zip(np.array_split(values, parts), np.array_split(chance, parts), strict=True)
    for inputs, chances in batches:
        count = min(_SLICES, len(chances) // _FEWEST_IN_A_SLICE)
        slices = np.array_split(chances[np.argsort(inputs)], count)
        within_slices = np.mean([in_slice.var(ddof=1) for in_slice in slices])
        shares.append(1 - within_slices / chances.var(ddof=1))
    return float(np.mean(shares)), float(np.std(shares, ddof=1) / np.sqrt(parts))


def compare(result: Result, analyses: list[str]) -> Result:
    """A `result` with the printed values of some `analyses`. Each is allowed its rounding and 1.5%."""
    printed = read_published("wnp_strike/published.csv")
    decimals = printed.pop("decimals").astype(int)
    rounding = 0.5 * 10.0**-decimals
    printed["allowance"] = rounding + _SAMPLING_ALLOWANCE * printed["published"]
    words = "The rounding of the printed value, and 1.5% of it for the paper's 50,000 draws"
    return with_comparison(result, printed[printed["analysis"].isin(analyses)], PRINTED, words)
