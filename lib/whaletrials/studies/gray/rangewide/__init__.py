"""The rangewide gray whale model of Punt (2015): `assess(plan(read_inputs(), "3a"))`.

The modules, in the order in which data pass through them:

    areas, inputs          the stocks and sub-areas, and the tables
    biology, dynamics      the life history, and the years of the model
    model, building        one case as arrays, and how the tables make it
    likelihood, fit        the data of a case, and the search for its best parameters
    planning, assessment   a checked request, and all the fits that it asks for
    summary, side_fits     what one fit says, and the further fits that probe it
    statements, evidence   what the paper says of its results, and our tests of that
    determined             which results the data determine
    study                  the interface that every study has
"""

from whaletrials.studies.gray.rangewide.areas import AREAS
from whaletrials.studies.gray.rangewide.assessment import assess
from whaletrials.studies.gray.rangewide.determined import determined_statistics, determined_years
from whaletrials.studies.gray.rangewide.inputs import read_inputs
from whaletrials.studies.gray.rangewide.planning import plan

__all__ = [
    "AREAS",
    "assess",
    "determined_statistics",
    "determined_years",
    "plan",
    "read_inputs",
]
