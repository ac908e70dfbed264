"""The years after the data: set catches, and bycatch at its recent rate (D.4, D.7 to D.10).

    bycatch = F × P^power

Here P is the whales in a netted area, and F is its bycatch over its P^power, each summed over the last
five years with a report (D.7).

In 7CS and 7CN the stocks are not taken in proportion to their numbers. Each has its own availability,
which is set so that past numbers give the stock shares that were sampled: those of Table 2a in the
offshore catch, and those of Table 2b in the nearshore bycatch.

The letters in `einsum` are y for year, q for month, k for area, s for stock, g for group and l for lane.
"""

import numpy as np

from whaletrials.numerics.kernel import Array
from whaletrials.studies.pacific_minke.biology import ALL, ONE_PLUS
from whaletrials.studies.pacific_minke.dynamics import Hunt, Nets, Record
from whaletrials.studies.pacific_minke.history import (
    History,
    Parameters,
    hunted,
    on_grounds,
    simulate,
)

_PERMIT_YEARS = range(1996, 2017)  # Those of the offshore samples.


def project(history: History, parameters: Parameters, past: Record, numbers: Array) -> Record:
    """The record of the future.

    Args:
        history: the trial's removals and biology, with its future catches.
        parameters: those that the past was run with.
        past: the record of that run.
        numbers: [stock, sex, age, lane], the whales that it left. It is changed in place.
    """
    return simulate(
        numbers,
        biology=history.biology(parameters.sizes),
        hunt=_future_hunt(history, parameters.shares, past),
        nets=_future_nets(history, parameters.shares, past),
        by_stock=True,
    )


def spread_out(tallies: Array, shares: Array) -> Array:
    """whales[month, area, stock, lane], of both sexes.

    Args:
        tallies: [stock, group, sex, lane], the whales of one component.
        shares: V[month, area, stock, group, lane], the share of each group in each sub-area.
    """
    return np.einsum("sgl,qksgl->qksl", tallies.sum(axis=2), shares)


def availability(whales: Array, wanted: Array) -> Array:
    """Factors on each stock's whales that give the wanted stock shares, and keep their total.

    For two stocks their ratio is the α of D.4a, or the λ of D.9. They are 1 where no share is set.

    Args:
        whales: [month, area, stock, lane]. The factors have the same axes.
        wanted: [month, area, stock], each stock's share.
    """
    # A stock that is absent can have no share, so the others' are scaled up to cover it.
    shares = np.where(whales > 0, wanted[..., None], 0.0)
    covered = shares.sum(axis=-2, keepdims=True)
    total = whales.sum(axis=-2, keepdims=True)
    factors = shares * total / np.maximum(covered * whales, 1e-300)
    return np.where(covered > 0, factors, 1.0)


def _mixing_met(shares: Array, factors: Array, areas: Array) -> Array:
    """The mixing that a removal meets. No stock is more than wholly available."""
    relative = factors / factors.max(axis=2, keepdims=True)
    return on_grounds(shares * relative[:, :, :, None], areas)


def _future_hunt(history: History, shares: Array, past: Record) -> Hunt:
    sampled_years = [history.years.index(year) for year in _PERMIT_YEARS]
    mean_tallies = past.tallies[sampled_years, ONE_PLUS].mean(axis=0)
    factors = availability(spread_out(mean_tallies, shares), history.offshore)
    areas, catches = hunted(history.future)
    return Hunt(mixing=_mixing_met(shares, factors, areas), catches=catches, areas=areas)


def _future_nets(history: History, shares: Array, past: Record) -> Nets:
    bycatch = history.bycatch
    areas = bycatch.areas
    recent = bycatch.recent  # [year, netted area]

    recent_bycatch = np.where(recent, bycatch.known, 0).sum(axis=0) * bycatch.uplift
    recent_exposed = np.einsum("yk,ykl->kl", recent, past.exposed)
    rates = recent_bycatch[:, None] / np.maximum(recent_exposed, 1e-300)

    both_sexes = past.tallies[:, ALL].sum(axis=3)
    recent_tallies = np.einsum("yk,ysgl->ksgl", recent, both_sexes)
    recent_whales = np.zeros_like(shares[:, :, :, 0])  # [month, area, stock, lane]
    recent_whales[:, areas] = np.einsum("ksgl,qksgl->qksl", recent_tallies, shares[:, areas])
    factors = availability(recent_whales, history.nearshore)

    by_year_and_area = len(history.future), len(areas)
    return Nets(
        mixing=_mixing_met(shares, factors, areas),
        allocation=np.ascontiguousarray(history.allocation[:, areas]),
        source=np.arange(len(areas)),
        areas=areas,
        presence=on_grounds(shares * factors[:, :, :, None], areas).mean(axis=0),
        known=np.full(by_year_and_area, np.nan),
        effort=np.ones(by_year_and_area),  # The rates already allow for the number of nets.
        constants=rates,
        power=float(bycatch.power),
    )
