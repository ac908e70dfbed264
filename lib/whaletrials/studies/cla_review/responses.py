"""Response curves: how depletion and catch under each rule change as one feature of a trial is varied."""

from typing import NamedTuple

import pandas as pd
import xarray as xr

from whaletrials.rules.rule import Rule
from whaletrials.trials import single_stock
from whaletrials.trials.standard import standard_trial
from whaletrials.trials.statistics import Rows, summarise

_YEARS = 100
_OUTCOMES = ("final_depletion", "total_catch")
_PERCENTS = (5, 50, 95)


class Response(NamedTuple):
    """How one setting is varied.

    Attributes:
        trial: the name of the one in which it is varied.
        levels: the values that it is given.
    """

    trial: str
    levels: tuple[float, ...]


RESPONSES = {
    "initial_depletion": Response(trial="F1-T1-R1", levels=(0.05, 0.2, 0.4, 0.6, 0.8, 0.99)),
    "survey_bias": Response(trial="F1-T1-D1", levels=(0.5, 1.0, 1.5, 2.0)),
    "reported_catch": Response(trial="F1-T1-R1", levels=(0.25, 0.5, 1.0, 2.0)),
}


class _Point(NamedTuple):
    """One run: a rule at one level of the setting that is varied, which is the factor."""

    factor: str
    level: float
    variant: str


def response_curves(
    rules: dict[str, Rule], replicates: int, seed: int, **settings: object
) -> tuple[pd.DataFrame, xr.Dataset]:
    """Depletion and catch over 100 years as one feature of a trial is varied.

    Args:
        rules: by label.
        replicates: the number of futures at each level.
        seed: it fixes every random draw.
        **settings: changes to every trial, as for `run_trials`.

    Returns:
        Statistics, named like `survey_bias_1.5_total_catch_p50`. The same values as arrays [variant,
        level, percentile], named like `total_catch_by_survey_bias`.
    """
    points = []
    cases = []
    for factor, response in RESPONSES.items():
        for level in response.levels:
            for variant, rule in rules.items():
                points.append(_Point(factor=factor, level=level, variant=variant))
                cases.append((standard_trial(response.trial, **settings | {factor: level}), rule))
    outcomes = single_stock.simulate(cases, years=_YEARS, replicates=replicates, seed=seed)

    rows: Rows = []
    values: dict[
        tuple[str, str], list[tuple[str, float, int, float]]
    ] = {}  # By outcome and factor.
    for point, outcome in zip(points, outcomes, strict=True):
        for name in _OUTCOMES:
            percentiles = summarise(
                f"{point.factor}_{point.level:g}_{name}",
                outcome[name],
                percents=_PERCENTS,
                trial=RESPONSES[point.factor].trial,
                variant=point.variant,
                years=_YEARS,
            )
            rows += percentiles
            on_curve = values.setdefault((name, point.factor), [])
            for percent, statistic in zip(_PERCENTS, percentiles, strict=True):
                on_curve.append((point.variant, point.level, percent, statistic["value"]))

    curves = {}
    for (name, factor), on_curve in values.items():
        axes = ["variant", factor, "percentile"]
        table = pd.DataFrame(on_curve, columns=[*axes, "value"])
        curves[f"{name}_by_{factor}"] = table.set_index(axes)["value"].to_xarray()
    return pd.DataFrame(rows), xr.Dataset(curves).sel(variant=list(rules))
