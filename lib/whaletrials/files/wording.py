"""How the reader's messages quote what is in a user's table."""

from collections.abc import Iterable

_LONGEST_QUOTATION = 40  # Characters.


def quoted_list(texts: Iterable[object], most: int = 30) -> str:
    """Headers or values as a message quotes them, such as "'Year', 'Catch' and 3 more".

    Args:
        texts: what the table says. A long one is cut short.
        most: how many are quoted. The rest are only counted.
    """
    quotations = [repr(str(text)[:_LONGEST_QUOTATION]) for text in texts]
    shown = ", ".join(quotations[:most])
    if len(quotations) > most:
        return f"{shown} and {len(quotations) - most:,} more"
    return shown
