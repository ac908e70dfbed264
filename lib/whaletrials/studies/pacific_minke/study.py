"""The western North Pacific minke whales (Allison et al. 2022), as a study."""

from dataclasses import dataclass
from functools import partial

import pandas as pd

from whaletrials.errors import Names, Numbers, as_list
from whaletrials.files.choices import Source
from whaletrials.files.reading import distinct, gathered
from whaletrials.files.records import table_of_records
from whaletrials.fitting.diagnostics import with_fit_check
from whaletrials.results.result import Result
from whaletrials.studies.pacific_minke import synthetic
from whaletrials.studies.pacific_minke.assessment import Assessment, summarised
from whaletrials.studies.pacific_minke.bycatch import read_net_records
from whaletrials.studies.pacific_minke.catches import FutureCatches, read_direct
from whaletrials.studies.pacific_minke.cautions import warnings_of
from whaletrials.studies.pacific_minke.checks import run_checks, with_findings
from whaletrials.studies.pacific_minke.evidence import read_evidence
from whaletrials.studies.pacific_minke.geography import month_label
from whaletrials.studies.pacific_minke.inputs import PreparedTrials, prepare
from whaletrials.studies.pacific_minke.recovery import Recovery, check_sets, recover
from whaletrials.studies.pacific_minke.residuals import residuals_of
from whaletrials.studies.pacific_minke.searches import Search, best_fits, check_effort, search
from whaletrials.studies.pacific_minke.trials import Trial, hypotheses_of, read_trials
from whaletrials.trials.options import Options
from whaletrials.trials.study import Fits, Study


@dataclass(frozen=True, kw_only=True)
class PacificOptions(Options):
    """What `project` can be told.

    Attributes:
        years: the length of the projection.
    """

    years: int = 100


@dataclass(frozen=True, kw_only=True, eq=False)
class GivenInputs:
    """The tables and settings that a study was given, before they are read. See `read_study`."""

    trials: Source | None
    surveys: Source | None
    catches: Source | None
    bycatch: Source | None
    set_nets: Source | None
    dispersal: Numbers
    two_sided_strip: bool


@dataclass(frozen=True, kw_only=True, eq=False)
class _Conditioned:
    """What `condition` was asked for and what it found, which no future catch changes."""

    trials: Names
    hypotheses: Names
    searches: dict[str, Search]  # By trial.
    recovery: Recovery
    checks: pd.DataFrame


