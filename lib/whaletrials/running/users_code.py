"""A user's own modules: sending them to workers, and forgetting them so that an edit is seen."""

import ast
import contextlib
import hashlib
import importlib
import sys
import sysconfig
import types
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

import cloudpickle
from threadpoolctl import threadpool_limits

# A piece of work with all its arguments, and what it returns: arrays, numbers or strings, by name.
TaskResult: TypeAlias = Mapping[str, object]
Task: TypeAlias = Callable[[], TaskResult]

# Resolved, since Homebrew and others reach the standard library through a link.
_INSTALLED = {
    Path(sysconfig.get_path(name)).resolve()
    for name in ("stdlib", "platstdlib", "purelib", "platlib")
}
_INSTALLED.add(Path(ast.__file__).resolve().parent)


@cache
def _is_installed(place: str) -> bool:
    if "site-packages" in place or "dist-packages" in place:
        return True
    path = Path(place).resolve()
    return any(path.is_relative_to(folder) for folder in _INSTALLED)


def users_modules() -> dict[str, Path]:
    """The file or folder of each loaded module that is a user's own, rather than installed."""
    found = {}
    for name, module in list(sys.modules.items()):
        members = getattr(module, "__dict__", {})
        # A folder with no __init__.py has no file.
        place = members.get("__file__") or next(iter(members.get("__path__") or ()), None)
        ours = name.split(".")[0] in ("whaletrials", "__main__", "__mp_main__")
        if isinstance(place, str) and not ours and not _is_installed(place):
            found[name] = Path(place).absolute()
    return found


def forget(names: Iterable[str]) -> None:
    """Make the next import of the modules with these `names` read their files again."""
    for name in list(names):
        module = sys.modules.pop(name, None)
        # Python's compiled files are blind to an edit of the same length within the same second.
        compiled = getattr(module, "__cached__", None)
        if compiled:
            with contextlib.suppress(OSError):
                Path(compiled).unlink()
    importlib.invalidate_caches()


@contextlib.contextmanager
def importing_from(folder: Path) -> Iterator[None]:
    """Let a user's modules in this folder be imported for a while, and then forget them."""
    loaded = set(sys.modules)
    sys.path.append(str(folder))
    try:
        yield
    finally:
        sys.path.remove(str(folder))
        forget(users_modules().keys() - loaded)


def run_file(source: bytes, path: Path) -> dict[str, Any]:
    """What a user's file defines. Nothing can import it, so it travels to workers whole.

    It may import helpers from beside itself. They are forgotten at once, so that an edit to one is
    seen the next time, and so that two files may each have a helper of the same name.

    Args:
        source: the content of the file.
        path: where it is.
    """
    module = types.ModuleType(f"_rules_{hashlib.sha256(source).hexdigest()[:12]}")
    module.__file__ = str(path)
    loaded = set(sys.modules)
    sys.path.insert(0, str(path.parent))
    sys.modules[module.__name__] = module  # Dataclasses look for their module while being defined.
    try:
        tree = ast.parse(source, str(path))
        _EarlyImports(path.parent, vars(module)).visit(tree)
        code = compile(ast.fix_missing_locations(tree), str(path), "exec")
        exec(code, vars(module))
    finally:
        sys.path.remove(str(path.parent))
        helpers = users_modules().keys() - loaded
        forget({*helpers, module.__name__})
    return vars(module)


class _EarlyImports(ast.NodeTransformer):
    """Imports now each helper that a function would import as it runs, when it could not be found.

    Each such import is replaced by assignments, from a dict that is put in the file's `namespace`.
    """

    def __init__(self, folder: Path, namespace: dict[str, Any]) -> None:
        self.folder = folder
        self.namespace = namespace

    def visit(self, node: ast.AST) -> ast.AST | list[ast.stmt]:
        if not isinstance(node, ast.Import | ast.ImportFrom) or node.col_offset == 0:
            return self.generic_visit(node)  # An import that is not indented runs at once anyway.
        if not self._is_of_a_helper(node):
            return node
        key = f"_imported_{node.lineno}_{node.col_offset}"
        imported: dict[str, Any] = {}
        self.namespace[key] = imported
        exec(ast.unparse(node), {}, imported)
        assignments = "\n".join(f"{name} = {key}[{name!r}]" for name in imported)
        # They take the import's line number, so that a traceback points to it.
        lines = ast.parse(assignments).body
        return [ast.increment_lineno(line, node.lineno - line.lineno) for line in lines]

    def _is_of_a_helper(self, node: ast.Import | ast.ImportFrom) -> bool:
        """Whether an import names a module or a package that lies beside the user's file."""
        if isinstance(node, ast.ImportFrom):
            modules = [node.module] if node.module else []
        else:
            modules = [alias.name for alias in node.names]
        places = [self.folder / module.partition(".")[0] for module in modules]
        return any(place.is_dir() or place.with_suffix(".py").exists() for place in places)


def pack(task: Task) -> bytes:
    """A `task` as bytes, with the user's code that it holds, so that a worker need not have their files."""
    loaded = [sys.modules[name] for name in users_modules() if sys.modules[name].__name__ == name]
    for module in loaded:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps((sys.path, cloudpickle.dumps(task))))
    finally:
        for module in loaded:
            cloudpickle.unregister_pickle_by_value(module)


def perform(packed: bytes) -> TaskResult:
    """Run a task that was `packed` by `pack`. Whatever of the user's it imports is forgotten afterwards."""
    folders, task = cloudpickle.loads(packed)
    sys.path += [folder for folder in folders if folder not in sys.path]
    before = set(sys.modules)
    try:
        with threadpool_limits(1):
            return cloudpickle.loads(task)()
    finally:
        if set(sys.modules) != before:
            forget(users_modules().keys() - before)
