"""A user's own study of several stocks, which is a folder or a workbook of tables and needs no code.

Every trial's model and data are made, and so checked, as soon as the tables are read.
"""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from whaletrials.errors import listed
from whaletrials.files.choices import Source
from whaletrials.files.reading import warn
from whaletrials.files.series import remark_on_early_end
from whaletrials.files.table import refuse
from whaletrials.multistock.estimated import check_parameter_names
from whaletrials.multistock.future import Regime
from whaletrials.multistock.links import warn_of_loose_ends
from whaletrials.multistock.own_data import check_whales, observations_of
from whaletrials.multistock.problem import Problem
from whaletrials.multistock.settings import UNTITLED, TrialSettings, settings_of
from whaletrials.multistock.structure import data_years, model_of
from whaletrials.multistock.study import MultiStockStudy
from whaletrials.multistock.survey_plan import planned_years
from whaletrials.multistock.tables import read_tables
from whaletrials.multistock.variants import hunted_areas, variants_of
from whaletrials.surveys.cycles import leaves_out
from whaletrials.surveys.pooling import repeats_pooled


class OwnStudy(MultiStockStudy):
    """A study that is nothing but tables.

    Args:
        study: a folder, or an xlsx workbook.
        given: by the name of a table, a source to read in place of the study's own, or None.
    """

    _profiles_sizes = True

    def __init__(self, study: str | Path, given: Mapping[str, Source | None]) -> None:
        tables, values = read_tables(study, given)
        self._read = tables
        # A user sees copies, so that an edit to one cannot reach the models.
        self.tables = {name: table.copy() for name, table in tables.items()}
        self.tables["trials"] = tables["trials"].set_index("trial")
        self._variants = tables["variants"]
        self.title = values.get("title", UNTITLED)
        self.synthetic = bool(values.get("synthetic"))
        check_parameter_names(tables)
        warn_of_loose_ends(tables, values)

        self._settings: dict[str, TrialSettings] = {}
        self._problems_by_trial: dict[str, Problem] = {}
        for row, cells in tables["trials"].iterrows():
            settings = settings_of(cells, values)
            model = model_of(tables, row, settings)
            check_whales(tables, model, settings.hypothesis)
            observations = observations_of(tables, model, settings)
            self._settings[settings.trial] = settings
            self._problems_by_trial[settings.trial] = Problem(model, observations)
        remark_on_early_end(tables["catches"], last_year=data_years(tables)[-1])
        self.check()

    def problem(self, trial: str) -> Problem:
        """See `MultiStockStudy.problem`."""
        return self._problems_by_trial[trial]

    def regime(self, trial: str, variants: list[str], years: range) -> Regime:
        """See `MultiStockStudy.regime`. All of it comes from the tables and the trial's settings."""
        settings = self._settings[trial]
        interval = settings.survey_interval
        surveys = _one_a_year(self._read["surveys"])
        if "survey_plan" in self._read:
            plan = self._read["survey_plan"]
        else:
            plan = _usual_plan(surveys, years, interval=interval, lag=settings.survey_lag)
        like = _surveys_to_match(plan, surveys, years)
        chosen = variants_of(
            self._read["variants"],
            variants,
            phase_out=settings.phase_out,
            sex_ratio_rule=settings.sex_ratio_rule,
        )
        regime = Regime(
            years=years,
            variants=chosen,
            hunted=hunted_areas(chosen.values(), self.problem(trial).model.areas),
            surveys=surveys,
            planned=planned_years(plan, surveys, years),
            like=like[["year", "area", "cv"]],
            interval=interval,
            # With limits every 6 years, the IWC's thresholds come from trials with limits every 5.
            equivalent_interval=5 if interval == 6 else interval,
            lag=settings.survey_lag,
            real_lag=1,  # The user has the results, so the first limit has them too.
            extra_cv=settings.extra_cv,
        )
        real = self._read["surveys"]
        _warn_of_unpooled(real, plan=self._read.get("survey_plan", real), regime=regime)
        return regime


