"""The errors that users see, and the checks that raise them."""

import difflib
import math
import re
from collections.abc import Iterable
from numbers import Real
from typing import Any, TypeAlias

# What names one thing, such as a trial or a year. None means that there is no such thing.
Label: TypeAlias = str | int | float | None
# Several things, as users give them: a list, a single one, or a text such as "A,B". See `as_list`.
Names: TypeAlias = Label | Iterable[Label]
Numbers: TypeAlias = float | str | Iterable[float | str] | None

MOST_REPLICATES = 100_000
MOST_YEARS = 1_000
# Replicates times years times the trials and rules of one call: 1.6 GB of stored trajectories.
MOST_STORED = 200_000_000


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
    """The error for a mistyped name, with the nearest known one."""
    names = {str(each).casefold(): str(each) for each in known}
    likeness = {
        key: difflib.SequenceMatcher(None, str(name).casefold(), key).ratio() for key in names
    }
    nearest = max(likeness, key=lambda key: likeness[key], default="")
    hint = f" Did you mean {names[nearest]!r}?" if likeness.get(nearest, 0) > 0.3 else ""
    listed = list(names.values())
    choices = ", ".join(listed[:16]) + (f" and {len(listed) - 16} more" if listed[16:] else "")
    return InputError(f"Unknown {what} {str(name)!r}.{hint} Choose from: {choices or 'none'}.")


def check_names(what: str, names: Iterable[str], known: Iterable[str]) -> None:
    """Refuse the first of the names that is not known."""
    known = list(known)
    for name in (name for name in names if name not in known):
        raise unknown(what, name, known)


def listed(items: Iterable[Any], none: str = "none") -> str:
    """Such as "A, B and C"."""
    *others, last = [str(item) for item in items] or [none]
    return f"{', '.join(others)} and {last}" if others else last


def as_list(value: Any) -> list[Any]:
    """A list parameter however it arrived: plain papermill passes "a,b" and a bare 1."""
    if isinstance(value, str):
        items = (
            item.strip().strip("'\"") for item in re.split(r",(?![^(]*\))", value.strip("[] "))
        )
        return [item for item in items if item]
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not callable(value) else [value]


def choose_one(what: str, name: object, known: Iterable[Any]) -> Any:
    """The known name that `name` spells, in any case."""
    known = list(known)
    for same in (str, str.casefold):
        for candidate in known:
            if same(str(candidate)) == same(str(name).strip()):
                return candidate
    raise unknown(what, name, known)


def choose(what: str, names: Any, known: Iterable[Any]) -> list[Any]:
    """The known names that `names` asks for, in its order and once each; "all" is all of them."""
    known = list(known)
    chosen = []
    for name in as_list(names):
        chosen += known if name == "all" else [choose_one(what, name, known)]
    if not chosen:
        raise InputError(f"Name at least one {what}.")
    return list(dict.fromkeys(chosen))


def check_number(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, strict: bool = False
) -> float:
    """`value` as a float, if it is finite and within the bounds (which `strict` excludes)."""
    if isinstance(value, Real) and not isinstance(value, bool) and value < 1e300:
        number = float(value)
        if math.isfinite(number) and (low < number < high if strict else low <= number <= high):
            return number
    bounds = [
        f"{word} {bound:,.10g}"
        for word, bound in [("above" if strict else "at least", low),
                            ("below" if strict else "at most", high)]
        if math.isfinite(bound)
    ]  # fmt: skip
    raise InputError(
        f"{name} must be a number {' and '.join(bounds)}".strip() + f", not {value!r}."
    )


def check_flag(name: str, value: object) -> bool:
    """`value` as a bool. Plain papermill passes the word false as text, which Python takes for true."""
    word = str(value).strip().casefold()
    if word in ("true", "yes", "y", "on", "1", "1.0"):
        return True
    if word in ("false", "no", "n", "off", "0", "0.0", "none", ""):
        return False
    raise InputError(f"{name} must be true or false, not {value!r}.")


def check_whole(name: str, value: Any, low: float = 0, high: float = math.inf) -> int:
    """`value` as an int, if it is a whole number within the bounds."""
    if not check_number(name, value, low, high).is_integer():
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    return int(value)


def check_replicates(replicates: Any, stored_each: int = 1, least: int = 2) -> int:
    """The number of replicates, if storing `stored_each` numbers for each is within reason."""
    count = check_whole("replicates", replicates, least, MOST_REPLICATES)
    if count * stored_each > MOST_STORED:
        raise InputError(
            f"replicates: {count:,} would store {count * stored_each:,} numbers, and the limit is "
            f"{MOST_STORED:,}. Use at most {MOST_STORED // stored_each:,}, or fewer trials at once."
        )
    return count
