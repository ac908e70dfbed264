"""Die-offs: runs of years in which the north stock's survival has an estimated factor of its own.

Draws are plain arrays by name, here and in a saved result. So the years of a die-off travel in the
name of its parameter, as in `survival_1999_2000`. Only this module writes and reads such names.
"""

import re
from typing import NamedTuple

from whaletrials.numerics.kernel import Array

_PARAMETER = re.compile(r"survival_(?P<first>\d{4})_(?P<last>\d{4})")


class DieOff(NamedTuple):
    """One die-off, with its drawn effect.

    Attributes:
        years: those that the stock enters with a loss.
        survival: the share that survives on entering each of them, as [lane]. Above 1 it is a boom.
    """

    years: range
    survival: Array


def die_off_parameter(first_year: int, last_year: int) -> str:
    """The name of the parameter for a die-off from `first_year` to `last_year`."""
    return f"survival_{first_year}_{last_year}"


def die_offs_in(drawn: dict[str, Array]) -> list[DieOff]:
    """Every die-off that has a parameter among those `drawn`."""
    found = []
    for name, survival in drawn.items():
        if match := _PARAMETER.fullmatch(name):
            years = range(int(match["first"]), int(match["last"]) + 1)
            found.append(DieOff(years=years, survival=survival))
    return found
