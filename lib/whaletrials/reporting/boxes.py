"""Showing HTML in a notebook, and the boxes that hold an answer or a warning."""

import warnings
from collections.abc import Callable
from html import escape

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
    """Show some HTML as an output of the running cell.

    Args:
        html: the markup, with any text in it already escaped.
        place: where the rendered page puts it. With "top" it is beside the title, with "lab" it is left
            out, and with "" it stays with its cell.
    """
    metadata = {"whaletrials": place} if place else {}
    display({"text/html": html}, raw=True, metadata=metadata)


def show_box(kind: str, html: str, place: str = "top") -> None:
    """Show a coloured box.

    Args:
        kind: "answer" or "warning".
        html: the paragraph in it.
        place: where the rendered page puts it, as for `show`.
    """
    show(f'<div class="{kind}" style="{_STYLES[kind]}"><p>{html}</p></div>', place)


class WarningBoxes:
    """In a kernel, shows a `DataWarning` as the page does, and not as a line of stderr with a path.

    It keeps the accounts that were warned of, in case a notebook keeps nothing of such a table.
    """

    def __init__(self) -> None:
        self.doubted: list[Reading] = []
        self._usual: Callable[..., None] = warnings.showwarning
        if isinstance(self._usual, WarningBoxes):  # The set-up cell has been run before.
            self._usual = self._usual._usual
        if session.shell():
            warnings.showwarning = self

    def __call__(
        self, message: Warning | str, category: type[Warning], *place: object, **options: object
    ) -> None:
        """Show a warning, as `warnings.showwarning` does.

        Args:
            message: the warning, or its text.
            category: its class. All but a `DataWarning` are shown as usual.
            *place: the file and the line that raised it.
            **options: any more arguments of `warnings.showwarning`.
        """
        if not issubclass(category, DataWarning):
            self._usual(message, category, *place, **options)
            return
        show_box("warning", f"⚠ {escape(str(message))}", place="lab")
        if reading := getattr(message, "reading", None):
            self.doubted.append(reading)
