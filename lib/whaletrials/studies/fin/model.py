"""A fin whale trial as a multi-stock problem, with its own selectivity, penalty and starts.

Minima differ mostly in two ways: selectivity is early or late, and dispersal between the last pair of
sub-stocks is high or zero. Starts are chosen to cover each combination.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import cycle, product

import numpy as np

from whaletrials.errors import InputError
from whaletrials.files.table import refuse
from whaletrials.fitting.optimiser import Minimum
from whaletrials.fitting.search import Parameter, Parameters
from whaletrials.multistock.fits import Summary
from whaletrials.multistock.marks import Marks, recoveries_of
from whaletrials.multistock.mixing import OTHER, Mixing
from whaletrials.multistock.model import Exchange, Hunt, Model, Shift, Values
from whaletrials.multistock.observations import Ages, Indices, Surveys
from whaletrials.multistock.past import Past
from whaletrials.multistock.problem import Problem, Shortfalls
from whaletrials.numerics.kernel import Array
from whaletrials.population.steps import SEXES
from whaletrials.running.store import Arrays
from whaletrials.running.streams import stream
from whaletrials.studies.fin.hypotheses import GAMMA1_START, JOINED
from whaletrials.studies.fin.inputs import STATUS_YEAR, Data
from whaletrials.studies.fin.trials import OLDEST, Assumptions
from whaletrials.trials.statistics import row

LEAST_DEPLETION = 0.05
_DEPLETION_SCALE = 1e4  # Whales' worth of penalty for each unit of depletion below the least.
_DOME_AGE, _LEAST_ESTIMATE = 8, 50
_FIRST_CAPACITY = {"W": 7000, "C1": 5000, "C2": 4000}
_OGIVES = {False: {"a50": 3.6, "delta": 1.0}, True: {"a50": 15.0, "delta": 6.0}}
_EARLIEST_LATE_A50, _LEAST_HIGH_DISPERSAL = 8, 1e-3
_WITHIN_REACH = 30  # A bootstrap replicate seldom reorders minima that are further apart than this.


@dataclass(frozen=True, eq=False)
class FinModel(Model):
    """K is pristine mature females, and selectivity may fall by a share a year after age 8."""

    selectivity_decline: float = 0.0

    def sizes(self, values: Values, shares: Array) -> Array:
        return super().sizes(values, shares) / self.mature_share

    def selectivity(self, values: Values) -> Array:
        share = super().selectivity(values)
        if self.selectivity_decline:
            share /= share[..., [_DOME_AGE], :]
            older = np.arange(OLDEST + 1 - _DOME_AGE)[:, None]
            share[..., _DOME_AGE:, :] = (1 - self.selectivity_decline) ** older
        return share


def _mixing(assumed: Assumptions) -> Mixing:
    """In a trial with a shift, the other matrix has C2 in EG where the usual one has it in WI."""
    hypothesis, usual = assumed.hypothesis, assumed.hypothesis.mixing
    if not assumed.shift_share:
        return usual
    both = usual.coefficients.repeat(2, axis=0)
    moved = both[OTHER, hypothesis.stocks.index("C2"), 0]
    moved[hypothesis.place("EG")] += moved[hypothesis.place("WI")]
    moved[hypothesis.place("WI")] = 0
    return replace(usual, coefficients=both)


def model_of(assumed: Assumptions, data: Data) -> FinModel:
    """With no female ages, the males' ogive serves both sexes."""
    hypothesis, stocks = assumed.hypothesis, assumed.hypothesis.stocks
    found = {f"K_{s}": Parameter(_FIRST_CAPACITY.get(s, 12_000), 300, 2e5) for s in stocks}
    if "gamma1" in hypothesis.mixing.parameters:
        found["gamma1"] = Parameter(GAMMA1_START, 1e-6, 0.9999)
    if "gamma3" in hypothesis.mixing.parameters:
        # Stop short of emptying an area, where the floor on recaptures would hide the gradient.
        most = 0.9998 * hypothesis.largest_gamma3()
        found["gamma3"] = Parameter(min(hypothesis.gamma3_start, 0.9 * most), 1e-6, most, 0.003)
    exchanges = [Exchange(i, j, f"alpha_{stocks[i]}_{stocks[j]}") for i, j in hypothesis.neighbours]
    for place, exchange in enumerate(exchanges):
        found[str(exchange.rate)] = Parameter(0.02 if place else 0.05, 1e-6, 0.4, 0.003)
    found["psi"], curve = Parameter(0.6, 1e-6, 1), []
    for period in ["", "_later"] if assumed.selectivity_change else [""]:
        endings = [(sex if data.both_sexes else "male") + period for sex in SEXES]
        female, male = ((f"a50_{ending}", f"delta_{ending}") for ending in endings)
        curve.append((female, male))
        for a50, delta in (female, male):
            found |= {a50: Parameter(3.6, 1, OLDEST), delta: Parameter(1.0, 0.05, 2e5)}
    shift = Shift(assumed.shift_share, assumed.shift_start, assumed.shift_peak, assumed.shift_end)
    return FinModel(
        *(stocks, hypothesis.areas, data.years, assumed.productivity(), "mature"),
        *(Parameters(found), _mixing(assumed), np.ones((1, 2, OLDEST + 1))),
        hunts=tuple(Hunt(area, place) for place, area in enumerate(hypothesis.areas)),
        curves=(tuple(curve),),
        catches=hypothesis.pooling() @ data.catch_series(assumed.catch_series),
        exchanges=tuple(exchanges),
        selectivity_change=assumed.selectivity_change,
        shift=shift if assumed.shift_share else None,
        selectivity_decline=assumed.selectivity_decline,
    )