class PacificStudy(Study):
    """The assessment, on the tables and settings that it is `given`.

    Results are keyed by `hypothesis`. That is the bare letter for a baseline at MSYR 1%, and the name
    of any other trial.

    With catches, bycatch and set nets it has a history, and its fits go on with bycatch alone. Its
    variant for `project` is a scenario of future catches, such as {"7CS": 40} or a table.
    """

    options = PacificOptions
    title = "Western North Pacific minke whales"

    def __init__(self, given: GivenInputs) -> None:
        self._given = given
        trials = read_trials(given.trials).values()
        self._hypotheses = hypotheses_of(trials)
        surveys = read_evidence(given.surveys).surveys
        as_given = surveys.drop(columns=["areas", "origin", "first_year", "last_year"])
        self.tables = {
            "trials": table_of_records(Trial, trials).set_index("trial"),
            "surveys": as_given.assign(months=surveys["months"].map(month_label)),
        }
        if given.catches is not None and given.bycatch is not None and given.set_nets is not None:
            records = read_net_records(given.bycatch, given.set_nets)
            self.tables["catches"] = read_direct(given.catches)
            self.tables["bycatch"] = records.bycatch

    def check(  # type: ignore[override]
        self,
        trials: Names = (),
        variants: FutureCatches = "all",
        *,
        hypotheses: Names = (),
        years: int = 100,
        replicates: int = 0,
        starts: int = 3,
        recovery_sets: int = 0,
    ) -> None:
        """Raise whatever `condition` and `project` would on these arguments, without any work.

        Args:
            trials: as for `condition`.
            variants: the future catches, as whales a year by sub-area or as a table. With "all" there
                are none, and only bycatch goes on.
            hypotheses: as for `condition`.
            years: the length of the projection.
            replicates: as for `condition`.
            starts: as for `condition`.
            recovery_sets: as for `condition`.
        """
        prepared = self._prepare(trials, hypotheses, variants=variants, years=years)
        check_effort(prepared, replicates=replicates, starts=starts)
        check_sets(recovery_sets)

    def condition(
        self,
        trials: Names = (),
        *,
        replicates: int = 0,
        seed: int = 1,
        starts: int = 3,
        hypotheses: Names = (),
        recovery_sets: int | None = None,
    ) -> Fits:
        """Fit each trial to the data, and check the paper's statements.

        Args:
            trials: their names, or "all" that can run. With none, each hypothesis's baseline.
            replicates: the number of bootstrap fits for each.
            seed: it fixes every random draw.
            starts: the number of searches for each best fit.
            hypotheses: the letters of the stock structures to run. With none, all of them.
            recovery_sets: the number of noisy sets of data in the test on a synthetic history. With 0
                it has noise-free data alone. With None neither it nor the laws of the model are tested.
        """
        prepared = self._prepare(trials, hypotheses)
        searches = search(prepared, replicates=replicates, seed=seed, starts=starts)
        if recovery_sets is None:
            truths = {}
            recovery = Recovery(result=Result(pd.DataFrame()), errors=pd.DataFrame())
        else:
            truths = synthetic.truths(hypotheses_of(prepared.trials.values()))
            recovery = recover(truths, sets=recovery_sets, seed=seed)
        assessment = summarised(prepared, searches)
        conditioned = _Conditioned(
            trials=trials,
            hypotheses=hypotheses,
            searches=searches,
            recovery=recovery,
            checks=run_checks(prepared, assessment, truths, seed=seed),
        )
        result = _whole_result(prepared, assessment, conditioned)
        return self._fits(result, partial(self._project, conditioned))

    def stocks(self, trials: Names = (), hypotheses: Names = ()) -> set[str]:
        """The stocks of all that `condition` would run, given these `trials` and `hypotheses`."""
        models = self._prepare(trials, hypotheses).models.values()
        return {stock for model in models for stock in model.mixing.stocks}

    def best_sizes(self, hypotheses: Names, seed: int = 1, starts: int = 3) -> pd.DataFrame:
        """Each stock's `value`, in whales aged 1+, in the best fit of each hypothesis's baseline.

        Args:
            hypotheses: their letters.
            seed: it fixes where the searches start.
            starts: the number of searches for each fit.
        """
        prepared = self._prepare(trials=(), hypotheses=hypotheses)
        searches = best_fits(prepared.models, starts=starts, seed=seed, label="Best fits")
        return summarised(prepared, searches).result.select("abundance", area=None)

    def _project(
        self, conditioned: _Conditioned, _: Fits, variants: FutureCatches, options: PacificOptions
    ) -> Result:
        """The same fits, summarised again with the future catches that `variants` gives."""
        prepared = self._prepare(
            conditioned.trials, conditioned.hypotheses, variants=variants, years=options.years
        )
        return _whole_result(prepared, summarised(prepared, conditioned.searches), conditioned)

    def _prepare(
        self, trials: Names, hypotheses: Names, variants: FutureCatches = "all", years: int = 100
    ) -> PreparedTrials:
        """The models of one run. The tables are read afresh for each, and so are their accounts."""
        self._check_unedited()
        bycatch_alone = isinstance(variants, str) and variants == "all"
        given = self._given
        with gathered() as readings:
            prepared = prepare(
                hypotheses=as_list(hypotheses) or self._hypotheses,
                trials=trials,
                catches=given.catches,
                bycatch=given.bycatch,
                set_nets=given.set_nets,
                surveys=given.surveys,
                trial_table=given.trials,
                future_catches=None if bycatch_alone else variants,
                dispersal=given.dispersal,
                years=years,
                two_sided_strip=given.two_sided_strip,
            )
        self.readings = tuple(distinct(readings))
        self.synthetic = synthetic.is_used_by(prepared)
        return prepared


def _whole_result(
    prepared: PreparedTrials, assessment: Assessment, conditioned: _Conditioned
) -> Result:
    """An assessment's result, with its checks, its warnings and the tables that a report shows."""
    result = with_findings(assessment.result, conditioned.recovery.result, conditioned.checks)
    result = result.extended(
        warnings=warnings_of(prepared, assessment.result, conditioned.checks),
        trials=table_of_records(Trial, prepared.trials.values()).assign(key=list(prepared.trials)),
        observed=assessment.fits,
        undetermined=assessment.undetermined,
        checks=conditioned.checks,
        recovery=conditioned.recovery.errors,
        moves=prepared.moves,
        availability=prepared.availability(),
    )
    return with_fit_check(result, residuals_of(assessment.fits))


def read_study(
    *,
    trials: Source | None = None,
    surveys: Source | None = None,
    catches: Source | None = None,
    bycatch: Source | None = None,
    set_nets: Source | None = None,
    dispersal: Numbers = None,
    two_sided_strip: bool = False,
) -> PacificStudy:
    """Read the study. It has a history only if it is given catches, bycatch and set nets together.

    Args:
        trials: a table of trials, in place of the bundled one.
        surveys: estimates of abundance, in place of the bundled ones.
        catches: the direct catches, by year, sub-area, month and sex.
        bycatch: the whales reported in nets, by year and sub-area.
        set_nets: the number of nets, by year and sub-area.
        dispersal: the yearly rates from P to J and from P to O. A history of hypothesis E needs them.
        two_sided_strip: whether to double the water that the zero surveys searched. The paper does not.
    """
    given = GivenInputs(
        trials=trials,
        surveys=surveys,
        catches=catches,
        bycatch=bycatch,
        set_nets=set_nets,
        dispersal=dispersal,
        two_sided_strip=two_sided_strip,
    )
    return PacificStudy(given)
