"""Makes Python find the names in `names.py` where they used to be.

It works when a name is first asked for, so a program that uses no old name loads no old code.
"""

import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

from whaletrials.released.names import MOVED_MODULES, MOVED_NAMES

_PACKAGE = "whaletrials."


def _moved_from(old_module: str) -> list[str]:
    """The names that have moved from a module. For one that is gone, they are all of its successors'."""
    short_name = old_module.removeprefix(_PACKAGE)
    names = [name for moved in MOVED_NAMES.get(short_name, {}).values() for name in moved]
    for home in MOVED_MODULES.get(short_name, ()):
        names += [name for name in vars(import_module(_PACKAGE + home)) if name[0] != "_"]
    return names


def _home_of(old_module: str, name: str) -> ModuleType | None:
    """The module that now has a name, if it has moved."""
    short_name = old_module.removeprefix(_PACKAGE)
    for home, names in MOVED_NAMES.get(short_name, {}).items():
        if name in names:
            return import_module(_PACKAGE + home)
    if name.startswith("__"):  # Python's own, such as __file__, are not to be borrowed.
        return None
    for home in MOVED_MODULES.get(short_name, ()):
        module = import_module(_PACKAGE + home)
        if hasattr(module, name):
            return module
    return None


class _OldModule(ModuleType):
    """A module that looks for any name that it lacks in the place to which that has moved."""

    def __getattr__(self, name: str) -> object:
        if home := _home_of(self.__name__, name):
            return getattr(home, name)
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")

    def __setattr__(self, name: str, value: object) -> None:
        # The library reads the name at its home, so a value set here would do nothing.
        if not isinstance(value, ModuleType) and (home := _home_of(self.__name__, name)):
            raise AttributeError(f"{name} has moved to {home.__name__}. Replace it there.")
        super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return [*{*vars(self), *vars(self).get("__all__", ())}]

    def __reduce__(self) -> tuple[Callable[[str], ModuleType], tuple[str]]:
        # A user's rule may refer to this module, and is sent to workers.
        return import_module, (self.__name__,)


class _ForwardingLoader(Loader):
    """Loads an `_OldModule`. The `usual_loader` is None for a module that is gone."""

    def __init__(self, usual_loader: Loader | None) -> None:
        self.usual_loader = usual_loader

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _OldModule(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        members = vars(module)
        if self.usual_loader is not None:
            # Tracebacks and editors ask a module's loader for its source.
            members["__loader__"] = self.usual_loader
            self.usual_loader.exec_module(module)
        if "__path__" in members:  # `from package import *` gives the old names too.
            exports = members.get("__all__") or [name for name in members if name[0] != "_"]
            members["__all__"] = [*exports, *_moved_from(module.__name__)]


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
    # If the package has been imported afresh, the finder of its last import must go.
    others = [finder for finder in sys.meta_path if type(finder).__module__ != __name__]
    sys.meta_path[:] = [_Finder(), *others]
