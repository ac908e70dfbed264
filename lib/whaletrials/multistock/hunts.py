"""The hunts of a user's study, and their selectivity, from the optional table `hunts`.

Without that table each area has one hunt, which takes the ages that have recruited. With it an area
may have several, and a hunt may have a logistic ogive: half of the whales of age `a50` are open to it,
and `delta` is the width, in years. Either may be a number, or the name of a parameter to estimate.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from whaletrials.files.table import refuse
from whaletrials.fitting.search import Parameter
from whaletrials.multistock.model import Curve, Ogive
from whaletrials.multistock.tables import Tables, term
from whaletrials.numerics.kernel import Array
from whaletrials.population.steps import SEXES

_WIDTH = Parameter(start=1.0, lower=0.05, upper=100)
_KNIFE_EDGE = 1e-9  # Stands for a width of 0, by which an ogive cannot divide.


def hunts_of(tables: Tables, areas: tuple[str, ...]) -> dict[str, str]:
    """The area of each hunt, by its name, from a study's `tables`.

    Any of the `areas` that the table `hunts` leaves out has one hunt, of its own name.
    """
    if "hunts" not in tables:
        return {area: area for area in areas}
    table = tables["hunts"]
    moved = table["area"] != table.groupby("hunt")["area"].transform("first")
    refuse(table, moved, "area", "an earlier row puts {hunt} in another area")
    misnamed = table["hunt"].isin(areas) & (table["hunt"] != table["area"])
    refuse(table, misnamed, "hunt", "{hunt} is the name of another area")
    listed = dict(zip(table["hunt"], table["area"], strict=True))
    left_out = {area: area for area in areas if area not in listed.values()}
    return listed | left_out


def hunt_places(table: pd.DataFrame, hunts: Mapping[str, str]) -> Array:
    """[row]: the place of each row's hunt. It need not be named where an area has only one.

    Args:
        table: with the column `area`, and perhaps `hunt`.
        hunts: the area of each hunt, from `hunts_of`.
    """
    hunts_in_area = Counter(hunts.values())
    only_hunt = {area: hunt for hunt, area in hunts.items() if hunts_in_area[area] == 1}
    written = table["hunt"] if "hunt" in table else pd.Series("", table.index)
    names = written.where(written != "", table["area"].map(only_hunt).to_numpy())
    unnamed = names.isna().to_numpy()
    refuse(table, unnamed, "area", "{area} has several hunts, so this row must name one")
    misplaced = names.map(hunts).to_numpy() != table["area"].to_numpy()
    refuse(table, misplaced, "hunt", "{hunt} is not a hunt of {area}")
    return names.map(list(hunts).index).to_numpy(int)


class Selectivities(NamedTuple):
    """The selectivity of every hunt. Hunts that select alike share a curve.

    Attributes:
        curves: the distinct ones.
        curve_of_hunt: by the name of a hunt, the place of its curve.
        parameters: those that the curves name, with their usual starts and bounds.
    """

    curves: tuple[Curve, ...]
    curve_of_hunt: dict[str, int]
    parameters: dict[str, Parameter]


def selectivities(tables: Tables, hunts: Iterable[str], recruitment: Array) -> Selectivities:
    """The selectivity of each hunt.

    Args:
        tables: those of the study.
        hunts: their names.
        recruitment: [age], the share that is open to a hunt that has no ogive of its own.
    """
    ogives: dict[str, dict[str, Ogive]] = {hunt: {} for hunt in hunts}  # By hunt, and then sex.
    parameters = {}
    if "hunts" in tables:
        table = tables["hunts"]
        for _, cells in _rows_with_ogives(table).iterrows():
            a50 = term(cells["a50"])
            width = term(cells["delta"]) or _KNIFE_EDGE
            sexes = [cells["sex"]] if cells["sex"] else SEXES
            for sex in sexes:
                ogives[cells["hunt"]][sex] = (a50, width)
            if isinstance(a50, str):
                parameters[a50] = _usual_a50(recruitment)
            if isinstance(width, str):
                parameters[width] = _WIDTH
        has_one_sex = table["hunt"].map(lambda hunt: len(ogives[hunt]) == 1)
        cause = "{hunt} has an ogive for one sex, and needs one for the other"
        refuse(table, has_one_sex, "sex", cause)

    distinct = []
    curves: list[Curve] = []
    curve_of_hunt = {}
    for hunt, by_sex in ogives.items():
        if by_sex not in distinct:
            distinct.append(by_sex)
            if by_sex:
                only_period = (by_sex["female"], by_sex["male"])
                curves.append((only_period,))
            else:
                curves.append(recruitment)
        curve_of_hunt[hunt] = distinct.index(by_sex)
    return Selectivities(curves=tuple(curves), curve_of_hunt=curve_of_hunt, parameters=parameters)


def _rows_with_ogives(table: pd.DataFrame) -> pd.DataFrame:
    """Those for both sexes come first, so that a row for one sex overrides them."""
    has_a50 = table["a50"] != ""
    has_delta = table["delta"] != ""
    refuse(table, has_a50 != has_delta, "a50", "give both a50 and delta, or neither")
    refuse(table, table["sex"] == "unknown", "sex", "write female or male, or leave it empty")
    return table[has_a50].sort_values("sex")


def _usual_a50(recruitment: Array) -> Parameter:
    """The search starts from the first age at which half of the whales have recruited."""
    oldest = len(recruitment) - 1
    half_recruited = np.argmax(recruitment >= 0.5)
    return Parameter(start=float(np.clip(half_recruited, 1, oldest)), lower=1, upper=oldest)
