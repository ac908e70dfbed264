"""Signs that a table does not mean what it would be read as. They lie in the columns not used.

What cannot be right is refused, and what may be is read with a warning. Each says which choice
settles it. Advice fills in a header or a value only where every reading that it leads to is sound.
"""

import re
from collections.abc import Iterator, Sequence

import pandas as pd

from whaletrials.files.choices import Choices
from whaletrials.files.header import listed
from whaletrials.files.numbers import ONLY_TOTAL, TOTAL_WORD, is_blank, is_number, label, simplified
from whaletrials.files.reading import Doubt


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"\b({pattern})s?\b")


# What a header may say of its column.
_KIND = _words("species|spp|sp|taxon|stock|population|common name|scientific name|art")
_PLACE = re.compile(
    r"\b(sub)?(area|region|stratum|strata|block|sector|zone|ocean|division|ground|basin)s?\b"
)
_VERSION = _words("series|scenario|version|case|source|bound|level|model|kind|measure|variable")
_PROSE = _words("note|comment|remark|ref|reference|citation|id|row|index|date|unnamed")
_SPECIES = _words(
    "fin|sei|minke|t?blue|pblue|humpback|hbk|sperm|spm|gr[ae]y|bowhead|bhd|right|bryde?|beluga"
    "|narwhal|pilot|orca|killer|bottlenose|porpoise|dolphin|walrus|harp|hooded"
)
_DIRECTION = _words("(north|south|east|west)(ern)?|central|[nsew]|[ns][ew]|inshore|offshore")
_LOSS = _words("struck|strike|lost|loss|by ?catch|incidental|entangle\\w*|ship|illegal|unreported")
_COUNT = _words("catch|catche|take|kill|harvest|landed|landing|removal|whale|total|calf|calve|pup")
_SIZE = _words("n ?hat|abund\\w*|estimate\\w*|est|corrected|pop|n")
_SPREAD = re.compile(r"\b(cv\w*|se|sd|var\w*|std|error|[lu]c[il]|ci|low\w*|upp\w*|high|min|max)\b")
_NOT_WHALES = _words("year|month|day|id|row|index|lat\\w*|lon\\w*|effort|boat|vessel|quota|limit")
_GROUP = _words(
    "fleet|series|gear|vessel|ship|boat|platform|method|survey|site|station|colony|type|group|code"
    "|source|observer|country|flag|program\\w*"
)
_LOW_OR_HIGH = _words("low|high|min|max|lower|upper|minimum|maximum")
_OF_A_STUDY = _words("trial|hypothesis|hypotheses|variant|scenario|case|plan")
# What a cell may say of its row.
_WHOLE = re.compile(r"((grand|sub) ?)?(totals?|sum|all|combined|overall|pooled|whole \w+|all \w+)")
_WITHDRAWN = re.compile(
    r"supersed|withdrawn|retracted|rejected|invalid|unreliable|duplicate|exclude|not (to be )?use"
)


def _says(pattern: re.Pattern[str], header: str) -> bool:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_\d]+", " ", header[:200])
    return bool(pattern.search(spaced.casefold()))


def _values(column: pd.Series) -> list[str]:
    """The different things that a column says, each as it is first written."""
    return list(
        {label(text): text for text in column.unique()[::-1] if not is_blank(text)}.values()
    )[::-1]


def _is_numeric(column: pd.Series) -> bool:
    values = _values(column.head(2000))
    return bool(values) and all(map(is_number, values))


def _rows_advice(name: str, choices: Choices) -> str:
    return f"Choose the rows, as in {choices.advice(f'{name}==VALUE')}."


def _keeps_all(name: str, choices: Choices) -> str:
    return f"set the column aside, as in {choices.advice(f'{name}=')}."


def hidden_rows(rows: Sequence[int], choices: Choices) -> Doubt:
    """A filter in the spreadsheet is no choice of rows."""
    return Doubt(
        f"hidden rows are read with the rest: {listed(rows, 8).replace(chr(39), '')}. To leave "
        f"them out, delete them or choose rows, as in {choices.advice('HEADER==VALUE')}.",
        rows=tuple(rows),
    )


