"""A user's own study: its observations, its management, and the checks that span its tables."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from whaletrials.errors import InputError, listed
from whaletrials.files.choices import Source
from whaletrials.files.reading import remark, warn
from whaletrials.files.table import refuse
from whaletrials.multistock.future import Regime
from whaletrials.multistock.links import warn_of_loose_ends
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
from whaletrials.multistock.problem import Problem
from whaletrials.multistock.settings import settings_of
from whaletrials.multistock.structure import (
    Tables,
    check_parameter_names,
    data_years,
    hunt_places,
    hunts_of,
    model_of,
)
from whaletrials.multistock.study import MultiStockOptions, MultiStockStudy
from whaletrials.multistock.tables import read_tables
from whaletrials.multistock.variants import hunted_areas, planned_years, variants_of
from whaletrials.population.steps import SEXES
from whaletrials.surveys.pooling import repeats_pooled

_DATA = ("catches", "surveys", "stock_shares", "sex_ratios", "ages", "cpue", "tag_releases")


class OwnStudy(MultiStockStudy):
    """A study that is nothing but tables."""

    def __init__(self, study: str | Path, given: Mapping[str, Source | None]) -> None:
        self._read, values = read_tables(study, given)
        read = self._read
        self.tables = {name: table.copy() for name, table in read.items()}
        self._variants = read["variants"]
        self.tables["trials"] = read["trials"].set_index("trial")
        self.title = values.get("title", "A study of several stocks")
        self.synthetic = bool(values.get("synthetic"))
        check_parameter_names(read)
        warn_of_loose_ends(read, values)
        self._settings, self._problems_by_trial = {}, {}
        for row, trial in read["trials"].iterrows():
            own = self._settings[trial["trial"]] = settings_of(trial, values)
            model = model_of(read, row, own)
            _check_whales(read, model, own["hypothesis"])
            self._problems_by_trial[trial["trial"]] = Problem(
                model, list(_observations(read, model, own))
            )
        years, last = data_years(read), read["catches"]["year"].max()
        if last < years[-1]:
            later = f"management starts in {years.stop}: the catches between count as zero."
            remark(read["catches"], f"ends in {last}, and {later}")
        self.check()

    def problem(self, trial: str) -> Problem:
        return self._problems_by_trial[trial]

    def regime(
        self, trial: str, variants: list[str], years: range, options: MultiStockOptions
    ) -> Regime:
        own, model, read = self._settings[trial], self.problem(trial).model, self._read
        surveys, interval, lag = (
            _one_a_year(read["surveys"]),
            own["survey_interval"],
            own["survey_lag"],
        )
        # By default every area that has been surveyed is surveyed again, just in time for each limit.
        first = years.start + interval - lag + interval * max((lag - 2) // interval, 0)
        usual = pd.DataFrame(
            {"area": surveys["area"].unique(), "year": first, "repeat_every": interval}
        )
        plan, like = read.get("survey_plan", usual), surveys
        if "cv" in plan:
            stated = plan.dropna(subset="cv").assign(year=years.start)
            _warn_of_changing_cvs(plan)
            like = pd.concat([surveys[~surveys["area"].isin(stated["area"])], stated])
            cause = "{area} has no past survey to take its precision from. Give it a cv"
            refuse(plan, ~plan["area"].isin(like["area"]), "area", cause)
        chosen = variants_of(
            read["variants"], variants, own["phase_out"], bool(own["sex_ratio_rule"])
        )
        return Regime(
            years=years,
            variants=chosen,
            hunted=hunted_areas(chosen.values(), model.areas),
            surveys=surveys,
            planned=planned_years(plan, surveys, years),
            like=like[["year", "area", "cv"]],
            interval=interval,
            equivalent_interval=5 if interval == 6 else interval,
            lag=lag,
            extra_cv=own["extra_cv"],
        )


def read_study(study: str | Path, /, **given: Source | None) -> OwnStudy:
    """A study from a folder or workbook, with any `given` tables in place of its own."""
    found = OwnStudy(study, given)
    if not found.tables["catches"]["catch"].any():
        warn(
            found.tables["catches"], "there are no catches, so every stock is taken to be pristine."
        )
    return found


def _warn_of_changing_cvs(plan: pd.DataFrame) -> None:
    for area, cvs in plan.groupby("area")["cv"]:
        if cvs.nunique(dropna=False) > 1:
            warn(
                plan,
                f"the rows for {area} differ in cv, but all its future surveys have one precision. "
                f"That rests on every cv that is given ({listed(cvs.dropna().unique())}) together.",
            )


def _one_a_year(surveys: pd.DataFrame) -> pd.DataFrame:
    """Managers see two surveys of one area and year as one."""
    rows = [
        (
            year,
            area,
            *repeats_pooled(list(own[["estimate", "cv", "zero_multiplier"]].to_numpy()[..., None]))[
                :2, 0
            ],
        )
        for (year, area), own in surveys.groupby(["year", "area"])
    ]
    return pd.DataFrame(rows, columns=["year", "area", "estimate", "cv"])


def _check_whales(tables: Tables, model: Model, hypothesis: str) -> None:
    """Refuse data, or a limit, for an area in which a hypothesis has no whales."""
    by_sex = np.einsum("msga,gx->max", model.mixing.present, model.groups.any(axis=2)).all(axis=0)
    empty = [area for area, own in zip(model.areas, by_sex, strict=True) if not own.any()]
    under = f"under hypothesis {hypothesis}".replace("{", "{{").replace("}", "}}")
    for name in (name for name in _DATA if name in tables):
        table = tables[name][tables[name]["catch"] > 0] if name == "catches" else tables[name]
        what = name.replace("_", " ")
        refuse(
            table, table["area"].isin(empty), "area", f"{{area}} has {what}, but no whales {under}"
        )
        for place, sex in enumerate(SEXES if "sex" in table else ()):
            lacking = table["area"].isin(np.array(model.areas)[~by_sex[:, place]])
            of_sex = table["sex"].isin([sex, "unknown"])
            cause = f"{{area}} has {what} of sex {{sex}}, but no {sex}s {under}"
            refuse(table, lacking & of_sex, "area", cause)
    variants = tables["variants"]
    refuse(
        variants,
        variants["taken_in"].isin(empty),
        "taken_in",
        f"{{taken_in}} has no whales {under}",
    )


def _places(table: pd.DataFrame, model: Model) -> dict[str, Any]:
    return {
        "time": table["year"].to_numpy() - model.years.start,
        "area": table["area"].map(model.areas.index).to_numpy(int),
    }


def _shares(tables: Tables, model: Model) -> Iterator[Observations]:
    if "stock_shares" in tables:
        table = tables["stock_shares"]
        table = table[table["stock"].isin(model.stocks)]
        whole = table.groupby(["year", "area"])["share"].transform("sum")
        refuse(table, whole > 1.02, "share", "the shares of {area} in {year} add up to more than 1")
        if len(table):
            stock = table["stock"].map(model.stocks.index).to_numpy(int)
            yield Shares(
                name="stock_shares", process="stock shares", stock=stock, **_places(table, model),
                shares=table["share"].to_numpy(), se=table["se"].to_numpy(),
            )  # fmt: skip
    if (ratios := tables.get("sex_ratios")) is not None:
        yield Shares(
            name="sex_ratios", process="sex ratios", **_places(ratios, model),
            shares=ratios["proportion_female"].to_numpy(), se=ratios["se"].to_numpy(),
        )  # fmt: skip


def _of_hunts(tables: Tables, model: Model, own: Mapping[str, Any]) -> Iterator[Observations]:
    hunts, start = hunts_of(tables, model.areas), model.years.start
    if (table := tables.get("ages")) is not None and table["count"].any():
        refuse(table, table["sex"] == "unknown", "sex", "an aged whale needs its sex")
        aged = table.assign(area=hunt_places(table, hunts))
        counts = age_samples(aged, own["oldest_age"])
        samples = [(year - start, hunt, SEXES.index(sex)) for year, hunt, sex in counts.index]
        yield Ages.of(
            np.array(samples), counts.to_numpy(), weight=own["age_weight"], errors=own["age_errors"]
        )
    if (table := tables.get("cpue")) is not None:
        alone = table.groupby("series")["year"].transform("size") < 2
        refuse(
            table,
            alone,
            "series",
            "{series} has one point, which its catchability would fit exactly",
        )
        variances = table["cv"].to_numpy() ** 2
        yield Indices(
            process="cpue", weight=own["cpue_weight"], series=table["series"].to_numpy(str),
            time=table["year"].to_numpy() - start, hunt=hunt_places(table, hunts),
            logs=np.log(table["cpue"].to_numpy()), covariance=np.diag(variances),
            mean_weights=1 / variances,
        )  # fmt: skip


def _observations(tables: Tables, model: Model, own: Mapping[str, Any]) -> Iterator[Observations]:
    surveys = tables["surveys"]
    cvs = np.hypot(surveys["cv"].to_numpy(), own["extra_cv"])
    yield Surveys.of(**_places(surveys, model), estimates=surveys["estimate"], cvs=cvs)
    yield from _shares(tables, model)
    yield from _of_hunts(tables, model, own)
    if ("tag_releases" in tables) != ("tag_recoveries" in tables):
        (source,) = (tables[name].attrs["source"] for name in tables if name.startswith("tag_"))
        raise InputError(
            f"{source}: marks need both tag_releases and tag_recoveries. If none was recovered, "
            "give tag_recoveries a header and no rows."
        )
    if "tag_releases" in tables:
        yield Marks(
            **recoveries_of(
                tables["tag_releases"], tables["tag_recoveries"], model.years, model.areas.index
            ),
            last=len(model.years) - 1,
            reporting=(own["tag_reporting"],) * len(model.areas),
            weight=own["tag_weight"],
            loss_first=own["tag_loss_first"],
            loss_later=own["tag_loss_later"],
        )
