"""Summaries over replicates, each with its Monte Carlo error, as rows of a statistics table.

Replicates are always along the last axis. `keys` are the labels of a row, such as its trial.
"""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from scipy.special import betainc

from whaletrials.errors import Label
from whaletrials.numerics.kernel import Array
from whaletrials.results.tidy import percentile_name

Keys: TypeAlias = dict[str, Any]
Rows: TypeAlias = list[dict[str, Any]]
BANDS = (5, 50, 95)


def _ranks(count: int, percent: float) -> tuple[int, int]:
    """The two sorted values whose mean is a percentile, counted from 0.

    This is the IWC's convention: of 100 values, the 5th smallest, the middle two, or the 96th.
    """
    if percent == 50:
        return (count - 1) // 2, count // 2
    from_end = max(round(count * min(percent, 100 - percent) / 100), 1)
    rank = from_end - 1 if percent < 50 else count - from_end
    return rank, rank


def percentiles(values: Array, percents: Sequence[float] = BANDS) -> Array:
    """The percentiles of `values` at these `percents`, which replace the last axis."""
    ordered = np.sort(values, axis=-1)
    ranks = np.array([_ranks(ordered.shape[-1], percent) for percent in percents])
    any_failed = np.isnan(ordered[..., -1:])  # A failed replicate must show, not sort to the end.
    return np.where(any_failed, np.nan, ordered[..., ranks].mean(axis=-1))


def banded(variables: Mapping[str, tuple[str, Array, str]], keep_replicates: bool) -> xr.Dataset:
    """The `BANDS` of several variables, as a result holds them.

    Args:
        variables: by name, (its dimensions, values[..., replicate], its meaning with its unit). The
            dimensions are words in one text, as in "variant year".
        keep_replicates: whether to keep the values too.
    """
    data = xr.Dataset(coords={"percentile": list(BANDS)})
    for name, (words, values, meaning) in variables.items():
        dimensions = words.split()
        attrs = {"long_name": meaning}
        data[name] = [*dimensions, "percentile"], percentiles(values).astype(np.float32), attrs
        if keep_replicates:
            data[f"replicate_{name}"] = [*dimensions, "replicate"], values.astype(np.float32), attrs
            data.coords["replicate"] = 1 + np.arange(values.shape[-1])
    return data


@lru_cache(64)
def _resampling_chances(count: int, percent: float) -> tuple[slice, Array]:
    """The sorted values that may be this percentile of a bootstrap resample, and their chances."""
    ranks = _ranks(count, percent)
    reach = 10 + 5 * math.isqrt(count)  # Ten standard deviations of a rank, or more.
    start = max(ranks[0] - reach, 0)
    stop = min(ranks[1] + reach, count)
    edges = np.arange(start, stop + 1) / count
    chances = [np.diff(betainc(rank + 1, count - rank, edges)) for rank in ranks]
    return slice(start, stop), np.mean(chances, axis=0)


def percentile_error(values: Array, percent: float) -> Array:
    """The bootstrap standard error of the percentile of `values` at a `percent`, without resampling."""
    window, chances = _resampling_chances(values.shape[-1], percent)
    nearby = np.sort(values, kind="stable")[..., window]
    # Measured from one of themselves, equal values have an error of exactly 0.
    nearby = nearby - nearby[..., nearby.shape[-1] // 2, None]
    deviations = nearby - (nearby @ chances)[..., None]
    return np.sqrt(deviations**2 @ chances)


def design_effect(values: Array, runs: int) -> Array:
    """How many times the error of a mean of `values` is that of independent ones. It is at least 1.

    Value i comes from run i modulo `runs` of a sampler, and only the runs are surely independent.
    """
    if runs < 2 or values.shape[-1] < 2 * runs:
        return np.ones(values.shape[:-1])
    per_run = values.shape[-1] // runs
    by_run = values[..., : per_run * runs].reshape(*values.shape[:-1], per_run, runs)
    between_runs = by_run.mean(axis=-2).var(axis=-1, ddof=1)
    between_values = by_run.var(axis=(-2, -1), ddof=1)
    return np.sqrt(np.maximum(per_run * between_runs / np.maximum(between_values, 1e-300), 1.0))


def percentile_errors(values: Array, percents: Sequence[float] = BANDS, runs: int = 1) -> Array:
    """The Monte Carlo errors of `percentiles(values, percents)`, with that of any sampler's `runs`."""
    is_below = values[..., None, :] <= percentiles(values, percents)[..., None]
    errors = np.stack([percentile_error(values, percent) for percent in percents], axis=-1)
    return errors * design_effect(is_below, runs)


def row(statistic: str, value: float, mc_error: float = np.nan, **keys: Label) -> dict[str, Any]:
    """One row: the `statistic`, its `value` and its `keys`. Only a simulated one has an `mc_error`."""
    return {**keys, "statistic": statistic, "value": float(value), "mc_error": float(mc_error)}


def with_keys(rows: Rows, keys: Mapping[str, Label]) -> Rows:
    """The `rows`, each with these `keys` before any of its own."""
    return [{**keys, **unlabelled} for unlabelled in rows]


def summarise(
    name: str, values: Array, percents: Sequence[float] = BANDS, *, runs: int = 1, **keys: Label
) -> Rows:
    """Rows for some percentiles: `name_p5`, `name_p50` and so on.

    Args:
        name: of the quantity.
        values: one for each replicate.
        percents: which percentiles.
        runs: of the sampler, if the replicates come from one.
        **keys: the labels of the rows.
    """
    found = percentiles(values, percents)
    errors = percentile_errors(values, percents, runs)
    return [
        row(f"{name}_{percentile_name(percent)}".replace(".", "_"), value, error, **keys)
        for percent, value, error in zip(percents, found, errors, strict=True)
    ]


def percentile_row(
    statistic: str, values: Array, percent: float, *, runs: int = 1, **keys: Label
) -> dict[str, Any]:
    """One percentile, under a name of its own.

    Args:
        statistic: the name.
        values: one for each replicate.
        percent: which percentile.
        runs: of the sampler, if the replicates come from one.
        **keys: the labels of the row.
    """
    (value,) = percentiles(values, [percent])
    (error,) = percentile_errors(values, [percent], runs)
    return row(statistic, value, error, **keys)


def mean_row(statistic: str, values: Array, *, runs: int = 1, **keys: Label) -> dict[str, Any]:
    """A mean over replicates, with its standard error.

    Args:
        statistic: its name.
        values: one for each replicate. For a chance, whether the thing happened.
        runs: of the sampler, if the replicates come from one.
        **keys: the labels of the row.
    """
    error = values.std(ddof=1) / np.sqrt(len(values)) * design_effect(values, runs)
    return row(statistic, values.mean(), error, **keys)


def ratio_row(statistic: str, top: Array, bottom: Array, **keys: Label) -> dict[str, Any]:
    """The `statistic` Σ top / Σ bottom over replicates, with these `keys`. 0/0 is 0.

    Its error is by the delta method.
    """
    if not bottom.any():
        return row(statistic, 0.0, 0.0, **keys)
    ratio = top.sum() / bottom.sum()
    spread = (top - ratio * bottom).std(ddof=1)
    return row(statistic, ratio, spread / bottom.mean() / np.sqrt(len(top)), **keys)
