"""All that can qualify a variant's class in a trial: each with its mark in the grid, and its words."""

from typing import NamedTuple


class Qualifier(NamedTuple):
    """One reason for caution about a class.

    Attributes:
        mark: it follows the class's initial in the grid.
        reason: what it means, to follow "because".
        sentence: for the headline. It names the `{trials}`, and may name the `{variants}`. Its
            `{other}` is that word if a refit has changed some class, and otherwise nothing.
    """

    mark: str
    reason: str
    sentence: str


FAILED_FIT = Qualifier(
    mark="!",
    reason="the fit fails",
    sentence="In {trials} the fit fails outright, so its classes cannot be relied on.",
)
FALL = Qualifier(
    mark="↓",
    reason="the latest data show a fall that the model cannot follow",
    sentence="In {trials} the latest data show a fall that the model cannot follow, so the stocks may "
    "be in a worse state than was tested.",
)
NO_CLASS = Qualifier(
    mark="†",
    reason="a stock that is caught has no class",
    sentence="In {trials} a stock that is caught under {variants} has no class.",
)
UNDETERMINED = Qualifier(
    mark="‡",
    reason="the size of a stock that is caught is not determined",
    sentence="In {trials} the data do not determine the size of a stock caught under {variants}.",
)
CHANGES = Qualifier(
    mark="~",
    reason="it changes when a misfit is allowed for",
    sentence="In {trials} allowing for a misfit changes the class of {variants}.",
)
BY_CHANCE = Qualifier(
    mark="?",
    reason="it could change by chance",
    sentence="In {trials} the class of {variants} is too close to call without more replicates.",
)
MISFIT = Qualifier(
    mark="#",
    reason="the model misses abundance data, but a refit gives the same class",
    sentence="In {trials} the model does not fit the abundance data, but allowing for that "
    "changes no {other}class.",
)
CAVEAT = Qualifier(
    mark="*",
    reason="the fit has a caveat, but a refit gives the same class",
    sentence="In {trials} the fit has a caveat, but allowing for it changes no {other}class.",
)
PARTLY_GONE = Qualifier(
    mark="°",
    reason="a stock is classed only on the replicates in which it is alive",
    sentence="In {trials} a stock is classed only on the replicates in which it is alive.",
)

# The gravest comes first. Only the first six can set a class aside.
QUALIFIERS = (
    FAILED_FIT,
    FALL,
    NO_CLASS,
    UNDETERMINED,
    CHANGES,
    BY_CHANCE,
    MISFIT,
    CAVEAT,
    PARTLY_GONE,
)
