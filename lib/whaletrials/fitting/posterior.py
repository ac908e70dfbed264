"""A posterior pooled from independent runs of the sampler. Their spread gives its Monte Carlo error."""

from collections.abc import Sequence

import numpy as np

from whaletrials.numerics.kernel import Array
from whaletrials.running.store import Arrays

# Beyond these the particles have not mixed, or the runs disagree.
_LEAST_DISTINCT, _MOST_R_HAT = 0.9, 1.1


def interleaved(runs: Sequence[Arrays]) -> Arrays:
    """The runs' draws as one sample, in which draw i is from run i modulo their number."""
    names = [name for name in runs[0] if not name.startswith("sampler_")]
    stacks = {name: np.stack([run[name] for run in runs], axis=-1) for name in names}
    return {name: stack.reshape(*stack.shape[:-2], -1) for name, stack in stacks.items()}


def r_hat(points: Array) -> float:
    """Gelman and Rubin's ratio for the worst coordinate of points[run, coordinate, particle]."""
    between, within = points.mean(axis=2).var(axis=0, ddof=1), points.var(axis=2).mean(axis=0)
    return float(np.sqrt(1 + between / within).max())


def sampler_statistics(runs: Sequence[Arrays]) -> dict[str, float]:
    """How the worst of the runs went, and with several how well they agree."""
    found = {
        "distinct_share": min(run["sampler_distinct_share"] for run in runs),
        "memory": max(run["sampler_memory"] for run in runs),
        "acceptance": min(run["sampler_acceptance"][-1] for run in runs),
        "runs": len(runs),
    }
    if runs[1:]:
        found["r_hat"] = r_hat(np.array([run["sampler_points"] for run in runs]))
    return {f"sampler_{name}": float(value) for name, value in found.items()}


def stuck(runs: Sequence[Arrays], fit: str = "") -> list[str]:
    """A warning if the sampler has stuck."""
    found, signs = sampler_statistics(runs), []
    if (distinct := found["sampler_distinct_share"]) < _LEAST_DISTINCT:
        signs.append(f"only {distinct:.0%} of one run's draws are distinct")
    if (ratio := found.get("sampler_r_hat", 1.0)) > _MOST_R_HAT:
        signs.append(f"its runs disagree (R-hat {ratio:.2f})")
    where = f" in {fit}" if fit else ""
    text = (
        f"The sampler has stuck{where}: {' and '.join(signs)}. Intervals may be wrong; try "
        "narrower priors."
    )
    return [text] if signs else []
