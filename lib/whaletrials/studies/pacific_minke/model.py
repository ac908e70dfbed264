"""From parameters to the expected value of each observation, and so to the objective.

The parameters are logarithms: of each stock's size (aged 1+; pristine if there is a history), of
the gammas, and of the bycatch constants relative to those that would fit a pristine sea. A point is one
vector of them, in that order, and an array of points is [parameter, lane].

The letters in `einsum` are y for year, k for netted area, s for stock, g for group and l for lane.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from whaletrials.fitting.local import Local, perturb, slopes
from whaletrials.numerics.kernel import Array
from whaletrials.numerics.lanes import WIDTH, padded
from whaletrials.studies.pacific_minke.biology import ALL, STABLE_AGES, WEIGHTS
from whaletrials.studies.pacific_minke.bycatch import Bycatch
from whaletrials.studies.pacific_minke.geography import AREAS
from whaletrials.studies.pacific_minke.history import History, Parameters
from whaletrials.studies.pacific_minke.likelihood import BYCATCH_SD, Likelihood
from whaletrials.studies.pacific_minke.mixing import Mixing
from whaletrials.studies.pacific_minke.observations import DEFAULTS
from whaletrials.studies.pacific_minke.views import Views, observe, views_of

# Where the data are silent the objective is flat. This faint pull of each ln γ towards 0 picks one
# point on the flat, so that a fit does not depend on the path of the search.
TIE_BREAK_SD = 30.0
OVERDRAW_SD = 1.0  # Whales. It keeps the fit from emptying waters where whales were caught.

# The least and the most that a search may try.
_SIZE_LIMITS = (20, 2e6)  # Whales aged 1+.
_GAMMA_LIMITS = (1e-5, 1e5)
_RELATIVE_CONSTANT_LIMITS = (0.1, 1000.0)

# [component, group, sex]: the whales of an unexploited stock, for each one aged 1+.
_STABLE_TALLIES = WEIGHTS @ STABLE_AGES


@dataclass(frozen=True, eq=False)
class Model:
    """One trial.

    Attributes:
        mixing: its stocks, and the matrices that place them.
        observed: the table of observations that it is fitted to.
        history: its removals and biology. With None it is a snapshot: each stock is constant, at
            stable ages.
    """

    mixing: Mixing
    observed: pd.DataFrame
    history: History | None = None

    @cached_property
    def netted(self) -> Array:
        """The netted areas whose bycatch constant is estimated: those with any bycatch to fit."""
        if not self.history:
            return np.zeros(0, int)
        return np.flatnonzero(self.history.bycatch.totals)

    @cached_property
    def names(self) -> list[str]:
        """The name of each parameter."""
        names = [f"size_{stock}" for stock in self.mixing.stocks]
        names += self.mixing.gammas
        if self.history:
            areas = self.history.bycatch.areas[self.netted]
            names += [f"bycatch_constant_{AREAS[area]}" for area in areas]
        return names

    @property
    def sizes(self) -> slice:
        """Where the sizes of the stocks are among the parameters."""
        return slice(0, len(self.mixing.stocks))

    @property
    def gammas(self) -> slice:
        """Where the gammas are among the parameters."""
        start = len(self.mixing.stocks)
        return slice(start, start + len(self.mixing.gammas))

    @property
    def constants(self) -> slice:
        """Where the bycatch constants are among the parameters."""
        return slice(self.gammas.stop, None)

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """The lowest and the highest point of the search."""
        limits = np.empty((len(self.names), 2))
        limits[self.sizes] = _SIZE_LIMITS
        limits[self.gammas] = _GAMMA_LIMITS
        limits[self.constants] = _RELATIVE_CONSTANT_LIMITS
        lowest, highest = limits.T
        return np.log(lowest), np.log(highest)

    @cached_property
    def table(self) -> pd.DataFrame:
        """The observations, then each netted area's total bycatch, then each sub-area's overdraw."""
        if not self.history:
            return self.observed
        bycatch = self.history.bycatch
        rows = []
        for netted in self.netted:
            areas = (bycatch.areas[netted],)
            total = bycatch.totals[netted]
            rows.append(dict(DEFAULTS, kind="bycatch", areas=areas, value=total, sd=BYCATCH_SD))
        for area in range(len(AREAS)):
            rows.append(dict(DEFAULTS, kind="overdraw", areas=(area,), value=0.0, sd=OVERDRAW_SD))
        return pd.concat([self.observed, pd.DataFrame(rows)], ignore_index=True)

    @cached_property
    def targets(self) -> Array:
        """The observed value of each row of `table`."""
        return self.table["value"].to_numpy(float)

    @cached_property
    def likelihood(self) -> Likelihood:
        """The terms of the objective, with one for each row of `table`."""
        return Likelihood(
            kind=self.table["kind"].to_numpy(str),
            sd=self.table["sd"].to_numpy(float),
            sample=self.table["sample"].to_numpy(int),
            coverage=self.table["coverage"].to_numpy(float),
        )

    @cached_property
    def _views(self) -> Views:
        years = self.history.years if self.history else None
        return views_of(self.observed, self.mixing.stocks, years)

    def unpack(self, points: Array) -> Parameters:
        """The sizes, the mixing and the bycatch constants at points[parameter, lane]."""
        values = np.exp(points)
        sizes = values[self.sizes]
        shares = self.mixing.shares(values[self.gammas])
        constants = values[self.constants]  # A snapshot has none.
        if self.history:
            constants = self._bycatch_constants(
                self.history.bycatch, relative=constants, sizes=sizes, shares=shares
            )
        return Parameters(sizes=sizes, shares=shares, constants=constants)

    def _bycatch_constants(
        self, bycatch: Bycatch, relative: Array, sizes: Array, shares: Array
    ) -> Array:
        """A[netted area, lane] of D.6. A `relative` constant of 1 would fit a pristine sea."""
        netted = self.netted
        presence = shares[:, bycatch.areas[netted]].mean(axis=0)
        by_group = _STABLE_TALLIES[ALL].sum(axis=1)
        pristine_whales = np.einsum("ksgl,g,sl->kl", presence, by_group, sizes)
        whales_per_net = bycatch.totals[netted] / bycatch.fitted_effort.sum(axis=0)[netted]
        constants = np.zeros((len(bycatch.areas), sizes.shape[1]))
        constants[netted] = relative * whales_per_net[:, None] / pristine_whales**bycatch.power
        return constants

    def expected(self, points: Array) -> Array:
        """What the model expects at points[parameter, lane], as [row of `table`, lane].

        Counts are expected as shares of their sample. The lanes must fill whole blocks.
        """
        starts = range(0, points.shape[1], WIDTH)  # A block at a time stays in the cache.
        blocks = [self._expected_in_block(points[:, start : start + WIDTH]) for start in starts]
        return np.hstack(blocks)

    def expected_at(self, point: Array) -> Array:
        """What the model expects of each row of `table`, at one `point`."""
        return self.expected(padded(point[:, None]))[:, 0]

    def _expected_in_block(self, points: Array) -> Array:
        parameters = self.unpack(points)
        if not self.history:
            return self._observe(stable_tallies(parameters.sizes), parameters.shares)
        record, _ = self.history.run(parameters)
        exposure = np.einsum("yk,ykl->kl", self.history.bycatch.fitted_effort, record.exposed)
        total_bycatch = parameters.constants * exposure
        seen = self._observe(record.tallies, parameters.shares)
        return np.vstack([seen, total_bycatch[self.netted], np.sqrt(record.overdraw)])

    def _observe(self, tallies: Array, shares: Array) -> Array:
        seen = np.empty((len(self._views.stock), WIDTH))
        observe(self._views, tallies, shares, seen)
        return seen

    def tie_break(self, point: Array) -> float:
        """The part of the searched objective at a `point` that is not the paper's."""
        return float((point[self.gammas] ** 2).sum() / (2 * TIE_BREAK_SD**2))

    def objective(self, point: Array, targets: Array) -> Local:
        """The sum of the terms and the tie-break, with Fisher's information as its curvature.

        Args:
            point: the logarithm of each parameter.
            targets: the value to fit for each row of `table`.
        """
        expected = self.expected(perturb(point))  # The first lane is the point itself.
        jacobian = slopes(expected, len(point))
        terms = self.likelihood.terms(expected[:, 0], targets)
        pull = np.zeros(len(point))
        pull[self.gammas] = TIE_BREAK_SD**-2
        return Local(
            value=terms.values.sum() + self.likelihood.constant + self.tie_break(point),
            gradient=terms.slopes @ jacobian + pull * point,
            curvature=(jacobian.T * terms.information) @ jacobian + np.diag(pull),
        )


def stable_tallies(sizes: Array) -> Array:
    """[one year, component, stock, group, sex, lane] of unexploited stocks of sizes[stock, lane]."""
    return _STABLE_TALLIES[None, :, None, :, :, None] * sizes[:, None, None]
