"""The parameters that a user's study estimates: where each search starts, and its bounds.

They are the size of each stock, and whatever is named in place of a number in a mixing weight, a rate
of dispersal or an ogive. The optional table `parameters` may change any start or bound.
"""

import math
from collections.abc import Mapping
from itertools import product

import numpy as np
import pandas as pd

from whaletrials.errors import unknown
from whaletrials.files.table import fail
from whaletrials.fitting.search import Parameter
from whaletrials.multistock.mixing import Mixing
from whaletrials.multistock.model import size_parameter
from whaletrials.multistock.tables import Tables
from whaletrials.multistock.weights import Weight, evaluate, parameters_of, parse_weight

MIXING_WEIGHT = Parameter(start=1.0, lower=1e-4, upper=1e4)
DISPERSAL_RATE = Parameter(start=0.02, lower=1e-6, upper=0.4, offset=0.003)
# The bounds of a stock's size, in whales aged 1+. A search starts at least tenfold inside them.
_SMALLEST_STOCK = 10
_LARGEST_STOCK = 1e7
_LEAST_TOTAL_SHARE = 1e-300  # So that an area which no stock visits gives its whales to none.

# The tables and columns whose cells may name a parameter.
_NAMING_COLUMNS = [
    ("mixing", "weight"),
    ("hunts", "a50"),
    ("hunts", "delta"),
    ("dispersal", "rate"),
]
# A weight with a minus sign is tried on a grid over the bounds of its parameters. With more than two
# parameters only the corners are tried, and with very many it is refused untried.
_GRID_POINTS = 21
_MOST_TRIED = 8
_ROUNDING_ERROR = 1e-12


def check_parameter_names(tables: Tables) -> None:
    """Refuse a row of the table `parameters` for one that none of the other `tables` names."""
    if "parameters" not in tables:
        return
    known = {size_parameter(stock) for stock in tables["mixing"]["stock"]}
    for name, column in _NAMING_COLUMNS:
        if name not in tables:
            continue
        for text in tables[name][column]:
            if text:
                known |= parameters_of(parse_weight(text))
    table = tables["parameters"]
    for row, parameter in table["parameter"].items():
        if parameter not in known:
            cause = str(unknown("parameter", parameter, sorted(known))).rstrip(".")
            raise fail(table, row, "parameter", cause)


def with_given_bounds(usual: Mapping[str, Parameter], tables: Tables) -> dict[str, Parameter]:
    """The `usual` parameters, with whatever starts and bounds the user's `tables` give them."""
    parameters = dict(usual)
    if "parameters" not in tables:
        return parameters
    table = tables["parameters"]
    for row, cells in table[table["parameter"].isin(list(usual))].iterrows():
        name = cells["parameter"]
        fields = [field for field in ("start", "lower", "upper") if not math.isnan(cells[field])]
        chosen = usual[name]._replace(**{field: cells[field] for field in fields})
        lower, upper = chosen.lower, chosen.upper
        start_is_given = "start" in fields
        if not lower < upper or (start_is_given and not lower <= chosen.start <= upper):
            cause = f"{name} must start between two bounds, here {lower:g} and {upper:g}"
            raise fail(table, row, None, cause)
        if not start_is_given and not lower < chosen.start < upper:
            chosen = chosen._replace(start=(lower + upper) / 2)
        parameters[name] = chosen
    return parameters


def check_signs(rows: pd.DataFrame, parameters: Mapping[str, Parameter]) -> None:
    """Refuse any of these `rows` of `mixing` whose weight the `parameters` can make negative."""
    for row, text in rows["weight"].items():
        weight = parse_weight(text)
        if _may_be_negative(weight, parameters):
            names = ", ".join(sorted(parameters_of(weight)))
            cure = f". Bound {names} in the table `parameters`" if names else ""
            raise fail(rows, row, "weight", f"{text} can be negative{cure}")


def _may_be_negative(weight: Weight, parameters: Mapping[str, Parameter]) -> bool:
    if all(coefficient >= 0 for coefficient in weight.values()):
        return False  # Every parameter is positive.
    names = sorted(parameters_of(weight))
    if len(names) > _MOST_TRIED:
        return True
    points = 2 if len(names) > 2 else _GRID_POINTS
    grids = [np.linspace(parameters[name].lower, parameters[name].upper, points) for name in names]
    levels = [evaluate(weight, dict(zip(names, values, strict=True))) for values in product(*grids)]
    return min(levels) < -_ROUNDING_ERROR


def usual_sizes(
    tables: Tables,
    stocks: tuple[str, ...],
    areas: tuple[str, ...],
    mixing: Mixing,
    parameters: Mapping[str, Parameter],
) -> dict[str, Parameter]:
    """The parameter for each stock's size, in pristine whales aged 1+.

    The search starts from the whales seen in each area and half of those caught there. These are
    divided among the stocks by the share of each that goes there.

    Args:
        tables: those of the study.
        stocks: their names.
        areas: their names.
        mixing: where each stock goes.
        parameters: those of the mixing weights, whose starts give the shares.
    """
    starts = {name: np.array([parameter.start]) for name, parameter in parameters.items()}
    # The mean is over matrices, groups and lanes, which leaves [stock, area].
    shares = mixing.shares(starts).mean(axis=(0, 2, 4))
    share_of_area = shares / np.maximum(shares.sum(axis=0), _LEAST_TOTAL_SHARE)
    seen = tables["surveys"].groupby("area")["estimate"].mean().reindex(areas).fillna(0)
    caught = tables["catches"].groupby("area")["catch"].sum().reindex(areas).fillna(0)
    sizes = share_of_area @ (seen + caught / 2).to_numpy()
    sizes = np.clip(sizes, 10 * _SMALLEST_STOCK, _LARGEST_STOCK / 10)
    return {
        size_parameter(stock): Parameter(start=size, lower=_SMALLEST_STOCK, upper=_LARGEST_STOCK)
        for stock, size in zip(stocks, sizes, strict=True)
    }
