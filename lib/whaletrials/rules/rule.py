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
SomeRule = TypeVar("SomeRule", bound=Rule)


@dataclass(frozen=True)
class Observed:
    """All that a rule may know when it sets a limit. Series run oldest first.

    In a rule's batch form, every array but the years has a first axis of replicates.

    Attributes:
        year: the one for which the limit is set.
        catch_years: every year up to the last, with no gaps.
        catches: the whales reported in each of those years.
        survey_years: those of the surveys whose results are in.
        estimates: the whales that each survey found.
        cvs: of the estimates. A zero estimate has nan.
        zero_multipliers: the estimate that one sighting would have given, in whales.
    """

    year: int
    catch_years: Array
    catches: Array
    survey_years: Array
    estimates: Array
    cvs: Array
    zero_multipliers: Array

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(Observed) if field.name != "year"):
            view = np.asarray(getattr(self, name)).view()
            view.flags.writeable = False  # A rule must not be able to rewrite the record.
            object.__setattr__(self, name, view)

    def pick(self, index: int | None) -> "Observed":
        """One replicate of a batch, or the reverse.

        Args:
            index: the replicate's place in the batch. None makes one replicate into a batch.
        """
        return Observed(
            year=self.year,
            catch_years=self.catch_years,
            catches=self.catches[index],
            survey_years=self.survey_years,
            estimates=self.estimates[index],
            cvs=self.cvs[index],
            zero_multipliers=self.zero_multipliers[index],
        )


def vectorised(rule: SomeRule) -> SomeRule:
    """Mark a `rule` that also takes all replicates at once, and then returns a limit for each."""
    rule.vectorised = True  # type: ignore[attr-defined]
    return rule


def bare(rule: Rule) -> Rule:
    """A `rule` without any settings that it was given."""
    return bare(rule.func) if type(rule) is partial else rule


def takes_batches(rule: Rule) -> bool:
    """Whether a `rule` has been marked as `vectorised`."""
    function = bare(rule)
    is_marked = getattr(function, "vectorised", False) is True
    # A wrapper inherits the mark of the rule that it wraps, whatever it does itself.
    wrapped = getattr(function, "__wrapped__", None)
    mark_is_inherited = getattr(wrapped, "vectorised", False) is True
    return is_marked and not mark_is_inherited


def _signature(rule: Rule) -> inspect.Signature:
    try:
        return inspect.signature(rule)
    except ValueError:  # Some built-in callables have none.
        return inspect.signature(lambda observed: None)


def name_of(rule: Rule) -> str:
    """The name of a `rule`, with any settings that it was given."""
    function = bare(rule)
    name = getattr(function, "__name__", type(function).__name__).strip("<>")
    settings = getattr(rule, "keywords", {})
    given = ", ".join(f"{setting}={value}" for setting, value in settings.items())
    return f"{name}({given})" if given else name


def settings_of(rule: Rule) -> list[str]:
    """The names of the settings of a `rule`: every parameter after the observations."""
    parameters = list(_signature(rule).parameters.values())
    return [
        parameter.name
        for parameter in parameters[1:]
        if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
    ]


def with_settings(rule: Rule, **settings: object) -> Rule:
    """The `rule` with some of its `settings` changed. One that it does not have is refused."""
    parameters = _signature(rule).parameters.values()
    takes_any_name = any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters)
    for name in settings:
        if not takes_any_name and name not in settings_of(rule):
            raise unknown(f"setting of {name_of(rule)}", name, settings_of(rule))
    return partial(rule, **settings) if settings else rule


def check_rule(rule: Rule) -> Rule:
    """The `rule`, if it can be called with observations alone."""
    try:
        _signature(rule).bind(None)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The rule {name_of(rule)} must be a function like `def rule(observed, *, setting=1.0)`, "
            f"with a default for each setting: {error}."
        ) from None
    return rule


def as_limit(value: object) -> float:
    """The `value` that a rule returned, if it is a limit in whales a year."""
    number = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
    if not (isinstance(number, Real) and 0 <= float(number) < math.inf):
        raise ValueError(f"a limit must be a finite number, 0 or more, not {_plain(number)}")
    return float(number)


def _plain(value: object) -> str:
    """A value as a user would write it, without numpy's name for its type."""
    if isinstance(value, np.ndarray):
        return f"an array of {value.size} values"
    return repr(value.item() if isinstance(value, np.generic) else value)


def _gaps_in(observed: Observed) -> str:
    """What one replicate's record lacks that a rule may have counted on, as sentences to add to an error."""
    # A hunt plan sees several named series.
    records: Mapping[str, Observed] = getattr(observed, "series", {"": observed})
    sentences = []
    for name, record in records.items():
        subject = f"The series {name}" if name else "The record that it saw"
        years_of_zeros = record.survey_years[record.estimates == 0]
        if not len(record.estimates):
            sentences.append(
                f" {subject} has no estimate yet. Let the rule return a limit, such as 0, when "
                "`len(observed.survey_years)` is 0."
            )
        elif len(years_of_zeros):
            sentences.append(
                f" {subject} has a zero estimate in year {years_of_zeros[-1]}, whose CV is nan. "
                "Let the rule keep only the surveys where `observed.estimates > 0`, and return a "
                "limit, such as 0, if there are none."
            )
    return "".join(sentences)


def apply(
    rule: Rule,
    observed: Observed,
    trial: str,
    replicates: Sequence[int],
    parse: Callable[[Any], Any] = as_limit,
) -> Array:
    """The limit in each replicate, in whales a year. A failure stops the run, and says where.

    Args:
        rule: it is given the whole batch if it can take one.
        observed: a batch.
        trial: its name, for a message.
        replicates: the number of each in the batch, from 0. A message counts from 1.
        parse: it checks what a rule returns for one replicate.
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
    one_by_one = []
    for index, replicate in enumerate(replicates):
        seen = observed.pick(index)
        try:
            one_by_one.append(parse(rule(seen)))
        except (Exception, SystemExit) as error:
            cause = f"{type(error).__name__}: {error}"
            # The library's own errors have named their cause already.
            if not isinstance(error, InputError | RunError) and (gaps := _gaps_in(seen)):
                cause = f"{cause.rstrip('.')}.{gaps}"
            raise RunError(
                f"The rule {name_of(rule)} failed in trial {trial}, replicate {replicate + 1}, "
                f"year {observed.year}. {cause}"
            ) from error
    return np.array(one_by_one)
