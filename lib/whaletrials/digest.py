"""Digests of the library's own source, which key compiled kernels and kept results."""

import ast
import hashlib
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parent


def _source_file(module: str) -> Path | None:
    stem = PACKAGE.parent.joinpath(*module.split("."))
    return next((p for p in (stem.with_suffix(".py"), stem / "__init__.py") if p.is_file()), None)


def _text(path: Path) -> bytes:
    return path.read_bytes().replace(b"\r\n", b"\n")  # A Windows checkout is the same code.


@cache
def _read(path: Path) -> tuple[bytes, frozenset[Path]]:
    """A file's text, and the library files that it imports. Reporting changes no number."""
    text = _text(path)
    names = []
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module:
            names += [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
    ours = (n for n in names if n.startswith("whaletrials.") and ".reporting" not in n)
    return text, frozenset(filter(None, map(_source_file, ours)))


@cache
def module_digest(module: str) -> str:
    """A digest of a library module and of every library module that it imports, however deep."""
    start = _source_file(module)
    found, waiting = set(), [start] if start else []
    while waiting:
        path = waiting.pop()
        if path not in found:
            found.add(path)
            waiting += _read(path)[1]
    return hashlib.sha256(b"\0".join(sorted(_read(path)[0] for path in found))).hexdigest()[:16]


@cache
def library_digest() -> str:
    """A digest of the whole library: two installs that share it compute the same numbers."""
    return hashlib.sha256(b"\0".join(sorted(map(_text, PACKAGE.rglob("*.py"))))).hexdigest()[:16]
