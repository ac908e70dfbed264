"""The habits of plain code that ruff has no rule for.

`python -m tests.plain_code PATH...` lists each place that breaks one.
"""

import ast
import re
import sys
from pathlib import Path

VAGUE_NAMES = ("own", "each")
MOST_UNNAMED_ARGUMENTS = 6


def does_several_things(node):
    """`a, b = f(x), g(y)` is two steps on one line. `low, high = bounds` is one."""
    if not (isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Tuple)):
        return False
    if not isinstance(node.value, ast.Tuple):
        return False
    computes = any(isinstance(part, ast.Call | ast.IfExp) for part in ast.walk(node.value))
    return computes or node.end_lineno > node.lineno


def tests_a_slice(node):
    """`if items[1:]` hides `if len(items) > 1`."""
    if not isinstance(node, ast.If | ast.IfExp):
        return False
    tests = node.test.values if isinstance(node.test, ast.BoolOp) else [node.test]
    return any(
        isinstance(test, ast.Subscript) and isinstance(test.slice, ast.Slice) for test in tests
    )


def habits_broken_by(node):
    if does_several_things(node):
        yield "several steps in one assignment"
    if tests_a_slice(node):
        yield "a slice used as a condition"
    if isinstance(node, ast.Starred) and isinstance(node.value, ast.Tuple | ast.List):
        yield "values packed with a star"
    if isinstance(node, ast.Call) and len(node.args) > MOST_UNNAMED_ARGUMENTS:
        yield "too many arguments without names"
    if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store) and node.id in VAGUE_NAMES:
        yield f"a variable called {node.id}"
    if isinstance(node, ast.arg) and node.arg in VAGUE_NAMES:
        yield f"a parameter called {node.arg}"


def public_functions(tree):
    """Each public function and method, with the docstring that must explain its parameters."""
    for node in tree.body:
        if isinstance(node, ast.FunctionDef) and not node.name.startswith("_"):
            yield node, ast.get_docstring(node) or ""
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
            for method in node.body:
                if not isinstance(method, ast.FunctionDef):
                    continue
                if method.name in ("__init__", "__call__"):
                    texts = [ast.get_docstring(part) or "" for part in (node, method)]
                    yield method, "\n".join(texts)
                elif not method.name.startswith("_"):
                    yield method, ast.get_docstring(method) or ""


def unexplained_parameters(function, docstring):
    if re.search(r"\bSee `[\w.]+`", docstring):  # It has the parameters of the function named.
        return []
    names = [part.arg for part in ast.walk(function.args) if isinstance(part, ast.arg)]
    words = set(re.findall(r"\w+", docstring))
    return [name for name in names if name not in words and name not in ("self", "cls", "_")]


def faults(source):
    """The line and the kind of each fault in a module's source."""
    tree = ast.parse(source)
    found = [(node.lineno, text) for node in ast.walk(tree) for text in habits_broken_by(node)]
    for function, docstring in public_functions(tree):
        if missing := unexplained_parameters(function, docstring):
            found.append(
                (function.lineno, f"{function.name} does not explain {', '.join(missing)}")
            )
    for number, line in enumerate(source.splitlines(), 1):
        if re.search(r"# fmt: (skip|off)", line):
            found.append((number, "the formatter is switched off"))
    return sorted(found)


def faults_under(path):
    files = sorted(path.rglob("*.py")) if path.is_dir() else [path]
    return [
        f"{file}:{line}: {text}"
        for file in files
        for line, text in faults(file.read_text(encoding="utf-8"))
    ]


if __name__ == "__main__":
    places = [place for name in sys.argv[1:] for place in faults_under(Path(name))]
    print(*places, f"{len(places)} places", sep="\n")