def mixed_labels(labels: pd.DataFrame, choices: Choices) -> Iterator[Doubt]:
    """Rows of several species or stocks."""
    for name in labels:
        if _says(_KIND, name) and len(values := _values(labels[name])) > 1:
            measured = _is_numeric(labels[name]) and not re.search("species|code|id", name.lower())
            if not measured:
                cause = f"column {name!r} has {listed(values)}, which cannot be one series"
                yield Doubt(f"{cause}. {_rows_advice(name, choices)}", refused=True)


def several_areas(
    name: str, areas: pd.Series, years: pd.Series, choices: Choices, sums: bool
) -> str:
    """The choices for an area column that has several values, where one series is needed."""
    text = f"It has {listed(_values(areas))}. {_rows_advice(name, choices)}"
    if sums:
        return f"{text} Or add them up, as in {choices.advice(f'sum_over={name}')}."
    if areas.groupby(years).nunique().max() > 1:
        return text
    return f"{text} If they are all names for one area, {_keeps_all('area', choices)}"


def _tells_apart(column: pd.Series, groups: pd.Series) -> int:
    """How many more rows can be told apart with this column than by their groups alone."""
    return len(set(zip(groups, column.map(label), strict=True))) - groups.nunique()


def _groups(keys: pd.DataFrame) -> pd.Series:
    return keys.groupby(list(keys), dropna=False, sort=False).ngroup()


def repeats(keys: pd.DataFrame, unused: pd.DataFrame, choices: Choices, sums: bool) -> str:
    """What differs between rows that share their keys, and the choices that follow."""
    shared = keys.duplicated(keep=False)
    groups, unused = _groups(keys[shared]), unused[shared]
    gains = {name: _tells_apart(unused[name], groups) for name in unused}
    names = [name for name in gains if gains[name]]
    names.sort(key=lambda n: (_is_numeric(unused[n]), -gains[n], _says(_PROSE, n)))
    if not names:
        return ""
    # Species, rival versions of a series, and parts beside their total must never be added up.
    rivals = [n for n in names if _says(_KIND, n) or _says(_VERSION, n) or _has_whole(unused[n])]
    name = next(iter(rivals), names[0])
    text = f" They differ in {listed(names, 8)}; {name!r} has {listed(_values(unused[name]), 12)}. "
    text += _rows_advice(name, choices)
    if sums and not rivals:
        text += f" If each is a part of the whole, add them up, as in {choices.advice(f'sum_over={name}')}."
    return text


def _has_whole(column: pd.Series) -> bool:
    values = _values(column)
    totals = [value for value in values if TOTAL_WORD.match(value)]
    return 0 < len(totals) < len(values) or any(_WHOLE.fullmatch(label(value)) for value in values)


def summed_totals(summed: pd.DataFrame, choices: Choices) -> Iterator[Doubt]:
    """A total among the parts that are to be added up."""
    for name in summed:
        if _has_whole(summed[name]) and len(values := _values(summed[name])) > 1:
            cause = f"column {name!r} has {listed(values)}: a sum would count the whales twice"
            yield Doubt(f"{cause}. {_rows_advice(name, choices)}", refused=True)


