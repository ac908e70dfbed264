"""The options that a study declares, and the refusal of any that it does not."""

import functools
import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from typing import Self, TypeVar, cast

from whaletrials.errors import check_names

Method = TypeVar("Method", bound=Callable[..., object])


@dataclass(frozen=True, kw_only=True)
class Options:
    """What `project` can be told. Each study has a subclass, with a field for each of its options."""

    @classmethod
    def names(cls) -> list[str]:
        """The name of every option."""
        return [option.name for option in fields(cls)]

    @classmethod
    def given(cls, **options: object) -> Self:
        """The `options` that a user gave. One that is not known is refused, with a suggestion."""
        check_names("option", options, cls.names())
        return cls(**options)


def keywords_of(function: Callable[..., object]) -> list[str]:
    """The parameters that a `function` declares, and that can be given by name."""
    return [
        parameter.name
        for parameter in inspect.signature(function).parameters.values()
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
        and parameter.name != "self"
    ]


def gathers_keywords(function: Callable[..., object]) -> bool:
    """Whether a `function` takes any keyword, as the wrapper that a decorator makes does."""
    parameters = inspect.signature(function, follow_wrapped=False).parameters.values()
    return any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters)


def refusing_unknown(function: Method, what: str, also: Iterable[str] = ()) -> Method:
    """A function that refuses a mistyped keyword with a suggestion, where Python would just fail.

    Args:
        function: its signature declares the keywords that it takes.
        what: the word for one of them in a message, such as "option".
        also: further names that it takes, and gathers with `**`.
    """
    known = list(dict.fromkeys([*keywords_of(function), *also]))

    @functools.wraps(function)
    def guarded(*arguments: object, **keywords: object) -> object:
        check_names(what, keywords, known)
        return function(*arguments, **keywords)

    return cast(Method, guarded)
