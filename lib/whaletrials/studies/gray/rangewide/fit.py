"""Fitting a case from several starts, doubling its carrying capacities, and refitting it.

`fit`, `double_capacities` and `refit` are tasks for `run_tasks`, so each returns a dict of arrays.
A point is an array [parameter] of the logarithms of the model's parameters.
"""

import numpy as np
from numpy.typing import ArrayLike

from whaletrials.fitting.optimiser import Minimum, distinct, minimise, polish
from whaletrials.numerics.kernel import Array
from whaletrials.running.streams import stream
from whaletrials.studies.gray.rangewide.biology import productivity
from whaletrials.studies.gray.rangewide.dynamics import ABUNDANCE, NORTH, YOUNG
from whaletrials.studies.gray.rangewide.likelihood import Likelihood
from whaletrials.studies.gray.rangewide.model import Model

SAME = 0.01  # Objectives closer than this are taken as one minimum.
WEAK = 1.92  # Half the 95% point of chi-squared on one degree of freedom.
_MOST_EVALUATIONS = 400
_LOWER = 0  # The row of a model's lower bounds.
_HELD_WITHIN = 1e-6  # The room between the bounds of a logarithm that is held fixed.

# Starts are log-uniform between these. They only have to be within the optimiser's reach.
_CAPACITY = {"North": (2e4, 7e4), "PCFG": (200, 800), "WFG": (100, 2000), "Western": (20, 2000)}
_DEPLETION = {"North": (0.05, 0.4), "PCFG": (0.01, 0.8), "WFG": (0.002, 0.1), "Western": (0.003, 1)}
_RESILIENCE_FACTOR = (0.4, 1.2)  # Times that which the case's MSYR gives.
_DIE_OFF_SURVIVAL = (0.75, 1.0)
_GAMMA_FACTOR = (0.3, 3.0)  # Times that which would match the observed proportion.
_ROUGH_SIZE_OF_NORTH = 20_000  # Whales. It turns a number of immigrants into a share.
_LEAST_IMMIGRATION = 0.01  # Whales a year. It is added, since zero has no logarithm.
_NO_CATCHABILITY = 1e-12

# A starting stock that falls below this share of its first size is enlarged, in steps of its logarithm.
_NEARLY_WIPED_OUT = 0.3
_ENLARGEMENT = 0.3
_MOST_ENLARGEMENTS = 20

# The shares of an area's whales at which a start aims.
_SHARE_LIMITS = (0.002, 0.95)
_UNOBSERVED_SHARE_OF_NORTH = 0.5
_UNOBSERVED_SHARE_OF_OTHERS = 0.1
_TINY = 1e-6  # Whales.


def draw_start(likelihood: Likelihood, generator: np.random.Generator) -> Array:
    """A random point, raised until it can yield the catches and then scaled to the data.

    Args:
        likelihood: the case's model and data.
        generator: the source of the random numbers.
    """
    model = likelihood.model
    blocks = model.blocks
    usual_resilience = productivity(model.case.msyr).resilience
    immigration = model.case.immigration + _LEAST_IMMIGRATION

    ranges = np.ones((len(model.names), 2))
    ranges[blocks["carrying_capacity"]] = [_CAPACITY[stock] for stock in model.stocks]
    ranges[blocks["depletion_1930"]] = [_DEPLETION[stock] for stock in model.stocks]
    ranges[blocks["resilience"]] = usual_resilience * np.array(_RESILIENCE_FACTOR)
    ranges[blocks["die_off_survival"]] = _DIE_OFF_SURVIVAL
    ranges[blocks["dispersal"]] = immigration / _ROUGH_SIZE_OF_NORTH
    ranges[blocks["gamma"]] = _GAMMA_FACTOR
    ranges[blocks["catchability"]] = _NO_CATCHABILITY

    low, high = np.log(ranges).T
    point = np.clip(generator.uniform(low, high), *model.bounds)
    return _scaled(likelihood, _surviving(model, point))


def _surviving(model: Model, point: Array) -> Array:
    """An extinct stock has no gradient, so enlarge any that the catches would nearly wipe out."""
    point = point.copy()
    for _ in range(_MOST_ENLARGEMENTS):
        whales = model.run_at(point).record[:, ABUNDANCE, :, 0]  # [year, stock]
        failing = whales.min(axis=0) < _NEARLY_WIPED_OUT * whales[0]
        if not failing.any():
            break
        for kind in ("carrying_capacity", "depletion_1930"):
            point[model.blocks[kind]] += np.where(failing, _ENLARGEMENT, 0.0)
        point = np.clip(point, *model.bounds)
    return point


def _observed_shares(likelihood: Likelihood) -> dict[tuple[int, int], float]:
    """The last mixing proportion of each stock and area, by their indices, kept off 0 and 1."""
    areas = likelihood.areas[likelihood.proportions]
    shares = np.clip(likelihood.observed[likelihood.proportions], *_SHARE_LIMITS)
    records = zip(likelihood.share_of, areas, shares, strict=True)
    return {(stock, area): share for stock, area, share in records}


