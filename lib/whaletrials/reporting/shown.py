"""Which trials a figure draws when it has no room for all, and the words that say so."""

from collections.abc import Iterable

from whaletrials.errors import listed

_MOST_NAMED = 4


def with_hardest(trials: Iterable[str], hardest: str, most: int) -> list[str]:
    """The first few trials, in their order, with the hardest always among them.

    Args:
        trials: those to choose from.
        hardest: the one that must be drawn. It comes last if it would not otherwise be there.
        most: how many there is room for.
    """
    first_few = list(dict.fromkeys(trials))[:most]
    if hardest in first_few:
        return first_few
    return [*first_few[: most - 1], hardest]


def showing(shown: Iterable[str], among: Iterable[str], what: str = "trials") -> str:
    """A sentence to end a caption with, space first, or "" if the figure leaves nothing out.

    Args:
        shown: the names of those that are drawn.
        among: the names of all that were run.
        what: they are, in the plural.
    """
    # A name such as 1 is a number in some tables and a text in others.
    drawn = set(map(str, shown))
    left_out = [name for name in dict.fromkeys(map(str, among)) if name not in drawn]
    if not left_out:
        return ""
    names = f", and leaves out {listed(left_out)}" if len(left_out) <= _MOST_NAMED else ""
    return f" This figure shows {len(drawn)} of the {len(drawn) + len(left_out)} {what}{names}."
