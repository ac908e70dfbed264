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
from whaletrials.reporting.value_texts import as_text, can_be_typed

_TRUTH = {"true": True, "yes": True, "on": True, "1": True}
_TRUTH |= {"false": False, "no": False, "off": False, "0": False}
_WORDS = {"int": "a whole number", "float": "a number", "bool": "true or false", "str": "text"}
_JSON_STARTS = ('["', "[{", "[[", '{"')
_BAR_OUTSIDE_BRACKETS = r"\|(?![^\[]*\])"


@dataclass(frozen=True)
class Declaration:
    """One declaration in the cell tagged `parameters`.

    Attributes:
        name: of the variable.
        kind: its type as text, such as "list[str]" or "float | None".
        default: the value in the notebook, or None if that is computed.
        full: its value under `--full`.
        meaning: its comment.
        computed: whether the notebook must be run to know its default.
    """

    name: str
    kind: str
    default: Any
    full: Any
    meaning: str
    computed: bool = False

    def convert(self, value: object) -> object:
        """A `value` from the command line or from YAML, as the declared type."""
        try:
            return _as_first_that_fits(value, self.kind)
        except ValueError:
            wanted = _WORDS.get(self.kind.removesuffix(" | None"), f"of type {self.kind}")
            raise InputError(f"Parameter {self.name} must be {wanted}, not {value!r}.") from None


def _as_first_that_fits(value: object, union: str) -> object:
    """A value as one of the types of a union such as "int | str". It raises ValueError if none fits."""
    kinds = [kind.strip() for kind in re.split(_BAR_OUTSIDE_BRACKETS, union)]
    if "None" in kinds and str(value).casefold() in ("none", "null", ""):
        return None
    for kind in kinds:
        with contextlib.suppress(ValueError, KeyError, TypeError):
            return _as_kind(value, kind)
    raise ValueError


def _as_kind(value: object, kind: str) -> object:
    """A value as one type, such as "int" or "list[str]"."""
    outer, _, inner = kind.removesuffix("]").partition("[")
    if isinstance(value, str) and value.startswith(_JSON_STARTS) and outer != "str":
        value = json.loads(value)
    if outer == "list" and not isinstance(value, dict):
        return [_as_first_that_fits(item, inner) for item in as_list(value)]
    if outer == "dict":
        _, _, kind_of_items = inner.partition(",")
        return _as_dict(value, kind_of_items)
    return _as_scalar(value, outer)


def _as_dict(value: object, kind_of_items: str) -> dict[str, object]:
    """A dictionary, which may be typed as "a=1,b=2". Its keys are always text."""
    pairs: Any = value  # If this holds no pairs, `dict` raises the error that says so.
    if isinstance(value, str):
        pairs = [pair.split("=", 1) for pair in as_list(value)]
    return {str(key): _as_first_that_fits(item, kind_of_items) for key, item in dict(pairs).items()}


def _as_scalar(value: object, kind: str) -> object:
    """A single value. For a type that is not known here, it is left as it is."""
    is_single = value is not None and not isinstance(value, list | dict)
    if kind == "None" or (kind in _WORDS and not is_single):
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
    """The cells of the notebook at `path`, each with its `source` as one string and its `tags`."""
    try:
        notebook = json.loads(path.read_text(encoding="utf-8-sig"))
        return [
            cell | {"source": "".join(cell["source"]), "tags": cell["metadata"].get("tags", [])}
            for cell in notebook["cells"]
        ]
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{path}: this is not a Jupyter notebook.") from None


def title(path: Path) -> str:
    """The first heading of the notebook at `path`, or else the name of its file."""
    texts = "\n".join(cell["source"] for cell in cells(path) if cell["cell_type"] == "markdown")
    heading = re.search(r"^# +(.+)", texts, re.MULTILINE)
    return heading[1] if heading else path.stem


def declared(path: Path) -> dict[str, Declaration]:
    """The parameters that the notebook at `path` declares, by name."""
    source = next((cell["source"] for cell in cells(path) if "parameters" in cell["tags"]), "")
    parameters: dict[str, Declaration] = {}
    lines_read = 0
    try:
        comments = _comments_by_line(source)
        for statement in ast.parse(source).body:
            # A statement has every comment since the statement before it.
            last_line = statement.end_lineno or statement.lineno
            texts = [text for line, text in comments.items() if lines_read < line <= last_line]
            lines_read = last_line
            if not isinstance(statement, ast.Assign | ast.AnnAssign):
                continue
            for name in _names_set_by(statement):
                parameters[name] = _parameter(
                    name, statement, comment=" ".join(texts), earlier=parameters.get(name)
                )
    except (SyntaxError, ValueError, tokenize.TokenError):
        raise InputError(
            f"{path}: the parameters cell cannot be read after line {lines_read}."
        ) from None
    return parameters


