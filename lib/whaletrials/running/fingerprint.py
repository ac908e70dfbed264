"""A digest of everything that a task's result depends on: its data and the library's code.

No digest can see all that a user's code does, so a task that holds any has none, and is never kept.
"""

import dataclasses
import functools
import hashlib
import sys
from collections.abc import Iterable
from pathlib import Path
from types import FunctionType, MethodType
from typing import Any

import llvmlite
import numba
import numpy as np
import pandas as pd
import scipy

from whaletrials.digest import PACKAGE, module_digest
from whaletrials.files.reading import ByName, Reading

# Values that their repr describes in full.
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, slice, type(Path()))
_LIBRARIES = (np, pd, scipy, numba, llvmlite)


class _Foreign(Exception):
    """Something that is neither plain data nor the library's own."""


def fingerprint(value: object) -> str | None:
    """A digest that changes whenever a `value` or its code does, or None if that cannot be told."""
    digest = hashlib.sha256()

    def add(part: object) -> None:
        digest.update(f"<{type(part).__name__}".encode())
        if type(part) in _PLAIN or isinstance(part, np.generic):
            digest.update(repr(part).encode())
        elif type(part) is np.ndarray and not part.dtype.hasobject:
            digest.update(f"{part.dtype}{part.shape}".encode() + part.tobytes())
        else:
            for inner in _parts(part):
                add(inner)
        digest.update(b">")

    versions = [library.__version__ for library in _LIBRARIES]
    try:
        add((value, sys.version, versions))
    except (_Foreign, RecursionError):
        return None
    return digest.hexdigest()[:32]


def _parts(value: object) -> Iterable[object]:
    """All that a value is made of.

    Most types must match exactly, since a user's subclass may hold code of its own.
    """
    if type(value) is FunctionType:
        return _parts_of_function(value)
    if isinstance(value, type):
        return _parts_of_class(value)
    if type(value) is functools.partial:
        return [value.func, value.args, value.keywords]
    if type(value) is MethodType:
        return [value.__func__, value.__self__]
    return _parts_of_data(value)


def _parts_of_function(function: FunctionType) -> list[object]:
    code = function.__code__
    # By its file, since `functools.wraps` lends a user's function the library's names.
    if not Path(code.co_filename).is_relative_to(PACKAGE):
        raise _Foreign
    enclosed_values = [cell.cell_contents for cell in function.__closure__ or ()]
    return [
        code.co_qualname,
        code.co_firstlineno,
        enclosed_values,
        module_digest(function.__globals__["__name__"]),
        function.__defaults__,
        function.__kwdefaults__,
    ]


def _parts_of_class(kind: type) -> list[object]:
    home = kind.__module__
    if not home.startswith("whaletrials."):
        raise _Foreign
    if vars(sys.modules[home]).get(kind.__name__) is not kind:  # It only claims to be from there.
        raise _Foreign
    return [str(kind), module_digest(home)]


def _parts_of_data(value: Any) -> Iterable[object]:  # noqa: ANN401 (mypy cannot follow `kind`)
    """What a table, a collection or a record holds. A record's class is a part of it too."""
    kind = type(value)
    if kind is pd.DataFrame:
        columns = {name: value[name].to_numpy() for name in value}
        return [value.index.tolist(), columns]
    if kind is pd.Series:
        return [value.index.tolist(), value.to_numpy()]
    if kind is Reading:
        return []  # How a table was read changes no number.
    if kind in (dict, ByName):
        return value.items()
    if kind in (list, tuple, np.ndarray):
        return value
    if kind in (set, frozenset):
        return sorted(value, key=repr)
    if isinstance(value, tuple):  # A named tuple.
        return [kind, *value]
    if dataclasses.is_dataclass(value):
        return [kind, *(getattr(value, field.name) for field in dataclasses.fields(value))]
    return [kind, vars(value) if hasattr(value, "__dict__") else None]
