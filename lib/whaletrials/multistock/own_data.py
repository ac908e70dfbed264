"""From the tables of a user's study to the observations that one trial is fitted to.

Every study has surveys. Shares of stocks, sex ratios, ages, catch rates and marks are each fitted if
the study has their table.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from whaletrials.errors import InputError
from whaletrials.files.table import refuse
from whaletrials.multistock.hunts import hunt_places, hunts_of
from whaletrials.multistock.marks import Marks, recoveries_of
from whaletrials.multistock.model import Model
from whaletrials.multistock.observations import (
    Ages,
    Indices,
    Observations,
    Shares,
    Surveys,
    age_samples,
)
from whaletrials.multistock.settings import TrialSettings
from whaletrials.multistock.tables import Tables, shares_for
from whaletrials.numerics.kernel import Array
from whaletrials.population.steps import SEXES

# The tables whose rows each say that an area had whales.
_DATA = ("catches", "surveys", "stock_shares", "sex_ratios", "ages", "cpue", "tag_releases")
_MOST_TOTAL_SHARE = 1.02  # Shares that have been rounded may add up to a little more than 1.


def check_whales(tables: Tables, model: Model, hypothesis: str) -> None:
    """Refuse data, or a limit, for an area in which a hypothesis has no whales.

    Args:
        tables: those of the study.
        model: of a trial.
        hypothesis: the name of that trial's.
    """
    group_has_sex = model.groups.any(axis=2)
    # The letters are matrix, stock, group, area and sex. Whales must be there under every matrix.
    has_sex = np.einsum("msga,gx->max", model.mixing.present, group_has_sex).all(axis=0)
    areas = np.array(model.areas)
    empty_areas = areas[~has_sex.any(axis=1)]
    # `refuse` would take a brace in the name for the start of a cell's value.
    under = f"under hypothesis {hypothesis}".replace("{", "{{").replace("}", "}}")

    for name in _DATA:
        if name not in tables:
            continue
        table = tables[name]
        if name == "catches":
            table = table[table["catch"] > 0]
        what = name.replace("_", " ")
        cause = f"{{area}} has {what}, but no whales {under}"
        refuse(table, table["area"].isin(empty_areas), "area", cause)
        if "sex" not in table:
            continue
        for place, sex in enumerate(SEXES):
            area_lacks_sex = table["area"].isin(areas[~has_sex[:, place]])
            row_needs_sex = table["sex"].isin([sex, "unknown"])
            cause = f"{{area}} has {what} of sex {{sex}}, but no {sex}s {under}"
            refuse(table, area_lacks_sex & row_needs_sex, "area", cause)

    variants = tables["variants"]
    cause = f"{{taken_in}} has no whales {under}"
    refuse(variants, variants["taken_in"].isin(empty_areas), "taken_in", cause)


def observations_of(tables: Tables, model: Model, settings: TrialSettings) -> list[Observations]:
    """Each kind of data that a trial is fitted to.

    Args:
        tables: those of the study.
        model: the trial's, which gives each year, area and stock its place.
        settings: the trial's, with its weights and its extra errors.
    """
    observations: list[Observations] = [_surveys(tables["surveys"], model, settings.extra_cv)]
    if "stock_shares" in tables:
        shares = shares_for(settings.hypothesis, tables["stock_shares"])
        of_these_stocks = shares[shares["stock"].isin(model.stocks)]
        if len(of_these_stocks):
            observations.append(_stock_shares(of_these_stocks, model))
    if "sex_ratios" in tables:
        observations.append(_sex_ratios(tables["sex_ratios"], model))
    hunts = hunts_of(tables, model.areas)
    if "ages" in tables and tables["ages"]["count"].any():
        observations.append(_ages(tables["ages"], model, hunts, settings))
    if "cpue" in tables:
        observations.append(_catch_rates(tables["cpue"], model, hunts, settings.cpue_weight))
    if "tag_releases" in tables or "tag_recoveries" in tables:
        observations.append(_marks(tables, model, settings))
    return observations


def _times(table: pd.DataFrame, model: Model) -> Array:
    """[row]: its year, counted from the pristine one."""
    return table["year"].to_numpy() - model.years.start


def _area_places(table: pd.DataFrame, model: Model) -> Array:
    """[row]: the place of its area in the model."""
    return table["area"].map(model.areas.index).to_numpy(int)


def _surveys(table: pd.DataFrame, model: Model, extra_cv: float) -> Surveys:
    """Each is fitted with a CV of √(cv² + extra_cv²)."""
    return Surveys.of(
        time=_times(table, model),
        area=_area_places(table, model),
        estimates=table["estimate"],
        cvs=np.hypot(table["cv"].to_numpy(), extra_cv),
        centred=True,
    )


def _stock_shares(table: pd.DataFrame, model: Model) -> Shares:
    cause = "{stock} in {area} in {year} has a share for this hypothesis, and one for all"
    refuse(table, table.duplicated(["year", "area", "stock"]), "share", cause)
    totals = table.groupby(["year", "area"])["share"].transform("sum")
    cause = "the shares of {area} in {year} add up to more than 1"
    refuse(table, totals > _MOST_TOTAL_SHARE, "share", cause)
    return Shares(
        name="stock_shares",
        process="stock shares",
        time=_times(table, model),
        area=_area_places(table, model),
        stock=table["stock"].map(model.stocks.index).to_numpy(int),
        shares=table["share"].to_numpy(),
        se=table["se"].to_numpy(),
    )


def _sex_ratios(table: pd.DataFrame, model: Model) -> Shares:
    return Shares(
        name="sex_ratios",
        process="sex ratios",
        time=_times(table, model),
        area=_area_places(table, model),
        shares=table["proportion_female"].to_numpy(),
        se=table["se"].to_numpy(),
    )


def _ages(
    table: pd.DataFrame, model: Model, hunts: Mapping[str, str], settings: TrialSettings
) -> Ages:
    refuse(table, table["sex"] == "unknown", "sex", "an aged whale needs its sex")
    # Samples are gathered by the column `area`, and each hunt must have its own.
    by_hunt = table.assign(area=hunt_places(table, hunts))
    counts = age_samples(by_hunt, settings.oldest_age)
    samples = [
        (year - model.years.start, hunt, SEXES.index(sex)) for year, hunt, sex in counts.index
    ]
    return Ages.of(
        samples=np.array(samples),
        counts=counts.to_numpy(),
        weight=settings.age_weight,
        errors=settings.age_errors,
    )


def _catch_rates(
    table: pd.DataFrame, model: Model, hunts: Mapping[str, str], weight: float
) -> Indices:
    points = table.groupby("series")["year"].transform("size")
    cause = "{series} has one point, which its catchability would fit exactly"
    refuse(table, points < 2, "series", cause)
    variances = table["cv"].to_numpy() ** 2
    return Indices(
        process="cpue",
        weight=weight,
        series=table["series"].to_numpy(str),
        time=_times(table, model),
        hunt=hunt_places(table, hunts),
        logs=np.log(table["cpue"].to_numpy()),
        covariance=np.diag(variances),
        mean_weights=1 / variances,
    )


def _marks(tables: Tables, model: Model, settings: TrialSettings) -> Marks:
    present = [tables[name] for name in ("tag_releases", "tag_recoveries") if name in tables]
    if len(present) == 1:
        source = present[0].attrs["source"]
        raise InputError(
            f"{source}: marks need both tag_releases and tag_recoveries. If none was recovered, "
            "give tag_recoveries a header and no rows."
        )
    releases, recoveries = present
    return Marks(
        **recoveries_of(releases, recoveries, years=model.years, place=model.areas.index),
        last=len(model.years) - 1,
        reporting=(settings.tag_reporting,) * len(model.areas),
        weight=settings.tag_weight,
        loss_first=settings.tag_loss_first,
        loss_later=settings.tag_loss_later,
    )
