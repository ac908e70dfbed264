"""The chance that each stock is above its maximum net productivity level (Punt and Moore 2013).

That level, the MNPL, is a share of carrying capacity. The chance is the share of posterior draws in
which a stock's ages 1+ exceed MNPL × K at the start of the last year with data. The steps are
`read_cases`, `problems`, `assess` and `compare`.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from whaletrials.errors import check_number, check_whole
from whaletrials.files.reading import readings_of
from whaletrials.fitting.diagnostics import with_fit_check
from whaletrials.fitting.posterior import draws_of, sampling_of, stuck
from whaletrials.fitting.undetermined import prior_notes
from whaletrials.numerics.kernel import Array
from whaletrials.results.comparison import PRINTED, read_published, with_comparison
from whaletrials.results.result import Result
from whaletrials.running.streams import stream
from whaletrials.running.tasks import run_tasks
from whaletrials.studies.gray.pcfg.conditioning import Problem, condition
from whaletrials.studies.gray.pcfg.dynamics import FIRST_YEAR, STOCKS, derive, feasible
from whaletrials.studies.gray.pcfg.status_cases import problems as problems
from whaletrials.studies.gray.pcfg.status_cases import read_cases as read_cases
from whaletrials.studies.gray.pcfg.status_statistics import LEAST_CROWDING as LEAST_CROWDING
from whaletrials.studies.gray.pcfg.status_statistics import (
    PERCENTILES,
    Run,
    Sample,
    chance_errors,
    pooled,
    sample_of,
    statistics_of,
)
from whaletrials.studies.gray.pcfg.status_statistics import PLAIN_DRAWS as PLAIN_DRAWS
from whaletrials.studies.gray.pcfg.status_statistics import PLAIN_KEPT as PLAIN_KEPT
from whaletrials.studies.gray.pcfg.status_statistics import plain_resampling as plain_resampling
from whaletrials.trials.statistics import BANDS, percentiles

MOST_RUNS = 40
_VERY_LIKELY = 0.9
_KEPT = 2000  # Draws of each case in the saved result.
_PRIOR_DRAWS = 10 * _KEPT  # Most of them are not feasible.
# How far ours may lie from a printed value.
_CHANCE_ALLOWANCE = 0.06
_ROUNDING = 0.0005
_SHARE_OF_PRIOR_RANGE = 0.1


@dataclass(frozen=True)
class Sampling:
    """How hard the sampler works on each case.

    Attributes:
        particles: the posterior draws of one run.
        moves: each particle makes half this many at each stage, and twice this many at the last.
        runs: the independent runs that every case gets.
        largest_error: further runs are added, up to 40 in all, while the Monte Carlo error of
            either stock's chance is above this.
    """

    particles: int = 2000
    moves: int = 30
    runs: int = 4
    largest_error: float = 0.5

    def __post_init__(self) -> None:
        bounds = {"particles": (100, 20_000), "moves": (1, 1000), "runs": (2, MOST_RUNS)}
        for name, (low, high) in bounds.items():
            object.__setattr__(self, name, check_whole(name, getattr(self, name), low, high))
        check_number("largest_error", self.largest_error, 0.001, 1)


def assess(problems: dict[str, Problem], sampling: Sampling, seed: int) -> Result:
    """Each case's posterior, pooled over independent runs whose spread gives the errors.

    Args:
        problems: what is to be fitted, by case.
        sampling: how hard the sampler works.
        seed: it fixes every random draw.
    """
    runs_by_case = _sampled(problems, sampling, seed)
    rows, datasets, residuals, notes, warnings = [], [], [], [], []
    for case, runs in runs_by_case.items():
        problem = problems[case]
        rows += statistics_of(case, runs, seed)
        datasets.append(_dataset(problem, runs, seed))
        residuals.append(problem.residuals(draws_of(runs[0].arrays)).assign(case=case))
        points = np.hstack([sampling_of(run.arrays).points for run in runs])
        notes += prior_notes(dict(zip(problem.free, points, strict=True)), f"case {case}")
        warnings += stuck([run.arrays for run in runs], f"case {case}")

    cases = pd.Index(list(runs_by_case), name="case", dtype=object)
    data = xr.concat(datasets, cases, join="outer")
    data.attrs = {"plot": "abundance", "headline": "p_above_mnpl_north p_above_mnpl_pcfg"}
    result = Result(pd.DataFrame(rows), data).extended(warnings=warnings)
    result = result.with_readings(readings_of(problems))
    return with_fit_check(result, pd.concat(residuals), notes)


def verdict(result: Result) -> str:
    """Whether the PCFG was above its MNPL: "very likely", "very likely not" or "the data cannot say".

    Args:
        result: from `assess`. Either of the first two answers needs a chance of over 0.9 in every case.
    """
    chances = result.select("p_above_mnpl_pcfg")["value"]
    if chances.min() > _VERY_LIKELY:
        return "very likely"
    if chances.max() < 1 - _VERY_LIKELY:
        return "very likely not"
    return "the data cannot say"


def _sampled(problems: dict[str, Problem], sampling: Sampling, seed: int) -> dict[str, list[Run]]:
    """The runs of each case. After the first ones, each round adds one to the cases that need it."""
    runs_by_case: dict[str, list[Run]] = {case: [] for case in problems}
    wanted = [(case, number) for case in problems for number in range(sampling.runs)]
    while wanted:
        tasks = [
            (problems[case], sampling.particles, seed, sampling.moves, number)
            for case, number in wanted
        ]
        finished = run_tasks(condition, tasks, "Sampling")
        for (case, _), arrays in zip(wanted, finished, strict=True):
            runs_by_case[case].append(Run.of(problems[case], arrays))
        wanted = []
        for case, runs in runs_by_case.items():
            if len(runs) < MOST_RUNS and max(chance_errors(runs)) > sampling.largest_error:
                wanted.append((case, len(runs)))
    return runs_by_case


def _feasible_prior(problem: Problem, seed: int) -> Sample:
    """Draws from the priors that are biologically possible and survive the catches."""
    points = stream(seed, "prior").random((len(problem.free), _PRIOR_DRAWS))
    drawn = problem.parameters(points)
    possible = feasible(derive(drawn))
    sample = sample_of(problem, {name: values[possible] for name, values in drawn.items()})
    return sample.only(sample.feasible)


def _thinned(sample: Sample, names: list[str]) -> Array:
    """[quantity, draw]: evenly spaced draws, filled up with nan if the sample has too few."""
    count = len(sample.feasible)
    chosen = np.linspace(0, count - 1, min(count, _KEPT)).astype(int)
    table = np.full((len(names), _KEPT), np.nan)
    table[:, : len(chosen)] = [sample.quantities[name][chosen] for name in names]
    return table


def _dataset(problem: Problem, runs: list[Run], seed: int) -> xr.Dataset:
    """The arrays of one case. Their third "stock" is the sum of both, which has no MNPL."""
    posterior = pooled(runs)
    prior = _feasible_prior(problem, seed)
    names = list(prior.quantities)
    sizes = np.array([*posterior.sizes, posterior.sizes.sum(axis=0)])
    chances = np.full((len(sizes), len(runs)), np.nan)
    for place, run in enumerate(runs):
        chances[: len(STOCKS), place] = run.sample.above_mnpl.mean(axis=1)

    def labelled(dimensions: str, values: Array, meaning: str) -> xr.Variable:
        return xr.Variable(dimensions.split(), values, attrs={"long_name": meaning})

    variables = {
        "abundance": labelled("stock year percentile", percentiles(sizes), "Whales aged 1+"),
        "posterior": labelled("parameter replicate", _thinned(posterior, names), "Posterior draws"),
        "prior": labelled("parameter replicate", _thinned(prior, names), "Feasible prior draws"),
        "run_chance": labelled("stock run", chances, "Chance of being above MNPL, by run"),
    }
    labels = {
        "stock": [*STOCKS, "both"],
        "year": FIRST_YEAR + np.arange(sizes.shape[1]),
        "percentile": list(BANDS),
        "parameter": names,
        "run": 1 + np.arange(len(runs)),
    }
    return xr.Dataset(variables, labels)


def compare(result: Result, cases: pd.DataFrame, problems: dict[str, Problem]) -> Result:
    """Add Table 6, for the cases that are still as the paper defines them.

    A probability is allowed 0.06, and a percentile its rounding and a tenth of its prior's range.

    Args:
        result: from `assess`.
        cases: from `read_cases`.
        problems: those that were assessed, by case.
    """
    papers_cases = [case for case in cases.index if problems[case].as_published]
    printed = read_published("gray/published_osp.csv")[["case", "quantity", "value"]]
    printed = printed.rename(columns={"quantity": "statistic", "value": "published"})
    printed = printed[printed["case"].isin(papers_cases)].astype({"published": float})
    printed["allowance"] = [
        _allowance(problems[row.case], row.statistic) for row in printed.itertuples()
    ]
    in_words = (
        "0.06 for a probability; for a percentile, its rounding and a tenth of its prior's range"
    )
    return with_comparison(result, printed, source=PRINTED, allowance=in_words)


def _allowance(problem: Problem, statistic: str) -> float:
    if statistic not in PERCENTILES:
        return _CHANCE_ALLOWANCE
    prior = problem.priors[PERCENTILES[statistic].quantity]
    return _ROUNDING + _SHARE_OF_PRIOR_RANGE * float(np.ptp(prior))
