"""Makes Python find the names in `names.py` where they used to be.

It works when a name is first asked for, so a program that uses no old name loads no old code.
"""

import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

from whaletrials.released.names import MOVED_MODULES, MOVED_NAMES

_PACKAGE = "whaletrials."


def _public_names(old_module: str) -> list[str]:
    """What `from old_module import *` gives: its own names, and those that have moved from it."""
    homes = [old_module, *MOVED_MODULES.get(old_module, ())]
    names = [name for home in homes for name in vars(import_module(_PACKAGE + home))]
    for moved in MOVED_NAMES.get(old_module, {}).values():
        names += moved
    return [name for name in names if not name.startswith("_")]


def _forwarded(old_module: str, name: str) -> object:
    """What a `name` of a module stands for now."""
    if name == "__all__":
        return _public_names(old_module)
    for home, names in MOVED_NAMES.get(old_module, {}).items():
        if name in names:
            return getattr(import_module(_PACKAGE + home), name)
    for home in MOVED_MODULES.get(old_module, ()):
        module = import_module(_PACKAGE + home)
        if hasattr(module, name):
            return getattr(module, name)
    raise AttributeError(f"module {_PACKAGE + old_module!r} has no attribute {name!r}")


class _ForwardingLoader(Loader):
    """Loads a module that asks `_forwarded` for any name that it lacks."""

    def __init__(self, usual_loader: Loader | None) -> None:
        self._usual_loader = usual_loader  # None for a module that is gone.

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        module = ModuleType(spec.name)
        vars(module)["__getattr__"] = partial(_forwarded, spec.name.removeprefix(_PACKAGE))
        return module

    def exec_module(self, module: ModuleType) -> None:
        if self._usual_loader is not None:
            self._usual_loader.exec_module(module)

    def __getattr__(self, name: str) -> object:
        # Tracebacks and editors ask a loader for the source of its module.
        return getattr(self._usual_loader, name)


class _Finder(MetaPathFinder):
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if not name.startswith(_PACKAGE):
            return None
        short_name = name.removeprefix(_PACKAGE)
        if short_name in MOVED_MODULES:
            return ModuleSpec(name, _ForwardingLoader(usual_loader=None), is_package=True)
        if short_name not in MOVED_NAMES:
            return None
        for finder in sys.meta_path:
            if finder is not self and (spec := finder.find_spec(name, path, target)):
                spec.loader = _ForwardingLoader(spec.loader)
                return spec
        return None


def forward_old_names() -> None:
    """Make every old name work from now on."""
    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Finder())
