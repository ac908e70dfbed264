"""Names that should link a study's tables and do not, and settings that nothing in it responds to.

None of these stops a study from running, but each is likely to be a slip. So each gets a warning.
"""

from collections.abc import Iterator
from itertools import permutations
from typing import Any

import pandas as pd

from whaletrials.errors import listed
from whaletrials.files import doubts
from whaletrials.files.reading import reading_of, remark, warn
from whaletrials.multistock.settings import DEFAULTS, StudyValues
from whaletrials.multistock.tables import Tables, shares_for
from whaletrials.population.life_history import implausible_mortality

# From a setting to the table without which it does nothing.
_ACTS_ON = {
    "age_weight": "ages",
    "age_errors": "ages",
    "cpue_weight": "cpue",
    "tag_weight": "tag_releases",
    "tag_loss_first": "tag_releases",
    "tag_loss_later": "tag_releases",
    "tag_reporting": "tag_releases",
}
_OF_THE_WHOLE_STUDY = ("title", "synthetic")
_LONGEST_CODE = 3  # Names of so few letters are codes, which often differ by one.


def warn_of_loose_ends(tables: Tables, given: StudyValues) -> None:
    """Name whatever is in the `tables` and will not act. `given` has the values of the table `study`."""
    _warn_of_unused_areas(tables)
    _warn_of_stocks_alike(tables["mixing"])
    _warn_of_unused_hypotheses(tables)
    _warn_of_plan(tables)
    _warn_of_rows_for_one_trial(tables)
    _warn_of_idle_settings(tables, given)
    _warn_of_study_settings_in_trials(tables["trials"], given)
    _warn_of_mortality(tables, given)
    _warn_of_extra_cv(tables, given)
    _remark_on_shares(tables)


def _managed_areas(tables: Tables) -> set[str]:
    small_areas = tables["variants"]["small_area"]
    return {area for small_area in small_areas for area in small_area.split("+")}


def _warn_of_unused_areas(tables: Tables) -> None:
    """A misspelt area in `mixing` makes a new one, which takes whales from the real one."""
    mixing = tables["mixing"]
    used = {*tables["catches"]["area"], *tables["surveys"]["area"], *_managed_areas(tables)}
    for area in mixing["area"].unique():
        if area not in used:
            stocks = listed(mixing.loc[mixing["area"] == area, "stock"].unique())
            warn(
                mixing,
                f"the area {area!r} has no catch, survey or variant, so whales of {stocks} are never "
                "seen or caught there. Is its name misspelt?",
            )


def _warn_of_stocks_alike(mixing: pd.DataFrame) -> None:
    for shorter, longer in permutations(mixing["stock"].unique(), 2):
        if _lacks_a_letter(shorter, longer):
            text = f"{shorter!r} and {longer!r} are different stocks. Is one of them misspelt?"
            warn(mixing, text)


def _lacks_a_letter(shorter: str, longer: str) -> bool:
    """Whether one word is the other without a small letter from within it, as Costal is Coastal."""
    if len(shorter) <= _LONGEST_CODE:
        return False
    for place in range(1, len(longer) - 1):
        without_it = longer[:place] + longer[place + 1 :]
        if longer[place].islower() and without_it == shorter:
            return True
    return False


def _warn_of_unused_hypotheses(tables: Tables) -> None:
    """A misspelt hypothesis in `mixing` makes a new one, and the real one loses that row."""
    mixing = tables["mixing"]
    used = set(tables["trials"]["hypothesis"])
    for hypothesis in mixing["hypothesis"].unique():
        if hypothesis not in used:
            rows = listed(mixing.index[mixing["hypothesis"] == hypothesis])
            warn(
                mixing,
                f"no trial uses the hypothesis {hypothesis!r}, so these rows have no effect: {rows}.",
            )


def _warn_of_plan(tables: Tables) -> None:
    """Name the areas that have a limit, and that a plan of surveys leaves out."""
    if "survey_plan" not in tables:
        return
    plan = tables["survey_plan"]
    lacking = sorted(_managed_areas(tables) - set(plan["area"]))
    if lacking:
        warn(
            plan,
            f"it has no survey of {listed(lacking)}, so limits there rest on ever older estimates, "
            "or are phased out.",
        )


