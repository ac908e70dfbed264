"""The share of an area's whales that belong to one stock, or that are female.

A share is normal about its prediction (IWC 2016, Annex D, section G), so the term in the objective is

    Σ (share - predicted)² / se²
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from whaletrials.fitting.local import Local, from_residuals
from whaletrials.multistock.mixing import USUAL
from whaletrials.multistock.observations.kind import TINY, Observations, residual_table
from whaletrials.multistock.past import Past
from whaletrials.multistock.variation import whales_by_draw
from whaletrials.numerics.kernel import Array
from whaletrials.population.steps import FEMALE


@dataclass(frozen=True, eq=False, kw_only=True)
class Shares(Observations):
    """Shares of the whales aged 1+ in an area. Each array has an entry for each share.

    Attributes:
        time: in years from the pristine one.
        area: the place of its area in the model.
        shares: as observed, from 0 to 1.
        se: their standard errors.
        stock: the place of the stock whose share it is. With None, the shares are of females.
        bounds: the least and the most that a bootstrap share may be.
    """

    time: Array
    area: Array
    shares: Array
    se: Array
    stock: Array | None = None
    bounds: tuple[float, float] = (0.0, 1.0)

    def watch(self, past: Past) -> None:
        """Have the `past` count the whales in the years of the shares."""
        past.record.counted[self.time] = True

    def predict(self, past: Past) -> Array:
        """[share, lane]: those that the `past` has."""
        hunts = past.present_hunts[self.area]
        by_sex = past.record.abundance[self.time, hunts]
        if self.stock is None:
            part = by_sex[:, FEMALE]
        else:
            # Each of these is [share, group, lane]. With only one matrix, the last is the usual one.
            usual = past.drivers.matrices[USUAL][self.stock, :, hunts]
            other = past.drivers.matrices[-1][self.stock, :, hunts]
            in_area = usual + past.drivers.other_share[self.time, None] * (other - usual)
            in_stock = past.record.tallies[self.time, self.stock].sum(axis=2)
            part = (in_area * in_stock).sum(axis=1)
        return part / (by_sex.sum(axis=1) + TINY)

    def local(self, predicted: Array, parameters: int) -> Local:
        """See `Observations.local`."""
        return from_residuals((self.shares[:, None] - predicted) / self.se[:, None], parameters)

    def redrawn(self, random: np.random.Generator, fitted: Array) -> Self:
        """See `Observations.redrawn`. Each is normal about the real share, and held to `bounds`."""
        drawn = self.shares + self.se * random.standard_normal(len(self.se))
        least, most = self.bounds
        return replace(self, shares=np.clip(drawn, least, most))

    def residuals(self, past: Past) -> pd.DataFrame:
        """Each share less its prediction, in the first lane of the `past`."""
        model = past.model
        whales = whales_by_draw(past, self.time, self.area)
        if self.stock is None:
            parts = ["females"] * len(self.se)
            in_part = whales[:, :, FEMALE].sum(axis=1)
        else:
            in_part = whales[np.arange(len(self.stock)), self.stock].sum(axis=1)
            parts = [model.stocks[stock] for stock in self.stock]
        from_mixing = (in_part / (whales.sum(axis=(1, 2)) + TINY)).std(axis=-1)
        series = [
            f"share of {part} in {model.areas[area]}"
            for part, area in zip(parts, self.area, strict=True)
        ]
        return residual_table(
            series=series,
            kind="share",
            year=model.years.start + self.time,
            residual=self.shares - self.predict(past)[:, 0],
            sd=np.hypot(self.se, from_mixing),
        )

    def allowing_for(self, extra_sd: Array) -> Self:
        """See `Observations.allowing_for`. The standard errors are widened."""
        return replace(self, se=np.hypot(self.se, extra_sd))
