"""Summaries over replicates, each with its Monte Carlo error, as rows of a statistics table."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from scipy.special import betainc

from whaletrials.numerics.kernel import Array

Rows: TypeAlias = list[dict[str, Any]]
BANDS = (5, 50, 95)


def _ranks(count: int, percent: float) -> tuple[int, int]:
    """The IWC's convention: of 100 values, the 5th smallest, the middle two, or the 96th."""
    if percent == 50:
        return (count - 1) // 2, count // 2
    from_end = max(round(count * min(percent, 100 - percent) / 100), 1)
    return (from_end - 1,) * 2 if percent < 50 else (count - from_end,) * 2


@lru_cache(64)
def _resampling_weights(count: int, percent: float) -> tuple[slice, Array]:
    """The sorted values that may be this percentile of a bootstrap resample, and their chances."""
    ranks, reach = _ranks(count, percent), 10 + 5 * math.isqrt(count)
    start, stop = max(ranks[0] - reach, 0), min(ranks[1] + reach, count)
    edges = np.arange(start, stop + 1) / count
    chances = [np.diff(betainc(rank + 1, count - rank, edges)) for rank in ranks]
    return slice(start, stop), np.mean(chances, axis=0)


def percentiles(values: Array, percents: Sequence[float] = BANDS) -> Array:
    """Percentiles over the last axis, which they replace."""
    ordered = np.sort(values, axis=-1)
    ranks = np.array([_ranks(ordered.shape[-1], percent) for percent in percents])
    failed = np.isnan(ordered[..., -1:])  # A failed replicate must show, not sort to the end.
    return np.where(failed, np.nan, ordered[..., ranks].mean(axis=-1))


def banded(variables: Mapping[str, tuple[str, Array, str]], keep_replicates: bool) -> xr.Dataset:
    """The `BANDS` of each (dimensions, values[..., replicate], meaning), and any replicates kept."""
    data = xr.Dataset(coords={"percentile": list(BANDS)})
    for name, (dims, values, meaning) in variables.items():
        attrs = {"long_name": meaning}
        data[name] = [*dims.split(), "percentile"], percentiles(values).astype(np.float32), attrs
        if keep_replicates:
            data[f"replicate_{name}"] = (
                [*dims.split(), "replicate"],
                values.astype(np.float32),
                attrs,
            )
            data.coords["replicate"] = 1 + np.arange(values.shape[-1])
    return data


def percentile_error(values: Array, percent: float) -> Any:
    """The bootstrap standard error of a percentile over the last axis, without resampling."""
    window, weights = _resampling_weights(values.shape[-1], percent)
    near = np.sort(values, kind="stable")[..., window]
    near = near - near[..., near.shape[-1] // 2, None]
    return np.sqrt((near - (near @ weights)[..., None]) ** 2 @ weights)


def row(statistic: str, value: float, mc_error: float = np.nan, **keys: Any) -> dict[str, Any]:
    """One statistic. A value that is not simulated has no error."""
    return {**keys, "statistic": statistic, "value": float(value), "mc_error": float(mc_error)}


def design_effect(values: Array, runs: int) -> Any:
    """How much the error of a mean over the last axis exceeds that of independent values; at least 1.

    Value i comes from run i modulo `runs` of a sampler, and only the runs are surely independent.
    """
    if runs < 2 or (each := values.shape[-1] // runs) < 2:
        return np.ones(values.shape[:-1])
    by_run = values[..., : each * runs].reshape(*values.shape[:-1], each, runs)
    between, total = by_run.mean(axis=-2).var(axis=-1, ddof=1), by_run.var(axis=(-2, -1), ddof=1)
    return np.sqrt(np.maximum(each * between / np.maximum(total, 1e-300), 1.0))


def percentile_errors(values: Array, percents: Sequence[float] = BANDS, runs: int = 1) -> Array:
    """The Monte Carlo errors of `percentiles`, including that of any sampler's `runs`."""
    below = values[..., None, :] <= percentiles(values, percents)[..., None]
    errors = np.stack([percentile_error(values, percent) for percent in percents], axis=-1)
    return errors * design_effect(below, runs)


def summarise(
    name: str, values: Array, percents: Sequence[float] = BANDS, *, runs: int = 1, **keys: Any
) -> Rows:
    """`name_p5`, `name_p50` and so on; 2.5 becomes `name_p2_5`."""
    found = percents, percentiles(values, percents), percentile_errors(values, percents, runs)
    return [
        row(f"{name}_p{p:g}".replace(".", "_"), value, error, **keys)
        for p, value, error in zip(*found, strict=True)
    ]


def mean_row(statistic: str, values: Array, *, runs: int = 1, **keys: Any) -> dict[str, Any]:
    """A mean over replicates, with its standard error."""
    error = values.std(ddof=1) / np.sqrt(len(values)) * design_effect(values, runs)
    return row(statistic, values.mean(), error, **keys)


def ratio_row(statistic: str, top: Array, bottom: Array, **keys: Any) -> dict[str, Any]:
    """Σ top / Σ bottom over replicates, with its error by the delta method. 0/0 is 0."""
    if not bottom.any():
        return row(statistic, 0.0, 0.0, **keys)
    ratio = top.sum() / bottom.sum()
    spread = (top - ratio * bottom).std(ddof=1)
    return row(statistic, ratio, spread / bottom.mean() / np.sqrt(len(top)), **keys)
