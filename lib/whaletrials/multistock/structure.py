"""From the tables of a user's study to the population model of one trial.

The trial's hypothesis chooses its rows of `mixing` and `dispersal`, and so its stocks. The areas, the
hunts, the catches and the years are the same in every trial.
"""

import math
from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from whaletrials.errors import MOST_YEARS, InputError
from whaletrials.files import series
from whaletrials.files.table import fail, refuse
from whaletrials.fitting.search import Parameter, Parameters
from whaletrials.multistock.estimated import (
    DISPERSAL_RATE,
    MIXING_WEIGHT,
    check_signs,
    usual_sizes,
    with_given_bounds,
)
from whaletrials.multistock.hunts import Selectivities, hunt_places, hunts_of, selectivities
from whaletrials.multistock.mixing import OTHER, USUAL, Mixing
from whaletrials.multistock.model import Exchange, Hunt, Model
from whaletrials.multistock.settings import TrialSettings
from whaletrials.multistock.tables import MOST_PARAMETERS, Tables, term
from whaletrials.multistock.weights import Weight, parse_weight
from whaletrials.numerics.kernel import Array
from whaletrials.population.equilibrium import Productivity
from whaletrials.population.life_history import life_history

# The four kinds of whale that a group is made of, and the kinds in each group that a row may name.
_KINDS = ("juvenile females", "adult females", "juvenile males", "adult males")
_JUVENILE_FEMALES, _ADULT_FEMALES, _JUVENILE_MALES, _ADULT_MALES = range(len(_KINDS))
_MEMBERS = {
    "all": (_JUVENILE_FEMALES, _ADULT_FEMALES, _JUVENILE_MALES, _ADULT_MALES),
    "female": (_JUVENILE_FEMALES, _ADULT_FEMALES),
    "male": (_JUVENILE_MALES, _ADULT_MALES),
    "juvenile": (_JUVENILE_FEMALES, _JUVENILE_MALES),
    "adult": (_ADULT_FEMALES, _ADULT_MALES),
    "adult_female": (_ADULT_FEMALES,),
    "adult_male": (_ADULT_MALES,),
}
_YEAR_COLUMNS = ("year", "recovery_year")


def model_of(tables: Tables, row: Hashable, settings: TrialSettings) -> Model:
    """The model of one trial. It raises if the tables do not make one.

    Args:
        tables: those of the study.
        row: the trial's row in the table `trials`, which a refusal names.
        settings: the trial's.
    """
    try:
        productivity = _productivity(settings)
    except InputError as error:
        cause = f"trial {settings.trial}: {str(error).rstrip('.')}"
        raise fail(tables["trials"], row, None, cause) from None

    every_hypothesis = tables["mixing"]
    mixing_rows = every_hypothesis[every_hypothesis["hypothesis"] == settings.hypothesis]
    areas = tuple(every_hypothesis["area"].unique())
    stocks = tuple(mixing_rows["stock"].unique())
    mixing, groups = _grouped(_mixing_by_kind(mixing_rows, stocks, areas), _is_adult(settings))
    area_of_hunt = hunts_of(tables, areas)
    years = data_years(tables)
    selectivity = selectivities(tables, area_of_hunt, productivity.life.recruitment)
    exchanges = _exchanges(tables, settings.hypothesis, stocks)

    named = with_given_bounds(_named_parameters(mixing, exchanges, selectivity), tables)
    check_signs(mixing_rows, named)
    sizes = usual_sizes(tables, stocks=stocks, areas=areas, mixing=mixing, parameters=named)
    count = len(sizes) + len(named)
    if count > MOST_PARAMETERS:
        cause = f"it has {count} parameters, and the limit is {MOST_PARAMETERS}"
        raise fail(tables["trials"], row, "hypothesis", cause)

    catches = _catches_by_hunt(tables["catches"], area_of_hunt)
    hunts = [
        Hunt(name=name, area=areas.index(area), curve=selectivity.curve_of_hunt[name])
        for name, area in area_of_hunt.items()
    ]
    has_other_matrix = len(mixing.coefficients) > 1
    return Model(
        stocks=stocks,
        areas=areas,
        years=years,
        productivity=productivity,
        density_on=settings.density_on,
        parameters=Parameters(with_given_bounds(sizes, tables) | named),
        mixing=mixing,
        groups=groups,
        hunts=tuple(hunts),
        curves=selectivity.curves,
        catches=series.catch_array(catches, years, list(area_of_hunt)),
        exchanges=tuple(exchanges),
        other_chance=settings.other_chance if has_other_matrix else 0.0,
    )


def data_years(tables: Tables) -> range:
    """From the first year in which the `tables` have a catch or an observation, to the last."""
    dated = []
    for name, table in tables.items():
        if name != "survey_plan" and len(table):
            dated += [(table, column) for column in _YEAR_COLUMNS if column in table]
    first = int(min(min(table[column]) for table, column in dated))
    last = int(max(max(table[column]) for table, column in dated))
    cause = f"the study spans more than the limit of {MOST_YEARS:,} years"
    for table, column in dated:
        refuse(table, table[column] > first + MOST_YEARS, column, cause)
    return range(first, last + 1)


