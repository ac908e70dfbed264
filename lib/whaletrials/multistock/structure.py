"""From a study's tables to the population model of one trial."""

import math
from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from whaletrials.errors import MOST_YEARS, InputError, unknown
from whaletrials.files import series
from whaletrials.files.table import fail, refuse
from whaletrials.fitting.search import Parameter, Parameters
from whaletrials.multistock.mixing import OTHER, USUAL, Mixing, evaluate, parse_weight
from whaletrials.multistock.model import Curve, Exchange, Hunt, Model
from whaletrials.multistock.settings import LIFE_HISTORY
from whaletrials.multistock.tables import MOST_PARAMETERS, term
from whaletrials.numerics.kernel import Array
from whaletrials.population.equilibrium import Productivity
from whaletrials.population.life_history import life_history
from whaletrials.population.steps import SEXES

Tables = Mapping[str, pd.DataFrame]
# The four kinds of whale that a group is made of: young and adult females, then young and adult males.
_KINDS = ("juvenile females", "adult females", "juvenile males", "adult males")
_MEMBERS = {
    "all": (0, 1, 2, 3),
    **{"female": (0, 1), "male": (2, 3), "juvenile": (0, 2), "adult": (1, 3)},
    **{"adult_female": (1,), "adult_male": (3,)},
}
_MATRICES = {"both": (USUAL, OTHER), "usual": (USUAL,), "other": (OTHER,)}
_WEIGHT, _RATE = Parameter(1.0, 1e-4, 1e4), Parameter(0.02, 1e-6, 0.4, 0.003)
_SIZE_BOUNDS = 10, 1e7
_YEAR_COLUMNS = ("year", "recovery_year")


def data_years(tables: Tables) -> range:
    """From the first year with a catch or an observation, to the last."""
    dated = [
        (tables[name], column)
        for name in tables.keys() - {"survey_plan"}
        for column in _YEAR_COLUMNS
        if column in tables[name] and len(tables[name])
    ]
    first, last = (int(end(end(table[c]) for table, c in dated)) for end in (min, max))
    for table, column in dated:
        cause = f"the study spans more than the limit of {MOST_YEARS:,} years"
        refuse(table, table[column] > first + MOST_YEARS, column, cause)
    return range(first, last + 1)


def hunts_of(tables: Tables, areas: tuple[str, ...]) -> dict[str, str]:
    """Each hunt's area. An area that `hunts` leaves out has one hunt, of its own name."""
    if (table := tables.get("hunts")) is None:
        return dict(zip(areas, areas, strict=True))
    moved = table["area"] != table.groupby("hunt")["area"].transform("first")
    refuse(table, moved, "area", "an earlier row puts {hunt} in another area")
    misnamed = table["hunt"].isin(areas) & (table["hunt"] != table["area"])
    refuse(table, misnamed, "hunt", "{hunt} is the name of another area")
    own = dict(zip(table["hunt"], table["area"], strict=True))
    return own | {area: area for area in areas if area not in own.values()}


def hunt_places(table: pd.DataFrame, hunts: Mapping[str, str]) -> Array:
    """The place of each row's hunt. It need not be named where an area has only one."""
    named = table["hunt"] if "hunt" in table else pd.Series("", table.index)
    only = {area: hunt for hunt, area in hunts.items() if list(hunts.values()).count(area) == 1}
    named = named.where(named != "", table["area"].map(only).to_numpy())
    refuse(
        table,
        named.isna().to_numpy(),
        "area",
        "{area} has several hunts, so this row must name one",
    )
    refuse(
        table,
        named.map(hunts).to_numpy() != table["area"].to_numpy(),
        "hunt",
        "{hunt} is not a hunt of {area}",
    )
    return named.map(list(hunts).index).to_numpy(int)


def _mixing(rows: pd.DataFrame, areas: tuple[str, ...], adult: Array) -> tuple[Mixing, Array]:
    """The matrices, and their groups [group, sex, age]. Kinds that always go together are one group."""
    stocks, matrices = list(rows["stock"].unique()), 1 + bool((rows["matrix"] != "both").any())
    cells: dict[tuple[int, ...], Any] = {}
    for row, own in rows.iterrows():
        for matrix, kind in product(_MATRICES[own["matrix"]][:matrices], _MEMBERS[own["group"]]):
            place = matrix, stocks.index(own["stock"]), kind, areas.index(own["area"])
            if place in cells:
                cause = f"another row gives the weight of {own['stock']}'s {_KINDS[kind]} there"
                raise fail(rows, row, "area", cause)
            cells[place] = parse_weight(own["weight"])
    full = Mixing.of((matrices, len(stocks), len(_KINDS), len(areas)), cells.items())
    for _, stock, kind in np.argwhere(~full.present.any(axis=3)):
        cause = f"the {_KINDS[kind]} of {{stock}} have no area under hypothesis {{hypothesis}}"
        refuse(rows, rows["stock"] == stocks[stock], "weight", cause)
    by_kind = np.moveaxis(full.coefficients, 2, 0).reshape(len(_KINDS), -1)
    _, firsts, group = np.unique(by_kind, axis=0, return_index=True, return_inverse=True)
    kinds = np.array([np.outer(sex, ages) for sex in np.eye(2) for ages in (~adult, adult)])
    groups = np.array([kinds[group.ravel() == each].sum(axis=0) for each in range(len(firsts))])
    return Mixing(full.parameters, full.powers, full.coefficients[:, :, firsts]), groups