def read_study(study: str | Path, /, **given: Source | None) -> OwnStudy:
    """A study from a folder or workbook. See `OwnStudy` for the arguments."""
    own_study = OwnStudy(study, given)
    catches = own_study.tables["catches"]
    if not catches["catch"].any():
        warn(catches, "there are no catches, so every stock is taken to be pristine.")
    return own_study


def _one_a_year(surveys: pd.DataFrame) -> pd.DataFrame:
    """Managers see two surveys of one area and year as one."""
    rows = []
    for (year, area), repeats in surveys.groupby(["year", "area"]):
        values = repeats[["estimate", "cv", "zero_multiplier"]].to_numpy()
        # Pooling works on many replicates at once, along a last axis. Here there is only one.
        estimate, cv, _ = repeats_pooled(list(values[..., None]))[:, 0]
        cycle = repeats["cycle"].iloc[0] if "cycle" in repeats else ""
        rows.append((year, area, estimate, cv, cycle))
    return pd.DataFrame(rows, columns=["year", "area", "estimate", "cv", "cycle"])


def _warn_of_unpooled(surveys: pd.DataFrame, plan: pd.DataFrame, regime: Regime) -> None:
    """Name the surveys, real or planned, that the limits of a larger area must do without."""
    for areas in regime.assessed_areas():
        # An area with no estimate at all is refused, which says more.
        if len(areas) == 1 or not (pools := regime.pools(areas)):
            continue
        used = regime.behind_first_limit(areas)
        spare = [survey for survey in regime.real_surveys(areas) if survey not in used]
        if spare:
            warn(surveys, f"for the first limit, {leaves_out(areas, spare, regime.interval)}")

        planned = [len(regime.planned.get(area, ())) for area in areas]
        made = sum(max(year for _, year, _ in pool.parts) >= regime.years.start for pool in pools)
        # The last cycle may be cut short by the end of the run.
        if made < min(planned) - 1 or (not made and max(planned) > 1):
            warn(
                plan,
                f"the future surveys of {'+'.join(areas)} seldom or never cover every area within the "
                f"survey_interval of {regime.interval} years. Only such a cycle gives an estimate, so "
                "its limit will rest on old ones, and may be phased out.",
            )


def _usual_plan(surveys: pd.DataFrame, years: range, interval: int, lag: int) -> pd.DataFrame:
    """Every area that has been surveyed is surveyed again, just in time for each later limit."""
    first = years.start + interval - lag
    # With a long lag that year is past. No survey is simulated before the eve of management.
    while first < years.start - 1:
        first += interval
    return pd.DataFrame({"area": surveys["area"].unique(), "year": first, "repeat_every": interval})


def _surveys_to_match(plan: pd.DataFrame, surveys: pd.DataFrame, years: range) -> pd.DataFrame:
    """The surveys whose precision the future ones will have.

    They are an area's past ones, unless the plan gives it a CV. That is then the CV at the size which
    it has when management starts.
    """
    if "cv" not in plan:
        return surveys
    _warn_of_changing_cvs(plan)
    stated = plan.dropna(subset="cv").assign(year=years.start)
    of_other_areas = surveys[~surveys["area"].isin(stated["area"])]
    like = pd.concat([of_other_areas, stated])
    cause = "{area} has no past survey to take its precision from. Give it a cv"
    refuse(plan, ~plan["area"].isin(like["area"]), "area", cause)
    return like


def _warn_of_changing_cvs(plan: pd.DataFrame) -> None:
    for area, cvs in plan.groupby("area")["cv"]:
        if cvs.nunique(dropna=False) > 1:
            warn(
                plan,
                f"the rows for {area} differ in cv, but all its future surveys have one precision. "
                f"That rests on every cv that is given ({listed(cvs.dropna().unique())}) together.",
            )
