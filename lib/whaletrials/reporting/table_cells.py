"""The text of one cell of a table: a rounded number, perhaps with its error and its published value."""

import math
import re
from numbers import Integral, Real

import numpy as np
import pandas as pd

_LEAST_WITH_COMMA = 10_000  # A smaller whole number may be a year.
_COUNTS_BELOW = 1000
_NUMBER = r"−?\d[\d,]*(?:\.\d+)?"
_QUANTITY = re.compile(
    rf"(?P<value>{_NUMBER})"
    rf"(?:\u00a0±\u00a0(?P<error>{_NUMBER}))?"
    rf"(?: \((?P<published>{_NUMBER})\))?"
)


class Quantity(str):
    """The text "value ± error (published)", which keeps its numbers for a workbook.

    Attributes:
        value: ours, before it was rounded.
        error: its Monte Carlo error, or nan.
        published: the value that it is compared with, or nan.
    """

    value: float
    error: float
    published: float


def rounded(value: object, digits: int = 3) -> str:
    """A cell as text. A missing one is empty, and True and False are "yes" and "no".

    Args:
        value: a number, or anything else that a table holds.
        digits: the decimals of a number below 1, and the significant figures of a larger one. No figure
            before the decimal point is lost.
    """
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, Real):
        return "" if pd.isna(value) is True else str(value)  # Of a list, `isna` gives an array.
    if isinstance(value, Integral):
        return f"{value:,}" if abs(int(value)) >= _LEAST_WITH_COMMA else str(value)
    number = float(value)
    if not math.isfinite(number):
        return "" if math.isnan(number) else str(number)
    text = f"{number:,.{_decimals(number, digits)}f}"
    reads_as_zero = not text.strip("-0.")
    if reads_as_zero:
        return text.lstrip("-")
    return text.replace("-", "−")


def _decimals(number: float, digits: int) -> int:
    size = abs(float(f"{number:.{digits}g}"))  # Rounded first, since 9.999 is shown as 10.0.
    if size < 1:
        return digits
    whole_figures = math.floor(math.log10(size)) + 1
    return max(digits - whole_figures, 0)


def quantity(
    value: float,
    error: float = math.nan,
    published: float = math.nan,
    digits: int = 3,
    figures: int | None = None,
) -> Quantity:
    """A cell that reads "value ± Monte Carlo error (published)".

    Args:
        value: ours.
        error: its Monte Carlo error, which is shown to the same decimals. With nan it is left out.
        published: the value to compare with. With nan it is left out.
        digits: the decimals of a number below 1, and the significant figures of a larger one.
        figures: the most significant figures of a large number, whose error is then rounded up. By
            default it is shown whole.
    """
    if figures and 10**figures <= abs(value) < math.inf:
        whole_figures = math.floor(math.log10(abs(value))) + 1
        step = 10.0 ** (whole_figures - figures)
        text = _text_of(
            value=np.round(value / step) * step,
            error=np.ceil(error / step) * step,
            published=np.round(published / step) * step,
            digits=digits,
        )
    else:
        text = _text_of(value=value, error=error, published=published, digits=digits)
    cell = Quantity(text)
    cell.value = value
    cell.error = error
    cell.published = published
    return cell


def _text_of(value: float, error: float, published: float, digits: int) -> str:
    is_count = math.isnan(error) and float(value).is_integer() and abs(value) < _COUNTS_BELOW
    text = rounded(int(value) if is_count else value, digits)
    if math.isfinite(error) and math.isfinite(value):
        text += f"\u00a0±\u00a0{error:,.{_decimals(value, digits)}f}"
    if math.isfinite(published):
        printed = rounded(published, digits)
        if "." in printed:  # Zeros at its end would claim more precision than the paper may have.
            printed = printed.rstrip("0").rstrip(".")
        text += f" ({printed})"
    return text


def as_quantity(cell: object) -> object:
    """A cell with its numbers again, as far as they are shown, if pandas has made it a plain string.

    Args:
        cell: any cell of a table. All but a text such as "0.72 ± 0.01 (0.73)" are returned as they are.
    """
    if type(cell) is not str:
        return cell
    found = _QUANTITY.fullmatch(cell)
    if not found or not (found["error"] or found["published"]):
        return cell
    restored = Quantity(cell)
    restored.value = _number_in(found["value"])
    restored.error = _number_in(found["error"])
    restored.published = _number_in(found["published"])
    return restored


def _number_in(text: str | None) -> float:
    if not text:
        return math.nan
    return float(text.replace(",", "").replace("−", "-"))
