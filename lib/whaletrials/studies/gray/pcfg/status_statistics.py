"""The statistics of the status assessment, from draws of its parameters.

They are those of Table 6 of Punt and Moore (2013), with two checks on how that table was made: the
scatter of the paper's own way of sampling, and the effect of the draws that its program loses.
MNPL is the maximum net productivity level, as a share of K. The model calls it `msyl`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from whaletrials.fitting.posterior import draws_of, sampler_statistics, sampling_of
from whaletrials.numerics.kernel import Array
from whaletrials.results.tidy import percentile_name
from whaletrials.running.store import Arrays
from whaletrials.running.streams import stream
from whaletrials.running.tasks import joined
from whaletrials.studies.gray.pcfg.conditioning import Problem
from whaletrials.studies.gray.pcfg.dynamics import NORTH, PCFG, STOCKS_IN_NAMES, by_stock, derive
from whaletrials.studies.gray.pcfg.history import reconstruct
from whaletrials.trials.statistics import BANDS, Rows, percentiles, row

# The paper's steps (d) and (e): it draws this many from the priors, and resamples that many.
PLAIN_DRAWS = 1_000_000
PLAIN_KEPT = 5_000
_PLAIN_REPEATS = 200
# The `cut_` statistics leave out draws whose (N/K)^z in 1930 is below this. The IWC's program
# loses much the same draws, so this explains the printed values. It never enters the results proper.
LEAST_CROWDING = 1e-8

_CHANCES = ["p_above_mnpl_north", "p_above_mnpl_pcfg"]  # In the order of the stocks.
# The paper's name for each quantity whose percentiles are reported, and the model's.
_QUANTITIES = {
    "msyr_north": "msyr_north",
    "msyr_pcfg": "msyr_pcfg",
    "mnpl_north": "msyl_north",
    "mnpl_pcfg": "msyl_pcfg",
    "k_north": "carrying_capacity_north",
    "k_pcfg": "carrying_capacity_pcfg",
    "immigration": "immigration",
    "pulse": "pulse",
    "depletion_north": "depletion_north",
    "depletion_pcfg": "depletion_pcfg",
}


class Percentile(NamedTuple):
    """What one statistic is a percentile of.

    Attributes:
        quantity: its name in `Sample.quantities`.
        percent: from 0 to 100.
    """

    quantity: str
    percent: float


PERCENTILES = {
    f"{printed}_{percentile_name(percent)}": Percentile(quantity, percent)
    for printed, quantity in _QUANTITIES.items()
    for percent in BANDS
}


class Sample(NamedTuple):
    """Draws of the parameters, with each one's past and its status in the last year with data.

    Attributes:
        quantities: every parameter, and each stock's depletion (a share of K), by name as [draw].
        sizes: whales aged 1+ at the start of each year from 1930, as [stock, year, draw].
        feasible: whether both stocks can have had such a past, as [draw].
        above_mnpl: whether a stock is above its MNPL, as [stock, draw].
        crowding_1930: (N/K)^z in 1930, for the stock in which it is lower, as [draw].
    """

    quantities: Arrays
    sizes: Array
    feasible: Array
    above_mnpl: Array
    crowding_1930: Array

    def only(self, kept: Array) -> "Sample":
        """The draws for which kept[draw] is true."""
        return Sample(
            quantities={name: values[kept] for name, values in self.quantities.items()},
            sizes=self.sizes[..., kept],
            feasible=self.feasible[kept],
            above_mnpl=self.above_mnpl[:, kept],
            crowding_1930=self.crowding_1930[kept],
        )


def sample_of(problem: Problem, drawn: Arrays) -> Sample:
    """The past and the status that go with each of the parameters `drawn` for a `problem`."""
    biology = derive(drawn)
    past = reconstruct(biology, drawn, problem.catches)
    sizes = past.sizes[:, :-1]  # The history runs a year past the data.
    depletion = sizes[:, -1] / biology.capacity
    crowding = (sizes[:, 0] / biology.capacity) ** biology.compensation
    return Sample(
        quantities=drawn | {"depletion_north": depletion[NORTH], "depletion_pcfg": depletion[PCFG]},
        sizes=sizes,
        feasible=past.feasible,
        above_mnpl=depletion > by_stock(drawn, "msyl"),
        crowding_1930=crowding.min(axis=0),
    )


class Run(NamedTuple):
    """One independent run of the sampler.

    Attributes:
        arrays: as `condition` returned them.
        sample: its draws, with their status.
    """

    arrays: Arrays
    sample: Sample

    @classmethod
    def of(cls, problem: Problem, arrays: Arrays) -> "Run":
        """The run for a `problem` in which `condition` returned these `arrays`."""
        return cls(arrays=arrays, sample=sample_of(problem, draws_of(arrays)))

    @property
    def likelihood_ratios(self) -> Array:
        """[draw]: its likelihood over the evidence."""
        sampling = sampling_of(self.arrays)
        return np.exp(sampling.log_likelihood - sampling.log_evidence)


def pooled(runs: Sequence[Run]) -> Sample:
    """The draws of several `runs` as one sample."""
    samples = [run.sample for run in runs]
    return Sample(
        quantities=joined([sample.quantities for sample in samples]),
        sizes=np.concatenate([sample.sizes for sample in samples], axis=-1),
        feasible=np.concatenate([sample.feasible for sample in samples]),
        above_mnpl=np.concatenate([sample.above_mnpl for sample in samples], axis=-1),
        crowding_1930=np.concatenate([sample.crowding_1930 for sample in samples]),
    )


def chance_errors(runs: Sequence[Run]) -> list[float]:
    """For each stock, the Monte Carlo error in its chance of being above MNPL.

    It comes from the spread of the `runs`, but is never less than independent draws would have.
    """
    errors = []
    for stock in (NORTH, PCFG):
        above = np.array([run.sample.above_mnpl[stock] for run in runs])  # [run, draw]
        between_runs = above.mean(axis=1).var(ddof=1)
        if_independent = above.var() / above.shape[1]
        errors.append(float(np.sqrt(max(between_runs, if_independent) / len(runs))))
    return errors


def plain_resampling(
    ratio: Array, values: Array, random: np.random.Generator, draws: int = PLAIN_DRAWS
) -> tuple[Array, Array]:
    """What resampling draws from the prior by their likelihood would give, in each of 200 repeats.

    One of M posterior particles whose likelihood is `ratio` times the evidence stands for
    1/(M ratio) of the prior. So the prior draws that fall to it are a Poisson number, each with
    weight `ratio`.

    Args:
        ratio: the likelihood over the evidence, as [particle].
        values: whatever is to be averaged, as [quantity, particle].
        random: the source of random numbers.
        draws: how many are made from the prior.

    Returns:
        The means as [quantity, repeat], and the effective numbers of draws as [repeat].
    """
    expected_counts = draws / np.maximum(len(ratio) * ratio, 1e-6)
    means, effective_draws = [], []
    for _ in range(_PLAIN_REPEATS):
        counts = random.poisson(expected_counts)
        if not counts.any():
            # With no draw near the posterior at all, the best there is would lie at its edge.
            counts[ratio.argmin()] = 1
        weights = counts * ratio
        times_kept = random.multinomial(PLAIN_KEPT, weights / weights.sum())
        means.append(values @ times_kept / PLAIN_KEPT)
        effective_draws.append(weights.sum() ** 2 / (weights @ ratio))
    return np.array(means).T, np.array(effective_draws)


def _table_6(sample: Sample) -> dict[str, float]:
    measures = {}
    for name, above in zip(_CHANCES, sample.above_mnpl, strict=True):
        measures[name] = float(above.mean())
    for name, (quantity, percent) in PERCENTILES.items():
        (measures[name],) = percentiles(sample.quantities[quantity], [percent])
    return measures


def _measures(runs: Sequence[Run], seed: int) -> dict[str, float]:
    """Table 6 and the two checks on it, from the pooled draws of these runs."""
    sample = pooled(runs)
    measures = _table_6(sample)

    chances, effective_draws = plain_resampling(
        ratio=np.concatenate([run.likelihood_ratios for run in runs]),
        values=sample.above_mnpl.astype(float),
        random=stream(seed, "plain resampling"),
    )
    measures["resampling_effective_draws"] = np.median(effective_draws)
    for stock, by_repeat in zip(STOCKS_IN_NAMES, chances, strict=True):
        measures[f"resampling_sd_{stock}"] = by_repeat.std(ddof=1)

    kept = sample.crowding_1930 >= LEAST_CROWDING
    measures["cut_share"] = 1 - kept.mean()
    if kept.any():
        for name, value in _table_6(sample.only(kept)).items():
            measures[f"cut_{name}"] = value
    return measures


def statistics_of(case: str, runs: Sequence[Run], seed: int) -> Rows:
    """Every statistic of one case.

    Args:
        case: its name.
        runs: their pooled draws give the values, and their spread gives the errors.
        seed: it fixes the random numbers of the resampling.
    """
    errors = pd.DataFrame([_measures([run], seed) for run in runs]).sem()
    errors[_CHANCES] = chance_errors(runs)
    rows = []
    for name, value in _measures(runs, seed).items():
        rows.append(row(name, value, errors[name], case=case))
    log_evidence = pd.Series([float(sampling_of(run.arrays).log_evidence) for run in runs])
    rows.append(row("log_evidence", log_evidence.mean(), log_evidence.sem(), case=case))
    for name, value in sampler_statistics([run.arrays for run in runs]).items():
        rows.append(row(name, value, case=case))
    return rows
