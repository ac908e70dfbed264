"""Noticing that library code has been replaced while the process runs, as a notebook may do.

Cached results and compiled kernels are filed under the source on disk. If what runs is something
else, they must be neither served nor stored. So each module that computes is recorded as it is
imported, and `replaced` compares it with that record.
"""

import sys
from collections.abc import Iterator, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import FunctionType, ModuleType
from typing import NamedTuple

# These decide how work is done or shown, or make inputs that are themselves part of a task's key.
_NOT_WATCHED = (
    "cli",
    "digest",
    "errors",
    "files",
    "patches",
    "released",
    "reporting",
    "results",
    "running",
)
_USED_BY_TASKS = ("running.streams", "files.series")


class Patch(NamedTuple):
    """Something in the library that is not as it was imported."""

    module: str
    name: str
    original: object


class _Member(NamedTuple):
    value: object
    state: object


class _Record(NamedTuple):
    owner: ModuleType | type
    members: dict[str, _Member]


_records: dict[str, list[_Record]] = {}  # By module: its own, and one for each of its classes.
_lasting: list[Patch] = []  # Those that only a new process can undo.


def _state(name: str, value: object) -> object:
    """What can change within a function or a constant, while its name still leads to it."""
    if isinstance(value, FunctionType):
        defaults = [*(value.__defaults__ or ()), *(value.__kwdefaults__ or {}).values()]
        return id(value.__code__), repr(defaults)
    if name.isupper() and isinstance(value, dict | list | set):
        return repr(value)
    if name.isupper() and type(value).__name__ == "ndarray":
        return value.tobytes()  # type: ignore[attr-defined]
    return None


def _is_watched(name: str, value: object) -> bool:
    """Python itself adds and changes members such as `__annotations__`."""
    return callable(value) or not name.startswith(("__", "_abc"))


def _record(owner: ModuleType | type) -> _Record:
    members = {
        name: _Member(value, _state(name, value))
        for name, value in vars(owner).items()
        if _is_watched(name, value)
    }
    return _Record(owner, members)


class _RecordingLoader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        from whaletrials.digest import is_as_digested

        super().exec_module(module)
        name = module.__name__
        classes = [
            value
            for value in vars(module).values()
            if isinstance(value, type) and value.__module__ == name
        ]
        _records[name] = [_record(module), *map(_record, classes)]
        if not is_as_digested(name, self.get_data(self.path)):
            remember(Patch(name, "its file, which was edited after this process began", None))


class _Finder:
    @staticmethod
    def find_spec(
        name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package, _, rest = name.partition(".")
        is_exempt = rest.partition(".")[0] in ("", *_NOT_WATCHED) and rest not in _USED_BY_TASKS
        if package != "whaletrials" or is_exempt:
            return None
        spec = PathFinder.find_spec(name, path, target)
        if spec and type(spec.loader) is SourceFileLoader:
            spec.loader = _RecordingLoader(name, spec.loader.path)
        return spec


def watch_imports() -> None:
    """Record each library module that is imported from now on."""
    if _Finder not in sys.meta_path:  # type: ignore[comparison-overlap]
        sys.meta_path.insert(0, _Finder)


def _is_among(patch: Patch, others: list[Patch]) -> bool:
    return any((patch.module, patch.name) == (other.module, other.name) for other in others)


def remember(patch: Patch) -> None:
    """Count a `patch` until the process ends, even if it is undone: compiled code may still hold it."""
    if not _is_among(patch, _lasting):
        _lasting.append(patch)


def _changes(module: str, record: _Record) -> Iterator[Patch]:
    now = vars(record.owner)
    is_class = isinstance(record.owner, type)
    prefix = f"{record.owner.__name__}." if is_class else ""
    for name, (value, state) in record.members.items():
        is_replaced = name not in now or now[name] is not value
        is_altered = state is not None and _state(name, value) != state
        if is_replaced or is_altered:
            yield Patch(module, prefix + name, value)
    if not is_class:
        return
    # A method that is new to a class may hide one that it inherited.
    for name in now.keys() - record.members.keys():
        is_inherited = any(hasattr(base, name) for base in record.owner.__bases__)
        if is_inherited and _is_watched(name, now[name]):
            yield Patch(module, prefix + name, None)


def _replaced_exports() -> Iterator[Patch]:
    """The package looks up each of its names when asked, so any that it holds was put there."""
    package = sys.modules["whaletrials"]
    for name in vars(package).keys() & set(package.__all__):
        original = package.__getattr__(name)
        if vars(package)[name] is not original:
            yield Patch("whaletrials", name, original)


def replaced() -> list[Patch]:
    """Everything in the library's models and rules that is not as its source says."""
    found = [
        patch
        for module, records in list(_records.items())
        for record in records
        for patch in _changes(module, record)
    ]
    found += _replaced_exports()
    return found + [patch for patch in _lasting if not _is_among(patch, found)]


def warning() -> str:
    """What a user must be told if library code has been replaced, and otherwise ""."""
    names = [f"{patch.name} in {patch.module}" for patch in replaced()]
    if not names:
        return ""
    more = f" and {len(names) - 3} more" if len(names) > 3 else ""
    return (
        f"Library code has been replaced: {', '.join(names[:3])}{more}. So no cached result is used or "
        "stored, and all work runs in this process. Code that had already imported or compiled the "
        "original still uses it. Restart the kernel to undo the change."
    )
