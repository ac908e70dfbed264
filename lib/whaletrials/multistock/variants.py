"""The table of management variants: the ways of dividing the areas for setting catch limits.

Each row is a Small Area of one variant: one or more areas, joined by +, that have one limit. It is
caught in the area `taken_in`, or nowhere. Small Areas that have the same `combination_area` share one
limit, which is set for them all together and then divided among them.
"""

from collections.abc import Collection, Hashable, Iterator, Sequence

import pandas as pd

from whaletrials.errors import choose_one, listed
from whaletrials.files import published
from whaletrials.files.choices import Choices, Source
from whaletrials.files.instructions import scan_instructions
from whaletrials.files.numbers import folded
from whaletrials.files.reading import Doubt, warn
from whaletrials.files.table import Column, Scan, fail
from whaletrials.multistock.future import Regime
from whaletrials.trials.management import Areas, SmallArea, Variant

DESCRIPTION = Column("description", "text", default="")


def joined_areas(
    name: str, areas: Sequence[str], *, required: bool = True, blank: bool = False
) -> Column:
    """A column whose cells are areas joined by +.

    Args:
        name: its header.
        areas: those that a cell may name. They are read in this order, however they are written.
        required: whether the table must have the column.
        blank: whether a cell may be empty.
    """

    def tidy(text: str) -> str:
        named = {choose_one("area", part, areas) for part in text.split("+")}
        return "+".join(area for area in areas if area in named)

    return Column(name, "text", parse=tidy, required=required, blank=blank)


def _members(small_area: str) -> Areas:
    return tuple(small_area.split("+"))


def read_variants(
    source: Source | Choices, areas: Sequence[str], *extra: Column, paper: str = ""
) -> pd.DataFrame:
    """A row for each Small Area of each variant.

    Args:
        source: where the table is.
        areas: those that a Small Area may hold.
        *extra: any further columns.
        paper: the name of a bundled table of variants. Rows that are as it has them raise no doubt.
    """
    columns = [
        Column("variant", "text"),
        Column("combination_area", "text", default="", groups=True),
        joined_areas("small_area", areas),
        Column("taken_in", "text", blank=True, choices=areas),
        DESCRIPTION,
        *extra,
    ]
    scan = scan_instructions(source, columns, "variant", named_by="variant")
    if "combination_area" in scan.headers:
        scan.doubts += _named_na(scan)
    scan.doubts += _names_alike(scan.frame["variant"])
    table = scan.finish(scan.keyed(key=[]))
    _warn_of_lone_areas(table, in_doubt=~published.papers_rows(paper, table))
    _check_small_areas(table)
    return table


def _check_small_areas(table: pd.DataFrame) -> None:
    """Refuse a limit that is taken outside its Small Area, and two Small Areas that overlap."""
    first_rows: dict[tuple[str, str], Hashable] = {}  # By variant and area.
    for row, cells in table.iterrows():
        variant, taken_in = cells["variant"], cells["taken_in"]
        members = _members(cells["small_area"])
        if taken_in and taken_in not in members:
            cause = f"{taken_in} is outside the Small Area {cells['small_area']}"
            raise fail(table, row, "taken_in", cause)
        for area in members:
            first_row = first_rows.setdefault((variant, area), row)
            if first_row != row:
                cause = f"Small Areas of {variant} overlap: {area} is also in row {first_row}"
                raise fail(table, row, "small_area", cause)


def _names_alike(names: pd.Series) -> Iterator[Doubt]:
    """A row whose variant is spelt another way makes a second variant, and is lost to the first."""
    spellings = names.drop_duplicates()
    for _, alike in spellings.groupby(spellings.map(folded)):
        if len(alike) > 1:
            yield Doubt(
                f"{listed(alike)} are different variants. If they are one, spell them alike."
            )


def _named_na(scan: Scan) -> Iterator[Doubt]:
    """R writes NA for an empty cell, but NA may also be the North Atlantic, whose areas share a limit.

    If another column has an NA too, the file is likely to be R's, and is read with a warning.
    """
    if scan.header.grid.bare_na:
        return
    written = [name for name, places in scan.header.places.items() if places]
    other_columns = [scan.texts(name) for name in written if name != "combination_area"]
    other_columns += [cells for _, cells in scan.unused.items()]
    na_elsewhere = any((cells == "NA").any() for cells in other_columns)
    variants = scan.frame.loc[scan.texts("combination_area") == "NA", "variant"]
    for variant in variants[variants.duplicated()].unique():
        yield Doubt(
            f"{variant} has several rows whose combination_area is NA, which may be a name or may mean "
            "none. If they share a limit, give it another name. If not, leave the cells empty.",
            refused=not na_elsewhere,
        )


