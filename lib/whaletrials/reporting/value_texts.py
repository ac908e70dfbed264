"""A parameter's value as text: as the command takes it, and as `run.json` holds it."""

import json
import re
from pathlib import Path

from whaletrials.errors import as_list

_NEEDS_NO_QUOTES = r"[^,\[\]'\"]+"  # An item that can stand between commas as it is.


def as_text(value: object) -> str:
    """A `value` as `-p` takes it. One that cannot be typed is only named, as in "<DataFrame>"."""
    value = _as_builtin(value)
    if isinstance(value, list | tuple):
        texts = [as_text(item) for item in value]
        if all(re.fullmatch(_NEEDS_NO_QUOTES, text) for text in texts):
            return ",".join(texts)
        return json.dumps(value, default=as_text)
    if isinstance(value, dict):
        return json.dumps(value, default=as_text) if value else ""
    if value is None or isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str | int | float | Path):
        return str(value)
    name = getattr(value, "__name__", type(value).__name__)
    return f"<{name}>"


def _as_builtin(value: object) -> object:
    """A number or an array of numpy's, or a range, as Python's own number or list."""
    if type(value).__module__ == "numpy" and hasattr(value, "tolist"):
        return value.tolist()
    return list(value) if isinstance(value, range) else value


def as_plain(value: object) -> object:
    """A `value` as `run.json` holds it."""
    if isinstance(value, list | tuple):
        return [as_plain(item) for item in value]
    if isinstance(value, str | float | int | dict | None):
        return value
    return as_text(value)


def same(value: object, usual: object) -> bool:
    """Whether a `value` says the same as the `usual` one, however it was typed."""
    return _comparable_items(value) == _comparable_items(usual)


def _comparable_items(value: object) -> list[str]:
    """Its items in one spelling, so that 1 matches "1.0", and "A,b" matches ["a", "B"]."""
    items = []
    for text in as_list(as_text(value)):
        try:
            spelling = repr(float(text))
        except ValueError:
            spelling = text
        items.append(spelling.casefold())
    return items


def can_be_typed(value: object) -> bool:
    """Whether `-p` can give this `value`. It cannot give a function or a DataFrame."""
    value = _as_builtin(value)
    if isinstance(value, dict):
        return all(can_be_typed(item) for item in value.values())
    if isinstance(value, list | tuple):
        return all(can_be_typed(item) for item in value)
    return isinstance(value, str | int | float | Path | None)
