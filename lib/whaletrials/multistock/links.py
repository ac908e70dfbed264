"""Names that should link a study's tables and do not, and settings that nothing in it responds to."""

from collections.abc import Iterator, Mapping
from itertools import permutations
from typing import Any

import pandas as pd

from whaletrials.errors import listed
from whaletrials.files import doubts
from whaletrials.files.reading import reading_of, remark, warn
from whaletrials.multistock.settings import SETTINGS
from whaletrials.multistock.structure import Tables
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


def warn_of_loose_ends(tables: Tables, given: Mapping[str, Any]) -> None:
    """Name whatever was given and will not act. `given` has the values of the table `study`."""
    for text in _unlinked_labels(tables):
        warn(tables["mixing"], text)
    _warn_of_plan(tables)
    _warn_of_rows_for_one_trial(tables)
    _warn_of_idle_settings(tables, given)
    _warn_of_mortality(tables, given)
    _warn_of_extra_cv(tables, given)
    _remark_on_shares(tables)


def _managed_areas(tables: Tables) -> set[str]:
    return {area for small in tables["variants"]["small_area"] for area in small.split("+")}


def _unlinked_labels(tables: Tables) -> Iterator[str]:
    """A misspelt label in `mixing` makes a new area or hypothesis, and takes whales from the real one."""
    mixing = tables["mixing"]
    named = {area for name in ("catches", "surveys") for area in tables[name]["area"]}
    named |= _managed_areas(tables)
    for area in mixing["area"].unique():
        if area not in named:
            stocks = listed(mixing.loc[mixing["area"] == area, "stock"].unique())
            yield (
                f"the area {area!r} has no catch, survey or variant, so whales of {stocks} are never "
                "seen or caught there. Is its name misspelt?"
            )
    for shorter, longer in permutations(mixing["stock"].unique(), 2):
        if _lacks_a_letter(shorter, longer):
            yield f"{shorter!r} and {longer!r} are different stocks. Is one of them misspelt?"
    for hypothesis in mixing["hypothesis"].unique():
        if hypothesis not in set(tables["trials"]["hypothesis"]):
            rows = listed(mixing.index[mixing["hypothesis"] == hypothesis])
            yield f"no trial uses the hypothesis {hypothesis!r}, so these rows have no effect: {rows}."


def _lacks_a_letter(shorter: str, longer: str) -> bool:
    """Whether one word is the other without a letter from within it, as Costal is Coastal."""
    slips = {longer[:i] + longer[i + 1 :] for i in range(1, len(longer) - 1) if longer[i].islower()}
    return len(shorter) > 3 and shorter in slips


def _warn_of_plan(tables: Tables) -> None:
    if "survey_plan" not in tables:
        return
    if lacking := sorted(_managed_areas(tables) - set(tables["survey_plan"]["area"])):
        warn(
            tables["survey_plan"],
            f"it has no survey of {listed(lacking)}, so limits there rest on ever older estimates, "
            "or are phased out.",
        )


def _warn_of_rows_for_one_trial(tables: Tables) -> None:
    """Tables of data are read tolerantly, but a column such as `trial` was written for us."""
    for table in tables.values():
        reading = reading_of(table)
        for header in doubts.columns_of_a_study(reading.left_out):
            chosen = any(
                word.casefold().startswith(f"{header.casefold()}=") for word in reading.choices
            )
            named = any(repr(header) in text for text in reading.warnings)
            if not (chosen or named):
                warn(table, f"column {header!r} is not used: every row applies to every trial.")


def _changed(tables: Tables, given: Mapping[str, Any], name: str) -> pd.DataFrame | None:
    """The table that gives a setting some value other than its default, if either does."""
    default = next(column.default for column in SETTINGS if column.name == name)
    cells = tables["trials"].get(name, pd.Series()).dropna()
    if any(cell not in ("", default) for cell in cells):
        return tables["trials"]
    return tables["study"] if given.get(name, default) != default else None


def _warn_of_idle_settings(tables: Tables, given: Mapping[str, Any]) -> None:
    mixing = tables["mixing"]
    reasons = {
        name: f"the study has no table {needed}"
        for name, needed in _ACTS_ON.items()
        if needed not in tables
    }
    if (mixing["matrix"] == "both").all():
        reasons["other_chance"] = "no row of mixing is for the other matrix"
    if mixing["group"].isin(["all", "female", "male"]).all():
        reasons["adult_age"] = "adults and juveniles mix alike"
    for name, reason in reasons.items():
        is_set = name in given or name in tables["trials"]
        if is_set and (table := _changed(tables, given, name)) is not None:
            warn(table, f"{name} has no effect, since {reason}.")
    for name in ("title", "synthetic"):
        cells = tables["trials"].get(name, pd.Series()).dropna()
        if any(cell not in ("", given.get(name)) for cell in cells):
            warn(
                tables["trials"], f"{name} has no effect here. It is a setting of the whole study."
            )


def _stated(tables: Tables, given: Mapping[str, Any], name: str) -> list[tuple[pd.DataFrame, Any]]:
    """Each value that the study or a trial gives a setting, with the table that it is in."""
    in_study = [(tables["study"], given[name])] if name in given else []
    return in_study + [(tables["trials"], cell) for cell in tables["trials"].get(name, [])]


def _warn_of_mortality(tables: Tables, given: Mapping[str, Any]) -> None:
    for table, text in _stated(tables, given, "natural_mortality"):
        if text and (doubt := implausible_mortality([float(rate) for rate in text.split(",")])):
            warn(table, doubt)


def _warn_of_extra_cv(tables: Tables, given: Mapping[str, Any]) -> None:
    for table, cv in _stated(tables, given, "extra_cv"):
        if cv > 1:
            warn(
                table,
                f"an extra_cv of {cv:g} is implausible. If {cv:g}% is meant, write {cv / 100:g}.",
            )


def _remark_on_shares(tables: Tables) -> None:
    if "stock_shares" not in tables:
        return
    shares = tables["stock_shares"]
    mixing = tables["mixing"]
    for hypothesis in tables["trials"]["hypothesis"].unique():
        stocks = set(mixing.loc[mixing["hypothesis"] == hypothesis, "stock"])
        if others := [stock for stock in shares["stock"].unique() if stock not in stocks]:
            skipped = f"its rows for {listed(others)} are not used under hypothesis {hypothesis}"
            remark(shares, f": {skipped}, which has no such stock.")
