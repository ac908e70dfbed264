"""A history whose parameters are known, and what observers would see of it without noise.

It has every observation of the real design, and more surveys and genetic samples besides, since the
real ones leave many gammas undetermined.
"""

from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from whaletrials.numerics.kernel import Array
from whaletrials.numerics.lanes import padded
from whaletrials.population.steps import SEXES
from whaletrials.studies.pacific_minke.bycatch import Bycatch
from whaletrials.studies.pacific_minke.geography import AREAS, area_places, month_places
from whaletrials.studies.pacific_minke.history import History, Parameters
from whaletrials.studies.pacific_minke.mixing import Mixing
from whaletrials.studies.pacific_minke.model import Model
from whaletrials.studies.pacific_minke.observations import DEFAULTS, FIELDS, can_be_seen

_RELATIVE_CONSTANT = 1.5  # Each bycatch constant, relative to one that would fit a pristine sea.

# The added surveys.
_SURVEY_CV = 0.2
_SURVEY_MONTHS = month_places("3 4 5 6 8 10")
_FIRST_SURVEY_YEAR = 1990
_SURVEY_YEARS = 30  # They take these years in turn.

# The added genetic samples.
_SAMPLE_SIZE = 100.0
_SAMPLE_MONTHS = month_places("3 4 5 8 10")
_SAMPLE_AREAS = area_places("2C+6W+7CS+7CN+10E+11+12SW")
_FIRST_ADDED_SAMPLE = 1_000_000  # Clear of the numbers that the real samples have.


class Truth(NamedTuple):
    """A model whose answer is known.

    Attributes:
        model: it has the added observations, and bycatch that follows D.6 exactly.
        point: the logarithms of its true parameters.
        targets: the value that they give each row of its table, without noise.
    """

    model: Model
    point: Array
    targets: Array


def truth_of(design: Model, values: dict[str, float]) -> Truth:
    """The history in which the nets took just what D.6 says, and what observers would see of it.

    Args:
        design: a model with a history, and with the real observations.
        values: the true size of each stock and the true gammas, by the names of the parameters.
    """
    history = design.history
    assert history is not None
    point = np.log([values.get(name, _RELATIVE_CONSTANT) for name in design.names])
    bycatch = _exact_bycatch(history, design.unpack(padded(point[:, None])))
    observed = pd.concat([design.observed, _added_observations(design.mixing)], ignore_index=True)
    model = Model(
        mixing=design.mixing, observed=observed, history=replace(history, bycatch=bycatch)
    )
    # The constants are relative to the reported totals, which have just changed.
    point[model.constants] += np.log(history.bycatch.totals / bycatch.totals)[model.netted]
    return Truth(model=model, point=point, targets=_noise_free_targets(model, point))


def _exact_bycatch(history: History, parameters: Parameters) -> Bycatch:
    """The history's bycatch, with each report replaced by what D.6 predicts in the first lane."""
    bycatch = history.bycatch
    unreported = replace(bycatch, known=np.full_like(bycatch.known, np.nan))
    record, _ = replace(history, bycatch=unreported).run(parameters)
    predicted = parameters.constants[:, 0] * bycatch.effort * record.exposed[..., 0]
    return replace(bycatch, known=np.where(np.isnan(bycatch.known), np.nan, predicted))


def _noise_free_targets(model: Model, point: Array) -> Array:
    likelihood = model.likelihood
    targets = model.expected_at(point)
    targets[likelihood.rows("count")] *= likelihood.sample_sizes(model.targets)

    # A partial survey covers the denser part, so the truth is midway between minimum and maximum.
    coverage = np.nan_to_num(likelihood.coverage, nan=1)
    minima = likelihood.rows("minimum")
    targets[minima] *= coverage[minima] ** 0.5
    maxima = likelihood.rows("maximum")
    targets[maxima] *= coverage[maxima] ** -0.5

    penalties = likelihood.rows("ceiling", "overdraw")
    targets[penalties] = model.targets[penalties]
    return targets


def _added_observations(mixing: Mixing) -> pd.DataFrame:
    """A survey of each occupied sub-area in six months, and samples by sex where stocks meet."""
    rows = []
    for number, (area, month) in enumerate(product(range(len(AREAS)), _SURVEY_MONTHS)):
        year = _FIRST_SURVEY_YEAR + number % _SURVEY_YEARS
        where_and_when = dict(
            DEFAULTS, areas=(area,), months=(month,), first_year=year, last_year=year
        )
        survey = _FIRST_ADDED_SAMPLE + number
        rows.append(dict(where_and_when, kind="estimate", sd=_SURVEY_CV, sample=survey))
        if area not in _SAMPLE_AREAS or month not in _SAMPLE_MONTHS:
            continue
        for sex, sex_name in enumerate(SEXES):
            is_there = mixing.present[month, area, :, sex]
            stocks = [mixing.stocks[place] for place in np.flatnonzero(is_there)]
            sample = _FIRST_ADDED_SAMPLE + len(SEXES) * number + sex
            rows += _count_rows(dict(where_and_when, sex=sex_name, sample=sample), stocks)
    return pd.DataFrame([row for row in rows if can_be_seen(row, mixing)], columns=FIELDS)


def _count_rows(sample: dict[str, Any], stocks: list[str]) -> list[dict[str, Any]]:
    """A row for each stock in a sample, if it has several. Only the sum of their values matters."""
    if len(stocks) <= 1:
        return []
    whales = _SAMPLE_SIZE / len(stocks)
    return [dict(sample, kind="count", stock=stock, value=whales) for stock in stocks]
