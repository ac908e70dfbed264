"""The years after the data: set catches, and bycatch at its recent rate (D.4, D.7 to D.10)."""

import numpy as np

from whaletrials.numerics.kernel import Array
from whaletrials.studies.pacific_minke.biology import ALL, ONE_PLUS
from whaletrials.studies.pacific_minke.dynamics import Hunt, Nets, Record
from whaletrials.studies.pacific_minke.history import History, hunted, on_grounds, simulate

_PERMIT_YEARS = range(1996, 2017)  # Those of the offshore samples.


def spread_out(tallies: Array, shares: Array) -> Array:
    """whales[month, area, stock, lane] from tallies[stock, group, sex, lane] and V."""
    return np.einsum("sgl,qksgl->qksl", tallies.sum(axis=2), shares)


def availability(whales: Array, wanted: Array) -> Array:
    """Factors on whales[..., stock, lane] that give the `wanted` shares and keep their total.

    For two stocks their ratio is the α of D.4a, or the λ of D.9. They are 1 where no share is set.
    """
    shares = wanted[..., None] * (whales > 0)
    covered, total = shares.sum(axis=-2, keepdims=True), whales.sum(axis=-2, keepdims=True)
    factors = shares * total / np.maximum(covered * whales, 1e-300)
    return np.where(covered > 0, factors, 1.0)


def _favoured(shares: Array, factors: Array, areas: Array) -> Array:
    """The mixing that a removal meets. No stock is more than wholly available."""
    return on_grounds(shares * (factors / factors.max(axis=2, keepdims=True))[:, :, :, None], areas)


def _hunt(history: History, shares: Array, past: Record) -> Hunt:
    sampled = [history.years.index(year) for year in _PERMIT_YEARS]
    whales = spread_out(past.tallies[sampled, ONE_PLUS].mean(axis=0), shares)
    areas, catches = hunted(history.future)
    return Hunt(_favoured(shares, availability(whales, history.offshore), areas), catches, areas)


def _nets(history: History, shares: Array, past: Record) -> Nets:
    bycatch, areas, recent = history.bycatch, history.bycatch.areas, history.bycatch.recent
    removed = np.where(recent, bycatch.known, 0).sum(axis=0) * bycatch.uplift
    rates = removed[:, None] / np.maximum(np.einsum("yk,ykl->kl", recent, past.exposed), 1e-300)
    tallies = np.einsum("yk,ysgl->ksgl", recent, past.tallies[:, ALL].sum(axis=3))
    whales = np.zeros_like(shares[:, :, :, 0])
    whales[:, areas] = np.einsum("ksgl,qksgl->qksl", tallies, shares[:, areas])
    factors = availability(whales, history.nearshore)
    yearly = len(history.future), len(areas)
    return Nets(
        mixing=_favoured(shares, factors, areas),
        allocation=np.ascontiguousarray(history.allocation[:, areas]),
        source=np.arange(len(areas)),
        areas=areas,
        presence=on_grounds(shares * factors[:, :, :, None], areas).mean(axis=0),
        known=np.full(yearly, np.nan),
        effort=np.ones(yearly),
        constants=rates,
        power=float(bycatch.power),
    )


def project(history: History, sizes: Array, shares: Array, past: Record, numbers: Array) -> Record:
    """The record of the future, which starts from the `numbers` that the `past` left."""
    hunt, nets = _hunt(history, shares, past), _nets(history, shares, past)
    return simulate(numbers, history.biology(sizes), hunt, nets, by_stock=True)
