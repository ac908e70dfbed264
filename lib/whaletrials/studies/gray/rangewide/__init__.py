"""The rangewide gray whale model of Punt (2015): `assess(plan(read_inputs(), "3a"))`."""

from whaletrials.studies.gray.rangewide.determined import determined_statistics, determined_years
from whaletrials.studies.gray.rangewide.inputs import AREAS, read_inputs
from whaletrials.studies.gray.rangewide.study import assess, plan, table_of

__all__ = [
    "AREAS",
    "assess",
    "determined_statistics",
    "determined_years",
    "plan",
    "read_inputs",
    "table_of",
]
