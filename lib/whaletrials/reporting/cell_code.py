"""The names that the code of a cell sets and uses. It is read, and never run."""

import ast
import re
from collections.abc import Iterable

_DEFINITIONS = ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef | ast.ExceptHandler


def _nodes(source: str) -> list[ast.AST]:
    """The parts of a cell's code, without any lines of IPython's magic."""
    python = re.sub(r"(?m)^(\s*)[%!].*", r"\1pass", source)
    try:
        return list(ast.walk(ast.parse(python)))
    except SyntaxError:
        return []


def assigned(source: str) -> list[str]:
    """The variables that a cell with this `source` sets."""
    names = [node for node in _nodes(source) if isinstance(node, ast.Name)]
    return [name.id for name in names if isinstance(name.ctx, ast.Store)]


def used(source: str) -> set[str]:
    """Every name whose value a cell with this `source` asks for."""
    names = [node for node in _nodes(source) if isinstance(node, ast.Name)]
    return {name.id for name in names if isinstance(name.ctx, ast.Load)}


def defined(source: str) -> set[str]:
    """Every name that a cell with this `source` gives a value to, at any depth."""
    names = set(assigned(source))
    for node in _nodes(source):
        if isinstance(node, _DEFINITIONS):
            names.add(node.name or "")
        elif isinstance(node, ast.alias):
            package, _, _ = (node.asname or node.name).partition(".")
            names.add(package)
        elif isinstance(node, ast.arg):
            names.add(node.arg)
    return names


def loop_variables(sources: Iterable[str]) -> set[str]:
    """The names that were last set by a `for` loop. A parameter may share one by chance.

    Args:
        sources: the code of each cell, in the order in which they were run.
    """
    names: set[str] = set()
    for source in sources:
        names -= set(assigned(source))
        for node in _nodes(source):
            if isinstance(node, ast.For):
                names.update(assigned(f"{ast.unparse(node.target)} = 0"))
    return names
