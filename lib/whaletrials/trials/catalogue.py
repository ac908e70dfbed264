"""From the names, files and functions that users give, to rules."""

import ast
import re
from collections.abc import Mapping
from pathlib import Path

from whaletrials.errors import InputError, as_list, choose_one, unknown
from whaletrials.files.cells import read_bytes
from whaletrials.files.reading import warn_user
from whaletrials.files.workspace import located
from whaletrials.rules import simple
from whaletrials.rules.cla import TUNING_ALIASES, TUNINGS, cla
from whaletrials.rules.plausibility import implausible_settings
from whaletrials.rules.rule import (
    Rule,
    RuleChoice,
    RuleChoices,
    bare,
    check_rule,
    name_of,
    with_settings,
)
from whaletrials.running.users_code import run_file

_SIMPLE: dict[str, Rule] = {
    "constant_catch": simple.constant_catch,
    "pbr": simple.pbr,
    "interim_stand_in": simple.interim_stand_in,
}
_NAME_AND_SETTINGS = re.compile(r"(.*?)(\([^()]*\))?", re.DOTALL)
_IN_A_FILE = re.compile(r"\.py(:|$)")


def resolve(rules: RuleChoices, **cla_settings: object) -> dict[str, Rule]:
    """Rules by label.

    Args:
        rules: one rule, a list of them, or a dict of them by label. Each is a function; a built-in
            name (C, CL, NH, N, 0.60, pbr...); or `my_rules.py:cautious`. Settings may follow a name,
            as in `pbr(recovery_factor=0.1)`.
        **cla_settings: settings for those of them that are tunings of the Catch Limit Algorithm.
    """
    if isinstance(rules, Mapping):
        return {str(label): resolve_one(rule, **cla_settings)[1] for label, rule in rules.items()}
    by_label: dict[str, Rule] = {}
    given = as_list(rules)
    for place, rule in enumerate(given):
        if _is_among(rule, given[:place]):
            continue
        name, function = resolve_one(rule, **cla_settings)
        # Different rules may have one name. The later ones are numbered.
        label = name
        number = 1
        while label in by_label:
            number += 1
            label = f"{name} {number}"
        by_label[label] = function
    return by_label


def resolve_one(rule: RuleChoice, **cla_settings: object) -> tuple[str, Rule]:
    """The label and the function of a `rule`, ready to run. `cla_settings` are as for `resolve`."""
    label, function = find(rule, **cla_settings)
    for text in implausible_settings([function]):
        warn_user(text)
    return label, check_rule(function)


def find(rule: RuleChoice, **cla_settings: object) -> tuple[str, Rule]:
    """The label and the function of a `rule`, which may lack a setting. `cla_settings` are as above."""
    if callable(rule):
        return name_of(rule), rule
    parts = _NAME_AND_SETTINGS.fullmatch(str(rule).strip())
    assert parts is not None  # The pattern matches any text.
    name = parts[1].strip()
    settings = parts[2] or ""
    if _IN_A_FILE.search(name):
        name, function = _from_file(name)
    else:
        name = choose_one("rule", TUNING_ALIASES.get(name, name), [*TUNINGS, *_SIMPLE])
        function = _SIMPLE[name] if name in _SIMPLE else _tuned_cla(name, cla_settings)
    return name + settings, with_settings(function, **_parse_settings(settings))


def needs_no_catches(rule: Rule | None) -> bool:
    """Whether a `rule` is one of the simple ones, which look only at the surveys."""
    return rule is not None and any(bare(rule) is function for function in _SIMPLE.values())


def _is_among(rule: RuleChoice, others: list[RuleChoice]) -> bool:
    """Two objects that compare equal may still be different rules."""
    return any(rule is other or (isinstance(rule, str) and rule == other) for other in others)


def _tuned_cla(name: str, settings: Mapping[str, object]) -> Rule:
    tuning = TUNINGS[name]
    return with_settings(cla, probability=tuning.probability, slope=tuning.slope, **settings)


def _parse_settings(text: str) -> dict[str, object]:
    """From text such as "(rate=0.02)". Only literals are read, so nothing in it is run."""
    try:
        call = ast.parse(f"rule{text or '()'}", mode="eval").body
        if isinstance(call, ast.Call) and not call.args:
            return {str(word.arg): ast.literal_eval(word.value) for word in call.keywords}
    except (SyntaxError, ValueError):
        pass
    raise InputError(f"A rule's settings must look like (name=1.5, other=2), not {text}.")


def _from_file(file_and_name: str) -> tuple[str, Rule]:
    stem, _, name = file_and_name.rpartition(".py")
    name = name.removeprefix(":")
    path = Path(f"{stem}.py")
    source = read_bytes(path)
    try:
        defined = run_file(source, located(path).absolute())
    except (Exception, SystemExit) as error:
        raise InputError(f"{path} cannot be run. {type(error).__name__}: {error}") from None
    if not callable(defined.get(name)):
        public = [key for key, value in defined.items() if callable(value) and key[0] != "_"]
        raise unknown(f"function in {path}", name, public)
    return name, defined[name]
