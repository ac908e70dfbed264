"""From parameters to the expected value of each observation, and so to the objective.

The parameters are logarithms: of each stock's size (aged 1+; pristine if there is a history), of
the gammas, and of the bycatch constants relative to those that would fit a pristine sea.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from whaletrials.fitting.local import Local, perturb, slopes
from whaletrials.numerics.kernel import Array
from whaletrials.numerics.lanes import WIDTH
from whaletrials.studies.pacific_minke.biology import ALL, STABLE_AGES, WEIGHTS
from whaletrials.studies.pacific_minke.geography import AREAS
from whaletrials.studies.pacific_minke.history import History
from whaletrials.studies.pacific_minke.likelihood import BYCATCH_SD, Likelihood
from whaletrials.studies.pacific_minke.mixing import Mixing
from whaletrials.studies.pacific_minke.observations import DEFAULTS
from whaletrials.studies.pacific_minke.views import Views, observe, views_of

# Where the data are silent the objective is flat. This faint pull of each ln γ towards 0 picks one
# point on the flat, so that a fit does not depend on the path of the search.
TIE_BREAK_SD = 30.0
OVERDRAW_SD = 1.0  # Whales. It keeps the fit from emptying waters where whales were caught.
_STABLE_TALLIES = WEIGHTS @ STABLE_AGES  # [component, group, sex]


@dataclass(frozen=True, eq=False)
class Model:
    """One trial. Without a history it is a snapshot: each stock is constant, at stable ages."""

    mixing: Mixing
    observed: pd.DataFrame
    history: History | None = None

    @cached_property
    def netted(self) -> Array:
        """The netted areas whose bycatch constant is estimated: those with any bycatch to fit."""
        return np.flatnonzero(self.history.bycatch.totals) if self.history else np.zeros(0, int)

    @cached_property
    def names(self) -> list[str]:
        """The parameters."""
        netted = self.history.bycatch.areas[self.netted] if self.history else self.netted
        sizes = [f"size_{stock}" for stock in self.mixing.stocks]
        return [*sizes, *self.mixing.gammas, *(f"bycatch_constant_{AREAS[k]}" for k in netted)]

    @property
    def gammas(self) -> slice:
        """Where the gammas are among the parameters."""
        return slice(len(self.mixing.stocks), len(self.mixing.stocks) + len(self.mixing.gammas))

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """The limits of the search."""
        limits = np.tile([0.1, 1000.0], (len(self.names), 1))
        limits[: self.gammas.start], limits[self.gammas] = (20, 2e6), (1e-5, 1e5)
        return np.log(limits[:, 0]), np.log(limits[:, 1])

    @cached_property
    def table(self) -> pd.DataFrame:
        """The observations, followed by those on the removals."""
        if not self.history:
            return self.observed
        bycatch = self.history.bycatch
        rows = [
            {
                "kind": "bycatch",
                "areas": (bycatch.areas[k],),
                "value": bycatch.totals[k],
                "sd": BYCATCH_SD,
            }
            for k in self.netted
        ]
        rows += [
            {"kind": "overdraw", "areas": (k,), "value": 0.0, "sd": OVERDRAW_SD}
            for k in range(len(AREAS))
        ]
        return pd.concat(
            [self.observed, pd.DataFrame([DEFAULTS | row for row in rows])], ignore_index=True
        )

    @cached_property
    def targets(self) -> Array:
        """The observed values."""
        return self.table["value"].to_numpy(float)

    @cached_property
    def likelihood(self) -> Likelihood:
        """The terms of the objective."""
        kinds = {"kind": str, "sd": float, "sample": int, "coverage": float}
        return Likelihood(*(self.table[name].to_numpy(kind) for name, kind in kinds.items()))

    @cached_property
    def _views(self) -> Views:
        years = self.history.years if self.history else None
        return views_of(self.observed, self.mixing.stocks, years)

    def unpack(self, points: Array) -> tuple[Array, Array, Array]:
        """Sizes, V and the bycatch constants, from points[parameter, lane]."""
        values = np.exp(points)
        sizes, shares = values[: self.gammas.start], self.mixing.shares(values[self.gammas])
        if not self.history:
            return sizes, shares, values[:0]
        bycatch, netted = self.history.bycatch, self.netted
        presence = shares[:, bycatch.areas[netted]].mean(axis=0)
        pristine = np.einsum("ksgl,g,sl->kl", presence, _STABLE_TALLIES[ALL].sum(axis=1), sizes)
        per_net = bycatch.totals[netted] / (bycatch.effort * bycatch.fitted).sum(axis=0)[netted]
        constants = np.zeros((len(bycatch.areas), points.shape[1]))
        constants[netted] = values[self.gammas.stop :] * per_net[:, None] / pristine**bycatch.power
        return sizes, shares, constants

    def expected(self, points: Array) -> Array:
        """[row of `table`, lane]. Counts are expected as shares of their sample."""
        starts = range(0, points.shape[1], WIDTH)  # A block at a time stays in the cache.
        return np.hstack([self._expected(points[:, start : start + WIDTH]) for start in starts])

    def _expected(self, points: Array) -> Array:
        sizes, shares, constants = self.unpack(points)
        if not self.history:
            return self._observe(stable_tallies(sizes), shares)
        record, _ = self.history.run(sizes, shares, constants)
        effort = self.history.bycatch.effort * self.history.bycatch.fitted
        caught = constants * np.einsum("yk,ykl->kl", effort, record.exposed)
        seen = self._observe(record.tallies, shares)
        return np.vstack([seen, caught[self.netted], np.sqrt(record.overdraw)])

    def _observe(self, tallies: Array, shares: Array) -> Array:
        seen = np.empty((len(self._views.stock), WIDTH))
        observe(self._views, tallies, shares, seen)
        return seen

    def tie_break(self, point: Array) -> float:
        """The part of the searched objective that is not the paper's."""
        return float((point[self.gammas] ** 2).sum() / (2 * TIE_BREAK_SD**2))

    def objective(self, point: Array, targets: Array) -> Local:
        """The sum of the terms and the tie-break, with Fisher's information as its curvature."""
        expected = self.expected(perturb(point))
        jacobian = slopes(expected, len(point))
        terms, gradients, information = self.likelihood.terms(expected[:, 0], targets)
        pull = np.zeros(len(point))
        pull[self.gammas] = TIE_BREAK_SD**-2
        return Local(
            terms.sum() + self.likelihood.constant + self.tie_break(point),
            gradients @ jacobian + pull * point,
            (jacobian.T * information) @ jacobian + np.diag(pull),
        )


def stable_tallies(sizes: Array) -> Array:
    """[one year, component, stock, group, sex, lane] of unexploited stocks of sizes[stock, lane]."""
    return _STABLE_TALLIES[None, :, None, :, :, None] * sizes[:, None, None]