def _warn_of_rows_for_one_trial(tables: Tables) -> None:
    """Tables of data are read tolerantly, but a column such as `trial` was written for us."""
    for table in tables.values():
        reading = reading_of(table)
        for header in doubts.columns_of_a_study(reading.left_out):
            choice = f"{header.casefold()}="
            selects_rows = any(word.casefold().startswith(choice) for word in reading.choices)
            already_named = any(repr(header) in text for text in reading.warnings)
            if not (selects_rows or already_named):
                warn(table, f"column {header!r} is not used: every row applies to every trial.")


def _some_trial_differs(trials: pd.DataFrame, setting: str, value: object) -> bool:
    """Whether any trial fills its cell of a setting with something other than this value."""
    if setting not in trials:
        return False
    return any(cell not in ("", value) for cell in trials[setting].dropna())


def _idle_settings(tables: Tables) -> dict[str, str]:
    """The settings that can have no effect on this study, each with the reason."""
    mixing = tables["mixing"]
    reasons = {}
    for setting, needed in _ACTS_ON.items():
        if needed not in tables:
            reasons[setting] = f"the study has no table {needed}"
    if (mixing["matrix"] == "both").all():
        reasons["other_chance"] = "no row of mixing is for the other matrix"
    if mixing["group"].isin(["all", "female", "male"]).all():
        reasons["adult_age"] = "adults and juveniles mix alike"
    return reasons


def _warn_of_idle_settings(tables: Tables, given: StudyValues) -> None:
    """Name a setting that has been changed from its default, and can have no effect."""
    trials = tables["trials"]
    for setting, reason in _idle_settings(tables).items():
        if setting not in given and setting not in trials:
            continue
        default = DEFAULTS[setting]
        text = f"{setting} has no effect, since {reason}."
        if _some_trial_differs(trials, setting, default):
            warn(trials, text)
        elif setting in given and given[setting] != default:
            warn(tables["study"], text)


def _warn_of_study_settings_in_trials(trials: pd.DataFrame, given: StudyValues) -> None:
    for setting in _OF_THE_WHOLE_STUDY:
        if _some_trial_differs(trials, setting, given.get(setting)):
            warn(trials, f"{setting} has no effect here. It is a setting of the whole study.")


def _stated(tables: Tables, given: StudyValues, setting: str) -> Iterator[tuple[pd.DataFrame, Any]]:
    """Each value that the study or a trial gives a setting, after the table that it is in."""
    if setting in given:
        yield tables["study"], given[setting]
    for cell in tables["trials"].get(setting, []):
        yield tables["trials"], cell


def _warn_of_mortality(tables: Tables, given: StudyValues) -> None:
    for table, text in _stated(tables, given, "natural_mortality"):
        if not text:
            continue
        doubt = implausible_mortality([float(rate) for rate in text.split(",")])
        if doubt:
            warn(table, doubt)


def _warn_of_extra_cv(tables: Tables, given: StudyValues) -> None:
    for table, cv in _stated(tables, given, "extra_cv"):
        if cv > 1:
            warn(
                table,
                f"an extra_cv of {cv:g} is implausible. If {cv:g}% is meant, write {cv / 100:g}.",
            )


def _remark_on_shares(tables: Tables) -> None:
    """Name the stocks whose shares are skipped under a hypothesis that does not have them."""
    if "stock_shares" not in tables:
        return
    shares = tables["stock_shares"]
    mixing = tables["mixing"]
    for hypothesis in tables["trials"]["hypothesis"].unique():
        stocks = set(mixing.loc[mixing["hypothesis"] == hypothesis, "stock"])
        offered = shares_for(hypothesis, shares)["stock"].unique()
        others = [stock for stock in offered if stock not in stocks]
        if others:
            skipped = f"its rows for {listed(others)} are not used under hypothesis {hypothesis}"
            remark(shares, f": {skipped}, which has no such stock.")
    if "hypothesis" in shares:
        idle = set(shares["hypothesis"]) - {"", *tables["trials"]["hypothesis"]}
        if idle:
            remark(shares, f": no trial uses its rows for hypothesis {listed(sorted(idle))}.")
