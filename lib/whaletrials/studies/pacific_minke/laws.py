"""Laws that the model must obey whatever its data, tested on the synthetic history."""

from collections.abc import Iterator

import numpy as np

from whaletrials.numerics.lanes import padded
from whaletrials.results.statements import Finding
from whaletrials.studies.pacific_minke.biology import ALL, ONE_PLUS
from whaletrials.studies.pacific_minke.dynamics import DIRECT
from whaletrials.studies.pacific_minke.history import History, Parameters, pristine, simulate
from whaletrials.studies.pacific_minke.projection import spread_out
from whaletrials.studies.pacific_minke.truth import Truth

_ROUNDING = 1e-9  # Relative error that counts as none.
_ENLARGEMENT = 10  # Stocks that are so many times larger outlast the removals with no births.


def on_laws(key: str, truth: Truth) -> Iterator[Finding]:
    """Whether the laws hold in the synthetic `truth` of the hypothesis with this `key`."""
    history = truth.model.history
    assert history is not None
    parameters = truth.model.unpack(padded(truth.point[:, None]))
    yield _finding(
        key,
        name="stays_at_capacity",
        statement="An unexploited population stays at K",
        error=_drift_from_capacity(history, parameters),
    )
    yield _finding(
        key,
        name="whales_are_conserved",
        statement="Whales are conserved: each is in one sub-area each month, or was caught",
        error=_share_unaccounted_for(history, parameters),
    )


def _finding(key: str, name: str, statement: str, error: float) -> Finding:
    holds = error < _ROUNDING
    found = f"To better than {_ROUNDING:g}" if holds else f"Off by {error:.2g}"
    return Finding(
        name=name,
        trial=key,
        statement=statement,
        holds=holds,
        found=f"{found}, on the synthetic history",
    )


def _drift_from_capacity(history: History, parameters: Parameters) -> float:
    """The most that any stock strays from K, as a share of K, in a history with no removals."""
    sizes, shares, constants = parameters
    hunt = history.hunt(shares)
    nets = history.nets(shares, constants)
    record = simulate(
        pristine(sizes),
        biology=history.biology(sizes),
        hunt=hunt._replace(catches=np.zeros_like(hunt.catches)),
        nets=nets._replace(allocation=np.zeros_like(nets.allocation)),
        by_stock=False,
    )
    whales = record.tallies[:, ONE_PLUS].sum(axis=(2, 3))  # [year, stock, lane]
    return abs(whales / sizes - 1).max()


def _share_unaccounted_for(history: History, parameters: Parameters) -> float:
    """The largest relative error in three accounts of whales, each of which must balance."""
    sizes, shares, constants = parameters

    # With no births or natural deaths, only removals change the total.
    biology = history.biology(sizes)
    frozen = biology._replace(
        survival=np.ones_like(biology.survival), birth_rate=np.zeros_like(biology.birth_rate)
    )
    numbers = pristine(_ENLARGEMENT * sizes)
    at_start = numbers.sum(axis=(0, 1, 2))
    record = simulate(
        numbers,
        biology=frozen,
        hunt=history.hunt(shares),
        nets=history.nets(shares, constants / _ENLARGEMENT),
        by_stock=True,
    )
    at_end = numbers.sum(axis=(0, 1, 2))
    removed = record.taken.sum(axis=(0, 1, 2, 3))

    # In the history itself, every direct catch is taken from some stock,
    past, _ = history.run(parameters, by_stock=True)
    caught = past.taken[DIRECT].sum(axis=(0, 1, 2))

    # and in each month every whale is in some sub-area.
    last_tallies = past.tallies[-1, ALL]
    in_sub_areas = spread_out(last_tallies, shares).sum(axis=1)
    alive = last_tallies.sum(axis=(1, 2))

    ratios = [(at_end + removed) / at_start, caught / history.catches.sum(), in_sub_areas / alive]
    return max(abs(ratio - 1).max() for ratio in ratios)
