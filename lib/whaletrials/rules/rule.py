"""What a rule is: a plain function `rule(observed, *, settings) -> limit`, and how to call one."""

import inspect
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import partial
from numbers import Real
from typing import Any, TypeAlias, TypeVar

import numpy as np

from whaletrials.errors import InputError, RunError, unknown
from whaletrials.numerics.kernel import Array

Rule: TypeAlias = Callable[..., Any]
# A rule as users give it: a function, or a name such as "pbr", "0.60" or "my_rules.py:cautious".
RuleChoice: TypeAlias = Rule | str | float
# Any number of rules. A mapping gives each its label.
RuleChoices: TypeAlias = RuleChoice | Iterable[RuleChoice] | Mapping[str, RuleChoice] | None
R = TypeVar("R", bound=Rule)


@dataclass(frozen=True)
class Observed:
    """All that a rule may know when it sets the limit for `year`. Series run oldest first.

    In a rule's batch form, every array but the years has a first axis of replicates.
    """

    year: int
    catch_years: Array  # Every year up to the last, with no gaps.
    catches: Array
    survey_years: Array  # Of the surveys whose results are in.
    estimates: Array
    cvs: Array  # nan where the estimate is zero.
    zero_multipliers: Array  # The estimate that one sighting would have given.

    def __post_init__(self) -> None:
        for field in fields(Observed)[1:]:
            view = np.asarray(getattr(self, field.name)).view()
            view.flags.writeable = False  # A rule must not be able to rewrite the record.
            object.__setattr__(self, field.name, view)

    def pick(self, index: int | None) -> "Observed":
        """One replicate of a batch or, with None, one replicate as a batch."""
        series = (self.catches, self.estimates, self.cvs, self.zero_multipliers)
        catches, *surveys = (each[index] for each in series)
        return Observed(self.year, self.catch_years, catches, self.survey_years, *surveys)


def vectorised(rule: R) -> R:
    """Mark a rule that also takes all replicates at once, and then returns a limit for each."""
    rule.vectorised = True  # type: ignore[attr-defined]
    return rule


def _bare(rule: Rule) -> Rule:
    return _bare(rule.func) if type(rule) is partial else rule


def takes_batches(rule: Rule) -> bool:
    """A wrapper inherits the mark of the rule that it wraps, whatever it does itself."""
    marks = (
        getattr(each, "vectorised", False)
        for each in (_bare(rule), getattr(_bare(rule), "__wrapped__", None))
    )
    return [mark is True for mark in marks] == [True, False]


def _signature(rule: Rule) -> inspect.Signature:
    try:
        return inspect.signature(rule)
    except ValueError:  # Some built-in callables have none.
        return inspect.signature(lambda observed: None)


def name_of(rule: Rule) -> str:
    """A rule's name, with any settings that it was given."""
    name = getattr(_bare(rule), "__name__", type(_bare(rule)).__name__).strip("<>")
    given = ", ".join(f"{key}={value}" for key, value in getattr(rule, "keywords", {}).items())
    return f"{name}({given})" if given else name


def settings_of(rule: Rule) -> list[str]:
    """The names of a rule's settings."""
    parameters = list(_signature(rule).parameters.values())[1:]
    return [
        each.name for each in parameters if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    ]


def with_settings(rule: Rule, **settings: Any) -> Rule:
    """The rule with some of its settings changed."""
    parameters = _signature(rule).parameters.values()
    if not any(each.kind == each.VAR_KEYWORD for each in parameters):
        for name in settings.keys() - settings_of(rule):
            raise unknown(f"setting of {name_of(rule)}", name, settings_of(rule))
    return partial(rule, **settings) if settings else rule


def check_rule(rule: Any) -> Rule:
    """The rule, if it can be called with observations alone."""
    try:
        _signature(rule).bind(None)
    except (TypeError, ValueError) as error:
        form = (
            "a function like `def rule(observed, *, setting=1.0)`, with a default for each setting"
        )
        raise InputError(f"The rule {name_of(rule)} must be {form}: {error}.") from None
    return rule


def as_limit(value: Any) -> float:
    """What a rule returned, if it is a limit."""
    number = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
    if not (isinstance(number, Real) and 0 <= float(number) < math.inf):
        raise ValueError(f"a limit must be a finite number, 0 or more, not {value!r}")
    return float(number)


def apply(
    rule: Rule,
    observed: Observed,
    trial: str,
    replicates: Sequence[int],
    parse: Callable[[Any], Any] = as_limit,
) -> Array:
    """The limit in each replicate. A failure stops the run, and says where (counting from 1).

    `parse` checks what a rule that takes one replicate at a time returns.
    """
    if takes_batches(rule):
        try:
            limits = np.broadcast_to(np.asarray(rule(observed), float), len(replicates))
            if (np.isfinite(limits) & (limits >= 0)).all():
                return limits
        except InputError:
            raise
        except (Exception, SystemExit):
            pass  # Taking the replicates one at a time finds the one at fault.
    found = []
    for index, replicate in enumerate(replicates):
        try:
            found.append(parse(rule(observed.pick(index))))
        except (Exception, SystemExit) as error:
            raise RunError(
                f"The rule {name_of(rule)} failed in trial {trial}, replicate {replicate + 1}, "
                f"year {observed.year}. {type(error).__name__}: {error}"
            ) from error
    return np.array(found)
