"""Showing HTML in a notebook, and the boxes that hold an answer or a warning."""

import warnings
from collections.abc import Callable
from html import escape
from typing import Any

from IPython.display import display

from whaletrials.errors import DataWarning
from whaletrials.files.reading import Reading
from whaletrials.reporting import session

# Written on the element, since JupyterLab has none of the page's styles.
_BOX = "margin:1em 0;padding:.3em 1.1em;color:#1d2327;border-left:4px solid {};background:{}"
_STYLES = {
    "answer": _BOX.format("#0072b2", "#eef6fb"),
    "warning": _BOX.format("#d55e00", "#fdf3ea"),
}


def show(html: str, place: str = "") -> None:
    """`place` is "top" for what the rendered page puts beside its title, or "lab" to leave it out."""
    display({"text/html": html}, raw=True, metadata={"whaletrials": place} if place else {})


def show_box(kind: str, html: str, place: str = "top") -> None:
    """An "answer" or a "warning"."""
    show(f'<div class="{kind}" style="{_STYLES[kind]}"><p>{html}</p></div>', place)


class WarningBoxes:
    """In a kernel, shows a `DataWarning` as the page does, and not as a line of stderr with a path.

    It keeps the accounts that were warned of, in case a notebook keeps nothing of such a table.
    """

    def __init__(self) -> None:
        self.doubted: list[Reading] = []
        self._usual: Callable[..., None] = warnings.showwarning
        if isinstance(self._usual, WarningBoxes):
            self._usual = self._usual._usual
        if session.shell():
            warnings.showwarning = self

    def __call__(self, message: Any, category: type[Warning], *place: Any, **options: Any) -> None:
        """Show a warning, as `warnings.showwarning` does."""
        if not issubclass(category, DataWarning):
            self._usual(message, category, *place, **options)
            return
        show_box("warning", f"⚠ {escape(str(message))}", "lab")
        if reading := getattr(message, "reading", None):
            self.doubted.append(reading)