def _comments_by_line(source: str) -> dict[int, str]:
    comments = {}
    for token in tokenize.generate_tokens(io.StringIO(source).readline):
        if token.type == tokenize.COMMENT:
            line, _ = token.start
            comments[line] = token.string.removeprefix("#").strip()
    return comments


def _names_set_by(statement: ast.Assign | ast.AnnAssign) -> list[str]:
    if statement.value is None:  # It gives only a type.
        return []
    targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
    return [ast.unparse(target) for target in targets]


def _parameter(
    name: str, statement: ast.Assign | ast.AnnAssign, comment: str, earlier: Declaration | None
) -> Declaration:
    """One that is set a second time keeps its `earlier` type and meaning, unless it is given new ones."""
    assert statement.value is not None
    try:
        default = ast.literal_eval(statement.value)
        computed = False
    except ValueError:  # A value such as a DataFrame or a function is not known until it is run.
        default = None
        computed = True

    if isinstance(statement, ast.AnnAssign):
        kind = _spelt(statement.annotation)
    elif earlier:
        kind = earlier.kind
    else:
        kind = _kind_of(default)

    meaning, _, full_text = comment.partition("[full:")
    meaning = meaning.strip()
    if earlier and not meaning:
        meaning = earlier.meaning
    full = ast.literal_eval(full_text.strip().removesuffix("]")) if full_text else default
    return Declaration(
        name=name, kind=kind, default=default, full=full, meaning=meaning, computed=computed
    )


def _spelt(annotation: ast.expr) -> str:
    """A type as text, with `Optional` and `Union` written as bars."""
    if isinstance(annotation, ast.Subscript):
        outer = ast.unparse(annotation.value)
        if outer == "Optional":
            return f"{_spelt(annotation.slice)} | None"
        if outer == "Union" and isinstance(annotation.slice, ast.Tuple):
            return " | ".join(_spelt(member) for member in annotation.slice.elts)
    return ast.unparse(annotation)


def _kind_of(default: object) -> str:
    """The type of a parameter that declares none."""
    if isinstance(default, list | tuple):
        kind_of_items = _kind_of(default[0]) if default else "str"
        return f"list[{kind_of_items}]"
    if default is None:
        return "int | float | str | None"
    return type(default).__name__


def command(
    name: str, parameters: dict[str, Declaration], values: dict[str, Any], full: bool
) -> str:
    """The command that repeats a run. A value that cannot be typed must be saved in the notebook.

    Args:
        name: the report's, or the path of its notebook.
        parameters: as the notebook declares them.
        values: those of the run, by name. Only the ones that are not the notebook's are written.
        full: whether the run was made with `--full`.
    """
    words = ["whaletrials", "report", name]
    if full:
        words.append("--full")
    for parameter in parameters.values():
        value = values[parameter.name]
        usual = as_text(parameter.full if full else parameter.default)
        if can_be_typed(value) and as_text(value) != usual and _survives_typing(parameter, value):
            words += ["-p", f"{parameter.name}={as_text(value)}"]
    return " ".join(quoted(word) for word in words)


def _survives_typing(parameter: Declaration, value: object) -> bool:
    """The type of a computed default is not known, so `-p` may give it back as something else."""
    if not parameter.computed:
        return True
    if getattr(value, "ndim", 0) > 0:  # An array would come back as text.
        return False
    try:
        return bool(parameter.convert(as_text(value)) == value)
    except InputError:
        return False


def from_papermill(parameter: Declaration, value: object) -> object:
    """Plain papermill passes the words false and none as text, which Python would take for true.

    Args:
        parameter: its declaration.
        value: what the notebook was given. Only such a word is converted.
    """
    if not isinstance(value, str) or parameter.computed or value == parameter.default:
        return value
    kinds = parameter.kind.split(" | ")
    means_none = "None" in kinds and value.casefold() in ("none", "null")
    if means_none or kinds[0] == "bool":
        return parameter.convert(value)
    return value
