"""The western North Pacific minke whales (Allison et al. 2022), as a study."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from whaletrials.errors import Numbers, as_list
from whaletrials.files.choices import Source
from whaletrials.files.reading import distinct, gathered
from whaletrials.fitting.diagnostics import with_fit_check
from whaletrials.results.result import Result
from whaletrials.studies.pacific_minke import assessment, checks, inputs, synthetic
from whaletrials.studies.pacific_minke.bycatch import read_net_records
from whaletrials.studies.pacific_minke.catches import read_direct
from whaletrials.studies.pacific_minke.geography import month_label
from whaletrials.studies.pacific_minke.observations import read_evidence
from whaletrials.studies.pacific_minke.trials import read_trials
from whaletrials.trials.options import Options
from whaletrials.trials.study import Fits, Study

_SERIES = {
    "estimate": "the surveys of {}",
    "minimum": "the minima in {}",
    "maximum": "the maxima in {}",
    "zero": "the surveys that saw nothing",
    "count": "the genetic samples",
    "proportion": "the shares in {}",
    "bycatch": "the bycatch in {}",
}
_GRAVE = ("minima_are_met", "best_catch_total", "high_catch_total")


def _residuals(fits: pd.DataFrame) -> pd.DataFrame:
    """Each datum on the scale of its likelihood. A minimum or maximum that is met has no residual.

    O whales make up the rest of each genetic sample, so their share says nothing more.
    """
    rows = fits[fits["kind"].isin(list(_SERIES)) & (fits["stock"] != "O")]
    kind, seen, mean = rows["kind"], rows["observed"], rows["expected"].clip(lower=1e-9)
    logged = np.log(seen.clip(lower=1e-9) / mean)
    residual = np.select(
        [kind == "estimate", kind == "minimum", kind == "maximum"],
        [logged, logged.clip(lower=0), logged.clip(upper=0)],
        seen - mean,
    )
    # A count moves by whole whales, however few are expected.
    size = rows["sample_size"]
    variances = [mean * rows["sd"] + 0.25, (size * mean * (1 - mean) + 0.25) / size**2]
    return pd.DataFrame(
        {
            "hypothesis": rows["hypothesis"],
            "series": [_SERIES[k].format(area) for k, area in zip(kind, rows["area"], strict=True)],
            "year": rows["first_year"].where(rows["first_year"] == rows["last_year"]),
            "residual": residual,
            "sd": np.select([kind == "zero", kind == "count"], np.sqrt(variances), rows["sd"]),
        }
    )


def _warnings(run: inputs.Study, result: Result, findings: pd.DataFrame) -> Iterator[str]:
    done = {trial.hypothesis for trial in run.trials.values()}
    for trial in {trial.hypothesis: trial for trial in reversed(run.passed_over)}.values():
        if trial.hypothesis not in done:
            yield f"Hypothesis {trial.hypothesis} was not run: it needs {run.lacks(trial)}."
    for key in result.select("converged").query("value == 0")["hypothesis"]:
        yield f"The best fit of {key} did not converge. Do not rely on it; try more starts."
    for row in result.select("unconverged_replicates").query("value > 0").itertuples():
        yield f"{row.value:.0f} replicates of {row.hypothesis} did not converge. They are kept."
    for when in ("past", "future"):
        unmet = result.select([f"{when}_catch_not_taken", f"{when}_catch_not_taken_p95"])
        if len(unmet := unmet[unmet["value"] >= 0.5]):
            yield (
                f"Under {', '.join(unmet['hypothesis'].unique())}, some sub-areas hold too few "
                f"whales for their {when} catch or bycatch: up to {unmet['value'].max():,.0f} are "
                "not taken, in the best fit or the 95th percentile of the replicates."
            )
    for row in findings[findings["holds"].eq(False) & findings["name"].isin(_GRAVE)].itertuples():
        under = f" under {row.hypothesis}" if row.hypothesis else ""
        yield f"A check fails{under}: “{row.statement}”. Found: {row.found}."


@dataclass(frozen=True, kw_only=True)
class PacificOptions(Options):
    """What `project` can be told.

    Attributes:
        years: the length of the projection.
    """

    years: int = 100


class PacificStudy(Study):
    """Results are keyed by `hypothesis`, which is the name of any trial but a baseline at MSYR 1%.

    With catches, bycatch and set nets it has a history, and its fits go on with bycatch alone. Its
    variant for `project` is a scenario of future catches, such as {"7CS": 40} or a table.
    """

    options = PacificOptions
    title = "Western North Pacific minke whales"

    def __init__(self, given: dict[str, Any]) -> None:
        self._given = given
        trials = read_trials(given["trial_table"])
        self._hypotheses = list(dict.fromkeys(trial.hypothesis for trial in trials.values()))
        seen = read_evidence(given.get("surveys")).surveys
        self.tables = {
            "trials": pd.DataFrame(trials.values()).set_index("trial"),
            "surveys": seen.drop(columns=["areas", "origin", "first_year", "last_year"]).assign(
                months=seen["months"].map(month_label)
            ),
        }
        if all(given.get(name) is not None for name in ("catches", "bycatch", "set_nets")):
            records = read_net_records(given["bycatch"], given["set_nets"])
            self.tables["catches"] = read_direct(given["catches"])
            self.tables["bycatch"] = records.bycatch

    def _run(
        self, trials: Any, hypotheses: Any, variants: Any = "all", years: int = 100
    ) -> inputs.Study:
        self._check_unedited()
        catches = None if isinstance(variants, str) and variants == "all" else variants
        with gathered() as readings:
            run = inputs.prepare(
                as_list(hypotheses) or self._hypotheses,
                trials,
                future_catches=catches,
                years=years,
                **self._given,
            )
        self.readings = tuple(distinct(readings))  # Its tables are read afresh for each run.
        self.synthetic = synthetic.is_used_by(run)
        return run

    def stocks(self, trials: Any = (), hypotheses: Any = ()) -> set[str]:
        """The stocks of all the trials that `condition` would run on these arguments."""
        models = self._run(trials, hypotheses).models.values()
        return {stock for model in models for stock in model.mixing.stocks}

    def check(  # type: ignore[override]
        self,
        trials: Any = (),
        variants: Any = "all",
        *,
        hypotheses: Any = (),
        years: int = 100,
        replicates: int = 0,
        starts: int = 3,
        recovery_sets: int = 0,
    ) -> None:
        assessment.check_effort(self._run(trials, hypotheses, variants, years), replicates, starts)
        synthetic.check_sets(recovery_sets)

    def condition(
        self,
        trials: Any = (),
        *,
        replicates: int = 0,
        seed: int = 1,
        starts: int = 3,
        hypotheses: Any = (),
        recovery_sets: int | None = None,
    ) -> Fits:
        """With no `trials`, each hypothesis's baseline. `recovery_sets` adds the test on a synthetic
        history, with so many noisy sets of data, and the checks of the paper's statements."""
        run = self._run(trials, hypotheses)
        searches = assessment.search(run, replicates, seed, starts)
        truths, recovery = {}, (Result(pd.DataFrame()), pd.DataFrame())
        if recovery_sets is not None:
            truths = synthetic.truths(
                list(dict.fromkeys(t.hypothesis for t in run.trials.values()))
            )
            recovery = synthetic.recover(truths, recovery_sets, seed)
        past = assessment.summarised(run, searches)
        findings = checks.run_checks(run, past, truths, seed)

        def finished(own: inputs.Study, fitted: assessment.Assessment) -> Result:
            result = checks.with_findings(fitted.result, recovery[0], findings).extended(
                warnings=_warnings(own, fitted.result, findings),
                trials=pd.DataFrame(own.trials.values()).assign(key=list(own.trials)),
                observed=fitted.fits,
                undetermined=fitted.undetermined,
                checks=findings,
                recovery=recovery[1],
                moves=own.moves,
                availability=own.availability(),
            )
            return with_fit_check(result, _residuals(fitted.fits))

        def projector(_: Fits, variants: Any, options: PacificOptions) -> Result:
            own = self._run(trials, hypotheses, variants, options.years)
            return finished(own, assessment.summarised(own, searches))

        result = finished(run, past)
        return self._fits(result, projector)

    def best_sizes(self, hypotheses: Any, seed: int = 1, starts: int = 3) -> pd.DataFrame:
        """Each stock's `value`, in whales aged 1+, in the best fit of these hypotheses' baselines."""
        run = self._run((), hypotheses)
        found = assessment.best_fits(run.models, starts, seed, "Best fits")
        searches = assessment.Searches(found, {}, {key: [] for key in found})
        return assessment.summarised(run, searches).result.select("abundance", area=None)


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
    """The tables are `trials`, `surveys`, and `catches`, `bycatch` and `set_nets` together. The
    settings are `dispersal` and `two_sided_strip`."""
    given = {
        "trial_table": trials,
        "surveys": surveys,
        "catches": catches,
        "bycatch": bycatch,
        "set_nets": set_nets,
        "dispersal": dispersal,
        "two_sided_strip": two_sided_strip,
    }
    return PacificStudy(given)