def _surveys(assumed: Assumptions, data: Data) -> Surveys:
    hypothesis, table = assumed.hypothesis, data.surveys[data.surveys["used_in_conditioning"]]
    area = table["area"].map(hypothesis.place)
    parts = hypothesis.pooling().sum(axis=1)[area]
    cause = f"hypothesis {hypothesis.name} fits {JOINED}, so needs both surveyed in this year"
    refuse(table, table.groupby(["year", area])["cv"].transform("size") < parts, "area", cause)
    estimates = table["prorated_estimate" if assumed.estimates == "prorated" else "estimate"]
    arrays = table["year"] - data.years.start, area, estimates, table["cv_with_additional_variance"]
    return Surveys.of(*arrays, add=True, least=_LEAST_ESTIMATE)


def _marks(assumed: Assumptions, data: Data) -> Marks:
    hypothesis = assumed.hypothesis
    return Marks(
        **recoveries_of(data.releases, data.recoveries, data.years, hypothesis.place),
        last=data.last_recovery_year - data.years.start,
        reporting=tuple("psi" if area in ("EC", "WG") else 1.0 for area in hypothesis.areas),
        weight=assumed.tag_weight,
        loss_first=assumed.tag_loss_first,
        loss_later=assumed.tag_loss_later,
        shortest_lag=assumed.shortest_lag,
        longest_lag=assumed.longest_lag,
    )


def _ages(assumed: Assumptions, data: Data, errors: str) -> Ages:
    year, area, sex = (data.ages.index.get_level_values(level) for level in range(3))
    if (change := assumed.selectivity_change) and not min(year) < change <= max(year):
        raise InputError(f"selectivity_change: there must be ages both before and from {change}.")
    samples = np.c_[
        year - data.years.start, area.map(assumed.hypothesis.place), sex.map(SEXES.index)
    ]
    # The divisor of σ² counts both sexes and empty cells, whatever was sampled.
    cells = 2 * OLDEST * len(set(zip(year, area, strict=True)))
    return Ages.of(samples, data.ages.to_numpy(), cells, weight=assumed.age_weight, errors=errors)


def _cpue(assumed: Assumptions, data: Data) -> Indices:
    year, names = data.cpue["year"].to_numpy(), data.cpue["series"].to_numpy()
    return Indices(
        weight=assumed.cpue_weight,
        series=names,
        time=year - data.years.start,
        hunt=data.cpue["area"].map(assumed.hypothesis.place).to_numpy(),
        logs=np.log(data.cpue["cpue"].to_numpy()),
        covariance=data.cpue_covariance.loc[names, names].to_numpy() * (year[:, None] == year),
    )


class _WhalesShort(Shortfalls):
    """The IWC's penalty: each catch less the whales open to it, and each stock's gap below 5% of K."""

    def __init__(self, model: Model) -> None:
        self._rows, self._status = np.flatnonzero(model.catches), STATUS_YEAR - model.years.start
        self.catches = model.catches.reshape(-1, 1)[self._rows]

    def measure(self, past: Past) -> Array:
        available = past.record.available.reshape(-1, past.lanes).take(self._rows, axis=0)
        depletion = past.record.mature_females[self._status] / past.state.capacity
        return np.vstack(
            [self.catches - available, _DEPLETION_SCALE * (LEAST_DEPLETION - depletion)]
        )

    def split(self, rates: Array) -> tuple[Array, Array]:
        return rates, np.zeros(rates.shape[1])


