"""A notebook's parameters: reading their declarations, and converting values to their types.

The cell tagged `parameters` declares each as `name: type = literal`, with a comment beside or above
it. A comment that ends `[full: literal]` gives the value under `--full`. The bundled notebooks write
`Optional[str]`, since papermill's own inspection passes over a parameter typed `str | None`.
"""

import ast
import contextlib
import io
import json
import math
import re
import tokenize
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from whaletrials.errors import InputError, as_list
from whaletrials.files.workspace import quoted

_TRUTH = {"true": True, "yes": True, "on": True, "1": True}
_TRUTH |= {"false": False, "no": False, "off": False, "0": False}
_WORDS = {"int": "a whole number", "float": "a number", "bool": "true or false", "str": "text"}


@dataclass(frozen=True)
class Parameter:
    """One declaration."""

    name: str
    kind: str
    default: Any
    full: Any
    meaning: str
    computed: bool = False  # Whether the notebook must be run to know its default.

    def convert(self, value: Any) -> Any:
        """Text from the command line, or a value from YAML, as the declared type."""
        try:
            return _either(value, self.kind)
        except ValueError:
            wanted = _WORDS.get(self.kind.removesuffix(" | None"), f"of type {self.kind}")
            raise InputError(f"Parameter {self.name} must be {wanted}, not {value!r}.") from None


def _either(value: Any, union: str) -> Any:
    kinds = [kind.strip() for kind in re.split(r"\|(?![^\[]*\])", union)]
    if "None" in kinds and str(value).casefold() in ("none", "null", ""):
        return None
    for kind in kinds:
        with contextlib.suppress(ValueError, KeyError, TypeError):
            return _convert(value, kind)
    raise ValueError


def _convert(value: Any, kind: str) -> Any:
    outer, _, inner = kind.removesuffix("]").partition("[")
    if isinstance(value, str) and value[:2] in ('["', "[{", "[[", '{"') and outer != "str":
        value = json.loads(value)
    if outer == "list" and not isinstance(value, dict):
        return [_either(item, inner) for item in as_list(value)]
    if outer == "dict":
        if isinstance(value, str):
            value = dict(pair.split("=", 1) for pair in as_list(value))
        return {str(k): _either(v, inner.partition(",")[2]) for k, v in dict(value).items()}
    return _scalar(value, outer)


def _scalar(value: Any, kind: str) -> Any:
    if kind == "None" or (kind in _WORDS and (value is None or isinstance(value, list | dict))):
        raise TypeError
    if kind == "bool":
        return _TRUTH[str(value).casefold()]
    if kind in ("int", "float"):
        number = float(str(value))
        if not math.isfinite(number) or (kind == "int" and not number.is_integer()):
            raise ValueError
        return number if kind == "float" else int(number)
    return str(value) if kind == "str" else value


def cells(path: Path) -> list[dict[str, Any]]:
    """A notebook's cells, each with its `source` as one string and its `tags`."""
    try:
        found = json.loads(path.read_text(encoding="utf-8-sig"))["cells"]
        return [
            cell | {"source": "".join(cell["source"]), "tags": cell["metadata"].get("tags", [])}
            for cell in found
        ]
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{path}: this is not a Jupyter notebook.") from None


def title(path: Path) -> str:
    """A notebook's first heading."""
    texts = "\n".join(cell["source"] for cell in cells(path) if cell["cell_type"] == "markdown")
    heading = re.search(r"^# +(.+)", texts, re.MULTILINE)
    return heading[1] if heading else path.stem


def declared(path: Path) -> dict[str, Parameter]:
    """The parameters that a notebook declares."""
    source = next((cell["source"] for cell in cells(path) if "parameters" in cell["tags"]), "")
    found, done = dict[str, Parameter](), 0
    try:
        tokens = tokenize.generate_tokens(io.StringIO(source).readline)
        comments = {t.start[0]: t.string[1:].strip() for t in tokens if t.type == tokenize.COMMENT}
        for node in ast.parse(source).body:
            end = node.end_lineno or node.lineno
            comment = " ".join(text for line, text in comments.items() if done < line <= end)
            done = end
            if isinstance(node, ast.Assign | ast.AnnAssign) and node.value:
                for target in node.targets if isinstance(node, ast.Assign) else [node.target]:
                    name = ast.unparse(target)
                    found[name] = _parameter(name, node, comment, found.get(name))
    except (SyntaxError, ValueError, tokenize.TokenError):
        raise InputError(f"{path}: the parameters cell cannot be read after line {done}.") from None
    return found


