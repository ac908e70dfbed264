"""A user's own modules: sending them to workers, and forgetting them so that an edit is seen."""

import ast
import contextlib
import hashlib
import importlib
import sys
import sysconfig
import types
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import cloudpickle
from threadpoolctl import threadpool_limits

_INSTALLED = tuple({Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")})


def users_modules() -> dict[str, Path]:
    """The file or folder of each loaded module that is a user's own, rather than installed."""
    found = {}
    for name, module in list(sys.modules.items()):
        own = getattr(module, "__dict__", {})
        place = own.get("__file__")
        if isinstance(place, str) and "site-packages" in place:
            continue
        place = place or next(
            iter(own.get("__path__") or ()), None
        )  # A folder with no __init__.py.
        ours = name.split(".")[0] in ("whaletrials", "__main__", "__mp_main__")
        if isinstance(place, str) and not ours and "site-packages" not in place:
            found[name] = Path(place).absolute()
    return {n: path for n, path in found.items() if not any(map(path.is_relative_to, _INSTALLED))}


def forget(names: Iterable[str]) -> None:
    """Make the next import of these modules read their files again."""
    for name in list(names):
        # Python's compiled files are blind to an edit of the same length within the same second.
        if compiled := getattr(sys.modules.pop(name, None), "__cached__", None):
            with contextlib.suppress(OSError):
                Path(compiled).unlink()
    importlib.invalidate_caches()


def run_file(source: bytes, path: Path) -> dict[str, Any]:
    """What a user's file defines. Nothing can import it, so it travels to workers whole.

    It may import helpers from beside itself. They are forgotten at once, so that an edit to one is
    seen the next time, and so that two files may each have a helper of the same name.
    """
    module = types.ModuleType(f"_rules_{hashlib.sha256(source).hexdigest()[:12]}")
    module.__file__, loaded = str(path), set(sys.modules)
    sys.path.insert(0, str(path.parent))
    sys.modules[module.__name__] = module  # Dataclasses look for their module while being defined.
    try:
        tree = _EarlyImports(path.parent, vars(module)).visit(ast.parse(source, str(path)))
        exec(compile(ast.fix_missing_locations(tree), str(path), "exec"), vars(module))
    finally:
        sys.path.remove(str(path.parent))
        forget(users_modules().keys() - loaded | {module.__name__})
    return vars(module)


class _EarlyImports(ast.NodeTransformer):
    """Imports now each helper that a function would import as it runs, when it could not be found."""

    def __init__(self, folder: Path, namespace: dict[str, Any]) -> None:
        self.folder, self.namespace = folder, namespace

    def visit(self, node: ast.AST) -> Any:
        if not (isinstance(node, ast.Import | ast.ImportFrom) and node.col_offset):
            return self.generic_visit(node)
        homes = (
            [node.module or ""]
            if isinstance(node, ast.ImportFrom)
            else [a.name for a in node.names]
        )
        places = (self.folder / home.partition(".")[0] for home in homes if home)
        if not any(place.is_dir() or place.with_suffix(".py").exists() for place in places):
            return node
        found = self.namespace[key := f"_imported_{node.lineno}_{node.col_offset}"] = {}
        exec(ast.unparse(node), {}, found)
        lines = ast.parse("\n".join(f"{name} = {key}[{name!r}]" for name in found)).body
        return [ast.increment_lineno(line, node.lineno - line.lineno) for line in lines]


def pack(task: Callable[[], Any]) -> bytes:
    """A task with the user's code that it holds, so that a worker need not have their files."""
    loaded = [sys.modules[name] for name in users_modules() if sys.modules[name].__name__ == name]
    for module in loaded:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps((sys.path, cloudpickle.dumps(task))))
    finally:
        for module in loaded:
            cloudpickle.unregister_pickle_by_value(module)


def perform(packed: bytes) -> Any:
    """Run a packed task. Whatever of the user's it imports is forgotten afterwards."""
    folders, task = cloudpickle.loads(packed)
    sys.path += [folder for folder in folders if folder not in sys.path]
    before = set(sys.modules)
    try:
        with threadpool_limits(1):
            return cloudpickle.loads(task)()
    finally:
        if set(sys.modules) != before:
            forget(users_modules().keys() - before)
