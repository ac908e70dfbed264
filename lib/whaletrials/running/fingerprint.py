"""A digest of everything that a task's result depends on: its data and its code."""

import dataclasses
import dis
import functools
import hashlib
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd
import scipy

from whaletrials.digest import module_digest

_INSTALLED = tuple({Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")})
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, np.generic, Path)
_BOOKKEEPING = {"__module__", "__dict__", "__weakref__", "__doc__", "__slotnames__", "_abc_impl"}


def is_users(module: ModuleType | None) -> bool:
    """Whether a module is a user's own file, rather than something installed."""
    file = getattr(module, "__file__", None)
    if module is None or file is None or module.__name__.split(".")[0] == "whaletrials":
        return False
    path = Path(file)
    return "site-packages" not in path.parts and not any(map(path.is_relative_to, _INSTALLED))


def _globals_used(code: CodeType) -> set[str]:
    names = {
        i.argval for i in dis.get_instructions(code) if i.opname in ("LOAD_GLOBAL", "LOAD_NAME")
    }
    return names.union(*(_globals_used(c) for c in code.co_consts if isinstance(c, CodeType)))


class Fingerprint:
    """`Fingerprint(value).digest` changes whenever the value, or any code that it holds, does."""

    def __init__(self, value: Any) -> None:
        self.user_modules: set[ModuleType] = set()  # These must travel to workers by value.
        self._hash = hashlib.sha256()
        self._seen: dict[int, int] = {}
        self._add((value, sys.version, np.__version__, pd.__version__, scipy.__version__))
        self.digest = self._hash.hexdigest()[:32]

    def _add(self, value: Any) -> None:
        self._hash.update(f"<{type(value).__name__}".encode())
        if isinstance(value, _PLAIN):
            self._hash.update(repr(value).encode())
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            self._hash.update(f"{value.dtype}{value.shape}".encode() + value.tobytes())
        else:
            for part in self._parts(value):
                self._add(part)
        self._hash.update(b">")

    def _parts(self, value: Any) -> Iterator[Any]:
        if isinstance(value, FunctionType | type | ModuleType):
            if id(value) in self._seen:  # Functions may refer to themselves.
                yield self._seen[id(value)]
            else:
                self._seen[id(value)] = len(self._seen)
                yield from self._code_parts(value)
        elif isinstance(value, pd.DataFrame):
            yield from (value.index.tolist(), {name: value[name].to_numpy() for name in value})
        elif isinstance(value, pd.Series):
            yield from (value.index.tolist(), value.to_numpy())
        elif isinstance(value, Mapping):
            yield from value.items()
        elif isinstance(value, list | tuple | np.ndarray):
            yield from (type(value), *value)
        elif isinstance(value, set | frozenset):
            yield from sorted(value, key=repr)
        elif isinstance(value, CodeType):
            yield from (value.co_code, value.co_consts, value.co_names, value.co_varnames)
        elif isinstance(value, functools.partial):
            yield from (value.func, value.args, value.keywords)
        elif isinstance(value, MethodType):
            yield from (value.__func__, value.__self__)
        elif dataclasses.is_dataclass(value):
            yield from (type(value), *(getattr(value, f.name) for f in dataclasses.fields(value)))
        elif callable(value) and hasattr(value, "__wrapped__"):  # Compiled, or memoised.
            yield value.__wrapped__
        else:
            # A pickle may differ between equal objects. That costs a rerun, never a stale result.
            yield from (type(value), cloudpickle.dumps(value))

    def _code_parts(self, value: Any) -> Iterator[Any]:
        name = value.__name__ if isinstance(value, ModuleType) else value.__module__ or ""
        module = sys.modules.get(name)
        yield getattr(value, "__qualname__", name)
        if isinstance(value, FunctionType):
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            yield from (value.__defaults__, value.__kwdefaults__, cells, vars(value))
        if name.split(".")[0] == "whaletrials":
            yield module_digest(name)
        elif module is not None and name != "__main__" and not is_users(module):
            yield str(getattr(sys.modules.get(name.split(".")[0]), "__version__", ""))
        else:
            if module is not None and name != "__main__":
                self.user_modules.add(module)
            yield from self._user_parts(value)

    @staticmethod
    def _user_parts(value: Any) -> Iterator[Any]:
        if isinstance(value, FunctionType):
            used = sorted(_globals_used(value.__code__) & value.__globals__.keys())
            yield from (value.__code__, {name: value.__globals__[name] for name in used})
        elif isinstance(value, ModuleType):
            yield {k: v for k, v in vars(value).items() if not k.startswith("__")}
        else:
            members = {k: v for k, v in vars(value).items() if k not in _BOOKKEEPING}
            yield from (value.__bases__, {k: getattr(v, "fget", v) for k, v in members.items()})
