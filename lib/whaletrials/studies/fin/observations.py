"""The fin whale data as terms of one trial's likelihood (IWC 2016, Annex D, Appendix 3, section G).

The tables are by year and sub-area. The likelihood counts time from the pristine year, and needs the
areas of the trial's hypothesis, in which EG and WI may be one.
"""

import numpy as np

from whaletrials.errors import InputError
from whaletrials.files.table import refuse
from whaletrials.multistock.marks import Marks, recoveries_of
from whaletrials.multistock.observations import Ages, Indices, Surveys
from whaletrials.population.steps import SEXES
from whaletrials.studies.fin.hypotheses import JOINED
from whaletrials.studies.fin.inputs import Data
from whaletrials.studies.fin.trials import OLDEST, Assumptions

_LEAST_ESTIMATE = 50  # Whales. A bootstrap estimate below this is drawn again.
_PARTLY_REPORTING = ("EC", "WG")  # Only a share Ψ of the marks recovered there is reported.


def surveys_of(assumed: Assumptions, data: Data) -> Surveys:
    """The abundance estimates of the `data`, by the areas that are `assumed`."""
    hypothesis = assumed.hypothesis
    table = data.surveys[data.surveys["used_in_conditioning"]]
    area = table["area"].map(hypothesis.place)

    sub_areas_held = hypothesis.pooling().sum(axis=1)[area]
    sub_areas_surveyed = table.groupby(["year", area])["cv"].transform("size")
    cause = f"hypothesis {hypothesis.name} fits {JOINED}, so needs both surveyed in this year"
    refuse(table, sub_areas_surveyed < sub_areas_held, "area", cause)

    return Surveys.of(
        time=table["year"] - data.years.start,
        area=area,
        estimates=table["prorated_estimate" if assumed.estimates == "prorated" else "estimate"],
        cvs=table["cv_with_additional_variance"],
        add=True,
        least=_LEAST_ESTIMATE,
    )


def marks_of(assumed: Assumptions, data: Data) -> Marks:
    """The releases and recoveries of the `data`, with the shedding and the lags that are `assumed`."""
    hypothesis = assumed.hypothesis
    return Marks(
        **recoveries_of(data.releases, data.recoveries, years=data.years, place=hypothesis.place),
        last=data.last_recovery_year - data.years.start,
        reporting=tuple("psi" if area in _PARTLY_REPORTING else 1.0 for area in hypothesis.areas),
        weight=assumed.tag_weight,
        loss_first=assumed.tag_loss_first,
        loss_later=assumed.tag_loss_later,
        shortest_lag=assumed.shortest_lag,
        longest_lag=assumed.longest_lag,
    )


def ages_of(assumed: Assumptions, data: Data, errors: str) -> Ages:
    """The ages of the whales caught.

    Args:
        assumed: the trial's areas, its weight on the ages, and any change of selectivity.
        data: that has the samples.
        errors: how a bootstrap redraws them: "lognormal" or "multinomial".
    """
    years = data.ages.index.get_level_values("year")
    sub_areas = data.ages.index.get_level_values("area")
    sexes = data.ages.index.get_level_values("sex")
    change = assumed.selectivity_change
    if change and not min(years) < change <= max(years):
        raise InputError(f"selectivity_change: there must be ages both before and from {change}.")

    time = years - data.years.start
    hunt = sub_areas.map(assumed.hypothesis.place)
    # The divisor of σ² counts both sexes and empty cells, whatever was sampled.
    seasons_sampled = len(set(zip(years, sub_areas, strict=True)))
    return Ages.of(
        samples=np.column_stack([time, hunt, sexes.map(SEXES.index)]),
        counts=data.ages.to_numpy(),
        cells=len(SEXES) * OLDEST * seasons_sampled,
        weight=assumed.age_weight,
        errors=errors,
    )


def cpue_of(assumed: Assumptions, data: Data) -> Indices:
    """The catch rates of the `data`, with the weight that is `assumed`.

    The errors of the series are correlated within a year, and independent between years.
    """
    years = data.cpue["year"].to_numpy()
    series = data.cpue["series"].to_numpy()
    in_same_year = years[:, None] == years
    return Indices(
        weight=assumed.cpue_weight,
        series=series,
        time=years - data.years.start,
        hunt=data.cpue["area"].map(assumed.hypothesis.place).to_numpy(),
        logs=np.log(data.cpue["cpue"].to_numpy()),
        covariance=data.cpue_covariance.loc[series, series].to_numpy() * in_same_year,
    )
