"""The tables of management: variants, and the plan of future surveys."""

from collections.abc import Collection, Iterator, Sequence
from functools import partial

import pandas as pd

from whaletrials.errors import choose_one, listed
from whaletrials.files import published
from whaletrials.files.choices import Choices, Source
from whaletrials.files.instructions import read_instructions, scan_instructions
from whaletrials.files.numbers import folded
from whaletrials.files.reading import Doubt, has_reading, remark, warn
from whaletrials.files.table import YEAR, Column, Scan, fail
from whaletrials.multistock.future import Regime
from whaletrials.trials.management import Areas, SmallArea, Variant

REPEAT = Column("repeat_every", "whole", required=False, blank=True, low=1, high=1000)
DESCRIPTION = Column("description", "text", default="")


def joined_areas(name: str, areas: Sequence[str], **options: bool) -> Column:
    """A column whose cells are areas joined by +. They are read in the order of `areas`."""

    def tidy(text: str) -> str:
        parts = {choose_one("area", part, areas) for part in text.split("+")}
        return "+".join(area for area in areas if area in parts)

    return Column(name, "text", parse=tidy, **options)  # type: ignore[arg-type]


def read_variants(
    source: Source | Choices, areas: Sequence[str], *extra: Column, paper: str = ""
) -> pd.DataFrame:
    """A row for each Small Area of each variant. Those of one Combination Area share its limit.

    `paper` names a bundled table of variants. Rows that are as it has them raise no doubt.
    """
    columns = [
        Column("variant", "text"),
        Column("combination_area", "text", default="", groups=True),
        joined_areas("small_area", areas),
        Column("taken_in", "text", blank=True, choices=areas),
        *(DESCRIPTION, *extra),
    ]
    scan = scan_instructions(source, columns, "variant", named_by="variant")
    if "combination_area" in scan.headers:
        scan.doubts += _named_na(scan)
    scan.doubts += _names_alike(scan.frame["variant"])
    table = scan.finish(scan.keyed(key=[]))
    _warn_of_lone_areas(table, ~published.papers_rows(paper, table))
    seen: dict[tuple[str, str], object] = {}
    for row, own in table.iterrows():
        members = own["small_area"].split("+")
        if own["taken_in"] and own["taken_in"] not in members:
            cause = f"{own['taken_in']} is outside the Small Area {own['small_area']}"
            raise fail(table, row, "taken_in", cause)
        for area in members:
            if (first := seen.setdefault((own["variant"], area), row)) != row:
                cause = f"Small Areas of {own['variant']} overlap: {area} is also in row {first}"
                raise fail(table, row, "small_area", cause)
    return table


def _names_alike(names: pd.Series) -> Iterator[Doubt]:
    """A row whose variant is spelt another way makes a second variant, and is lost to the first."""
    spellings = names.drop_duplicates()
    for _, alike in spellings.groupby(spellings.map(folded)):
        if len(alike) > 1:
            yield Doubt(
                f"{listed(alike)} are different variants. If they are one, spell them alike."
            )


def _named_na(scan: Scan) -> Iterator[Doubt]:
    """R writes NA for an empty cell, but NA may also be the North Atlantic, whose areas share a limit."""
    written = [name for name, places in scan.header.places.items() if places]
    others = [scan.texts(name) for name in written if name != "combination_area"]
    others += [cells for _, cells in scan.unused.items()]
    na_elsewhere = any((cells == "NA").any() for cells in others)
    variants = scan.frame.loc[scan.texts("combination_area") == "NA", "variant"]
    for variant in [] if scan.header.grid.bare_na else variants[variants.duplicated()].unique():
        yield Doubt(
            f"{variant} has several rows whose combination_area is NA, which may be a name or may mean "
            "none. If they share a limit, give it another name. If not, leave the cells empty.",
            refused=not na_elsewhere,
        )


def _warn_of_lone_areas(table: pd.DataFrame, in_doubt: pd.Series) -> None:
    """A Combination Area of one row shares its limit with nothing. That is harmless only if its label
    is just the name of that Small Area."""
    labelled = table[table["combination_area"] != ""]
    alone = labelled[~labelled.duplicated(["variant", "combination_area"], keep=False)]
    for row, cells in alone[in_doubt[alone.index]].iterrows():
        label, small_area = cells["combination_area"], cells["small_area"]
        parts = {part.strip().casefold() for part in label.split("+")}
        if parts != set(small_area.casefold().split("+")):
            warn(
                table,
                f"row {row} is the only one of {cells['variant']} in the Combination Area {label!r}, so "
                f"its limit rests on {small_area} alone. That label is only a name. To share a limit, "
                "give each Small Area a row with the same label. If not, leave the cell empty.",
            )


