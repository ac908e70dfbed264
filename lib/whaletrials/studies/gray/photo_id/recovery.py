"""The simulation study: how well do fits to synthetic catalogues recover what was really there?"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from whaletrials.errors import check_replicates
from whaletrials.numerics.kernel import Array
from whaletrials.results.result import Result
from whaletrials.running.store import Arrays
from whaletrials.running.tasks import run_tasks
from whaletrials.studies.gray.photo_id.cases import Case, read_cases
from whaletrials.studies.gray.photo_id.estimates import (
    BAND,
    HIGH,
    LOW,
    NUMBERS,
    PARTS,
    VALUE,
    estimate,
)
from whaletrials.studies.gray.photo_id.synthetic import Settings, read_settings, simulate
from whaletrials.trials.statistics import Rows, mean_row, row

QUANTITIES = [
    "abundance",
    "reproductive_females",
    "growth",
    "migrating_share",
    "survival",
    "calf_survival",
]
_FEWEST_CATALOGUES = 2


@dataclass(frozen=True, kw_only=True)
class Experiment:
    """Catalogues that are drawn from one case, and then fitted.

    Attributes:
        true_case: the name of the case that they are drawn from.
        fitted_cases: the names of those that are fitted to each, the true one among them.
        replicates_a_catalogue: it has one catalogue for this many of the replicates asked for.
    """

    true_case: str
    fitted_cases: tuple[str, ...]
    replicates_a_catalogue: int

    @property
    def prefix(self) -> str:
        """How the names of its statistics and arrays begin."""
        return f"simulated_{self.true_case.lower()}"


EXPERIMENTS = (
    Experiment(true_case="B", fitted_cases=("A", "B"), replicates_a_catalogue=1),
    Experiment(true_case="G", fitted_cases=("G",), replicates_a_catalogue=10),
)


class _Outcomes(NamedTuple):
    truth: Array  # [catalogue, quantity]
    estimates: Array  # [catalogue, case, quantity, part]
    aic: Array  # [catalogue, case]
    converged: Array  # [catalogue, case]


def refit(
    settings: Settings, true_case: Case, cases: list[Case], seed: int, replicate: int
) -> Arrays:
    """Draw one catalogue and fit some cases to it. Numbers of whales are those of the last year.

    Args:
        settings: the rates, and the sizes of the effects.
        true_case: the case that the catalogue is drawn from.
        cases: those to fit.
        seed: it fixes every draw.
        replicate: which of that seed's catalogues this is.
    """
    catalogue = simulate(settings, true_case, seed, replicate)
    fits = [estimate(catalogue, case) for case in cases]
    return {
        "truth": np.array([np.ravel(catalogue.truth[name])[-1] for name in QUANTITIES]),
        "estimates": np.array([_latest_estimates(fit) for fit in fits]),
        "aic": np.array([fit["aic"] for fit in fits]),
        "converged": np.array([fit["converged"] for fit in fits]),
    }


def _latest_estimates(fit: Arrays) -> list[Array]:
    """[quantity, part], in the last year for those that have years."""
    return [fit[name].reshape(len(PARTS), -1)[:, -1] for name in QUANTITIES]


def _outcomes(experiment: Experiment, settings: Settings, catalogues: int, seed: int) -> _Outcomes:
    cases = read_cases(experiment.fitted_cases)
    true_case = cases[experiment.true_case]
    replicates = range(1, catalogues + 1)  # Replicate 0 is the report's own catalogue.
    tasks = [(settings, true_case, list(cases.values()), seed, number) for number in replicates]
    refits = run_tasks(refit, tasks, f"Catalogues from case {experiment.true_case}")
    stacked = {name: np.array([arrays[name] for arrays in refits]) for name in _Outcomes._fields}
    return _Outcomes(**stacked)


def _share_row(statistic: str, happened: Array, case: str) -> dict[str, object]:
    """The error is Agresti and Coull's, which is not zero for ten out of ten.

    It is the usual error of a share, after adding two successes and two failures.
    """
    count = len(happened) + 4
    centre = (happened.sum() + 2) / count
    return row(statistic, happened.mean(), np.sqrt(centre * (1 - centre) / count), case=case)


def _rows(experiment: Experiment, outcomes: _Outcomes) -> Rows:
    """Every fit counts, converged or not."""
    prefix = experiment.prefix
    rows = []
    for index, case in enumerate(experiment.fitted_cases):
        unconverged = np.sum(1 - outcomes.converged[:, index])
        rows.append(row(f"{prefix}_catalogues", len(outcomes.aic), case=case))
        rows.append(row(f"{prefix}_unconverged", unconverged, case=case))
        if len(experiment.fitted_cases) > 1:
            is_chosen = outcomes.aic.argmin(axis=1) == index
            rows.append(_share_row(f"{prefix}_chosen", is_chosen, case))
        for place, name in enumerate(QUANTITIES):
            truth = outcomes.truth[:, place]
            parts = outcomes.estimates[:, index, place].T
            # Numbers of whales err in proportion, and rates by difference.
            error = parts[VALUE] / truth - 1 if name in NUMBERS else parts[VALUE] - truth
            covered = (parts[LOW] <= truth) & (truth <= parts[HIGH])
            rows.append(mean_row(f"{prefix}_{name}_bias", error, case=case))
            rows.append(_share_row(f"{prefix}_{name}_coverage", covered, case))
    return rows


def _variables(experiment: Experiment, outcomes: _Outcomes) -> xr.Dataset:
    prefix = experiment.prefix
    catalogue_axis = f"{prefix}_catalogue"
    case_axis = f"{prefix}_case"
    variables = {
        f"{prefix}_truth": (
            (catalogue_axis, "quantity"),
            outcomes.truth,
            {"long_name": "Synthetic truth"},
        ),
        f"{prefix}_estimate": (
            (catalogue_axis, case_axis, "quantity", "percentile"),
            outcomes.estimates[..., BAND],
            {"long_name": "Estimate from a synthetic catalogue"},
        ),
    }
    return xr.Dataset(variables, {case_axis: list(experiment.fitted_cases), "quantity": QUANTITIES})


def with_recovery(result: Result, replicates: int, seed: int) -> Result:
    """A result with the bias of the estimates, and the coverage of their intervals, added.

    Its statistics are named `simulated_b_...` and `simulated_g_...`, under the case fitted. An
    experiment that would have fewer than two catalogues is left out.

    Args:
        result: from `assess`.
        replicates: the number of catalogues to draw from case B. A tenth as many come from case G.
        seed: it fixes every draw.
    """
    replicates = check_replicates(replicates, least=0)
    settings = read_settings()
    rows = []
    data = result.data
    for experiment in EXPERIMENTS:
        catalogues = replicates // experiment.replicates_a_catalogue
        if catalogues < _FEWEST_CATALOGUES:
            continue
        outcomes = _outcomes(experiment, settings, catalogues, seed)
        rows += _rows(experiment, outcomes)
        data = data.merge(_variables(experiment, outcomes), combine_attrs="override")
    return Result(result.statistics, data).extended(pd.DataFrame(rows))
