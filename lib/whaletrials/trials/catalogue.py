"""From the names, files and functions that users give, to rules."""

import ast
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from whaletrials.errors import InputError, as_list, choose_one, unknown
from whaletrials.files.cells import read_bytes
from whaletrials.files.reading import warn_user
from whaletrials.files.workspace import located
from whaletrials.rules import simple
from whaletrials.rules.cla import TUNING_ALIASES, TUNINGS, cla
from whaletrials.rules.plausibility import implausible_settings
from whaletrials.rules.rule import Rule, check_rule, name_of, with_settings
from whaletrials.running.users_code import run_file

_SIMPLE = {
    rule.__name__: rule for rule in (simple.constant_catch, simple.pbr, simple.interim_stand_in)
}


def resolve(rules: Any, **cla_settings: Any) -> dict[str, Rule]:
    """Rules by label, from one or a list of these, or from a dict of them by label:

    a function; a built-in name (C, CL, NH, N, 0.60, pbr...); or `my_rules.py:cautious`.
    Settings may follow a name, as in `pbr(recovery_factor=0.1)`. `cla_settings` go to the tunings.
    """
    if isinstance(rules, Mapping):
        return {str(label): resolve_one(rule, **cla_settings)[1] for label, rule in rules.items()}
    found: dict[str, Rule] = {}
    given = as_list(rules)
    for rule in (rule for place, rule in enumerate(given) if not _is_among(rule, given[:place])):
        name, function = resolve_one(rule, **cla_settings)
        labels = (name if count == 1 else f"{name} {count}" for count in range(1, len(given) + 1))
        found[next(label for label in labels if label not in found)] = function
    return found


def needs_no_catches(rule: Rule | None) -> bool:
    """Whether a rule is one of the simple ones, which look only at the surveys."""
    return any(getattr(rule, "func", rule) is each for each in _SIMPLE.values())


def _is_among(rule: Any, others: list[Any]) -> bool:
    """Two objects that compare equal may still be different rules."""
    return any(rule is other or (isinstance(rule, str) and rule == other) for other in others)


def resolve_one(rule: Any, **cla_settings: Any) -> tuple[str, Rule]:
    """One rule and its label, with a default for every setting."""
    label, function = find(rule, **cla_settings)
    for text in implausible_settings([function]):
        warn_user(text)
    return label, check_rule(function)


def find(rule: Any, **cla_settings: Any) -> tuple[str, Rule]:
    """One rule and its label."""
    if callable(rule):
        return name_of(rule), rule
    call = re.fullmatch(r"(.*?)(\([^()]*\))?", str(rule).strip(), re.DOTALL)
    name, settings = (call[1].strip(), call[2] or "") if call else ("", "")
    if re.search(r"\.py(:|$)", name):
        name, function = _from_file(name)
    else:
        name = choose_one("rule", TUNING_ALIASES.get(name, name), [*TUNINGS, *_SIMPLE])
        function = _SIMPLE.get(name) or with_settings(
            cla, probability=TUNINGS[name].probability, slope=TUNINGS[name].slope, **cla_settings
        )
    return name + settings, with_settings(function, **_parse_settings(settings))


def _parse_settings(text: str) -> dict[str, Any]:
    try:
        call = ast.parse(f"rule{text or '()'}", mode="eval").body
        if isinstance(call, ast.Call) and not call.args:
            return {str(each.arg): ast.literal_eval(each.value) for each in call.keywords}
    except (SyntaxError, ValueError):
        pass
    raise InputError(f"A rule's settings must look like (name=1.5, other=2), not {text}.")


def _from_file(spec: str) -> tuple[str, Rule]:
    file, _, name = spec.rpartition(".py")
    path, name = Path(f"{file}.py"), name.removeprefix(":")
    source = read_bytes(path)
    try:
        defined = run_file(source, located(path).absolute())
    except (Exception, SystemExit) as error:
        raise InputError(f"{path} cannot be run. {type(error).__name__}: {error}") from None
    functions = [key for key, value in defined.items() if callable(value) and key[0] != "_"]
    if not callable(defined.get(name)):
        raise unknown(f"function in {path}", name, functions)
    return name, defined[name]
