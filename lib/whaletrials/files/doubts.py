"""Signs that a table does not mean what it would be read as. They lie in the columns not used.

What cannot be right is refused, and what may be is read with a warning. Each says which choice
settles it. Advice fills in a header or a value only where every reading that it leads to is sound.

Most checks are given `labels`, the text of the columns that are neither used nor set aside, and the
user's `choices`, from which the advice is written. Tables are indexed by the file's row numbers.
"""

import re
from collections.abc import Iterator, Sequence

import pandas as pd

from whaletrials.files import vocabulary
from whaletrials.files.choices import Choices
from whaletrials.files.numbers import ONLY_TOTAL, TOTAL_WORD, is_blank, is_number, label, simplified
from whaletrials.files.reading import Doubt
from whaletrials.files.vocabulary import says
from whaletrials.files.wording import quoted_list


def _values(column: pd.Series) -> list[str]:
    """The different things that a column says, each as it is first written."""
    # Read from the bottom, so that an earlier spelling replaces a later one.
    from_the_bottom = column.unique()[::-1]
    spellings = {label(text): text for text in from_the_bottom if not is_blank(text)}
    return list(reversed(spellings.values()))


def _is_numeric(column: pd.Series) -> bool:
    values = _values(column.head(2000))
    return bool(values) and all(map(is_number, values))


def _rows_advice(name: str, choices: Choices) -> str:
    return f"Choose the rows, as in {choices.advice(f'{name}==VALUE')}."


def _keeps_all(name: str, choices: Choices) -> str:
    return f"set the column aside, as in {choices.advice(f'{name}=')}."


def _rows_or_all(name: str, choices: Choices) -> str:
    return f"{_rows_advice(name, choices)} Or, if that is right, {_keeps_all(name, choices)}"


def _refusal(cause: str, name: str, choices: Choices) -> Doubt:
    """A refusal that a choice of rows by the column with this `name` would settle."""
    return Doubt(f"{cause}. {_rows_advice(name, choices)}", refused=True)


def hidden_rows(rows: Sequence[int], choices: Choices) -> Doubt:
    """The doubt about `rows` that a sheet hides. A filter there is none of the user's `choices`."""
    numbers = quoted_list(rows, most=8).replace("'", "")
    return Doubt(
        f"hidden rows are read with the rest: {numbers}. To leave "
        f"them out, delete them or choose rows, as in {choices.advice('HEADER==VALUE')}.",
        rows=tuple(rows),
    )


def mixed_labels(labels: pd.DataFrame, choices: Choices) -> Iterator[Doubt]:
    """Refuse unused `labels` that name several species or stocks, with advice on the `choices`."""
    for name in labels:
        if not says(vocabulary.KIND, name):
            continue
        values = _values(labels[name])
        # A column such as "Stock size" holds measurements, but "Species code" does not.
        is_measured = _is_numeric(labels[name]) and not re.search("species|code|id", name.lower())
        if len(values) > 1 and not is_measured:
            cause = f"column {name!r} has {quoted_list(values)}, which cannot be one series"
            yield _refusal(cause, name, choices)


def several_areas(
    name: str, areas: pd.Series, years: pd.Series, choices: Choices, sums: bool
) -> str:
    """The advice for a column that names several areas, where one series is needed.

    Args:
        name: the column's header.
        areas: each row's area.
        years: each row's year.
        choices: what the user has chosen so far.
        sums: whether rows may be added up, as catches may.
    """
    text = f"It has {quoted_list(_values(areas))}. {_rows_advice(name, choices)}"
    if sums:
        return f"{text} Or add them up, as in {choices.advice(f'sum_over={name}')}."
    if areas.groupby(years).nunique().max() > 1:
        return text
    return f"{text} If they are all names for one area, {_keeps_all('area', choices)}"


def _tells_apart(column: pd.Series, groups: pd.Series) -> int:
    """How many more rows can be told apart with this column than by their groups alone."""
    return len(set(zip(groups, column.map(label), strict=True))) - groups.nunique()


def _groups(keys: pd.DataFrame) -> pd.Series:
    """A number for each row, which is the same for rows with the same keys."""
    return keys.groupby(list(keys), dropna=False, sort=False).ngroup()


