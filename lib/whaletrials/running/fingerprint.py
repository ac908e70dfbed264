"""A digest of everything that a task's result depends on: its data and the library's code.

No digest can see all that a user's code does, so a task that holds any has none, and is never kept.
"""

import dataclasses
import functools
import hashlib
import sys
from collections.abc import Iterator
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

_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, slice, type(Path()))
_LIBRARIES = (np, pd, scipy, numba, llvmlite)


class _Foreign(Exception):
    """Something that is neither plain data nor the library's own."""


def fingerprint(value: Any) -> str | None:
    """A digest that changes whenever the value or its code does, or None if that cannot be told."""
    digest = hashlib.sha256()

    def add(part: Any) -> None:
        digest.update(f"<{type(part).__name__}".encode())
        if type(part) in _PLAIN or isinstance(part, np.generic):
            digest.update(repr(part).encode())
        elif type(part) is np.ndarray and not part.dtype.hasobject:
            digest.update(f"{part.dtype}{part.shape}".encode() + part.tobytes())
        else:
            for each in _parts(part):
                add(each)
        digest.update(b">")

    try:
        add((value, sys.version, [library.__version__ for library in _LIBRARIES]))
    except (_Foreign, RecursionError):
        return None
    return digest.hexdigest()[:32]


def _parts(value: Any) -> Iterator[Any]:
    kind = type(value)
    if kind is FunctionType:
        # By its file, since `functools.wraps` lends a user's function the library's names.
        if not Path(value.__code__.co_filename).is_relative_to(PACKAGE):
            raise _Foreign
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        yield from (value.__code__.co_qualname, value.__code__.co_firstlineno, cells)
        yield from (module_digest(value.__globals__["__name__"]), value.__defaults__)
        yield value.__kwdefaults__
    elif isinstance(value, type):
        home = value.__module__
        if (
            not home.startswith("whaletrials.")
            or vars(sys.modules[home]).get(value.__name__) is not value
        ):
            raise _Foreign
        yield from (str(value), module_digest(home))
    elif kind is pd.DataFrame:
        yield from (value.index.tolist(), {name: value[name].to_numpy() for name in value})
    elif kind is pd.Series:
        yield from (value.index.tolist(), value.to_numpy())
    elif kind is Reading:
        return  # How a table was read changes no number.
    elif kind in (dict, ByName):
        yield from value.items()
    elif kind in (list, tuple, np.ndarray):
        yield from value
    elif kind in (set, frozenset):
        yield from sorted(value, key=repr)
    elif kind is functools.partial:
        yield from (value.func, value.args, value.keywords)
    elif kind is MethodType:
        yield from (value.__func__, value.__self__)
    elif isinstance(value, tuple):
        yield from (kind, *value)
    elif dataclasses.is_dataclass(value):
        yield from (kind, *(getattr(value, each.name) for each in dataclasses.fields(value)))
    else:
        yield from (kind, vars(value) if hasattr(value, "__dict__") else None)
