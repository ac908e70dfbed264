"""A posterior pooled from independent runs of the sampler. Their spread gives its Monte Carlo error.

A run is what a task returns: the draws of each parameter, with `Posterior.diagnostics`.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from whaletrials.fitting.sampler import DIAGNOSTICS, Posterior
from whaletrials.numerics.kernel import Array
from whaletrials.running.store import Arrays

# Beyond these the particles have not mixed, or the runs disagree.
_LEAST_DISTINCT = 0.9
_MOST_R_HAT = 1.1


def draws_of(run: Arrays) -> Arrays:
    """The draws of each parameter in a `run`."""
    return {name: draws for name, draws in run.items() if name not in DIAGNOSTICS.values()}


def sampling_of(run: Arrays) -> Posterior:
    """How the sampling went in a `run`."""
    fields: dict[str, Any] = {field: run[key] for field, key in DIAGNOSTICS.items()}
    return Posterior(**fields)


def interleaved(runs: Sequence[Arrays]) -> Arrays:
    """The draws of several `runs` as one sample, in which draw i is from run i modulo their number."""
    sample = {}
    for name in draws_of(runs[0]):
        side_by_side = np.stack([run[name] for run in runs], axis=-1)
        sample[name] = side_by_side.reshape(*side_by_side.shape[:-2], -1)
    return sample


def r_hat(points: Array) -> float:
    """Gelman and Rubin's ratio for the worst coordinate of points[run, coordinate, particle]."""
    between_runs = points.mean(axis=2).var(axis=0, ddof=1)
    within_runs = points.var(axis=2).mean(axis=0)
    return float(np.sqrt(1 + between_runs / within_runs).max())


def sampler_statistics(runs: Sequence[Arrays]) -> dict[str, float]:
    """How the worst of the `runs` went and, if there are several, how well they agree."""
    samplings = [sampling_of(run) for run in runs]
    found = {
        "sampler_distinct_share": min(sampling.distinct_share for sampling in samplings),
        "sampler_memory": max(sampling.memory for sampling in samplings),
        "sampler_acceptance": min(sampling.acceptance[-1] for sampling in samplings),
        "sampler_runs": len(runs),
    }
    if len(runs) > 1:
        found["sampler_r_hat"] = r_hat(np.array([sampling.points for sampling in samplings]))
    return {name: float(value) for name, value in found.items()}


def stuck(runs: Sequence[Arrays], fit: str = "") -> list[str]:
    """A warning if the sampler has stuck in these `runs`. It names the `fit`, if one is given."""
    found = sampler_statistics(runs)
    signs = []
    if (distinct := found["sampler_distinct_share"]) < _LEAST_DISTINCT:
        signs.append(f"only {distinct:.0%} of one run's draws are distinct")
    if (ratio := found.get("sampler_r_hat", 1.0)) > _MOST_R_HAT:
        signs.append(f"its runs disagree (R-hat {ratio:.2f})")
    if not signs:
        return []
    where = f" in {fit}" if fit else ""
    return [
        f"The sampler has stuck{where}: {' and '.join(signs)}. Intervals may be wrong; try "
        "narrower priors."
    ]
