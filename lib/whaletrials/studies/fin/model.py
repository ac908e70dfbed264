"""The estimated parameters, and the herd that a set of them describes."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from whaletrials.numerics.kernel import Array
from whaletrials.numerics.lanes import in_lanes
from whaletrials.population.steps import SEXES
from whaletrials.studies.fin.dynamics import Herd
from whaletrials.studies.fin.hypotheses import GAMMA1_START
from whaletrials.studies.fin.specification import OLDEST, Assumptions

_AGES = np.arange(OLDEST + 1.0)[:, None]
_DOME_AGE = 8
_FIRST_CAPACITY = {"W": 7000, "C1": 5000, "C2": 4000}


class Parameter(NamedTuple):
    """A parameter is searched as ln(value + offset).

    With no offset, a rate near zero would hardly move the objective, and so could not leave zero.
    """

    start: float
    lower: float
    upper: float
    offset: float = 0.0


class Model:
    """One trial's population model over `years`."""

    def __init__(self, assumed: Assumptions, years: range, both_sexes: bool) -> None:
        self.assumed, self.years, self.hypothesis = assumed, years, assumed.hypothesis
        self.both_sexes = both_sexes
        # By period and sex, the ending of the ogive's names. With no female ages, males' serve both.
        periods = ["", "_later"] if assumed.selectivity_change else [""]
        self.ogives = [[(s if both_sexes else "male") + p for s in SEXES] for p in periods]
        stocks = self.hypothesis.stocks
        self.exchanges = [f"alpha_{stocks[i]}_{stocks[j]}" for i, j in self.hypothesis.neighbours]
        parameters = self._parameters()
        self.names = list(parameters)
        start, lower, upper, self._offset = np.array(list(parameters.values())).T
        self.start, self.lower, self.upper = np.log(np.array([start, lower, upper]) + self._offset)
        productivity = assumed.productivity()
        self._life, per_female = productivity.life, productivity.birth_rate
        self._pristine = per_female * self._life.per_calf()[:, None]
        self._births = [2 * per_female, productivity.resilience, productivity.compensation]

    def _parameters(self) -> dict[str, Parameter]:
        hypothesis = self.hypothesis
        found = {
            f"K_{s}": Parameter(_FIRST_CAPACITY.get(s, 12_000), 300, 2e5) for s in hypothesis.stocks
        }
        if hypothesis.terms[..., 2:].any():
            found["gamma1"] = Parameter(GAMMA1_START, 1e-6, 0.9999)
        if hypothesis.terms[..., 1::2].any():
            # Stop short of emptying an area, where the floor on recaptures would hide the gradient.
            most = 0.9998 * hypothesis.largest_gamma3()
            found["gamma3"] = Parameter(min(hypothesis.gamma3_start, 0.9 * most), 1e-6, most, 0.003)
        for place, name in enumerate(self.exchanges):
            found[name] = Parameter(0.02 if place else 0.05, 1e-6, 0.4, 0.003)
        found["psi"] = Parameter(0.6, 1e-6, 1)
        for ending in (ending for period in self.ogives for ending in period):
            found[f"a50_{ending}"] = Parameter(3.6, 1, OLDEST)
            found[f"delta_{ending}"] = Parameter(1.0, 0.05, 2e5)
        return found

    def values(self, points: Array) -> dict[str, Array]:
        """The parameters by name, from points[parameter, lane] on the scale of the search."""
        return dict(zip(self.names, np.exp(points) - self._offset[:, None], strict=True))

    def point(self, values: dict[str, float], others: Array | None = None) -> Array:
        """The point with these values, and otherwise those of `others` or of the start."""
        point = (self.start if others is None else others).copy()
        for place, name in enumerate(self.names):
            if name in values:
                point[place] = np.log(values[name] + self._offset[place])
        return point

    def mixing(self, values: dict[str, Array]) -> Array:
        """[stock, area, lane], before any shift."""
        unused = np.zeros_like(values["psi"])
        return self.hypothesis.mixing(values.get("gamma1", unused), values.get("gamma3", unused))

    def selectivity(self, values: dict[str, Array]) -> Array:
        """[period, sex, age, lane]: D.3, with calves safe and the two oldest ages fully taken."""
        midpoint, width = (
            np.array([[values[f"{name}_{ending}"] for ending in period] for period in self.ogives])
            for name in ("a50", "delta")
        )
        share = expit((_AGES - midpoint[:, :, None]) / width[:, :, None])
        share[:, :, 0], share[:, :, -2:] = 0, 1
        if decline := self.assumed.selectivity_decline:
            share /= share[:, :, [_DOME_AGE]]
            share[:, :, _DOME_AGE:] = (1 - decline) ** (_AGES[_DOME_AGE:] - _DOME_AGE)
        return share

    def herd(self, lanes: int) -> Herd:
        """A herd with all that no parameter changes. `reset` completes it."""
        stocks, areas = len(self.hypothesis.stocks), len(self.hypothesis.areas)
        years = range(self.years.start, self.years.stop + 1)
        links = [link for i, j in self.hypothesis.neighbours for link in [(i, j), (j, i)]]
        shapes = {
            "numbers": (stocks, 2, OLDEST + 1),
            "selectivity": (len(self.ogives), 1, 2, OLDEST + 1),
            "rates": (areas, 2),
            **dict.fromkeys(["capacity", "mothers", "depletion"], (stocks,)),
            **dict.fromkeys(["usual_mixing", "shifted_mixing", "mixing"], (stocks, 1, areas)),
            **dict.fromkeys(["tallies", "exposure"], (stocks, 1, 2)),
            **dict.fromkeys(["dispersal", "flows"], (len(links),)),
        }
        return Herd(
            period=(np.array(years) >= (self.assumed.selectivity_change or np.inf)).astype(
                np.int64
            ),
            shift=self.assumed.shift(years),
            survival=in_lanes([np.exp(-self._life.mortality)] * stocks, lanes),
            maturity=in_lanes(self._life.maturity, lanes),
            links=np.array(links, np.int64).reshape(-1, 2),
            births=in_lanes(np.outer(self._births, np.ones(stocks)), lanes),
            one_plus=in_lanes([[self._life.component("1+")] * 2], lanes),
            **{name: np.zeros((*shape, lanes)) for name, shape in shapes.items()},
        )

    def reset(self, herd: Herd, values: dict[str, Array]) -> None:
        """Make the herd pristine, with the parameters of each lane."""
        hypothesis, capacity = self.hypothesis, herd.capacity
        capacity[:] = herd.mothers[:] = [values[f"K_{stock}"] for stock in hypothesis.stocks]
        herd.numbers[:] = capacity[:, None, None] * self._pristine
        herd.selectivity[:, 0] = self.selectivity(values)
        herd.usual_mixing[:, 0] = self.mixing(values)
        if self.assumed.shift_share:
            stock, home = hypothesis.stocks.index("C2"), hypothesis.place("WI")
            moving = herd.usual_mixing[stock, 0, home]
            herd.shifted_mixing[stock, 0, [hypothesis.place("EG"), home]] = moving, -moving
        # Equal flows each way at capacity (B.2a). The printed rate is four times this one.
        for link, ((i, j), name) in enumerate(
            zip(hypothesis.neighbours, self.exchanges, strict=True)
        ):
            out = np.minimum(values[name] * (capacity[i] + capacity[j]) / (2 * capacity[i]), 0.99)
            herd.dispersal[2 * link] = out
            herd.dispersal[2 * link + 1] = np.minimum(out * capacity[i] / capacity[j], 0.99)
