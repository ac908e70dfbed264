"""Conditioning any set of trials, into one result: their posteriors, their pasts and their fit.

For each trial, one task draws from the posterior (`condition`). The first draws become the replicates. A
second task runs each of those from 1930 to the start of management, and sets it beside the surveys.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from whaletrials.errors import check_replicates, check_whole
from whaletrials.fitting.diagnostics import with_fit_check
from whaletrials.fitting.posterior import draws_of, sampling_of, stuck
from whaletrials.fitting.sampler import Posterior
from whaletrials.fitting.undetermined import prior_notes
from whaletrials.results.joining import by_trial
from whaletrials.results.result import Result
from whaletrials.running.store import Arrays, in_parts, part_of
from whaletrials.running.streams import check_seed
from whaletrials.running.tasks import run_tasks
from whaletrials.studies.gray.pcfg.conditioning import Problem, condition
from whaletrials.studies.gray.pcfg.dynamics import FIRST_YEAR, STOCKS, by_stock, derive
from whaletrials.studies.gray.pcfg.history import reconstruct
from whaletrials.studies.gray.pcfg.inputs import Inputs
from whaletrials.studies.gray.pcfg.summaries import (
    DEPLETION,
    PATH_PERCENTILES,
    WHALES,
    Statistic,
    Summary,
    Variable,
    dataset_of,
    statistics_table,
    summarised,
)
from whaletrials.studies.gray.pcfg.trials import Case, corrected_surveys, problem_of
from whaletrials.trials.statistics import percentiles

PARTICLES = 1000  # The fewest posterior draws that are made, however few are projected.
MOST_REPLICATES = 10_000
_VARIABLES = {
    "past_size": Variable("past_year stock percentile", WHALES),
    "past_total": Variable("past_year percentile", "Whales aged 1+ in both stocks"),
    "past_depletion": Variable("past_year stock percentile", DEPLETION),
}


class Conditioned(NamedTuple):
    """What a projection starts from.

    Attributes:
        cases: the trials with their settings, by label.
        draws: for each label, the posterior draws of every parameter, as [replicate].
        inputs: the data that they were fitted to.
        replicates: the number of those draws. Each starts one future.
        seed: it fixes every random draw.
    """

    cases: dict[str, Case]
    draws: dict[str, Arrays]
    inputs: Inputs
    replicates: int
    seed: int


def check_replicate_count(replicates: int) -> int:
    """The number of `replicates` for each trial, if that many can be run."""
    return check_whole("replicates", check_replicates(replicates), 2, MOST_REPLICATES)


def condition_trials(
    cases: dict[str, Case], inputs: Inputs, replicates: int, seed: int
) -> tuple[Result, Conditioned]:
    """The result of fitting each trial, with its check of fit, and what projections start from.

    Args:
        cases: the trials with their settings, by label.
        inputs: the data.
        replicates: the number of futures. They start from the first of the posterior draws.
        seed: it fixes every random draw.
    """
    replicates = check_replicate_count(replicates)
    seed = check_seed(seed)
    problems = {
        label: problem_of(case.trial, inputs, case.settings) for label, case in cases.items()
    }
    particles = max(PARTICLES, replicates)
    tasks = [(problem, particles, seed) for problem in problems.values()]
    runs = dict(zip(cases, run_tasks(condition, tasks, "Conditioning"), strict=True))

    draws = {}
    for label, run in runs.items():
        draws[label] = {name: values[:replicates] for name, values in draws_of(run).items()}
    pasts = run_tasks(_past, [(problems[label], draws[label]) for label in cases], "Histories")

    tables, residuals, surveys, warnings, notes = [], [], [], [], []
    datasets = {}
    for (label, case), past in zip(cases.items(), pasts, strict=True):
        sampling = sampling_of(runs[label])
        tables.append(statistics_table(part_of(past, "status"), keys={"trial": label}))
        tables.append(_sampler_table(label, sampling))
        datasets[label] = _dataset(part_of(past, "bands"), draws[label], inputs.first_year)
        residuals.append(pd.DataFrame({"trial": label, **part_of(past, "residuals")}))
        for table in corrected_surveys(case.trial, inputs, case.settings):
            surveys.append(table.assign(trial=label))
        warnings += stuck([runs[label]], label)  # If the sampler has failed to mix.
        # The sampler works on the quantiles of each prior, so that is what its points are.
        quantiles = dict(zip(problems[label].free, sampling.points, strict=True))
        notes += prior_notes(quantiles, label)

    data = by_trial(datasets)
    data.attrs["plot"] = "past_size"  # What `plot` draws by default.
    data.attrs["headline"] = (
        "status_abundance_p50 misfit"  # The two statistics that are shown first.
    )
    result = Result(pd.concat(tables), data).extended(warnings=warnings, surveys=pd.concat(surveys))
    result = with_fit_check(result, pd.concat(residuals), notes)  # It adds `misfit`.
    fits = Conditioned(cases=cases, draws=draws, inputs=inputs, replicates=replicates, seed=seed)
    return result, fits


def _past(problem: Problem, drawn: Arrays) -> Arrays:
    """A task: each stock's status at the start of management, bands of its past, and the residuals."""
    biology = derive(drawn)
    sizes = reconstruct(biology, drawn, problem.catches).sizes.transpose(1, 0, 2)
    depletion = sizes / biology.capacity  # Both are [year, stock, replicate].
    is_below_msyl = depletion[-1] < by_stock(drawn, "msyl")
    status = []
    for stock, name in enumerate(STOCKS):
        status += [
            Statistic("status_abundance", sizes[-1, stock], stock=name),
            Statistic("status_depletion", depletion[-1, stock], stock=name),
            Statistic(
                "chance_status_below_msyl", is_below_msyl[stock], stock=name, summary=Summary.CHANCE
            ),
        ]
    return in_parts(
        status=summarised(status),
        bands={
            "past_size": percentiles(sizes, PATH_PERCENTILES),
            "past_total": percentiles(sizes.sum(axis=1), PATH_PERCENTILES),
            "past_depletion": percentiles(depletion, PATH_PERCENTILES),
        },
        residuals=problem.residuals(drawn).to_dict("list"),
    )


def _sampler_table(label: str, sampling: Posterior) -> pd.DataFrame:
    """How the sampling of one trial went.

    The feasible share is of draws from the prior, and the distinct share is of the final draws. Memory is
    their correlation with where they were before the last moves. At each stage the likelihood is raised to
    a higher power, up to 1. Acceptance is the share of the last stage's moves that were kept.
    """
    statistics = {
        "sampler_feasible_share": float(sampling.feasible_share),
        "sampler_distinct_share": float(sampling.distinct_share),
        "sampler_memory": float(sampling.memory),
        "sampler_log_evidence": float(sampling.log_evidence),
        "sampler_stages": len(sampling.powers),
        "sampler_acceptance": sampling.acceptance[-1],
    }
    return pd.DataFrame(
        {"trial": label, "statistic": list(statistics), "value": list(statistics.values())}
    )


def _dataset(bands: Arrays, drawn: Arrays, first_managed_year: int) -> xr.Dataset:
    """One trial's past, up to the first year of management, and its posterior draws."""
    names = sorted(drawn)
    data = dataset_of(_VARIABLES, bands)
    past_years = np.arange(FIRST_YEAR, first_managed_year + 1)  # From 1930.
    data = data.assign_coords(past_year=past_years, parameter=names)
    parameters = xr.Variable(
        dims=("parameter", "replicate"),
        data=[drawn[name] for name in names],
        attrs={"long_name": "Posterior draws"},
    )
    return data.assign(parameters=parameters)