def other_places(labels: pd.DataFrame, keys: pd.DataFrame, choices: Choices) -> Iterator[Doubt]:
    """Labels that tell apart the rows of one year, or that name several areas over the years."""
    shared = keys.duplicated(keep=False)
    groups = _groups(keys[shared])
    for name in labels:
        column, place = labels[name], _says(_PLACE, name)
        if _is_measured(name, column) or _says(_KIND, name) or len(values := _values(column)) < 2:
            continue
        has = f"column {name!r} has {listed(values, 12)}"
        if _tells_apart(column[shared], groups):
            has += ", and tells apart rows of one year"
            if place or _has_whole(column[shared]):
                cause = f"{has}. Parts of an area are not repeat surveys of it"
                yield Doubt(f"{cause}. {_rows_advice(name, choices)}", refused=True)
            elif not (_says(_PROSE, name) and labels.shape[1] > 1 and column.is_unique):
                yield Doubt(
                    f"{has}. They are read as repeat surveys of the same whales. "
                    f"{_rows_advice(name, choices)} Or, if that is right, {_keeps_all(name, choices)}",
                    rows=tuple(keys.index[shared]),
                )
        elif place and "area" not in keys and not _is_chosen(name, choices):
            yield Doubt(
                f"{has}, which are read as one area. {_rows_advice(name, choices)} "
                f"Or, if that is right, {_keeps_all(name, choices)}",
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
    return not (_says(_PLACE, name) or _says(_GROUP, name) or are_few_codes)


def merged_series(labels: pd.DataFrame, keys: pd.DataFrame, choices: Choices) -> Iterator[Doubt]:
    """Labels that split an index into groups of rows, each of which may have its own catchability."""
    groups = _groups(keys.drop(columns="year"))
    shared = keys.duplicated(keep=False)
    for name in labels:
        column = labels[name]
        if _is_measured(name, column) or _says(_KIND, name) or _says(_PROSE, name):
            continue
        values = _values(column)
        splits_a_year = _tells_apart(column[shared], _groups(keys[shared]))
        is_grouping = _says(_GROUP, name) or _says(_PLACE, name) or 2 * len(values) <= len(column)
        if (splits_a_year or is_grouping) and len(values) > 1 and _tells_apart(column, groups):
            yield Doubt(
                f"column {name!r} has {listed(values, 12)}, which are read as one series with one "
                f"catchability. If each is a series of its own, say so, as in "
                f"{choices.advice(f'series={name}')}. If not, {_keeps_all(name, choices)}",
                rows=tuple(keys.index),
            )


def counted_rows(labels: pd.DataFrame, has_areas: bool, choices: Choices) -> Iterator[Doubt]:
    """Where each row is counted as one animal: a column that may count them, or name several places."""
    for name in labels:
        values = _values(labels[name])
        is_count = _says(_COUNT, name) or simplified(name) in ("n", "number", "count")
        if totals := [value for value in values if ONLY_TOTAL.fullmatch(value)]:
            cause = (
                f"column {name!r} has {listed(totals)}, whose row would be counted as one animal"
            )
            yield Doubt(f"{cause}. {_rows_advice(name, choices)}", refused=True)
        elif is_count and _is_numeric(labels[name]) and values != ["1"]:
            yield Doubt(
                f"rows are counted, though column {name!r} may say how many animals each is. To add "
                f"those up, choose catch={name}. If not, {_keeps_all(name, choices)}"
            )
        elif (
            _says(_PLACE, name) and len(values) > 1 and not (has_areas or _is_chosen(name, choices))
        ):
            yield Doubt(
                f"column {name!r} has {listed(values, 12)}, which are read as one area. "
                f"{_rows_advice(name, choices)} Or, if that is right, {_keeps_all(name, choices)}"
            )


def columns_of_a_study(headers: Sequence[str]) -> list[str]:
    """The unused columns that seem to say which trial, hypothesis or variant a row is for."""
    return [header for header in headers if _says(_OF_A_STUDY, header)]


def unused_range(labels: pd.DataFrame, choices: Choices) -> Iterator[Doubt]:
    """The ends of a range beside a catch, where the model could have used either."""
    ends = [name for name in labels if _says(_LOW_OR_HIGH, name) and _is_numeric(labels[name])]
    if ends:
        yield Doubt(
            f"the catches are taken as exact, and {listed(ends)} are not used. To use the range, "
            f"set the catch aside, as in {choices.advice('catch=')}. To keep the catch, name its "
            "column, as in catch=HEADER."
        )


def _is_chosen(name: str, choices: Choices) -> bool:
    return simplified(name) in map(simplified, choices.where)


def withdrawn(labels: pd.DataFrame, choices: Choices) -> Iterator[Doubt]:
    """Rows whose own notes speak against them."""
    for name in (name for name in labels if not _is_chosen(name, choices)):
        said = [text for text in labels[name].unique() if _WITHDRAWN.search(text.casefold())]
        for row, text in labels[name][labels[name].isin(said)].head(1).items():
            yield Doubt(
                f"row {row} is used, though column {name!r} says {text[:60]!r}. Delete it or choose "
                f"other rows. If it is sound, {_keeps_all(name, choices)}",
                rows=(int(row),),
            )


def _counts(labels: pd.DataFrame) -> list[str]:
    """The columns that may count whales."""
    numeric = [
        name for name in labels if not _says(_NOT_WHALES, name) and _is_numeric(labels[name])
    ]
    return [name for name in numeric if set(_values(labels[name])) != {"0"}]


def other_catches(
    header: str, catch: pd.Series, labels: pd.DataFrame, choices: Choices
) -> Iterator[Doubt]:
    """Columns beside the one taken for the catch, which may be its parts, its rivals or more of it."""
    counts, own = _counts(labels), simplified(header)
    species, directions, losses, rivals = (
        [name for name in counts if _says(pattern, name)]
        for pattern in (_SPECIES, _DIRECTION, _LOSS, _COUNT)
    )
    sizes = labels[counts].apply(pd.to_numeric, errors="coerce").fillna(0)
    whole = [name for name in counts if (sizes[name] % 1 == 0).all()]
    if species:
        others, refused = species, any((sizes[name] != catch).any() for name in species)
        refused &= bool(species[1:]) or "total" in own
    elif own == "n" and directions:
        others, refused = counts, True
    elif losses or rivals:
        others, refused = [*dict.fromkeys(losses + rivals)], bool(losses) and own.startswith("land")
    elif "total" in own:
        others, refused = [name for name in whole if (sizes[name] <= catch).all()], False
    else:
        others, refused = whole if own in ("n", "number", "count") else [], False
    if others:
        yield Doubt(
            f"column {header!r} {'may not be' if refused else 'is read as'} the catch, beside "
            f"{listed(others)}. Name the column, or several joined by + to sum them, as in "
            f"{choices.advice('catch=HEADER')}.",
            refused,
        )


def beside_the_sexes(labels: pd.DataFrame, choices: Choices) -> Iterator[Doubt]:
    """Counts beside those of females and males, which may be more whales. A total would cover them."""
    for name in _counts(labels):
        if all(map(str.isdigit, _values(labels[name]))):
            yield Doubt(
                f"column {name!r} may count more whales, and is not used. To add it to the catch, "
                f"choose it, as in {choices.advice(f'unknown={name}')}. If not, {_keeps_all(name, choices)}"
            )


def other_estimates(header: str, labels: pd.DataFrame, choices: Choices) -> Iterator[Doubt]:
    """Columns that may be the abundance, in place of the one that was taken for it."""
    counts = [name for name in _counts(labels) if not _says(_SPREAD, name)]
    rivals = [name for name in counts if _says(_SIZE, name) and simplified(name) != "n"]
    bare = simplified(header) == "n"
    if others := rivals or (counts if header == "n" else []):
        refused = bare and bool(rivals) and header == "n"
        yield Doubt(
            f"column {header!r} {'may be a sample size, not' if refused else 'is read as'} the "
            f"abundance, beside {listed(others)}. Name the column, as in "
            f"{choices.advice('estimate=HEADER')}.",
            refused,
        )


def other_cvs(labels: pd.DataFrame, choices: Choices) -> Iterator[Doubt]:
    """A second CV, which often includes additional variance."""
    for name in (name for name in labels if re.search("^cv|cv$", simplified(name))):
        if _is_numeric(labels[name]):
            yield Doubt(
                f"column {name!r} looks like another CV, and is not used. To use it, write "
                f"{choices.advice(f'cv={name}')}. If not, {_keeps_all(name, choices)}"
            )