class FinProblem(Problem):
    """Twice the negative log-likelihood of G.4 to G.12, plus penalties."""

    prefix = "fin"

    def __init__(self, assumed: Assumptions, data: Data, age_errors: str = "lognormal") -> None:
        surveys, marks, cpue = (each(assumed, data) for each in (_surveys, _marks, _cpue))
        super().__init__(
            model_of(assumed, data), [surveys, marks, _ages(assumed, data, age_errors), cpue]
        )
        self._last_rate = [str(exchange.rate) for exchange in self.model.exchanges[-1:]]
        self._kinds = list(product([False, True], [False, True][: 1 + len(self._last_rate)]))
        self._largest_gamma3 = assumed.hypothesis.largest_gamma3()

    def shortfalls(self) -> Shortfalls:
        return _WhalesShort(self.model)

    def _kind(self, point: Array) -> tuple[bool, bool]:
        """Whether selectivity is late, and whether there is no dispersal."""
        values = self.model.parameters.values(point[:, None])
        closed = any(values[name][0] < _LEAST_HIGH_DISPERSAL for name in self._last_rate)
        return bool(values["a50_male"][0] > _EARLIEST_LATE_A50), closed

    def _recast(self, point: Array, kind: tuple[bool, bool], rise: float) -> Array:
        """The point made into one of this kind, with every K multiplied by `rise`."""
        (late, closed), (was_late, was_closed) = kind, self._kind(point)
        parameters, values = self.model.parameters, {}
        if late != was_late:
            ogive = _OGIVES[late]
            values = {
                n: ogive[n.split("_")[0]] for n in parameters.names if n.startswith(tuple(ogive))
            }
        if closed != was_closed:
            values[self._last_rate[0]] = 1e-5 if closed else 0.02
        return parameters.point(values, point) + np.log(rise) * self.is_size

    def starts(self, found: list[Minimum]) -> Iterator[Array]:
        """Each kind from the standard start; each again from the best so far; then scattered about it."""
        parameters, random = self.model.parameters, stream(0, "fin starts")

        def best() -> Array:
            return min(found, key=lambda each: each.value).point

        yield from (self._recast(parameters.start, kind, 1.5) for kind in self._kinds)
        yield from (self._recast(best(), kind, 1.15) for kind in self._kinds)
        # A γ scattered to its bound would empty an area, whose catches then leave no way back.
        sizes = np.where(np.char.startswith(parameters.names, "gamma"), 0.0, 0.4)
        for turn, kind in enumerate(cycle(self._kinds)):
            scatter = sizes * random.standard_normal(len(sizes))
            start = self._recast(best(), kind, 1.0) + np.where(self.is_size, abs(scatter), scatter)
            # Heavy overlap of the sub-stocks can be a minimum too. Golden steps cover γ3 evenly.
            share = 0.1 + 0.85 * ((0.8 + 0.618 * turn) % 1)
            yield parameters.point({"gamma3": share * self._largest_gamma3}, start)

    def restarts(self, minima: Arrays, found: list[Minimum]) -> Iterator[Array]:
        """Each minimum of the data, and each kind that those leave out."""
        near = minima["point"].T[minima["objective"] <= minima["objective"][0] + _WITHIN_REACH][:4]
        yield from near
        covered = set(map(self._kind, near))
        yield from (self._recast(found[0].point, k, 1.1) for k in self._kinds if k not in covered)

    def female_share(self, past: Past, *_: object) -> Array:
        return np.full((len(self.model.areas), past.lanes), 0.5)

    def describe(self, summary: Summary) -> None:
        mature = summary.past.record.mature_females
        summary.status_time = time = STATUS_YEAR - self.model.years.start
        for stock, depletion in zip(self.model.stocks, mature[time] / mature[0], strict=True):
            summary.statistic(f"depletion_{STATUS_YEAR}", depletion, stock=stock)
        others = {k: v for k, v in summary.past.values.items() if not k.startswith("K_")}
        summary.rows += [row(name, own[0], trial=summary.name) for name, own in others.items()]
