"""Fitting a case from several starts, and refitting it to simulated data. These are the tasks."""

from typing import Any

import numpy as np

from whaletrials.fitting.optimiser import Minimum, distinct, minimise, polish
from whaletrials.numerics.kernel import Array
from whaletrials.numerics.lanes import padded
from whaletrials.running.streams import stream
from whaletrials.studies.gray.rangewide.dynamics import ABUNDANCE, NORTH, YOUNG
from whaletrials.studies.gray.rangewide.likelihood import Likelihood
from whaletrials.studies.gray.rangewide.model import productivity

SAME = 0.01  # Objectives closer than this are taken as one minimum.
WEAK = 1.92  # Half the 95% point of chi-squared on one degree of freedom.
# Starts are log-uniform between these. They only have to be within the optimiser's reach.
_CAPACITY = {"North": (2e4, 7e4), "PCFG": (200, 800), "WFG": (100, 2000), "Western": (20, 2000)}
_DEPLETION = {"North": (0.05, 0.4), "PCFG": (0.01, 0.8), "WFG": (0.002, 0.1), "Western": (0.003, 1)}


def draw_start(likelihood: Likelihood, generator: np.random.Generator) -> Array:
    """A random start, raised until it can yield the catches and then scaled to the data."""
    model = likelihood.model
    blocks, ends = model.blocks, np.ones((len(model.names), 2))
    ends[blocks["carrying_capacity"]] = [_CAPACITY[stock] for stock in model.stocks]
    ends[blocks["depletion_1930"]] = [_DEPLETION[stock] for stock in model.stocks]
    ends[blocks["resilience"]] = productivity(model.case.msyr).resilience * np.array([0.4, 1.2])
    ends[blocks["die_off_survival"]] = 0.75, 1.0
    ends[blocks["dispersal"]] = (model.case.immigration + 0.01) / 20_000
    ends[blocks["gamma"]] = 0.3, 3.0
    ends[blocks["catchability"]] = 1e-12
    point = np.clip(generator.uniform(*np.log(ends).T), *model.bounds)
    return _scaled(likelihood, _surviving(likelihood, point))


def _surviving(likelihood: Likelihood, point: Array) -> Array:
    """An extinct stock has no gradient, so enlarge any that the catches would nearly wipe out."""
    model, point = likelihood.model, point.copy()
    for _ in range(20):
        whales = model.run(padded(point[:, None])).record[:, ABUNDANCE, :, 0]
        failing = whales.min(axis=0) < 0.3 * whales[0]
        if not failing.any():
            break
        for kind in ("carrying_capacity", "depletion_1930"):
            point[model.blocks[kind]] += 0.3 * failing
        point = np.clip(point, *model.bounds)
    return point


def _scaled(likelihood: Likelihood, point: Array) -> Array:
    """Move the gammas towards the observed proportions, and catchability to the bycatch."""
    model, point = likelihood.model, point.copy()
    record = model.run(padded(point[:, None])).record[..., 0]
    dated, shares = likelihood.places.shape[1], len(likelihood.share_of)
    seen = {
        (stock, area): np.clip(share, 0.002, 0.95)
        for stock, area, share in zip(
            likelihood.share_of,
            likelihood.places[1, dated - shares :],
            likelihood.observed[dated - shares : dated],
            strict=True,
        )
    }
    whales, gammas = record[-1, ABUNDANCE] + 1e-6, point[model.blocks["gamma"]]
    exposure = model.fixed_exposure.copy()
    for stock, area, gamma in model.estimated_exposure.T:
        share = seen.get((stock, area), 0.5 if stock == NORTH else 0.1)
        others = model.fixed_exposure[:, area] @ whales + 1e-6
        gammas[gamma] += np.log(share / (1 - share) * others / whales[stock])
        exposure[stock, area] = np.exp(gammas[gamma])
    young = record[likelihood.bycatch_years, YOUNG].mean(axis=0) @ exposure[:, model.bycatch_areas]
    point[model.blocks["catchability"]] = likelihood.observed[dated:-1] - np.log(young + 1e-6)
    return np.clip(point, *model.bounds)


def search(likelihood: Likelihood, start: Array, bounds: Array | None = None) -> Minimum:
    """The minimum that a start leads to."""
    lower, upper = likelihood.model.bounds if bounds is None else bounds
    with np.errstate(all="ignore"):
        return minimise(likelihood, start, lower, upper, most_evaluations=400)


def _polished(likelihood: Likelihood, found: Minimum, bounds: Array | None = None) -> Minimum:
    """The lowest point of the valley in which a search ended."""
    lower, upper = likelihood.model.bounds if bounds is None else bounds
    with np.errstate(all="ignore"):
        return polish(likelihood, found, lower, upper)


def fit(likelihood: Likelihood, starts: int, seed: int) -> dict[str, Any]:
    """The best of the minima from random starts, and where each start ended."""
    minima = [
        search(likelihood, draw_start(likelihood, stream(seed, "rangewide start", start)))
        for start in range(starts)
    ]
    best = _polished(likelihood, distinct(minima, SAME)[0])
    return {
        "point": best.point,
        "objective": best.value,
        "converged": best.converged,
        "start_objectives": [minimum.value for minimum in minima],
        "start_converged": [minimum.converged for minimum in minima],
    }


def double_capacities(likelihood: Likelihood, point: Array, seed: int) -> dict[str, Any]:
    """The least objective with each stock's carrying capacity in turn held at twice its estimate."""
    model, least, minima = likelihood.model, likelihood(point).value, []
    for stock in range(len(model.stocks)):
        start, bounds = point.copy(), model.bounds.copy()
        capacity, depletion = (
            model.blocks[kind].start + stock for kind in ("carrying_capacity", "depletion_1930")
        )
        start[capacity] += np.log(2)
        start[depletion] -= np.log(2)
        bounds[:, capacity] = start[capacity] + np.array([0, 1e-6])
        bounds[0, depletion] -= np.log(2)
        found = [search(likelihood, start, bounds)]
        if found[0].value > least + WEAK:  # Before calling K bounded, look in another valley.
            other = draw_start(likelihood, stream(seed, "rangewide profile", stock))
            found.append(search(likelihood, other, bounds))
        minima.append(_polished(likelihood, distinct(found, SAME)[0], bounds))
    return {
        "objective": [minimum.value for minimum in minima],
        "converged": [minimum.converged for minimum in minima],
    }


def refit(likelihood: Likelihood, truth: Array, replicates: range, seed: int) -> dict[str, Any]:
    """Fits to data simulated from `truth`, with replicates along the last axis.

    A search from the truth would leave there whatever the data cannot determine, and so flatter
    them. It counts only where it finds a lower minimum than a random start does.
    """
    run, minima = likelihood.model.run(padded(truth[:, None])), []
    for replicate in replicates:
        simulated = likelihood.simulated(run, stream(seed, "rangewide data", replicate))
        blind = search(simulated, draw_start(simulated, stream(seed, "rangewide refit", replicate)))
        informed = search(simulated, truth)
        better = informed.value < blind.value - SAME
        rescues = informed.converged and not blind.converged and informed.value < blind.value + SAME
        minima.append(_polished(simulated, informed if better or rescues else blind))
    return {
        "point": np.array([minimum.point for minimum in minima]).T,
        "converged": [minimum.converged for minimum in minima],
    }