def _parameter(name: str, node: Any, comment: str, earlier: Parameter | None) -> Parameter:
    """A value that is computed, such as a DataFrame or a function, is not known until it is run."""
    try:
        default, computed = ast.literal_eval(node.value), False
    except ValueError:
        default, computed = None, True
    kind = earlier.kind if earlier else _kind_of(default)
    meaning, _, full = comment.partition("[full:")
    return Parameter(
        name,
        _spelt(node.annotation) if isinstance(node, ast.AnnAssign) else kind,
        default,
        ast.literal_eval(full.strip().removesuffix("]")) if full else default,
        meaning.strip() or (earlier.meaning if earlier else ""),
        computed=computed,
    )


def _spelt(annotation: ast.expr) -> str:
    """A type as text, with `Optional` and `Union` written as bars."""
    if isinstance(annotation, ast.Subscript):
        if ast.unparse(annotation.value) == "Optional":
            return f"{_spelt(annotation.slice)} | None"
        if ast.unparse(annotation.value) == "Union" and isinstance(annotation.slice, ast.Tuple):
            return " | ".join(map(_spelt, annotation.slice.elts))
    return ast.unparse(annotation)


def _kind_of(default: Any) -> str:
    if isinstance(default, list | tuple):
        return f"list[{_kind_of(default[0]) if default else 'str'}]"
    return "int | float | str | None" if default is None else type(default).__name__


def _as_builtin(value: Any) -> Any:
    """A number or an array of numpy's, or a range, as Python's own number or list."""
    if type(value).__module__ == "numpy" and hasattr(value, "tolist"):
        return value.tolist()
    return list(value) if isinstance(value, range) else value


def as_text(value: Any) -> str:
    """A value as `-p` takes it."""
    value = _as_builtin(value)
    if isinstance(value, list | tuple):
        texts = [as_text(item) for item in value]
        plain = all(re.fullmatch(r"[^,\[\]'\"]+", text) for text in texts)
        return ",".join(texts) if plain else json.dumps(value, default=as_text)
    if isinstance(value, dict):
        return json.dumps(value, default=as_text) if value else ""
    if value is None or isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str | int | float | Path):
        return str(value)
    return f"<{getattr(value, '__name__', type(value).__name__)}>"


def as_plain(value: Any) -> Any:
    """A value as `run.json` holds it."""
    if isinstance(value, list | tuple):
        return [as_plain(item) for item in value]
    return value if isinstance(value, str | float | int | dict | None) else as_text(value)


def same(value: Any, usual: Any) -> bool:
    """Whether a value says the same as a default, however it was typed."""

    def items(given: Any) -> list[str]:
        found = []
        for item in as_list(as_text(given)):
            with contextlib.suppress(ValueError):
                item = repr(float(item))
            found.append(item.casefold())
        return found

    return items(value) == items(usual)


def can_be_typed(value: Any) -> bool:
    """Whether `-p` can give this value. It cannot give a function or a DataFrame."""
    value = _as_builtin(value)
    if isinstance(value, dict):
        return all(map(can_be_typed, value.values()))
    if isinstance(value, list | tuple):
        return all(map(can_be_typed, value))
    return isinstance(value, str | int | float | Path | None)


def command(name: str, parameters: dict[str, Parameter], values: dict[str, Any], full: bool) -> str:
    """The command that repeats a run. A value that cannot be typed must be saved in the notebook."""
    words = ["whaletrials", "report", name, *(["--full"] if full else [])]
    for parameter in parameters.values():
        value = values[parameter.name]
        usual = as_text(parameter.full if full else parameter.default)
        if can_be_typed(value) and as_text(value) != usual and _takes(parameter, value):
            words += ["-p", f"{parameter.name}={as_text(value)}"]
    return " ".join(map(quoted, words))


def _takes(parameter: Parameter, value: Any) -> bool:
    """The type of a computed default is not known, so `-p` may give it back as something else."""
    if not parameter.computed:
        return True
    with contextlib.suppress(InputError):
        return bool(parameter.convert(as_text(value)) == value)
    return False


def from_papermill(parameter: Parameter, value: Any) -> Any:
    """Plain papermill passes the words false and none as text, which Python would take for true."""
    kinds = parameter.kind.split(" | ")
    if not isinstance(value, str) or parameter.computed or value == parameter.default:
        return value
    means_none = "None" in kinds and value.casefold() in ("none", "null")
    return parameter.convert(value) if means_none or kinds[0] == "bool" else value