def repeats(keys: pd.DataFrame, unused: pd.DataFrame, choices: Choices, sums: bool) -> str:
    """What differs between rows that share their keys, and the choices that follow. It may be "".

    Args:
        keys: the columns, such as the year, that should tell the rows apart.
        unused: the text of the columns that are not used.
        choices: what the user has chosen so far.
        sums: whether rows may be added up, as catches may.
    """
    shared = keys.duplicated(keep=False)
    groups = _groups(keys[shared])
    unused = unused[shared]
    gains = {name: _tells_apart(unused[name], groups) for name in unused}
    differing = [name for name in gains if gains[name]]
    if not differing:
        return ""
    # The likeliest cause comes first: a column of words that tells many rows apart, and is no note.
    differing.sort(
        key=lambda name: (_is_numeric(unused[name]), -gains[name], says(vocabulary.PROSE, name))
    )
    rivals = [name for name in differing if _must_not_be_summed(name, unused[name])]
    name = rivals[0] if rivals else differing[0]
    values = quoted_list(_values(unused[name]), most=12)
    text = f" They differ in {quoted_list(differing, most=8)}; {name!r} has {values}. "
    text += _rows_advice(name, choices)
    if sums and not rivals:
        summed = choices.advice(f"sum_over={name}")
        text += f" If each is a part of the whole, add them up, as in {summed}."
    return text


def _must_not_be_summed(name: str, column: pd.Series) -> bool:
    """Whether a column names species, rival versions of a series, or parts beside their total."""
    return says(vocabulary.KIND, name) or says(vocabulary.VERSION, name) or _has_whole(column)


def _has_whole(column: pd.Series) -> bool:
    """Whether some label in a column stands for the whole, as "Total" or "All areas" does."""
    values = _values(column)
    totals = [value for value in values if TOTAL_WORD.match(value)]
    if 0 < len(totals) < len(values):
        return True
    return any(vocabulary.WHOLE.fullmatch(label(value)) for value in values)


def summed_totals(summed: pd.DataFrame, choices: Choices) -> Iterator[Doubt]:
    """Refuse a total among the parts in the columns that are `summed` over by the user's `choices`."""
    for name in summed:
        values = _values(summed[name])
        if len(values) > 1 and _has_whole(summed[name]):
            cause = f"column {name!r} has {quoted_list(values)}: a sum would count the whales twice"
            yield _refusal(cause, name, choices)


def other_places(labels: pd.DataFrame, keys: pd.DataFrame, choices: Choices) -> Iterator[Doubt]:
    """Labels that tell apart the rows of one year, or that name several areas over the years.

    Args:
        labels: the text of the columns that are not used.
        keys: the year of each row, and any area or other key.
        choices: what the user has chosen so far.
    """
    shared = keys.duplicated(keep=False)
    groups = _groups(keys[shared])
    for name in labels:
        column = labels[name]
        if _is_measured(name, column) or says(vocabulary.KIND, name):
            continue
        values = _values(column)
        if len(values) < 2:
            continue
        is_place = says(vocabulary.PLACE, name)
        has = f"column {name!r} has {quoted_list(values, most=12)}"
        if _tells_apart(column[shared], groups):
            has += ", and tells apart rows of one year"
            is_only_notes = (
                says(vocabulary.PROSE, name) and len(labels.columns) > 1 and column.is_unique
            )
            if is_place or _has_whole(column[shared]):
                cause = f"{has}. Parts of an area are not repeat surveys of it"
                yield _refusal(cause, name, choices)
            elif not is_only_notes:
                yield Doubt(
                    f"{has}. They are read as repeat surveys of the same whales. "
                    f"{_rows_or_all(name, choices)}",
                    rows=tuple(keys.index[shared]),
                )
        elif is_place and "area" not in keys and not _is_chosen(name, choices):
            yield Doubt(
                f"{has}, which are read as one area. {_rows_or_all(name, choices)}",
                rows=tuple(keys.index),
            )


def _is_measured(name: str, column: pd.Series) -> bool:
    """Whether a column holds measurements. Whole numbers may be labels, as those of fleets are."""
    if not _is_numeric(column):
        return False
    values = _values(column)
    if not all(map(str.isdigit, values)):
        return True
    are_few_codes = 2 * len(values) <= len(column) and max(map(int, values)) <= len(values)
    return not (_names_groups(name) or are_few_codes)


def _names_groups(name: str) -> bool:
    return says(vocabulary.PLACE, name) or says(vocabulary.GROUP, name)