def _productivity(settings: TrialSettings) -> Productivity:
    if math.isnan(settings.msyr):
        raise InputError("it has no msyr")
    life = life_history(
        natural_mortality=settings.natural_mortality,
        age_at_maturity=settings.age_at_maturity,
        maturity_width=settings.maturity_width,
        age_at_recruitment=settings.age_at_recruitment,
        recruitment_width=settings.recruitment_width,
        oldest_age=settings.oldest_age,
    )
    productivity = Productivity(
        life=life,
        msyr=settings.msyr,
        msyl=settings.msyl,
        msyr_on=settings.msyr_on,
        density_on=settings.density_on,
    )
    _ = productivity.resilience  # Raises, with the feasible range, if there is none.
    return productivity


def _is_adult(settings: TrialSettings) -> Array:
    """[age]: whether it mixes as an adult. The plus group always does."""
    adult_age = settings.age_at_maturity if math.isnan(settings.adult_age) else settings.adult_age
    return np.arange(settings.oldest_age + 1) >= min(adult_age, settings.oldest_age)


def _mixing_by_kind(rows: pd.DataFrame, stocks: tuple[str, ...], areas: tuple[str, ...]) -> Mixing:
    """The matrices of one hypothesis, with a group for each of the four kinds of whale."""
    has_other_matrix = (rows["matrix"] != "both").any()
    every_matrix = [USUAL, OTHER] if has_other_matrix else [USUAL]
    matrices = {"both": every_matrix, "usual": [USUAL], "other": [OTHER]}
    weights: dict[tuple[int, ...], Weight] = {}
    for row, cells in rows.iterrows():
        stock = stocks.index(cells["stock"])
        area = areas.index(cells["area"])
        for matrix in matrices[cells["matrix"]]:
            for kind in _MEMBERS[cells["group"]]:
                if (matrix, stock, kind, area) in weights:
                    whales = f"{cells['stock']}'s {_KINDS[kind]}"
                    raise fail(rows, row, "area", f"another row gives the weight of {whales} there")
                weights[matrix, stock, kind, area] = parse_weight(cells["weight"])

    shape = (len(every_matrix), len(stocks), len(_KINDS), len(areas))
    mixing = Mixing.of(shape, weights.items())
    goes_nowhere = ~mixing.present.any(axis=3)
    for _, stock, kind in np.argwhere(goes_nowhere):
        cause = f"the {_KINDS[kind]} of {{stock}} have no area under hypothesis {{hypothesis}}"
        refuse(rows, rows["stock"] == stocks[stock], "weight", cause)
    return mixing


def _grouped(by_kind: Mixing, is_adult: Array) -> tuple[Mixing, Array]:
    """The matrices with kinds that always go together as one group, and the groups [group, sex, age].

    The fewer groups there are, the faster the model runs.
    """
    weights_of_kind = np.moveaxis(by_kind.coefficients, 2, 0).reshape(len(_KINDS), -1)
    _, first_of_group, group_of_kind = np.unique(
        weights_of_kind, axis=0, return_index=True, return_inverse=True
    )
    female, male = np.eye(2)
    whales_of_kind = {
        _JUVENILE_FEMALES: np.outer(female, ~is_adult),
        _ADULT_FEMALES: np.outer(female, is_adult),
        _JUVENILE_MALES: np.outer(male, ~is_adult),
        _ADULT_MALES: np.outer(male, is_adult),
    }
    groups = np.zeros((len(first_of_group), 2, len(is_adult)))
    for kind, group in enumerate(group_of_kind.ravel()):
        groups[group] += whales_of_kind[kind]
    mixing = Mixing(
        parameters=by_kind.parameters,
        powers=by_kind.powers,
        coefficients=by_kind.coefficients[:, :, first_of_group],
    )
    return mixing, groups


def _exchanges(tables: Tables, hypothesis: str, stocks: tuple[str, ...]) -> list[Exchange]:
    """The pairs of stocks between which whales disperse under a hypothesis."""
    if "dispersal" not in tables:
        return []
    table = tables["dispersal"]
    rows = table[table["hypothesis"] == hypothesis]
    for column in ("stock", "with_stock"):
        cause = f"hypothesis {{hypothesis}} has no {{{column}}}"
        refuse(rows, ~rows[column].isin(stocks), column, cause)

    exchanges = []
    pairs = set()
    for row, stock, with_stock, rate in rows[["stock", "with_stock", "rate"]].itertuples():
        first, second = sorted([stocks.index(stock), stocks.index(with_stock)])
        if first == second or (first, second) in pairs:
            cause = "each pair is two different stocks, and is given once"
            raise fail(rows, row, "with_stock", cause)
        pairs.add((first, second))
        exchanges.append(Exchange(first=first, second=second, rate=term(rate)))
    for row, exchange in zip(rows.index, exchanges, strict=True):
        if not isinstance(exchange.rate, str) and exchange.rate > DISPERSAL_RATE.upper:
            raise fail(rows, row, "rate", f"it is above {DISPERSAL_RATE.upper}")
    return exchanges


def _named_parameters(
    mixing: Mixing, exchanges: list[Exchange], selectivity: Selectivities
) -> dict[str, Parameter]:
    """Those that the tables name in place of a number, with their usual starts and bounds."""
    parameters = dict.fromkeys(mixing.parameters, MIXING_WEIGHT)
    for exchange in exchanges:
        if isinstance(exchange.rate, str):
            parameters[exchange.rate] = DISPERSAL_RATE
    parameters.update(selectivity.parameters)
    return parameters


def _catches_by_hunt(catches: pd.DataFrame, area_of_hunt: Mapping[str, str]) -> pd.DataFrame:
    """The catches with each row's hunt in its column `area`, by which they will be added up."""
    names = np.take(list(area_of_hunt), hunt_places(catches, area_of_hunt))
    return catches.assign(area=names)
