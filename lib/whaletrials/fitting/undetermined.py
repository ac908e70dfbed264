"""What the data leave undetermined: a parameter at a bound, a ridge, or a posterior that is its prior."""

from collections.abc import Mapping

import numpy as np

from whaletrials.numerics.kernel import Array


def at_bounds(point: Array, lower: Array, upper: Array) -> Array:
    """Whether each parameter of a `point` was left at its `lower` or its `upper` bound."""
    return np.minimum(point - lower, upper - point) < 1e-3 * (upper - lower)


def log_errors(curvature: Array) -> Array:
    """Standard errors from the `curvature` of a deviance. Along a ridge they reach 1,000."""
    precisions, directions = np.linalg.eigh(np.nan_to_num(curvature) / 2)
    return np.sqrt(directions**2 @ (1 / np.maximum(precisions, 1e-6)))


def prior_notes(quantiles: Mapping[str, Array], fit: str = "") -> list[str]:
    """Notes on posteriors that merely fill their priors, or press on an end of them.

    Args:
        quantiles: each parameter's draws as quantiles of its prior, from 0 to 1.
        fit: its name, if there are several.
    """
    parameters: dict[str, list[str]] = {}  # By what is to be said of them.
    for name, draws in quantiles.items():
        distance_from_prior = abs(np.sort(draws) - np.linspace(0, 1, len(draws))).max()
        share_at_an_end = max(np.mean(draws < 0.05), np.mean(draws > 0.95))
        if distance_from_prior < 0.1:
            finding = "The data say little, and the posterior is much the prior"
        elif share_at_an_end > 0.15:
            finding = "The posterior presses on an end of the prior"
        else:
            continue
        parameters.setdefault(finding, []).append(name)
    where = f" in {fit}" if fit else ""
    return [f"{finding}{where}: {', '.join(names)}." for finding, names in parameters.items()]