def merged_series(labels: pd.DataFrame, keys: pd.DataFrame, choices: Choices) -> Iterator[Doubt]:
    """Labels that split an index into groups of rows, each of which may have its own catchability.

    See `other_places` for the arguments.
    """
    groups = _groups(keys.drop(columns="year"))
    shared = keys.duplicated(keep=False)
    for name in labels:
        column = labels[name]
        if (
            _is_measured(name, column)
            or says(vocabulary.KIND, name)
            or says(vocabulary.PROSE, name)
        ):
            continue
        values = _values(column)
        splits_a_year = _tells_apart(column[shared], _groups(keys[shared]))
        is_grouping = _names_groups(name) or 2 * len(values) <= len(column)
        if (splits_a_year or is_grouping) and len(values) > 1 and _tells_apart(column, groups):
            yield Doubt(
                f"column {name!r} has {quoted_list(values, most=12)}, which are read as one series "
                "with one catchability. If each is a series of its own, say so, as in "
                f"{choices.advice(f'series={name}')}. If not, {_keeps_all(name, choices)}",
                rows=tuple(keys.index),
            )


def counted_rows(labels: pd.DataFrame, has_areas: bool, choices: Choices) -> Iterator[Doubt]:
    """Where each row is counted as one animal: a column that may count them, or name several places.

    Args:
        labels: the text of the columns that are not used.
        has_areas: whether the rows are already counted by area.
        choices: what the user has chosen so far.
    """
    for name in labels:
        values = _values(labels[name])
        totals = [value for value in values if ONLY_TOTAL.fullmatch(value)]
        is_count = says(vocabulary.COUNT, name) or simplified(name) in vocabulary.BARE_COUNTS
        names_places = says(vocabulary.PLACE, name) and len(values) > 1
        if totals:
            has = f"column {name!r} has {quoted_list(totals)}"
            yield _refusal(f"{has}, whose row would be counted as one animal", name, choices)
        elif is_count and _is_numeric(labels[name]) and values != ["1"]:
            yield Doubt(
                f"rows are counted, though column {name!r} may say how many animals each is. To add "
                f"those up, choose catch={name}. If not, {_keeps_all(name, choices)}"
            )
        elif names_places and not has_areas and not _is_chosen(name, choices):
            yield Doubt(
                f"column {name!r} has {quoted_list(values, most=12)}, which are read as one area. "
                f"{_rows_or_all(name, choices)}"
            )


def columns_of_a_study(headers: Sequence[str]) -> list[str]:
    """Those of the unused `headers` that seem to say which trial, hypothesis or variant a row is for."""
    return [header for header in headers if says(vocabulary.OF_A_STUDY, header)]


def unused_range(labels: pd.DataFrame, choices: Choices) -> Iterator[Doubt]:
    """Unused `labels` that are the ends of a range of catches, which other `choices` would use."""
    ends = [
        name for name in labels if says(vocabulary.LOW_OR_HIGH, name) and _is_numeric(labels[name])
    ]
    if ends:
        yield Doubt(
            f"the catches are taken as exact, and {quoted_list(ends)} are not used. To use the range, "
            f"set the catch aside, as in {choices.advice('catch=')}. To keep the catch, name its "
            "column, as in catch=HEADER."
        )


def _is_chosen(name: str, choices: Choices) -> bool:
    """Whether the user has chosen rows by their values in this column, and so has seen them."""
    return simplified(name) in map(simplified, choices.where)


def withdrawn(labels: pd.DataFrame, choices: Choices) -> Iterator[Doubt]:
    """The first row in each column of `labels` that is called unsound, unless the `choices` picked it."""
    for name in labels:
        if _is_chosen(name, choices):
            continue
        notes = labels[name]
        against = [text for text in notes.unique() if vocabulary.WITHDRAWN.search(text.casefold())]
        for row, text in notes[notes.isin(against)].head(1).items():
            yield Doubt(
                f"row {row} is used, though column {name!r} says {text[:60]!r}. Delete it or choose "
                f"other rows. If it is sound, {_keeps_all(name, choices)}",
                rows=(int(row),),
            )


def _counts(labels: pd.DataFrame) -> list[str]:
    """The columns that may count whales."""
    numeric = [
        name
        for name in labels
        if not says(vocabulary.NOT_WHALES, name) and _is_numeric(labels[name])
    ]
    return [name for name in numeric if set(_values(labels[name])) != {"0"}]


