"""The counts by which a fit is checked, each forecast from the sightings of the years before.

The whales seen in a year would be no test, since each year has its own chance of sighting. Split by
their pasts, they show what the model lacks: visitors, immigrants, or whales that stay away for years.
Newcomers are a Poisson number. Each other count is a sum of independent chances, one for each whale.
"""

import numpy as np
import pandas as pd

from whaletrials.numerics.kernel import Array
from whaletrials.studies.gray.photo_id import stages
from whaletrials.studies.gray.photo_id.catalogue import Catalogue
from whaletrials.studies.gray.photo_id.rates import Rates

SERIES = ("newcomers", "second sightings", "regulars", "returns after a gap")
_ROUNDING = 0.25  # Added to each variance: a count moves by whole whales, however few are expected.


def forecasts(catalogue: Catalogue, rates: Rates) -> Array:
    """[observed, expected or variance; series; year]

    Of the whales seen in the last season, the newcomers can give second sightings and the others
    regulars. Any other known whale can return after a gap.
    """
    chances, records, first = rates.chances, catalogue.records, catalogue.first
    never_seen = np.zeros((len(chances.record), stages.STAGES))  # Expected, by class and stage.
    alive = np.zeros((len(records), *never_seen.shape))  # Each whale's chances, given its past.
    counts, move = np.zeros((3, len(SERIES), len(catalogue.years))), np.zeros((stages.STAGES,) * 2)
    series = np.zeros(len(records), int)
    for year, record in enumerate(records.T):
        emit = np.moveaxis(chances.record[:, year, stages.COMPONENT], -1, 0)
        seen, new, sighting = record > 0, first == year, 1 - emit[stages.UNSEEN]
        never_seen, alive = never_seen @ move + chances.entry[year], alive @ move
        chance = (alive * sighting).sum(axis=(1, 2))
        for place, values in enumerate([seen, chance, chance * (1 - chance)]):
            counts[place, :, year] = np.bincount(series, values, len(SERIES))
        counts[1:, 0, year] = (never_seen * sighting).sum() + rates.transients[year]
        alive[new] = never_seen
        alive *= emit[record]
        passing = new * (record == stages.SEEN) * rates.transients[year]
        total = np.where(seen, alive.sum(axis=(1, 2)) + passing, 1 - chance)
        alive /= total.clip(1e-300)[:, None, None]
        never_seen *= emit[stages.UNSEEN]
        move[stages.SOURCE[:-2], stages.TARGET[:-2]] = chances.move[year, :-2]
        if seen.any():
            series = np.select([first > year, new, seen], [0, 1, 2], 3)
    return counts


def residual_table(counts: Array, years: Array) -> pd.DataFrame:
    """The `forecasts` as `fitting.diagnostics` takes them, without those that could only be zero."""
    observed, expected, variance = counts.reshape(3, -1)
    table = pd.MultiIndex.from_product([SERIES, years]).to_frame(False, ["series", "year"])
    table = table.assign(residual=observed - expected, sd=np.sqrt(variance + _ROUNDING))
    return table[expected > 1e-9]
