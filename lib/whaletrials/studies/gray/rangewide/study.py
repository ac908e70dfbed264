"""The rangewide model behind the interface that every study has: `read_study("gray_rangewide")`."""

import pandas as pd

from whaletrials.errors import Names, choose
from whaletrials.files.choices import Source
from whaletrials.results.result import Result
from whaletrials.studies.gray.rangewide.areas import WESTERN_AREAS
from whaletrials.studies.gray.rangewide.assessment import VARIANTS, Assessment
from whaletrials.studies.gray.rangewide.inputs import Inputs, read_inputs
from whaletrials.studies.gray.rangewide.planning import RangewideOptions, plan
from whaletrials.trials.study import Fits, Study


class RangewideStudy(Study):
    """The cases of Punt (2015) as trials, on the tables in some `inputs`.

    It has no management rule: `project` takes `years`, `northern_catch` and `pcfg_catch`, and the
    fits themselves go on with the paper's catches.
    """

    title = "Gray whales of the whole North Pacific"
    options = RangewideOptions

    def __init__(self, inputs: Inputs) -> None:
        self.inputs = inputs
        cases = pd.DataFrame([vars(case) for case in inputs.cases.values()])
        is_western = inputs.catches["area"].isin(WESTERN_AREAS)
        self.tables = {
            "trials": cases.rename(columns={"name": "case"}).set_index("case"),
            "catches": inputs.catches[~is_western],
            "western_catches": inputs.catches[is_western],
            "surveys": inputs.surveys.copy(),
            "proportions": inputs.proportions.rename(columns={"hypothesis": "hypotheses"}),
            "bycatch": inputs.bycatch.rename("bycatch").reset_index(),
        }

    def check(
        self,
        trials: Names = "all",
        variants: Names = "all",
        *,
        replicates: int = 0,
        **options: object,
    ) -> None:
        """See `Study.check`. With `variants` of None, they are not checked."""
        self._refuse_unknown(options)
        self._check_unedited()
        if variants is not None:
            choose("variant", variants, VARIANTS)
        RangewideOptions.given(**options).planned(self.inputs, trials, replicates)

    def condition(
        self, trials: Names = "all", *, replicates: int = 0, seed: int = 1, starts: int = 6
    ) -> Fits:
        """See `Study.condition`.

        Each case is fitted from several random `starts`. The first case of each hypothesis is then
        refitted to `replicates` simulated sets of data.
        """
        self._check_unedited()
        request = plan(self.inputs, trials, starts=starts, replicates=replicates, seed=seed)
        assessment = Assessment.of(request)

        def project(_: Fits, variants: Names, options: RangewideOptions) -> Result:
            return assessment.project(variants, options)

        return self._fits(assessment.result(), project)


def read_study(
    *,
    trials: Source | None = None,
    catches: Source | None = None,
    western_catches: Source | None = None,
    surveys: Source | None = None,
    proportions: Source | None = None,
    bycatch: Source | None = None,
) -> RangewideStudy:
    """The study, with any of its tables replaced. Western catches are zero unless they are given.

    See `read_inputs`, whose `case_table` is here called `trials`.
    """
    inputs = read_inputs(
        case_table=trials,
        catches=catches,
        western_catches=western_catches,
        surveys=surveys,
        proportions=proportions,
        bycatch=bycatch,
    )
    return RangewideStudy(inputs)
