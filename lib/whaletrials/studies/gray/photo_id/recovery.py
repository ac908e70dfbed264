"""The simulation study: how well do fits to synthetic catalogues recover what was really there?"""

import numpy as np
import pandas as pd
import xarray as xr

from whaletrials.errors import check_replicates
from whaletrials.numerics.kernel import Array
from whaletrials.results.result import Result
from whaletrials.running.tasks import run_tasks
from whaletrials.studies.gray.photo_id.design import Case, read_cases
from whaletrials.studies.gray.photo_id.estimates import PARTS, estimate
from whaletrials.studies.gray.photo_id.synthetic import Settings, read_settings, simulate
from whaletrials.trials.statistics import Rows, mean_row, row

# For each true case: the cases fitted, and the replicates asked for to each of its catalogues.
STUDIES = {"B": (("A", "B"), 1), "G": (("G",), 10)}
QUANTITIES = ["abundance", "reproductive_females", "growth", "migrating_share"]
QUANTITIES += ["survival", "calf_survival"]


def refit(
    settings: Settings, true_case: Case, cases: list[Case], seed: int, replicate: int
) -> dict[str, Array]:
    """Draw one catalogue and fit the cases to it. Numbers of whales are those of the last year."""
    catalogue = simulate(settings, true_case, seed, replicate)
    fits = [estimate(catalogue, case) for case in cases]
    last = [[fit[name].reshape(len(PARTS), -1)[:, -1] for name in QUANTITIES] for fit in fits]
    return {
        "truth": np.array([np.ravel(catalogue.truth[name])[-1] for name in QUANTITIES]),
        "estimates": np.array(last),  # [case, quantity, part]
        **{name: np.array([fit[name] for fit in fits]) for name in ("aic", "converged")},
    }


def _share_row(statistic: str, happened: Array, case: str) -> dict[str, object]:
    """The error is Agresti and Coull's, which is not zero for ten out of ten."""
    count = len(happened) + 4
    centre = (happened.sum() + 2) / count
    return row(statistic, happened.mean(), np.sqrt(centre * (1 - centre) / count), case=case)


def _rows(prefix: str, fitted: tuple[str, ...], runs: dict[str, Array]) -> Rows:
    """Every fit counts, converged or not."""
    rows = []
    for index, case in enumerate(fitted):
        rows.append(row(f"{prefix}_catalogues", len(runs["aic"]), case=case))
        rows.append(
            row(f"{prefix}_unconverged", np.sum(1 - runs["converged"][:, index]), case=case)
        )
        if len(fitted) > 1:
            rows.append(_share_row(f"{prefix}_chosen", runs["aic"].argmin(axis=1) == index, case))
        for place, name in enumerate(QUANTITIES):
            truth, (value, _, low, high) = (
                runs["truth"][:, place],
                runs["estimates"][:, index, place].T,
            )
            # Numbers of whales err in proportion, and rates by difference.
            error = value / truth - 1 if name in QUANTITIES[:2] else value - truth
            rows.append(mean_row(f"{prefix}_{name}_bias", error, case=case))
            covered = (low <= truth) & (truth <= high)
            rows.append(_share_row(f"{prefix}_{name}_coverage", covered, case))
    return rows


def _variables(prefix: str, fitted: tuple[str, ...], runs: dict[str, Array]) -> xr.Dataset:
    catalogue, case = f"{prefix}_catalogue", f"{prefix}_case"
    estimates = runs["estimates"][..., [2, 0, 3]]
    variables = {
        f"{prefix}_truth": (
            (catalogue, "quantity"),
            runs["truth"],
            {"long_name": "Synthetic truth"},
        ),
        f"{prefix}_estimate": (
            (catalogue, case, "quantity", "percentile"),
            estimates,
            {"long_name": "Estimate from a synthetic catalogue"},
        ),
    }
    return xr.Dataset(variables, {case: list(fitted), "quantity": QUANTITIES})


def with_recovery(result: Result, replicates: int, seed: int) -> Result:
    """Add the study of `replicates` catalogues from case B, and a tenth as many from case G.

    Its statistics are named `simulated_b_...` and `simulated_g_...`, under the case fitted. A study
    that would have fewer than two catalogues is left out.
    """
    replicates, settings = check_replicates(replicates, least=0), read_settings()
    rows, data = [], result.data
    for true_name, (fitted, each) in STUDIES.items():
        if replicates // each < 2:
            continue
        cases, prefix = read_cases(fitted), f"simulated_{true_name.lower()}"
        shared = settings, cases[true_name], list(cases.values()), seed
        # Replicate 0 is the report's own catalogue.
        tasks = [(*shared, replicate + 1) for replicate in range(replicates // each)]
        done = run_tasks(refit, tasks, f"Catalogues from case {true_name}")
        runs = {name: np.array([run[name] for run in done]) for name in done[0]}
        rows += _rows(prefix, fitted, runs)
        data = data.merge(_variables(prefix, fitted, runs), combine_attrs="override")
    return Result(result.statistics, data).extended(pd.DataFrame(rows))
