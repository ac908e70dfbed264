"""From the names, files and functions that users give, to rules."""

import ast
import hashlib
import re
import sys
import types
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from whaletrials.errors import InputError, as_list, choose_one, unknown
from whaletrials.files.cells import read_bytes
from whaletrials.rules import simple
from whaletrials.rules.cla import TUNING_ALIASES, TUNINGS, cla
from whaletrials.rules.rule import Rule, check_rule, name_of, with_settings
from whaletrials.running.fingerprint import is_users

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
    for rule in (rule for place, rule in enumerate(given) if rule not in given[:place]):
        name, function = resolve_one(rule, **cla_settings)
        labels = (name if count == 1 else f"{name} {count}" for count in range(1, len(given) + 1))
        found[next(label for label in labels if label not in found)] = function
    return found


def resolve_one(rule: Any, **cla_settings: Any) -> tuple[str, Rule]:
    """One rule and its label, with a default for every setting."""
    label, function = find(rule, **cla_settings)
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
    """Run a user's file as a module that nothing can import, so that it travels to workers whole."""
    file, _, name = spec.rpartition(".py")
    path, name = Path(f"{file}.py").expanduser(), name.removeprefix(":")
    source = read_bytes(path)
    module = types.ModuleType(f"_rules_{hashlib.sha256(source).hexdigest()[:12]}")
    module.__file__ = str(path)
    loaded = set(sys.modules)
    sys.path.insert(0, str(path.absolute().parent))  # It may import helpers from beside it.
    sys.modules[module.__name__] = module  # Dataclasses look for their module while being defined.
    try:
        exec(compile(source, str(path), "exec"), vars(module))
    except Exception as error:
        raise InputError(f"{path} cannot be run. {type(error).__name__}: {error}") from None
    finally:
        sys.path.pop(0)
        # Forget the user's helpers too, so that an edit to one is seen the next time.
        for key in set(sys.modules) - loaded:
            if key == module.__name__ or is_users(sys.modules[key]):
                del sys.modules[key]
    functions = [key for key, value in vars(module).items() if callable(value) and key[0] != "_"]
    if not callable(vars(module).get(name)):
        raise unknown(f"function in {path}", name, functions)
    return name, vars(module)[name]