def _warn_of_lone_areas(table: pd.DataFrame, in_doubt: pd.Series) -> None:
    """A Combination Area of one row shares its limit with nothing.

    That is harmless only if its label is just the name of that Small Area.
    """
    labelled = table[table["combination_area"] != ""]
    alone = labelled[~labelled.duplicated(["variant", "combination_area"], keep=False)]
    for row, cells in alone[in_doubt[alone.index]].iterrows():
        label, small_area = cells["combination_area"], cells["small_area"]
        in_label = {part.strip().casefold() for part in label.split("+")}
        if in_label != set(_members(small_area.casefold())):
            warn(
                table,
                f"row {row} is the only one of {cells['variant']} in the Combination Area {label!r}, so "
                f"its limit rests on {small_area} alone. That label is only a name. To share a limit, "
                "give each Small Area a row with the same label. If not, leave the cell empty.",
            )


def _groups(table: pd.DataFrame, variant: str) -> list[pd.DataFrame]:
    """A variant's rows by Combination Area. A Small Area with none stands alone."""
    rows = table[table["variant"] == variant]
    labels = rows["combination_area"]
    # No user's label begins with the null character, so these can never be taken for one.
    lone_labels = "\0" + rows["small_area"]
    return [group for _, group in rows.groupby(labels.where(labels != "", lone_labels), sort=False)]


def _small_areas(rows: pd.DataFrame) -> tuple[SmallArea, ...]:
    return tuple(
        SmallArea(areas=_members(small_area), taken_in=taken_in or None)
        for small_area, taken_in in zip(rows["small_area"], rows["taken_in"], strict=True)
    )


def variants_of(
    table: pd.DataFrame, names: Sequence[str], phase_out: float = 0, sex_ratio_rule: bool = False
) -> dict[str, Variant]:
    """Some variants as the closed loop takes them, by name.

    Args:
        table: from `read_variants`.
        names: of those that are wanted.
        phase_out: the years with no survey after which a limit is phased out, or 0 for never.
        sex_ratio_rule: whether a limit is cut when the catch has too many females.
    """
    variants = {}
    for name in names:
        variants[name] = Variant(
            groups=tuple(_small_areas(rows) for rows in _groups(table, name)),
            phase_out_period=phase_out or None,
            sex_ratio_rule=sex_ratio_rule,
        )
    return variants


def hunted_areas(variants: Collection[Variant], areas: Sequence[str], *also: str) -> list[str]:
    """The areas in which a catch may be taken.

    Args:
        variants: an area is hunted if any of these takes a limit there.
        areas: all of them, in the order that is wanted.
        *also: areas that count as hunted whatever the variants do.
    """
    hunted: set[str | None] = set(also)
    for variant in variants:
        for group in variant.groups:
            hunted.update(small_area.taken_in for small_area in group)
    return [area for area in areas if area in hunted]


def describe(variant: Variant) -> str:
    """Each limit of a `variant` in words, with the area where it is taken if there is a choice."""
    limits = []
    for group in variant.groups:
        hunted = [_describe_small_area(small_area) for small_area in group if small_area.taken_in]
        if not hunted:
            continue
        text = ", ".join(hunted)
        if len(group) > 1:
            whole = "+".join(area for small_area in group for area in small_area.areas)
            text += f", sharing a limit for {whole}"
        limits.append(text)
    return "; ".join(limits) or "No catch"


def _describe_small_area(small_area: SmallArea) -> str:
    name = "+".join(small_area.areas)
    return f"{name} (in {small_area.taken_in})" if len(small_area.areas) > 1 else name


def descriptions(table: pd.DataFrame) -> pd.Series:
    """By variant: the words that the `table` has for it, or else those of `describe`."""
    # An empty text sorts first, so the greatest is one that is filled, if any row has one.
    given = table.groupby("variant", sort=False)["description"].max()
    variants = variants_of(table, list(given.index))
    return given.where(given != "", [describe(variant) for variant in variants.values()])


def check_surveyed(table: pd.DataFrame, regime: Regime) -> None:
    """Refuse a variant that needs an estimate which no survey, past or planned, can give.

    Each Small Area needs one, and so does each Combination Area as a whole.

    Args:
        table: from `read_variants`, so that the refusal can name a row.
        regime: the variants to be run, and their surveys.
    """
    for variant in regime.variants:
        for rows in _groups(table, variant):
            needed = [(row, _members(small_area)) for row, small_area in rows["small_area"].items()]
            whole = _members("+".join(rows["small_area"]))
            needed.append((rows.index[0], whole))
            for row, areas in needed:
                why = _why_never_estimated(areas, regime)
                if why:
                    cause = f"variant {variant} needs estimates for {'+'.join(areas)}, and {why}"
                    raise fail(table, row, "small_area", cause)


def _why_never_estimated(areas: Areas, regime: Regime) -> str:
    """The reason that these areas never have an estimate together, or nothing if they do."""
    estimates = regime.pools(areas) if len(areas) > 1 else regime.dates(areas[0])
    if estimates:
        return ""
    unsurveyed = ", ".join(area for area in areas if not regime.dates(area))
    return f"{unsurveyed} is never surveyed" if unsurveyed else "their surveys are never combined"
