"""The chance that the Makah hunt strikes a western gray whale (Moore and Weller 2019).

Model 2A: p = (1 - P) m W / (m W + E), with P the share of PCFG whales in the hunt area, m the share
of the W western whales that migrate east, and E the eastern stock. Model 2B (Moore and Weller 2013):
p = M q, with M the share of migrants and q uniform from 0 to m r, r being a high value of W/E.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from whaletrials.errors import InputError, as_list, check_number, check_whole
from whaletrials.numerics.kernel import Array
from whaletrials.results.comparison import PRINTED, read_published, with_comparison
from whaletrials.results.result import Result
from whaletrials.running.streams import stream
from whaletrials.trials.statistics import mean_row, row, summarise

MOST_DRAWS = 10_000_000
_KEPT_DRAWS = 50_000  # For the plots and variance shares, however few replicates are asked for.
_SLICES = 100
_LARGEST_LOG = 20
_LARGEST_PLAUSIBLE_CV = 1.0


def _pair(name: str, values: Any, high: float = np.inf) -> list[float]:
    pair = as_list(values)
    if len(pair) != 2:
        raise InputError(f"{name} must be two numbers, not {values!r}.")
    try:
        return [check_number(name, float(each), 0, high) for each in pair]
    except (TypeError, ValueError) as error:
        raise InputError(f"{name}: {error}") from None


def beta(name: str, shapes: Any) -> Any:
    """A beta distribution from its two shape parameters."""
    return stats.beta(*(check_number(name, s, 0, strict=True) for s in _pair(name, shapes)))


def uniform(name: str, ends: Any) -> Any:
    """A uniform distribution of a share, from its two ends."""
    low, high = _pair(name, ends, 1)
    if not low < high:
        raise InputError(f"{name} must be a lower and then a higher share, not {ends!r}.")
    return stats.uniform(low, high - low)


def lognormal(name: str, mean: float, cv: float, factor: float = 1.0) -> Any:
    """A lognormal distribution with this CV, and a mean of `mean` × `factor`."""
    mean = check_number(name, mean, 0, strict=True) * check_number("calf_factor", factor, 1, 2)
    variance = np.log1p(check_number(f"The CV of {name}", cv, 0, 10, strict=True) ** 2)
    return stats.lognorm(np.sqrt(variance), scale=mean * np.exp(-variance / 2))


def implausible_cvs(**cvs: float) -> list[str]:
    """A warning for each of these CVs that is so large that it may be a percentage."""
    return [
        f"{name} is {cv:g}, which is implausible. A CV is a fraction: write {cv / 100:g} for {cv:g}%."
        for name, cv in cvs.items()
        if cv > _LARGEST_PLAUSIBLE_CV
    ]


def implausible_shapes(**shapes: Any) -> list[str]:
    """A warning for each of these beta distributions whose shapes look like shares themselves."""
    return [
        f"Both shapes of {name} are under 1, which is implausible: the share would then most likely "
        "be near 0 or near 1. The shapes are like counts, so 28 whales in 100 are 28,72."
        for name, pair in shapes.items()
        if max(_pair(name, pair)) < 1
    ]


def implausible_spreads(**logs: Any) -> list[str]:
    """A warning for each of these means and SDs of a log abundance whose SD may be a percentage."""
    return [
        f"The SD in {name} is {sd:g}, which is implausible. It is that of a logarithm, and so is "
        "close to a CV written as a fraction."
        for name, pair in logs.items()
        if (sd := _pair(name, pair)[1]) > _LARGEST_PLAUSIBLE_CV
    ]


@dataclass(frozen=True)
class Model2A:
    """Western whales are as open to the hunt as any other migrant."""

    pcfg_share: Any
    migrating_share: Any
    western_abundance: Any
    eastern_abundance: Any

    def inputs(self) -> dict[str, Any]:
        """The uncertain inputs, as distributions."""
        return vars(self)

    def chance(self, drawn: dict[str, Array]) -> Array:
        """The chance that one event involves a western whale."""
        migrants = drawn["migrating_share"] * drawn["western_abundance"]
        return (1 - drawn["pcfg_share"]) * migrants / (migrants + drawn["eastern_abundance"])


class Model2B:
    """Western whales are at most as open to the hunt as other migrants."""

    def __init__(self, sightings: Any, migrating_share: Any, western: Any, eastern: Any) -> None:
        migrants, seen = _pair("sightings_2013", sightings)
        if migrants > seen:
            raise InputError("sightings_2013 must be the migrants and then all the sightings.")
        self._inputs = {
            "pcfg_share": stats.beta(seen - migrants + 1, migrants + 1),
            "migrating_share": migrating_share,
            "availability": stats.uniform(),
        }
        (log_w, sd_w), (log_e, sd_e) = (
            _pair("western_2013", western),
            _pair("eastern_2013", eastern),
        )
        # The 99th percentile of W over the 1st of E.
        log_ratio = log_w - log_e + stats.norm.ppf(0.99) * (sd_w + sd_e)
        if log_ratio > 0:
            raise InputError("western_2013 must describe a smaller stock than eastern_2013.")
        for name, log in {"western_2013": log_w, "eastern_2013": log_e}.items():
            if log > _LARGEST_LOG:
                raise InputError(f"{name} starts with the logarithm of an abundance, not {log:g}.")
        self.ratio = float(np.exp(log_ratio))

    def inputs(self) -> dict[str, Any]:
        """The uncertain inputs, as distributions."""
        return self._inputs

    def chance(self, drawn: dict[str, Array]) -> Array:
        """The chance that one event involves a western whale."""
        share = drawn["availability"] * drawn["migrating_share"] * self.ratio
        return (1 - drawn["pcfg_share"]) * share


def check(events: Any, draws: int) -> tuple[list[int], int]:
    """The numbers of events and of draws, if they can be used."""
    counts = [int(n) if isinstance(n, str) and n.isdigit() else n for n in as_list(events)]
    if not 0 < len(counts) <= 100:
        raise InputError("events must list from 1 to 100 numbers of events.")
    counts = sorted({check_whole("events", count, 1, 1e9) for count in counts})
    return counts, check_whole("replicates", draws, 2, MOST_DRAWS)


def strike_chances(
    analyses: dict[str, Model2A | Model2B], events: Any, replicates: int, seed: int
) -> Result:
    """For X events, the chance of at least one, 1 - (1 - p)^X, and the expected number, p X."""
    events, replicates = check(events, replicates)
    rows, kept = [], []
    for analysis, model in analyses.items():
        drawn = {
            name: distribution.rvs(
                size=max(replicates, _KEPT_DRAWS), random_state=stream(seed, name)
            )
            for name, distribution in model.inputs().items()
        }
        chance = model.chance(drawn)
        kept.append(chance[:_KEPT_DRAWS].copy())
        for name, values in drawn.items():
            rows.append(
                row(f"variance_share_{name}", *variance_share(values, chance), analysis=analysis)
            )
        chance = np.sort(chance[:replicates])
        for count in events:
            at_least_one = -np.expm1(count * np.log1p(-chance))
            for name, values in {"probability": at_least_one, "expected": count * chance}.items():
                keys = {"analysis": analysis, "events": count}
                rows.append(mean_row(f"{name}_mean", values, **keys))
                rows += summarise(name, values, (2.5, 50, 95, 97.5), **keys)
    chances = xr.DataArray(kept, {"analysis": list(analyses)}, ("analysis", "replicate"))
    chances.attrs["long_name"] = "Chance that one event involves a western whale"
    data = xr.Dataset({"chance": chances}, attrs={"headline": "probability_mean expected_mean"})
    return Result(
        pd.DataFrame(rows).reindex(
            columns=["analysis", "events", "statistic", "value", "mc_error"]
        ),
        data,
    )


def variance_share(values: Array, chance: Array, parts: int = 10) -> tuple[float, float]:
    """Var(E[p | input]) / Var(p), the first-order Sobol' index, and its error over ten parts.

    It is the between-slice share of the variance among draws sliced by the input, less the part
    that chance alone would give.
    """
    shares = []
    for x, y in zip(np.array_split(values, parts), np.array_split(chance, parts), strict=True):
        slices = np.array_split(y[np.argsort(x)], min(_SLICES, len(y) // 10))
        shares.append(1 - np.mean([each.var(ddof=1) for each in slices]) / y.var(ddof=1))
    return float(np.mean(shares)), float(np.std(shares, ddof=1) / np.sqrt(parts))


def compare(result: Result, analyses: list[str]) -> Result:
    """Add the printed values of these analyses. Each is allowed its rounding and 1.5%."""
    printed = read_published("wnp_strike/published.csv")
    rounding = 0.5 * 10.0 ** -printed.pop("decimals").astype(int)
    printed["allowance"] = rounding + 0.015 * printed["published"]
    words = "The rounding of the printed value, and 1.5% of it for the paper's 50,000 draws"
    return with_comparison(result, printed[printed["analysis"].isin(analyses)], PRINTED, words)
