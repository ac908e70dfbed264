"""The errors that users see, and the checks that raise them."""

import difflib
import math
import re
from collections.abc import Iterable
from numbers import Real
from typing import Any, TypeAlias, TypeVar

# What names one thing, such as a trial or a year. None means that there is no such thing.
Label: TypeAlias = str | int | float | None
# Several things, as users give them: a list, a single one, or a text such as "A,B". See `as_list`.
Names: TypeAlias = Label | Iterable[Label]
Numbers: TypeAlias = float | str | Iterable[float | str] | None
Choice = TypeVar("Choice")

MOST_REPLICATES = 100_000
MOST_YEARS = 1_000
# Replicates times years times the trials and rules of one call: 1.6 GB of stored trajectories.
MOST_STORED = 200_000_000
_MOST_CHOICES = 16  # That a message lists.
_LEAST_LIKENESS = 0.3  # Of a name that is suggested.
_SEPARATING_COMMA = re.compile(r",(?![^(]*\))")


class InputError(ValueError):
    """A file, parameter or name cannot be used. The message says which and why."""

    def _render_traceback_(self) -> list[str]:
        """What a notebook shows. The cause is in the input, so the library's frames are noise."""
        return [f"InputError: {self}"]


class RunError(RuntimeError):
    """A run stopped for a known cause, such as a rule that failed or a worker that died."""


class DataWarning(UserWarning):
    """A table was read, but may not mean what it was taken to. The message says how to settle it."""

    reading: Any = None  # The account of that table. A warning about a setting has none.


def unknown(what: str, name: object, known: Iterable[object]) -> InputError:
    """The error for a mistyped `name` of a `what`, such as a trial. It suggests the nearest `known` one."""
    spellings = {str(choice).casefold(): str(choice) for choice in known}

    def likeness(choice: str) -> float:
        return difflib.SequenceMatcher(None, str(name).casefold(), choice).ratio()

    hint = ""
    if spellings and likeness(nearest := max(spellings, key=likeness)) > _LEAST_LIKENESS:
        hint = f" Did you mean {spellings[nearest]!r}?"
    names = list(spellings.values())
    choices = ", ".join(names[:_MOST_CHOICES]) or "none"
    if len(names) > _MOST_CHOICES:
        choices += f" and {len(names) - _MOST_CHOICES} more"
    return InputError(f"Unknown {what} {str(name)!r}.{hint} Choose from: {choices}.")


def check_names(what: str, names: Iterable[str], known: Iterable[str]) -> None:
    """Refuse the first of these `names` of a `what` that is not `known`."""
    known = list(known)
    for name in names:
        if name not in known:
            raise unknown(what, name, known)


def listed(items: Iterable[object], none: str = "none") -> str:
    """The `items` as in "A, B and C", or the word `none` if there are none."""
    *others, last = [str(item) for item in items] or [none]
    return f"{', '.join(others)} and {last}" if others else last


def as_list(value: object) -> list[Any]:
    """A parameter that is a list, however it arrived.

    Args:
        value: a list, one item or None. It may also be a text such as "a,b", which is how plain papermill
            passes a list. A comma within round brackets separates nothing.
    """
    if isinstance(value, str):
        parts = _SEPARATING_COMMA.split(value.strip("[] "))
        items = [part.strip().strip("'\"") for part in parts]
        return [item for item in items if item]
    if value is None:
        return []
    if isinstance(value, Iterable) and not callable(value):
        return list(value)
    return [value]


def choose_one(what: str, name: object, known: Iterable[Choice]) -> Choice:
    """The `known` one that `name` spells, in any case. `what` says what they are, for a message."""
    known = list(known)
    asked = str(name).strip()
    exact = [choice for choice in known if str(choice) == asked]
    in_any_case = exact or [
        choice for choice in known if str(choice).casefold() == asked.casefold()
    ]
    if not in_any_case:
        raise unknown(what, name, known)
    return in_any_case[0]


def choose(what: str, names: Names, known: Iterable[Choice]) -> list[Choice]:
    """The `known` ones that `names` asks for, in its order and once each.

    "all" is all of them. `what` says what they are, for a message.
    """
    known = list(known)
    chosen = []
    for name in as_list(names):
        chosen += known if name == "all" else [choose_one(what, name, known)]
    if not chosen:
        raise InputError(f"Name at least one {what}.")
    return list(dict.fromkeys(chosen))


def check_number(
    name: str,
    value: object,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    strict: bool = False,
) -> float:
    """A value as a float, if it is a finite number within its bounds.

    Args:
        name: of the parameter, for a message.
        value: what the user gave.
        low: the least that it may be.
        high: the most.
        strict: whether the bounds themselves are refused.
    """
    # A whole number can be too large to become a float.
    if isinstance(value, Real) and not isinstance(value, bool) and value < 1e300:
        number = float(value)
        is_within = low < number < high if strict else low <= number <= high
        if math.isfinite(number) and is_within:
            return number
    bounds = []
    if math.isfinite(low):
        bounds.append(f"{'above' if strict else 'at least'} {low:,.10g}")
    if math.isfinite(high):
        bounds.append(f"{'below' if strict else 'at most'} {high:,.10g}")
    wanted = f"a number {' and '.join(bounds)}".strip()
    raise InputError(f"{name} must be {wanted}, not {value!r}.")


def check_flag(name: str, value: object) -> bool:
    """The `value` of the parameter with this `name`, as a bool.

    Plain papermill passes the word false as text, which Python takes for true.
    """
    word = str(value).strip().casefold()
    if word in ("true", "yes", "y", "on", "1", "1.0"):
        return True
    if word in ("false", "no", "n", "off", "0", "0.0", "none", ""):
        return False
    raise InputError(f"{name} must be true or false, not {value!r}.")


def check_whole(name: str, value: object, low: float = 0, high: float = math.inf) -> int:
    """The `value` of the parameter with this `name`, if it is a whole number from `low` to `high`."""
    number = check_number(name, value, low, high)
    if not number.is_integer():
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    return int(value) if isinstance(value, int) else int(number)  # A float would round a long one.


def check_replicates(replicates: object, stored_each: int = 1, least: int = 2) -> int:
    """The number of replicates, if it is within reason.

    Args:
        replicates: what the user gave.
        stored_each: how many numbers will be kept for each.
        least: the fewest that will do.
    """
    count = check_whole("replicates", replicates, least, MOST_REPLICATES)
    if count * stored_each > MOST_STORED:
        raise InputError(
            f"replicates: {count:,} would store {count * stored_each:,} numbers, and the limit is "
            f"{MOST_STORED:,}. Use at most {MOST_STORED // stored_each:,}, or fewer trials at once."
        )
    return count