def _groups(table: pd.DataFrame, name: str) -> list[pd.DataFrame]:
    """A variant's rows by Combination Area. A Small Area with none stands alone."""
    rows = table[table["variant"] == name]
    keys = rows["combination_area"].where(rows["combination_area"] != "", "\0" + rows["small_area"])
    return [own for _, own in rows.groupby(keys, sort=False)]


def _small_areas(rows: pd.DataFrame) -> tuple[SmallArea, ...]:
    pairs = zip(rows["small_area"], rows["taken_in"], strict=True)
    return tuple(SmallArea(tuple(areas.split("+")), taken_in or None) for areas, taken_in in pairs)


def variants_of(
    table: pd.DataFrame, names: Sequence[str], phase_out: float = 0, sex_ratio_rule: bool = False
) -> dict[str, Variant]:
    """The variants with these names. Limits are phased out after `phase_out` years, or never if 0."""
    make = partial(Variant, phase_out_period=phase_out or None, sex_ratio_rule=sex_ratio_rule)
    return {name: make(tuple(map(_small_areas, _groups(table, name)))) for name in names}


def hunted_areas(variants: Collection[Variant], areas: Sequence[str], *also: str) -> list[str]:
    """The areas in which some variant takes a catch."""
    taken = {small.taken_in for each in variants for group in each.groups for small in group}
    return [area for area in areas if area in taken or area in also]


def describe(variant: Variant) -> str:
    """Each limit in words, with the area where it is taken if there is a choice."""
    said = []
    for group in variant.groups:
        hunted = [
            "+".join(small.areas) + (f" (in {small.taken_in})" if small.areas[1:] else "")
            for small in group
            if small.taken_in
        ]
        whole = "+".join(area for small in group for area in small.areas)
        shared = f", sharing a limit for {whole}" if group[1:] else ""
        said += [", ".join(hunted) + shared] if hunted else []
    return "; ".join(said) or "No catch"


def descriptions(table: pd.DataFrame) -> pd.Series:
    """By variant: the table's own words, or else those of `describe`."""
    given = table.groupby("variant", sort=False)["description"].max()
    variants = variants_of(table, list(given.index))
    return given.where(given != "", [describe(each) for each in variants.values()])


def check_surveyed(table: pd.DataFrame, regime: Regime) -> None:
    """Refuse a variant that needs an estimate which no survey, past or planned, can give."""
    for name in regime.variants:
        for rows in _groups(table, name):
            needed: list[tuple[object, Areas]] = [
                (row, tuple(areas.split("+"))) for row, areas in rows["small_area"].items()
            ]
            needed.append((rows.index[0], tuple(area for _, own in needed for area in own)))
            for row, areas in needed:
                if not (regime.pools(areas) if areas[1:] else regime.dates(areas[0])):
                    never = ", ".join(area for area in areas if not regime.dates(area))
                    why = (
                        f"{never} is never surveyed"
                        if never
                        else "their surveys are never combined"
                    )
                    cause = f"variant {name} needs estimates for {'+'.join(areas)}, and {why}"
                    raise fail(table, row, "small_area", cause)


def read_survey_plan(
    source: Source | Choices, areas: Sequence[str], *extra: Column
) -> pd.DataFrame:
    """Surveys to come, each perhaps repeated."""
    columns = [YEAR, Column("area", "text", ("sub area",), choices=areas), REPEAT, *extra]
    return read_instructions(source, columns, "survey plan", key=["year", "area"])


def repeats(own: pd.Series, year: int, stop: int) -> range:
    """The years to add to a row's `year` for each of its repeats before `stop`."""
    every = own.get("repeat_every")
    return range(1) if pd.isna(every) else range(0, stop - year, int(every))


def _name_idle_rows(plan: pd.DataFrame, real: pd.DataFrame, years: range) -> None:
    """Name a survey that is planned once, for a year that is past, and has no estimate."""
    if not has_reading(plan):
        return
    made = set(zip(real["area"], real["year"], strict=True))
    once = plan[plan["repeat_every"].isna()] if "repeat_every" in plan else plan
    past = once[once["year"] < years.start - 1]
    idle = [
        row for row, area, year in past[["area", "year"]].itertuples() if (area, year) not in made
    ]
    if idle:
        rows = listed(idle)
        remark(
            plan, f"has rows that are not used, since they end before {years.start - 1}: {rows}."
        )


def planned_years(plan: pd.DataFrame, real: pd.DataFrame, years: range) -> dict[str, list[int]]:
    """By area. A planned survey is simulated from the year before management, unless it is real."""
    _name_idle_rows(plan, real, years)
    every = {
        (own["area"], own["year"] + shift)
        for _, own in plan.iterrows()
        for shift in repeats(own, own["year"], years.stop)
    } - set(zip(real["area"], real["year"], strict=True))
    planned: dict[str, list[int]] = {}
    for area, year in sorted(every):
        if years.start - 1 <= year < years.stop:
            planned.setdefault(area, []).append(int(year))
    return planned