def _selectivities(
    tables: Tables, hunts: Mapping[str, str], recruitment: Array
) -> tuple[list[int], list[Curve], dict[str, Parameter]]:
    """Each hunt's curve by place, the curves, and the parameters that they name."""
    ogives: dict[str, dict[str, tuple[Any, Any]]] = {hunt: {} for hunt in hunts}
    named, oldest = dict[str, Parameter](), len(recruitment) - 1
    half = float(np.clip(np.argmax(recruitment >= 0.5), 1, oldest))
    if (table := tables.get("hunts")) is not None:
        refuse(
            table,
            (table["a50"] == "") != (table["delta"] == ""),
            "a50",
            "give both a50 and delta, or neither",
        )
        refuse(table, table["sex"] == "unknown", "sex", "write female or male, or leave it empty")
        for _, own in table[table["a50"] != ""].sort_values("sex").iterrows():
            a50, delta = term(own["a50"]), term(own["delta"]) or 1e-9
            ogives[own["hunt"]] |= dict.fromkeys(
                [own["sex"]] if own["sex"] else SEXES, (a50, delta)
            )
            kinds = [(a50, Parameter(half, 1, oldest)), (delta, Parameter(1.0, 0.05, 100))]
            named |= {name: kind for name, kind in kinds if isinstance(name, str)}
        halved = table["hunt"].map(lambda hunt: len(ogives[hunt]) == 1)
        refuse(table, halved, "sex", "{hunt} has an ogive for one sex, and needs one for the other")
    keys = [tuple(own[sex] for sex in SEXES if own) for own in ogives.values()]
    distinct = list(dict.fromkeys(keys))
    curves: list[Curve] = [((key[0], key[1]),) if key else recruitment for key in distinct]
    return [distinct.index(key) for key in keys], curves, named


def _exchanges(tables: Tables, hypothesis: str, stocks: tuple[str, ...]) -> list[Exchange]:
    if "dispersal" not in tables:
        return []
    rows = tables["dispersal"][tables["dispersal"]["hypothesis"] == hypothesis]
    for column in ("stock", "with_stock"):
        refuse(
            rows,
            ~rows[column].isin(stocks),
            column,
            f"hypothesis {{hypothesis}} has no {{{column}}}",
        )
    pairs = [sorted(map(stocks.index, pair)) for pair in rows[["stock", "with_stock"]].to_numpy()]
    again = [i == j or [i, j] in pairs[:place] for place, (i, j) in enumerate(pairs)]
    refuse(
        rows,
        np.array(again, bool),
        "with_stock",
        "each pair is two different stocks, and is given once",
    )
    rates = [term(text) for text in rows["rate"]]
    large = np.array([not isinstance(rate, str) and rate > _RATE.upper for rate in rates], bool)
    refuse(rows, large, "rate", f"it is above {_RATE.upper}")
    return [Exchange(i, j, rate) for (i, j), rate in zip(pairs, rates, strict=True)]


def _chosen(usual: dict[str, Parameter], table: pd.DataFrame | None) -> dict[str, Parameter]:
    """The parameters, with whatever starts and bounds the user has given."""
    found = dict(usual)
    for row, own in () if table is None else table[table["parameter"].isin(list(usual))].iterrows():
        given = {k: own[k] for k in ("start", "lower", "upper") if not math.isnan(own[k])}
        start, lower, upper, offset = usual[own["parameter"]]._replace(**given)
        if not lower < upper or ("start" in given and not lower <= start <= upper):
            cause = (
                f"{own['parameter']} must start between two bounds, here {lower:g} and {upper:g}"
            )
            raise fail(pd.DataFrame() if table is None else table, row, None, cause)
        inside = start if lower < start < upper or "start" in given else (lower + upper) / 2
        found[own["parameter"]] = Parameter(inside, lower, upper, offset)
    return found


