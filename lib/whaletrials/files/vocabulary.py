"""The words by which `doubts` guesses what a column that is not used may hold.

No value is ever read by these words. They only lead to a warning or a refusal.
"""

import re


def _words(pattern: str) -> re.Pattern[str]:
    """A pattern for any of these whole words, or its plural."""
    return re.compile(rf"\b({pattern})s?\b")


# A header may say that its column tells which animals a row is about,
KIND = _words("species|spp|sp|taxon|stock|population|common name|scientific name|art")
# or where they were,
PLACE = re.compile(
    r"\b(sub)?(area|region|stratum|strata|block|sector|zone|ocean|division|ground|basin)s?\b"
)
# or which of several rival versions of a series it belongs to.
VERSION = _words("series|scenario|version|case|source|bound|level|model|kind|measure|variable")
# Notes and the numbers of rows, which differ from row to row whatever the rows mean.
PROSE = _words("note|comment|remark|ref|reference|citation|id|row|index|date|unnamed")
# A column of numbers may be headed by a species, by a direction, or by a kind of loss.
SPECIES = _words(
    "fin|sei|minke|t?blue|pblue|humpback|hbk|sperm|spm|gr[ae]y|bowhead|bhd|right|bryde?|beluga"
    "|narwhal|pilot|orca|killer|bottlenose|porpoise|dolphin|walrus|harp|hooded"
)
DIRECTION = _words("(north|south|east|west)(ern)?|central|[nsew]|[ns][ew]|inshore|offshore")
LOSS = _words("struck|strike|lost|loss|by ?catch|incidental|entangle\\w*|ship|illegal|unreported")
# It may be a count of whales, an estimate of abundance, or the uncertainty of one.
COUNT = _words("catch|catche|take|kill|harvest|landed|landing|removal|whale|total|calf|calve|pup")
SIZE = _words("n ?hat|abund\\w*|estimate\\w*|est|corrected|pop|n")
SPREAD = re.compile(r"\b(cv\w*|se|sd|var\w*|std|error|[lu]c[il]|ci|low\w*|upp\w*|high|min|max)\b")
# Numbers that count no whales.
NOT_WHALES = _words("year|month|day|id|row|index|lat\\w*|lon\\w*|effort|boat|vessel|quota|limit")
# Labels that gather rows, even if they are written as numbers.
GROUP = _words(
    "fleet|series|gear|vessel|ship|boat|platform|method|survey|site|station|colony|type|group|code"
    "|source|observer|country|flag|program\\w*"
)
# The ends of a range.
LOW_OR_HIGH = _words("low|high|min|max|lower|upper|minimum|maximum")
# The parts of a study that a row may be meant for.
OF_A_STUDY = _words("trial|hypothesis|hypotheses|variant|scenario|case|plan")

# A cell may say that its row is the sum of others, or that it should not be used.
WHOLE = re.compile(r"((grand|sub) ?)?(totals?|sum|all|combined|overall|pooled|whole \w+|all \w+)")
WITHDRAWN = re.compile(
    r"supersed|withdrawn|retracted|rejected|invalid|unreliable|duplicate|exclude|not (to be )?use"
)


def says(pattern: re.Pattern[str], header: str) -> bool:
    """Whether a `header`, such as "SubArea_2", has any word of a `pattern` from this module."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_\d]+", " ", header[:200])
    return bool(pattern.search(spaced.casefold()))


# Simplified headers that may head a count of anything.
BARE_COUNTS = ("n", "number", "count")
