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
_NEWCOMER, _SECOND_SIGHTING, _REGULAR, _RETURN = range(len(SERIES))
_OBSERVED, _EXPECTED, _VARIANCE, _MEASURES = range(4)

_ROUNDING = 0.25  # Added to each variance: a count moves by whole whales, however few are expected.
_NONE_EXPECTED = 1e-9  # Whales.


def forecasts(catalogue: Catalogue, rates: Rates) -> Array:
    """[observed, expected or variance; series; year], in whales, for a `catalogue` at its fitted `rates`.

    Of the whales seen in the last season, the newcomers can give second sightings and the others
    regulars. Any other known whale can return after a gap.
    """
    chances = rates.chances
    first = catalogue.first
    whales = len(catalogue.records)
    classes = len(chances.record)
    counts = np.zeros((_MEASURES, len(SERIES), len(catalogue.years)))

    never_seen = np.zeros((classes, stages.STAGES))  # The expected number of such whales.
    alive = np.zeros((whales, classes, stages.STAGES))  # Each whale's chances, given its past.
    series = np.full(whales, _NEWCOMER)  # The one in which its next sighting would count.
    transition = np.zeros((stages.STAGES, stages.STAGES))  # From last year to this.
    survivals = stages.SURVIVAL_MOVES

    for year, record in enumerate(catalogue.records.T):
        # [record, class, stage]
        chance_of_record = np.moveaxis(chances.record[:, year, stages.COMPONENT], -1, 0)
        sighting = 1 - chance_of_record[stages.UNSEEN]
        seen = record != stages.UNSEEN
        is_new = first == year

        # Forecast this season from the earlier ones.
        never_seen = never_seen @ transition + chances.entry[year]
        alive = alive @ transition
        chance = (alive * sighting).sum(axis=(1, 2))
        counts[_OBSERVED, :, year] = np.bincount(series, seen, len(SERIES))
        counts[_EXPECTED, :, year] = np.bincount(series, chance, len(SERIES))
        counts[_VARIANCE, :, year] = np.bincount(series, chance * (1 - chance), len(SERIES))
        newcomers = (never_seen * sighting).sum() + rates.transients[year]
        counts[[_EXPECTED, _VARIANCE], _NEWCOMER, year] = newcomers

        # Then allow for what it recorded, by Bayes' rule.
        alive[is_new] = never_seen
        alive *= chance_of_record[record]
        as_transient = np.where(is_new & (record == stages.SEEN), rates.transients[year], 0.0)
        total = np.where(seen, alive.sum(axis=(1, 2)) + as_transient, 1 - chance)
        alive /= total.clip(1e-300)[:, None, None]
        never_seen *= chance_of_record[stages.UNSEEN]

        transition[stages.SOURCE[survivals], stages.TARGET[survivals]] = chances.move[
            year, survivals
        ]
        if seen.any():  # A year with no field season makes no gap.
            series = np.select(
                [first > year, is_new, seen], [_NEWCOMER, _SECOND_SIGHTING, _REGULAR], _RETURN
            )
    return counts


def residual_table(counts: Array, years: Array) -> pd.DataFrame:
    """The `counts` from `forecasts`, over some `years`, as `fitting.diagnostics` takes them.

    Those that could only be zero are left out.
    """
    observed, expected, variance = counts.reshape(_MEASURES, -1)
    keys = pd.MultiIndex.from_product([SERIES, years])
    table = keys.to_frame(index=False, name=["series", "year"])
    table = table.assign(
        kind="count", residual=observed - expected, sd=np.sqrt(variance + _ROUNDING)
    )
    return table[expected > _NONE_EXPECTED]