def check_parameter_names(tables: Tables) -> None:
    """Refuse bounds for a parameter that no table names."""
    mixing = tables["mixing"]
    cells = [*mixing["weight"]]
    for name, column in [("hunts", "a50"), ("hunts", "delta"), ("dispersal", "rate")]:
        cells += [text for text in tables[name][column] if text] if name in tables else []
    known = {name for text in cells for each in parse_weight(text) for name in each}
    known |= {f"K_{stock}" for stock in mixing["stock"]}
    for row, name in tables["parameters"]["parameter"].items() if "parameters" in tables else ():
        if name not in known:
            cause = str(unknown("parameter", name, sorted(known))).rstrip(".")
            raise fail(tables["parameters"], row, "parameter", cause)


def _check_signs(rows: pd.DataFrame, parameters: Mapping[str, Parameter]) -> None:
    for row, text in rows["weight"].items():
        weight = parse_weight(text)
        names = sorted({name for each in weight for name in each})
        if min(weight.values(), default=0) < 0:
            grids = (np.linspace(*parameters[name][1:3], 2 if names[2:] else 21) for name in names)
            levels = (evaluate(weight, dict(zip(names, at, strict=True))) for at in product(*grids))
            if names[8:] or min(levels) < -1e-12:
                cure = f". Bound {', '.join(names)} in the table `parameters`" if names else ""
                raise fail(rows, row, "weight", f"{text} can be negative{cure}")


def _first_sizes(tables: Tables, areas: tuple[str, ...], shares: Array) -> Array:
    """The whales seen in each area and half of those caught there, shared by shares[stock, area]."""
    seen = tables["surveys"].groupby("area")["estimate"].mean().reindex(areas).fillna(0)
    caught = tables["catches"].groupby("area")["catch"].sum().reindex(areas).fillna(0)
    sizes = shares / np.maximum(shares.sum(axis=0), 1e-300) @ (seen + caught / 2).to_numpy()
    return np.clip(sizes, 10 * _SIZE_BOUNDS[0], _SIZE_BOUNDS[1] / 10)


def _productivity(own: Mapping[str, Any]) -> Productivity:
    if math.isnan(own["msyr"]):
        raise InputError("it has no msyr")
    life = life_history(**{column.name: own[column.name] for column in LIFE_HISTORY})
    found = Productivity(life, own["msyr"], own["msyl"], own["msyr_on"], own["density_on"])
    _ = found.resilience  # Raises, with the feasible range, if there is none.
    return found


def model_of(tables: Tables, row: Any, own: Mapping[str, Any]) -> Model:
    """The model of the trial on this row, whose settings are `own`."""
    try:
        productivity = _productivity(own)
    except InputError as error:
        raise fail(
            tables["trials"], row, None, f"trial {own['trial']}: {str(error).rstrip('.')}"
        ) from None
    life, everywhere = productivity.life, tables["mixing"]
    rows, areas = (
        everywhere[everywhere["hypothesis"] == own["hypothesis"]],
        tuple(everywhere["area"].unique()),
    )
    adult_age = own["age_at_maturity"] if math.isnan(own["adult_age"]) else own["adult_age"]
    mixing, groups = _mixing(
        rows, areas, np.arange(len(life.maturity)) >= min(adult_age, own["oldest_age"])
    )
    stocks, hunts, years = (
        tuple(rows["stock"].unique()),
        hunts_of(tables, areas),
        data_years(tables),
    )
    places, curves, named = _selectivities(tables, hunts, life.recruitment)
    exchanges = _exchanges(tables, own["hypothesis"], stocks)
    rates = {each.rate: _RATE for each in exchanges if isinstance(each.rate, str)}
    free = _chosen(
        dict.fromkeys(mixing.parameters, _WEIGHT) | rates | named, tables.get("parameters")
    )
    _check_signs(rows, free)
    shares = mixing.shares({name: np.array([each.start]) for name, each in free.items()})
    sizes = _first_sizes(tables, areas, shares.mean(axis=(0, 2, 4)))
    usual = {
        f"K_{s}": Parameter(size, *_SIZE_BOUNDS) for s, size in zip(stocks, sizes, strict=True)
    }
    if len(usual) + len(free) > MOST_PARAMETERS:
        cause = f"it has {len(usual) + len(free)} parameters, and the limit is {MOST_PARAMETERS}"
        raise fail(tables["trials"], row, "hypothesis", cause)
    caught = tables["catches"]
    by_hunt = caught.assign(area=np.take(list(hunts), hunt_places(caught, hunts)))
    return Model(
        *(stocks, areas, years, productivity, own["density_on"]),
        *(Parameters(_chosen(usual, tables.get("parameters")) | free), mixing, groups),
        tuple(Hunt(n, areas.index(a), c) for (n, a), c in zip(hunts.items(), places, strict=True)),
        *(tuple(curves), series.catch_array(by_hunt, years, list(hunts)), tuple(exchanges)),
        other_chance=own["other_chance"] if len(mixing.coefficients) > 1 else 0.0,
    )
