"""The recovery test: whether fits to synthetic data find the parameters that made them.

Every error here is ln(estimate / truth).
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from whaletrials.errors import InputError, check_whole
from whaletrials.numerics.kernel import Array
from whaletrials.results.result import Result
from whaletrials.running.store import Arrays
from whaletrials.running.streams import stream
from whaletrials.running.tasks import batches, joined
from whaletrials.studies.pacific_minke.conditioning import fit_afresh, stacked
from whaletrials.studies.pacific_minke.likelihood import BYCATCH_SD, Likelihood
from whaletrials.studies.pacific_minke.model import Model
from whaletrials.studies.pacific_minke.outputs import labels_of, outputs
from whaletrials.studies.pacific_minke.searches import run_grouped
from whaletrials.studies.pacific_minke.statistics import statistics_table
from whaletrials.studies.pacific_minke.truth import Truth
from whaletrials.trials.statistics import Rows, mean_row, row

# A bias is marked if it exceeds both of these.
MARKED_BIAS = 0.1  # In the logarithm.
_MARKED_MONTE_CARLO_ERRORS = 3

_MOST_SETS = 10_000
_SETS_PER_TASK = 3
_RECOVERED_OUTPUTS = ("carrying_capacity", "current_depletion", "bycatch_constant")


class Recovery(NamedTuple):
    """What the test found.

    Attributes:
        result: its statistics, whose names begin with `synthetic_`.
        errors: a row for each `quantity` of each `hypothesis`, with its `truth` and its `noise_free`
            error. Noisy sets add its `bias`, the `mc_error` of that, and whether it is `marked`.
    """

    result: Result
    errors: pd.DataFrame


def check_sets(sets: int) -> int:
    """The number of noisy `sets` of data, if it can be used."""
    if check_whole("recovery_sets", sets, 0, _MOST_SETS) == 1:
        raise InputError("recovery_sets must be 0, for noise-free data alone, or else at least 2.")
    return int(sets)


def recover(known: dict[str, Truth], sets: int = 0, seed: int = 1) -> Recovery:
    """Fit noise-free data and noisy data, from starts that know nothing of the truth.

    Args:
        known: the synthetic history of each hypothesis.
        sets: the number of noisy sets of data for each.
        seed: it fixes their noise.
    """
    runs = batches(check_sets(sets), _SETS_PER_TASK)
    work: dict[str, list[tuple[Any, ...]]] = {}
    for key, truth in known.items():
        # The noise-free fit is given no seed, so that one kept result serves every seed.
        work[key] = [(truth.model, truth.targets, 0, None)]
        work[key] += [(truth.model, truth.targets, seed, run) for run in runs]
    statistics = []
    errors = []
    for key, results in run_grouped(_recovery_task, work, "Synthetic recovery").items():
        trial_statistics, trial_errors = _compared(key, known[key], joined(results), sets)
        statistics += trial_statistics
        errors += trial_errors
    return Recovery(result=Result(statistics_table(statistics)), errors=pd.DataFrame(errors))


def _recovery_task(model: Model, targets: Array, seed: int, sets: range | None) -> Arrays:
    """Fits to the noisy sets with these numbers or, with None, to the noise-free `targets`."""
    if sets is None:
        return stacked([fit_afresh(model, targets)])
    fits = []
    for number in sets:
        noisy_targets = _noisy(model.likelihood, targets, stream(seed, "minke recovery", number))
        fits.append(fit_afresh(model, noisy_targets))
    return stacked(fits)


def _noisy(likelihood: Likelihood, noise_free: Array, random: np.random.Generator) -> Array:
    """Data drawn from the distributions that the likelihood assumes."""
    targets = likelihood.resample(noise_free, noise_free, random, mean_unbiased=False)
    rows = likelihood.rows("bycatch")
    targets[rows] += BYCATCH_SD * random.standard_normal(len(rows))
    return targets


def _compared(key: str, truth: Truth, fits: Arrays, sets: int) -> tuple[Rows, Rows]:
    """One hypothesis's statistics, and its rows of the table of errors.

    The first of the `fits` is to the noise-free data, and the others are to the noisy `sets`.
    """
    statistics = []
    table = []
    points = np.column_stack([truth.point, fits["points"]])
    for name, values in _estimates(truth.model, points).items():
        true_value = values[0]
        errors = np.log(values[1:] / true_value)
        entry = {"hypothesis": key, "quantity": name, "truth": true_value, "noise_free": errors[0]}
        if sets:
            bias = mean_row(f"synthetic_bias_{name}", errors[1:], hypothesis=key)
            statistics.append(bias)
            threshold = max(MARKED_BIAS, _MARKED_MONTE_CARLO_ERRORS * bias["mc_error"])
            entry["bias"] = bias["value"]
            entry["mc_error"] = bias["mc_error"]
            entry["marked"] = abs(bias["value"]) > threshold
        table.append(entry)
    largest_error = max(abs(entry["noise_free"]) for entry in table)
    statistics.append(row("synthetic_largest_error", largest_error, hypothesis=key))
    statistics.append(row("synthetic_unconverged", (~fits["converged"]).sum(), hypothesis=key))
    if sets:
        marked = sum(entry["marked"] for entry in table)
        statistics.append(row("synthetic_marked_biases", marked, hypothesis=key))
    return statistics, table


def _estimates(model: Model, points: Array) -> dict[str, Array]:
    """Each parameter on its own scale, and each stock's depletion, by lane."""
    labels = labels_of(model)
    estimates = {}
    for output in outputs(model, points):
        if output.name in model.mixing.gammas:
            estimates[output.name] = output.values
        elif output.name in _RECOVERED_OUTPUTS:
            (dimension,) = output.dimensions
            for label, values in zip(labels[dimension], output.values, strict=True):
                if values[0] > 0:  # A sub-area with no bycatch has no constant to find.
                    estimates[f"{output.name}_{label}"] = values
    return estimates
