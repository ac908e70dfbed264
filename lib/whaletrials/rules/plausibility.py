"""Settings of the built-in rules that can be run, but are unlikely to be meant."""

from collections.abc import Iterable

from whaletrials.rules import simple
from whaletrials.rules.rule import Rule

# By rule and setting: the largest plausible value, and what is usual (Wade 1998).
_LARGEST: dict[tuple[Rule, str], tuple[float, str]] = {
    (simple.pbr, "recovery_factor"): (1.0, "It runs from 0.1 to 1"),
    (simple.pbr, "max_growth_rate"): (0.2, "It is usually 0.04 for whales and 0.12 for seals"),
    (simple.interim_stand_in, "rate"): (0.1, "It is a yearly share, usually 0.02"),
}


def implausible_settings(rules: Iterable[Rule | None]) -> list[str]:
    """A warning for each setting of these rules that is beyond what any stock could bear."""
    found = []
    for rule in rules:
        for (function, name), (largest, usual) in _LARGEST.items():
            if getattr(rule, "func", None) is not function:
                continue
            value = getattr(rule, "keywords", {}).get(name)
            if isinstance(value, int | float) and value > largest:
                found.append(
                    f"A {name} of {value:g} in {function.__name__} is implausible. {usual}."
                )
    return list(dict.fromkeys(found))