def _scaled(likelihood: Likelihood, point: Array) -> Array:
    """Move the gammas towards the observed proportions, and catchability to the bycatch."""
    model = likelihood.model
    point = point.copy()
    record = model.run_at(point).record[..., 0]
    whales = record[-1, ABUNDANCE] + _TINY
    observed_shares = _observed_shares(likelihood)

    log_gammas = point[model.blocks["gamma"]]  # A view, through which the point is changed.
    exposure = model.fixed_exposure.copy()
    for stock, area, gamma in zip(*model.estimated_exposure, strict=True):
        guess = _UNOBSERVED_SHARE_OF_NORTH if stock == NORTH else _UNOBSERVED_SHARE_OF_OTHERS
        share = observed_shares.get((stock, area), guess)
        other_whales = model.fixed_exposure[:, area] @ whales + _TINY
        log_gammas[gamma] += np.log(share / (1 - share) * other_whales / whales[stock])
        exposure[stock, area] = np.exp(log_gammas[gamma])

    young = record[likelihood.bycatch_years, YOUNG].mean(axis=0)
    exposed_young = young @ exposure[:, model.bycatch_areas]
    log_bycatch = likelihood.observed[likelihood.bycatch]
    point[model.blocks["catchability"]] = log_bycatch - np.log(exposed_young + _TINY)
    return np.clip(point, *model.bounds)


def search(likelihood: Likelihood, start: Array, bounds: Array | None = None) -> Minimum:
    """The minimum that a start leads to.

    Args:
        likelihood: the objective.
        start: the point at which the search begins.
        bounds: [lower or upper, parameter], if they are not the model's own.
    """
    lower, upper = likelihood.model.bounds if bounds is None else bounds
    with np.errstate(all="ignore"):
        return minimise(likelihood, start, lower, upper, most_evaluations=_MOST_EVALUATIONS)


def _polished(likelihood: Likelihood, found: Minimum, bounds: Array | None = None) -> Minimum:
    """The lowest point of the valley in which a search ended."""
    lower, upper = likelihood.model.bounds if bounds is None else bounds
    with np.errstate(all="ignore"):
        return polish(likelihood, found, lower, upper)


def fit(likelihood: Likelihood, starts: int, seed: int) -> dict[str, ArrayLike]:
    """The best of the minima from random starts, and where each start ended.

    Args:
        likelihood: the case's model and data.
        starts: the number of searches.
        seed: it fixes where they start.
    """
    minima = []
    for attempt in range(starts):
        start = draw_start(likelihood, stream(seed, "rangewide start", attempt))
        minima.append(search(likelihood, start))
    best = _polished(likelihood, distinct(minima, SAME)[0])
    return {
        "point": best.point,
        "objective": best.value,
        "converged": best.converged,
        "start_objectives": [minimum.value for minimum in minima],
        "start_converged": [minimum.converged for minimum in minima],
    }


def double_capacities(likelihood: Likelihood, point: Array, seed: int) -> dict[str, ArrayLike]:
    """The least objective [stock], with each carrying capacity in turn held at twice its estimate.

    Args:
        likelihood: the case's model and data.
        point: the best fit.
        seed: it fixes the start of any second search.
    """
    model = likelihood.model
    best_objective = likelihood(point).value
    minima = []
    for stock in range(len(model.stocks)):
        capacity = model.blocks["carrying_capacity"].start + stock
        depletion = model.blocks["depletion_1930"].start + stock

        # Halving the depletion keeps the number of whales in the first year.
        start = point.copy()
        start[capacity] += np.log(2)
        start[depletion] -= np.log(2)
        bounds = model.bounds.copy()
        bounds[:, capacity] = start[capacity] + np.array([0, _HELD_WITHIN])
        bounds[_LOWER, depletion] -= np.log(2)

        found = [search(likelihood, start, bounds)]
        # Before calling K bounded, look in another valley.
        if found[0].value > best_objective + WEAK:
            other_start = draw_start(likelihood, stream(seed, "rangewide profile", stock))
            found.append(search(likelihood, other_start, bounds))
        minima.append(_polished(likelihood, distinct(found, SAME)[0], bounds))
    return {
        "objective": [minimum.value for minimum in minima],
        "converged": [minimum.converged for minimum in minima],
    }


def refit(
    likelihood: Likelihood, truth: Array, replicates: range, seed: int
) -> dict[str, ArrayLike]:
    """Fits to simulated data: their points [parameter, replicate], and whether each converged.

    A search from the truth would leave there whatever the data cannot determine, and so flatter
    them. It counts only where it finds a lower minimum than a random start does, or converges to
    the same one when that start did not.

    Args:
        likelihood: the case's model and real data.
        truth: the point from which data are simulated.
        replicates: the numbers of the data sets.
        seed: it fixes the data and the starts.
    """
    true_run = likelihood.model.run_at(truth)
    minima = []
    for replicate in replicates:
        simulated = likelihood.simulated(true_run, stream(seed, "rangewide data", replicate))
        start = draw_start(simulated, stream(seed, "rangewide refit", replicate))
        blind = search(simulated, start)
        informed = search(simulated, truth)
        is_lower = informed.value < blind.value - SAME
        is_as_low = informed.value < blind.value + SAME
        rescues = informed.converged and not blind.converged and is_as_low
        minima.append(_polished(simulated, informed if is_lower or rescues else blind))
    return {
        "point": np.array([minimum.point for minimum in minima]).T,
        "converged": [minimum.converged for minimum in minima],
    }
