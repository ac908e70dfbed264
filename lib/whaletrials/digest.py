"""Digests of the library's own source, which key compiled kernels and kept results."""

import ast
import hashlib
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parent


def _snapshot(package: Path) -> dict[str, bytes]:
    """The text of every module, by name. A Windows checkout is the same code."""
    sources = {}
    for path in package.rglob("*.py"):
        parts = path.relative_to(package.parent).with_suffix("").parts
        module = ".".join(parts).removesuffix(".__init__")
        sources[module] = path.read_bytes().replace(b"\r\n", b"\n")
    return sources


# Taken now, so that an edit made while this process lives cannot lend its digest to the old code.
_SOURCES = _snapshot(PACKAGE)
# Parsing these statements alone, and not whole modules, saves every process half a second.
_IMPORT = re.compile(rb"(?m)^ *((?:from \S+ import (?:\([^)]*\)|.*))|import whaletrials\S*)")


@cache
def _imports(text: bytes) -> frozenset[str]:
    """The library modules that a module imports. Reporting changes no number."""
    names = []
    for node in ast.parse(b"\n".join(_IMPORT.findall(text))).body:
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module:
            # Taking one module from a package is no dependence on all that the package exports.
            members = (f"{node.module}.{alias.name}" for alias in node.names)
            names += [member if member in _SOURCES else node.module for member in members]
    ours = (name for name in names if name.startswith("whaletrials."))
    return frozenset(name for name in ours if ".reporting" not in name)


def _digest(modules: Iterable[str]) -> str:
    sources = sorted(_SOURCES[name] for name in modules)
    return hashlib.sha256(b"\0".join(sources)).hexdigest()[:16]


def is_as_digested(module: str, source: bytes) -> bool:
    """Whether this is the `source` of a `module` that the digests of this process were made from."""
    return _SOURCES.get(module) == source.replace(b"\r\n", b"\n")


@cache
def rests_on(module: str) -> frozenset[str]:
    """A library `module` and every library module that it imports, however deep."""
    found: set[str] = set()
    waiting = [module]
    while waiting:
        name = waiting.pop()
        if name in _SOURCES and name not in found:
            found.add(name)
            waiting += _imports(_SOURCES[name])
    return frozenset(found)


@cache
def module_digest(module: str) -> str:
    """A digest of a library `module` and of all that it rests on."""
    return _digest(rests_on(module))


@cache
def library_digest() -> str:
    """A digest of the whole library: two installs that share it compute the same numbers."""
    return _digest(_SOURCES)
