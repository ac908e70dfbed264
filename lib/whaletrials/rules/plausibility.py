"""Settings of the built-in rules that can be run, but are unlikely to be meant."""

from collections.abc import Iterable
from typing import NamedTuple

from whaletrials.rules import simple
from whaletrials.rules.rule import Rule


class _Bound(NamedTuple):
    rule: Rule
    setting: str
    largest: float
    usual: str  # What is usual, in a sentence.


# See Wade (1998).
_BOUNDS = (
    _Bound(simple.pbr, "recovery_factor", 1.0, "It runs from 0.1 to 1"),
    _Bound(simple.pbr, "max_growth_rate", 0.2, "It is usually 0.04 for whales and 0.12 for seals"),
    _Bound(simple.interim_stand_in, "rate", 0.1, "It is a yearly share, usually 0.02"),
)


def implausible_settings(rules: Iterable[Rule | None]) -> list[str]:
    """A warning for each setting of these `rules` that is beyond what any stock could bear."""
    warnings = []
    for rule in rules:
        for bound in _BOUNDS:
            if getattr(rule, "func", None) is not bound.rule:
                continue
            value = getattr(rule, "keywords", {}).get(bound.setting)
            if isinstance(value, int | float) and value > bound.largest:
                warnings.append(
                    f"A {bound.setting} of {value:g} in {bound.rule.__name__} is implausible. "
                    f"{bound.usual}."
                )
    return list(dict.fromkeys(warnings))
