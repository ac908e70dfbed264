"""The population model of a fin whale trial (IWC 2016, Annex D, Appendix 3), and its parameters.

It is the model of several stocks, with one hunt in each area and one selectivity for them all. These
are estimated:

    K        the pristine mature females of each stock
    γ1, γ3   the shares in the mixing matrix, if the hypothesis has them
    α        the rate of dispersal between each pair of neighbouring stocks
    Ψ        the share of recovered marks that is reported in EC and WG
    a50, δ   the age at half selection, and the width of that ogive, in years
"""

from dataclasses import dataclass, replace

import numpy as np

from whaletrials.fitting.search import Parameter, Parameters
from whaletrials.multistock.mixing import OTHER, Mixing
from whaletrials.multistock.model import Exchange, Hunt, Model, Ogive, Shift, Values, size_parameter
from whaletrials.numerics.kernel import Array
from whaletrials.studies.fin.hypotheses import ALL_WHALES, GAMMA1_START, Hypothesis
from whaletrials.studies.fin.inputs import Data
from whaletrials.studies.fin.trials import OLDEST, Assumptions

_DOME_AGE = 8  # Beyond which selectivity may fall.
# The pristine mature females from which a search starts.
_START_SIZES = {"W": 7000, "C1": 5000, "C2": 4000}
_OTHER_START_SIZE = 12_000
_RATE_OFFSET = 0.003  # It lets the search move a rate away from zero. See `Parameter`.


@dataclass(frozen=True, eq=False)
class FinModel(Model):
    """K is pristine mature females, and selectivity may fall with age.

    Attributes:
        selectivity_decline: the share by which selectivity falls for each year of age beyond 8.
    """

    selectivity_decline: float = 0.0

    def sizes(self, values: Values, shares: Array) -> Array:
        """See `Model.sizes`. Here the parameters count mature females, and not all aged 1+."""
        return super().sizes(values, shares) / self.mature_share

    def selectivity(self, values: Values) -> Array:
        """See `Model.selectivity`. With a decline it is rescaled to be 1 at age 8, and then falls."""
        selected = super().selectivity(values)
        if self.selectivity_decline:
            selected /= selected[..., [_DOME_AGE], :]
            years_beyond = np.arange(OLDEST + 1 - _DOME_AGE)[:, None]
            selected[..., _DOME_AGE:, :] = (1 - self.selectivity_decline) ** years_beyond
        return selected


def model_of(assumed: Assumptions, data: Data) -> FinModel:
    """The model of a trial, from what is `assumed` in it and from the `data`."""
    hypothesis = assumed.hypothesis
    stocks = hypothesis.stocks
    exchanges = tuple(
        Exchange(first=first, second=second, rate=f"alpha_{stocks[first]}_{stocks[second]}")
        for first, second in hypothesis.neighbours
    )
    ogives = _ogives(assumed, data)
    shift = Shift(
        share=assumed.shift_share,
        start=assumed.shift_start,
        peak=assumed.shift_peak,
        end=assumed.shift_end,
    )
    return FinModel(
        stocks=stocks,
        areas=hypothesis.areas,
        years=data.years,
        productivity=assumed.productivity(),
        density_on="mature",
        parameters=_parameters(hypothesis, exchanges, ogives),
        mixing=_mixing(assumed),
        groups=np.ones((1, 2, OLDEST + 1)),  # One group holds both sexes and every age.
        hunts=tuple(Hunt(name=area, area=place) for place, area in enumerate(hypothesis.areas)),
        curves=(ogives,),
        catches=hypothesis.pooling() @ data.catch_series(assumed.catch_series),
        exchanges=exchanges,
        selectivity_change=assumed.selectivity_change,
        shift=shift if assumed.shift_share else None,
        selectivity_decline=assumed.selectivity_decline,
    )


def _ogives(assumed: Assumptions, data: Data) -> tuple[tuple[Ogive, Ogive], ...]:
    """The names of a50 and δ, by period and sex. With no female ages, the males' serve both sexes."""
    periods = ["", "_later"] if assumed.selectivity_change else [""]
    ogives = []
    for period in periods:
        males = (f"a50_male{period}", f"delta_male{period}")
        females = (f"a50_female{period}", f"delta_female{period}") if data.both_sexes else males
        ogives.append((females, males))
    return tuple(ogives)


def _parameters(
    hypothesis: Hypothesis,
    exchanges: tuple[Exchange, ...],
    ogives: tuple[tuple[Ogive, Ogive], ...],
) -> Parameters:
    """Every estimated parameter, with its start and its bounds."""
    parameters = {}
    for stock in hypothesis.stocks:
        size = _START_SIZES.get(stock, _OTHER_START_SIZE)
        parameters[size_parameter(stock)] = Parameter(start=size, lower=300, upper=2e5)

    if "gamma1" in hypothesis.mixing.parameters:
        parameters["gamma1"] = Parameter(start=GAMMA1_START, lower=1e-6, upper=0.9999)
    if "gamma3" in hypothesis.mixing.parameters:
        # Stop short of emptying an area, where the floor on recaptures would hide the gradient.
        most = 0.9998 * hypothesis.largest_gamma3()
        start = min(hypothesis.gamma3_start, 0.9 * most)
        parameters["gamma3"] = Parameter(start=start, lower=1e-6, upper=most, offset=_RATE_OFFSET)

    for place, exchange in enumerate(exchanges):
        rate = Parameter(
            start=0.05 if place == 0 else 0.02, lower=1e-6, upper=0.4, offset=_RATE_OFFSET
        )
        parameters[str(exchange.rate)] = rate

    parameters["psi"] = Parameter(start=0.6, lower=1e-6, upper=1)
    for period in ogives:
        for a50, delta in period:
            parameters[str(a50)] = Parameter(start=3.6, lower=1, upper=OLDEST)
            parameters[str(delta)] = Parameter(start=1.0, lower=0.05, upper=2e5)
    return Parameters(parameters)


def _mixing(assumed: Assumptions) -> Mixing:
    """In a trial with a shift, the other matrix has C2 in EG where the usual one has it in WI."""
    hypothesis = assumed.hypothesis
    if not assumed.shift_share:
        return hypothesis.mixing
    both_matrices = hypothesis.mixing.coefficients.repeat(2, axis=0)
    shifted_c2 = both_matrices[OTHER, hypothesis.stocks.index("C2"), ALL_WHALES]
    shifted_c2[hypothesis.place("EG")] += shifted_c2[hypothesis.place("WI")]
    shifted_c2[hypothesis.place("WI")] = 0
    return replace(hypothesis.mixing, coefficients=both_matrices)
