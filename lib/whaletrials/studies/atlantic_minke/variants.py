"""The management variants of section I, and the rules of the aboriginal hunts."""

from typing import Any

from whaletrials.errors import InputError, as_list, check_number, choose
from whaletrials.files.table import Column, fail, read_table
from whaletrials.rules.catalogue import resolve_one
from whaletrials.rules.rule import Rule, with_settings
from whaletrials.rules.simple import constant_catch, interim_stand_in
from whaletrials.studies.atlantic_minke.schedule import Schedule, sub_areas
from whaletrials.studies.atlantic_minke.tables import AREAS, bundled
from whaletrials.trials.management import SmallArea, Variant

ABORIGINAL = ("WG", "CG")


def read_variants(names: Any, phase_out: float, sex_ratio_rule: bool) -> dict[str, Variant]:
    """The variants with these names. Limits are phased out after `phase_out` years, or never if 0."""
    columns = [Column(name, "text") for name in ("variant", "combination_area", "small_area")]
    columns.append(Column("taken_in", "text", blank=True, choices=AREAS))
    table = read_table(bundled("variants"), columns, "variant")
    groups: dict[str, dict[str, list[SmallArea]]] = {}
    for row, own in table.iterrows():
        small = SmallArea(sub_areas(table, row, "small_area"), own["taken_in"] or None)
        variant = groups.setdefault(own["variant"], {})
        if small.taken_in and small.taken_in not in small.areas:
            raise fail(table, row, "taken_in", "it is outside the Small Area")
        if any(set(small.areas) & set(other.areas) for each in variant.values() for other in each):
            raise fail(table, row, "small_area", "it overlaps another Small Area of the variant")
        variant.setdefault(own["combination_area"], []).append(small)
    period = check_number("phase_out", phase_out, 0, 1000) or None
    return {
        name: Variant(tuple(map(tuple, groups[name].values())), (), period, bool(sex_ratio_rule))
        for name in choose("variant", names, groups)
    }


def check_surveyed(name: str, variant: Variant, schedule: Schedule) -> None:
    """Refuse a variant that sets a limit for several sub-areas whose surveys are never added up."""
    for group in variant.groups:
        whole = tuple(area for small in group for area in small.areas)
        for areas in (whole, *(small.areas for small in group)):
            if len(areas) > 1 and not schedule.pools(areas):
                raise InputError(
                    f"Variant {name} needs estimates for {'+'.join(areas)}, and no row of the survey "
                    "combinations has a survey of each of those sub-areas."
                )


def describe(variant: Variant) -> str:
    """Each hunted Small Area, with the sub-area where its catch is taken if there is a choice."""
    return ", ".join(
        "+".join(small.areas) + f" (in {small.taken_in})" * (len(small.areas) > 1)
        for group in variant.groups
        for small in group
        if small.taken_in
    )


def read_needs(needs: Any) -> dict[str, float]:
    """The most whales that each aboriginal hunt may strike in a year."""
    try:
        pairs = list(zip(ABORIGINAL, map(float, as_list(needs)), strict=True))
    except (TypeError, ValueError):
        raise InputError(f"needs must be two numbers, for WG and CG, not {needs!r}.") from None
    return {area: check_number("needs", need, 0, 100_000) for area, need in pairs}


def strike_rules(rule: Any, needs: dict[str, float]) -> dict[str, Rule]:
    """A user's rule for both hunts, or else the stand-in.

    The stand-in is not run on CG, whose quota rests on the whole Central stock: CG takes its need.
    """
    if rule:
        return dict.fromkeys(ABORIGINAL, resolve_one(rule)[1])
    return {"WG": interim_stand_in, "CG": with_settings(constant_catch, catch=needs["CG"])}