def other_catches(
    header: str, catch: pd.Series, labels: pd.DataFrame, choices: Choices
) -> Iterator[Doubt]:
    """Columns beside the one taken for the catch, which may be its parts, its rivals or more of it.

    Args:
        header: that of the column taken for the catch.
        catch: its whales, in each row.
        labels: the text of the columns that are not used.
        choices: what the user has chosen so far.
    """
    others, refused = _rivals_of_catch(simplified(header), catch, labels)
    if others:
        verb = "may not be" if refused else "is read as"
        yield Doubt(
            f"column {header!r} {verb} the catch, beside "
            f"{quoted_list(others)}. Name the column, or several joined by + to sum them, as in "
            f"{choices.advice('catch=HEADER')}.",
            refused=refused,
        )


def _rivals_of_catch(word: str, catch: pd.Series, labels: pd.DataFrame) -> tuple[list[str], bool]:
    """The columns that cast doubt on a catch that is headed by this `word`, and whether to refuse it."""
    counts = _counts(labels)
    sizes = labels[counts].apply(pd.to_numeric, errors="coerce").fillna(0)

    species = [name for name in counts if says(vocabulary.SPECIES, name)]
    if species:  # The catch may be that of all species together.
        differs = any((sizes[name] != catch).any() for name in species)
        return species, differs and (len(species) > 1 or "total" in word)
    if word == "n" and any(says(vocabulary.DIRECTION, name) for name in counts):
        return counts, True  # N may mean north.
    losses = [name for name in counts if says(vocabulary.LOSS, name)]
    takes = [name for name in counts if says(vocabulary.COUNT, name)]
    if losses or takes:
        # Landings alone would leave out the whales that were struck and lost.
        omits_losses = bool(losses) and word.startswith("land")
        return list(dict.fromkeys(losses + takes)), omits_losses
    whole_numbers = [name for name in counts if (sizes[name] % 1 == 0).all()]
    if "total" in word:
        parts = [name for name in whole_numbers if (sizes[name] <= catch).all()]
        return parts, False
    if word in vocabulary.BARE_COUNTS:
        return whole_numbers, False
    return [], False


def beside_the_sexes(labels: pd.DataFrame, choices: Choices) -> Iterator[Doubt]:
    """Counts beside those of females and males, which may be more whales. A total would cover them.

    They are sought among the unused `labels`, and the advice follows the user's `choices`.
    """
    for name in _counts(labels):
        if all(map(str.isdigit, _values(labels[name]))):
            yield Doubt(
                f"column {name!r} may count more whales, and is not used. To add it to the catch, "
                f"choose it, as in {choices.advice(f'unknown={name}')}. If not, {_keeps_all(name, choices)}"
            )


def other_estimates(header: str, labels: pd.DataFrame, choices: Choices) -> Iterator[Doubt]:
    """Columns that may be the abundance, in place of the one that was taken for it.

    Args:
        header: that of the column taken for the abundance.
        labels: the text of the columns that are not used.
        choices: what the user has chosen so far.
    """
    counts = [name for name in _counts(labels) if not says(vocabulary.SPREAD, name)]
    rivals = [name for name in counts if says(vocabulary.SIZE, name) and simplified(name) != "n"]
    # A capital N is usually an abundance, and a small n a number of sightings.
    may_be_sample_size = header == "n"
    refused = may_be_sample_size and bool(rivals)
    if may_be_sample_size and not rivals:
        rivals = counts
    if rivals:
        verb = "may be a sample size, not" if refused else "is read as"
        yield Doubt(
            f"column {header!r} {verb} the abundance, beside {quoted_list(rivals)}. "
            f"Name the column, as in {choices.advice('estimate=HEADER')}.",
            refused=refused,
        )


def other_cvs(labels: pd.DataFrame, choices: Choices) -> Iterator[Doubt]:
    """A second CV among the `labels`, which other `choices` would use. It often has additional variance."""
    for name in labels:
        if re.search("^cv|cv$", simplified(name)) and _is_numeric(labels[name]):
            yield Doubt(
                f"column {name!r} looks like another CV, and is not used. To use it, write "
                f"{choices.advice(f'cv={name}')}. If not, {_keeps_all(name, choices)}"
            )
