"""The public names, signatures, flags and notebook parameters of the library that is imported."""

import contextlib
import inspect
import io
import re
import typing

import whaletrials as wt
from whaletrials.cli import main

POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
GATHERING = ("VAR_POSITIONAL", "VAR_KEYWORD")
REQUIRED = "required"
NOT_A_LITERAL = "an object"
# Users meet these classes only as what a function returns, so that is how they are found.
RETURNED_BY = ("catch_limit", "compare", "read_study", "tune", "verdict", "read_study().condition")


def find(path):
    """The object at a path such as `Result.select`. `tune()` is the class that `tune` returns."""
    found = wt
    for name in path.split("."):
        found = getattr(found, name.removesuffix("()"))
        if name.endswith("()"):
            found = typing.get_type_hints(found)["return"]
    return found


def is_ours(thing):
    return getattr(thing, "__module__", "").startswith("whaletrials")


def default_of(parameter):
    if parameter.default is parameter.empty:
        return REQUIRED
    if isinstance(parameter.default, bool | int | float | str | tuple | None):
        return repr(parameter.default)
    return NOT_A_LITERAL


def signature_of(function):
    """The name, kind and default of each parameter. Types may be reworded, and are left out."""
    parameters = inspect.signature(function).parameters.values()
    return [
        [parameter.name, parameter.kind.name, default_of(parameter)] for parameter in parameters
    ]


def members_of(cls):
    """The public methods, properties and fields that a class has from this library."""
    names = set()
    for base in filter(is_ours, cls.__mro__):
        names.update(vars(base))
        names.update(inspect.get_annotations(base))
    return sorted(name for name in names if not name.startswith("_"))


def promised_in(module_name, notebook_code):
    """The names that a public module exports, and those that the released notebooks call."""
    module = find(module_name)
    called = re.findall(rf"\b{module_name}\.([A-Za-z]\w*)", notebook_code)
    names = {*getattr(module, "__all__", ()), *called}
    return sorted(name for name in names if hasattr(module, name))


def describe(notebook_code):
    """Each promised name with its members, if it is a class, and each promised signature."""
    paths = list(wt.__all__)
    for name in wt.__all__:
        if inspect.ismodule(find(name)):
            paths += [f"{name}.{member}" for member in promised_in(name, notebook_code)]
    paths += [f"{name}()" for name in RETURNED_BY]

    signatures = {}
    members = {}
    for path in paths:
        thing = find(path)
        is_class = inspect.isclass(thing)
        members[path] = members_of(thing) if is_class else []
        for name in members[path]:
            if inspect.isroutine(method := getattr(thing, name, None)):
                signatures[f"{path}.{name}"] = signature_of(method)
        is_error = is_class and issubclass(thing, Exception)
        if callable(thing) and not is_error and not path.endswith("()"):
            signatures[path] = signature_of(thing)
    return {"names": members, "signatures": signatures}


def breaks(released, current):
    """The ways in which a call that fitted the released signature would now fail, or differ."""
    found = []
    released_names = {name for name, _, _ in released}
    current_by_name = {name: (place, *rest) for place, (name, *rest) in enumerate(current)}
    current_kinds = {kind for _, kind, _ in current}
    added = [
        (name, default)
        for name, kind, default in current
        if name not in released_names and kind not in GATHERING
    ]

    for place, (name, kind, default) in enumerate(released):
        if kind in GATHERING:
            # Declared options may take the place of `**options`. The notebooks show if they do.
            is_declared_now = kind == "VAR_KEYWORD" and added
            if kind not in current_kinds and not is_declared_now:
                found.append(f"{name} is gone")
            continue
        if name not in current_by_name:
            found.append(f"{name} is gone")
            continue
        new_place, new_kind, new_default = current_by_name[name]
        if kind in POSITIONAL and (new_kind not in POSITIONAL or new_place != place):
            found.append(f"{name} has moved")
        if kind != "POSITIONAL_ONLY" and new_kind == "POSITIONAL_ONLY":
            found.append(f"{name} cannot be given by name")
        if default not in (REQUIRED, new_default):
            found.append(f"the default of {name} was {default} and is {new_default}")

    found += [f"{name} is new and required" for name, default in added if default == REQUIRED]
    return found


def printed_by(arguments):
    with contextlib.redirect_stdout(io.StringIO()) as output, contextlib.suppress(SystemExit):
        main(arguments)
    return output.getvalue()


def commands():
    return re.findall(r"^    (\w+)\s", printed_by(["--help"]), flags=re.MULTILINE)


def flags_of(command):
    """What the help says of each flag: whether it takes a value, and whether it is required."""
    usage, _, details = printed_by([*command.split(), "--help"]).partition("\n\n")
    required = re.sub(r"\[[^\]]*\]", "", usage).split()
    flags = {}
    for forms in re.findall(r"^  (-\S+(?: \S+)*)", details, flags=re.MULTILINE):
        takes_value = not forms.split()[-1].startswith("-")
        for flag in re.findall(r"(?<!\S)--?\w[\w-]*", forms):
            flags[flag] = {"takes_value": takes_value, "required": flag in required}
    return flags


def parameters_of(report):
    """The default of each parameter of a report, as `whaletrials list` shows it."""
    pattern = r"^(\w+): .*? = (.*?)(?:  \(--full.*)?$"
    return dict(re.findall(pattern, printed_by(["list", report]), flags=re.MULTILINE))
