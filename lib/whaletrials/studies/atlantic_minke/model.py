"""The population model of a minke whale trial (IWC 2016, Annex D, Appendix 4), and its parameters.

It is the model of several stocks, with no dispersal, and with the high mixing matrix in half of the
years. The pristine sizes of the stocks are estimated, and so are the γs and Ωs of the matrices. A trial
may tie one stock's size to those of the others, in either of two ways:

    K(E-2) V(E-2) = p/(1 - p) × Σ K V over the other stocks    where p is E-2's share of EN
    K(second) = ratio × K(first)                               for two cryptic stocks

V is the share of a stock's whales aged 1+ that is in EN, under the high matrix.
"""

from dataclasses import dataclass

import numpy as np

from whaletrials.fitting.search import Parameter, Parameters
from whaletrials.multistock.model import Hunt, Model, Values, size_parameter
from whaletrials.numerics.kernel import Array
from whaletrials.population.life_history import ogive
from whaletrials.population.steps import FEMALE
from whaletrials.studies.atlantic_minke.inputs import AREAS, Data
from whaletrials.studies.atlantic_minke.matrices import HIGH
from whaletrials.studies.atlantic_minke.trials import ADULT_AGE, OLDEST, Trial

# Its axes are sex and age.
_IS_ADULT_FEMALE = np.outer(np.arange(2) == FEMALE, np.arange(OLDEST + 1) >= ADULT_AGE)


@dataclass(frozen=True, eq=False)
class MinkeModel(Model):
    """One stock's size may follow from the others'. The other matrix is the paper's high one.

    Attributes:
        e2_share: the share of the pristine whales of EN that are of E-2, if that is fixed.
        size_ratio: the second stock's pristine size over the first's, if that is fixed.
    """

    e2_share: float | None = None
    size_ratio: float | None = None

    def sizes(self, values: Values, shares: Array) -> Array:
        """See `Model.sizes`. A tied stock has no parameter, and its size is worked out here."""
        none_yet = np.zeros(shares.shape[-1])
        sizes = np.array([values.get(size_parameter(stock), none_yet) for stock in self.stocks])
        if self.e2_share:
            e2 = self.stocks.index("E-2")
            # The share of a pristine stock's whales aged 1+ that is in each group.
            in_group = (self.groups * self.structure)[..., 1:].sum(axis=(1, 2))
            share_in_en = in_group @ shares[HIGH, :, :, AREAS.index("EN")]  # [stock, lane]
            others_in_en = (sizes * share_in_en).sum(axis=0)
            odds = self.e2_share / (1 - self.e2_share)
            sizes[e2] = odds * others_in_en / share_in_en[e2]
        elif self.size_ratio:
            sizes[1] = self.size_ratio * sizes[0]
        return sizes


def model_of(trial: Trial, data: Data) -> MinkeModel:
    """The model of a `trial`, with the hunts and the catches of the `data`."""
    # Hunts whose selectivity has one shape share a curve.
    shapes, curve_of_hunt = np.unique(data.hunts[["a50", "delta"]], axis=0, return_inverse=True)
    hunts = []
    for name, area, curve in zip(
        data.hunts.index, data.hunts["area"], curve_of_hunt.ravel(), strict=True
    ):
        hunts.append(Hunt(name=name, area=AREAS.index(area), curve=int(curve)))
    return MinkeModel(
        stocks=trial.stocks,
        areas=AREAS,
        years=data.years,
        productivity=trial.productivity,
        density_on=trial.productivity.density_on,
        parameters=_parameters(trial, data),
        mixing=trial.mixing,
        groups=np.array([_IS_ADULT_FEMALE, ~_IS_ADULT_FEMALE], float),
        hunts=tuple(hunts),
        curves=tuple(ogive(OLDEST, midpoint=a50, width=delta) for a50, delta in shapes),
        catches=data.catches,
        other_chance=0.5,
        mixing_sd=trial.mixing_sd,
        e2_share=trial.e2_share,
        size_ratio=trial.size_ratio,
    )


def _parameters(trial: Trial, data: Data) -> Parameters:
    """A search starts with every γ and Ω at 1, and equal stocks of the whales seen and half those caught."""
    seen = data.fitted_surveys.groupby("area")["estimate"].mean().sum()
    pristine = seen + data.catches.sum() / 2
    size = Parameter(start=pristine / len(trial.stocks), lower=10, upper=1e7)
    factor = Parameter(start=1.0, lower=1 / trial.mixing_bound, upper=trial.mixing_bound)

    tied_stock = None
    if trial.e2_share:
        tied_stock = "E-2"
    elif trial.size_ratio:
        tied_stock = trial.stocks[1]
    sizes = {size_parameter(stock): size for stock in trial.stocks if stock != tied_stock}
    return Parameters(sizes | dict.fromkeys(trial.mixing.parameters, factor))
