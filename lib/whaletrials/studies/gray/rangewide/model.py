"""One case as arrays, and the path from its parameters to what the data observe."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from whaletrials.errors import InputError
from whaletrials.files.series import catch_array
from whaletrials.numerics.kernel import Array
from whaletrials.numerics.lanes import in_lanes
from whaletrials.population.equilibrium import Productivity
from whaletrials.population.life_history import LifeHistory, ogive
from whaletrials.studies.gray.rangewide import dynamics
from whaletrials.studies.gray.rangewide.dynamics import BYCATCH, NORTH, PCFG
from whaletrials.studies.gray.rangewide.inputs import (
    AREAS,
    FIRST_YEAR,
    FLEETS,
    STOCKS,
    SURVEY_AREAS,
    WESTERN_AREAS,
    Case,
    Inputs,
)

OLDEST, MORTALITY, COMPENSATION = 15, 0.05, 2.39
EVENT_YEARS, PULSE = (1999, 2000), 20.0  # The die-off in North, and the pulse from it into PCFG.
IMMIGRATION_YEARS = range(2001, 2009)
# The sub-areas whose crowding a stock feels: the ψ of equation 2.1.
GROUNDS = {
    "North": ["nbs_cs"],
    "PCFG": ["bc_nca_jun_nov"],
    "WFG": ["sakhalin"],
    "Western": WESTERN_AREAS[:4],
}
CAPACITY_BOUNDS = {"North": (5e3, 2e5), "PCFG": (20, 1e4), "WFG": (10, 1e4), "Western": (1, 5e4)}
_AGES = np.arange(OLDEST + 1)
_SELECTIVITY = np.array([_AGES >= 1, _AGES >= 5, _AGES <= 5], float)
_MATURITY = np.where(_AGES >= OLDEST - 1, 1.0, ogive(OLDEST, 8, 1.2))
LIFE = LifeHistory(np.full(OLDEST + 1, MORTALITY), _MATURITY, _SELECTIVITY[0])
# Calves a year for each mature female: at K, and at most (IWC 2013, Annex E, item 2.1).
_BIRTH_RATE, _MOST_CALVES = 2 / (_MATURITY @ LIFE.per_calf()), 0.6
_PLACE = {area: place for place, area in enumerate(AREAS)}


@cache
def productivity(msyr: float) -> Productivity:
    """The density dependence with z = 2.39 whose yield of ages 1+ peaks at the rate `msyr`."""
    msyl = brentq(lambda msyl: Productivity(LIFE, msyr, msyl).compensation - COMPENSATION, 0.4, 0.8)
    return Productivity(LIFE, msyr, msyl)


@cache
def _biology(stocks: int, lanes: int) -> dynamics.Biology:
    return dynamics.Biology(
        in_lanes(np.tile(np.exp(-LIFE.mortality), (stocks, 1)), lanes),
        in_lanes(_MATURITY, lanes),
        in_lanes(_SELECTIVITY[:, None].repeat(2, 1), lanes),
        np.full((stocks, lanes), _BIRTH_RATE),
        COMPENSATION,
    )


class Future(NamedTuple):
    """The years projected after the last with data, and the yearly catches in them."""

    years: int = 100
    northern_catch: float = 127.0  # In NBS-CS.
    pcfg_catch: float = 1.0  # In BC-NCA, June to November.


class Run(NamedTuple):
    """The model at some parameter values. Arrays end in lanes."""

    record: Array  # [year, quantity, stock], as `dynamics.run_years` fills it.
    exposure: Array  # [stock, area]: X.
    catchability: Array  # [stock, bycatch area]: λX.


@dataclass(frozen=True, eq=False)
class Model:
    """A case, ready to run. Every parameter is estimated as its logarithm."""

    case: Case
    stocks: tuple[str, ...]
    names: tuple[str, ...]  # Of the parameters.
    blocks: dict[str, slice]  # Where each kind of parameter is among them.
    bounds: Array  # [2, parameter]
    fixed_exposure: Array  # [stock, area]
    estimated_exposure: Array  # [3, cell]: its stock, its area and which gamma it is.
    grounds: Array  # [stock, area]: ψ.
    fleets: Array  # [2, fleet]: its group of ages and its area. Those of bycatch come last.
    catches: Array  # [year, hunting fleet, sex], to the end of the projection.
    fitted_years: int

    @property
    def years(self) -> Array:
        """Every year, fitted and projected."""
        return FIRST_YEAR + np.arange(len(self.catches))

    @property
    def bycatch_areas(self) -> Array:
        """The places in AREAS of those with bycatch."""
        return self.fleets[1, self.catches.shape[1] :]

    def run(self, points: Array, project: bool = False) -> Run:
        """The model at points[parameter, lane], over the fitted years or all of them."""
        values = np.exp(points)
        parts = {kind: values[block] for kind, block in self.blocks.items()}
        stocks, lanes = len(self.stocks), points.shape[1]
        exposure = in_lanes(self.fixed_exposure, lanes)
        stock, area, gamma = self.estimated_exposure
        exposure[stock, area] = parts["gamma"][gamma]
        groups, areas = self.fleets
        by_fleet = np.zeros((stocks, len(_SELECTIVITY), len(areas), lanes))
        by_fleet[:, groups, np.arange(len(areas))] = exposure[:, areas]
        years = self.years[: None if project else self.fitted_years]
        events = (years >= EVENT_YEARS[0]) & (years <= EVENT_YEARS[1])
        rates = parts["catchability"]
        removals = dynamics.Removals(by_fleet, self.catches, rates, PULSE * events, events)
        record = np.zeros((len(years), dynamics.UNMET + 1, stocks, lanes))
        dynamics.run_years(
            _biology(stocks, lanes), self._parameters_of_stocks(parts, exposure), removals, record
        )
        return Run(record, exposure, exposure[:, self.bycatch_areas] * rates)

    def _parameters_of_stocks(
        self, parts: dict[str, Array], exposure: Array
    ) -> dynamics.StockParameters:
        capacity, outward = parts["carrying_capacity"], parts["dispersal"][0]
        used = self.grounds.any(axis=0)
        present = np.ascontiguousarray(exposure[:, used])
        felt = present * self.grounds[:, used, None]
        resilience = parts["resilience"]
        if not len(resilience):
            resilience = np.full_like(capacity, productivity(self.case.msyr).resilience)
        survival = np.ones_like(capacity)
        survival[NORTH] = parts["die_off_survival"][0]
        return dynamics.StockParameters(
            capacity,
            parts["depletion_1930"],
            resilience,
            survival,
            # The flow back balances the flow out at carrying capacity, which is then an equilibrium.
            np.array([outward, outward * capacity[NORTH] / capacity[PCFG]]),
            (present / (present * capacity[:, None]).sum(axis=0))[:, None],
            np.ascontiguousarray(felt / felt.sum(axis=1, keepdims=True)),
        )


def build(inputs: Inputs, case: Case, future: Future) -> Model:
    """The model of a case. Removals where its hypothesis has no whales are left out."""
    cells = inputs.mixing[inputs.mixing["hypothesis"] == case.hypothesis]
    stocks = tuple(stock for stock in STOCKS if stock in set(cells["stock"]))
    fixed, estimated, gammas = _exposures(cells, stocks, case)
    present = fixed > 0
    present[estimated[0], estimated[1]] = True
    grounds = present & [[area in GROUNDS[stock] for area in AREAS] for stock in stocks]
    if stocks[:3] != STOCKS[:3] or not grounds.any(axis=1).all():
        raise InputError(
            f"{inputs.mixing.attrs['source']}: hypothesis {case.hypothesis} needs North, PCFG and "
            "WFG whales, and each stock must be present on its own feeding ground."
        )
    inhabited = [area for area in AREAS if present[:, _PLACE[area]].any()]
    hunts = _hunts(inputs, case, future, inhabited)
    netted = [area for area in inhabited if inputs.bycatch.get(area, 0) * case.bycatch_factor > 0]
    fleets = [(FLEETS.index(fleet), _PLACE[area]) for fleet, area in hunts]
    fleets += [(BYCATCH, _PLACE[area]) for area in netted]
    # A survey counts whales, so there a gamma is a share of a stock. Elsewhere it is only relative.
    shares = set(cells.loc[cells["area"].isin(SURVEY_AREAS), "exposure"])
    highest = {name: 1.0 if name in shares else 1e6 for name in gammas}
    names, blocks, bounds = _parameters(stocks, highest, netted, case.growth == "estimated")
    return Model(
        case, stocks, names, blocks, bounds, fixed, estimated, grounds, np.array(fleets).T,
        np.ascontiguousarray(np.stack(list(hunts.values()), axis=1)),
        inputs.last_year - FIRST_YEAR + 1,
    )  # fmt: skip


def _exposures(
    cells: pd.DataFrame, stocks: tuple[str, ...], case: Case
) -> tuple[Array, Array, list[str]]:
    gammas = sorted({text for text in cells["exposure"] if text.startswith("gamma")})
    fixed, estimated = np.zeros((len(stocks), len(AREAS))), []
    for stock, area, text in cells[["stock", "area", "exposure"]].to_numpy():
        cell = stocks.index(stock), _PLACE[area]
        if text in gammas:
            estimated.append((*cell, gammas.index(text)))
        else:
            fixed[cell] = getattr(case, text) if text.startswith("chi") else float(text)
    return fixed, np.array(estimated, int).reshape(-1, 3).T, gammas


def _hunts(
    inputs: Inputs, case: Case, future: Future, inhabited: list[str]
) -> dict[tuple[str, str], Array]:
    """catches[year, sex] for each fleet and area."""
    years = range(FIRST_YEAR, inputs.last_year + future.years + 1)
    table = inputs.catches[inputs.catches["area"].isin(inhabited)]
    usual = dict.fromkeys(WESTERN_AREAS, "commercial") | {"nbs_cs": case.northern_fleet}
    fleets = [f or usual.get(area, "aboriginal") for f, area in table[["fleet", "area"]].to_numpy()]
    hunts = {
        key: catch_array(rows, years)[:, 0]
        for key, rows in table.assign(fleet=fleets).groupby(["fleet", "area"])
    }
    for area, catch in [("nbs_cs", future.northern_catch), ("bc_nca_jun_nov", future.pcfg_catch)]:
        planned = hunts.setdefault(("aboriginal", area), np.zeros((len(years), 2)))
        planned[years.index(inputs.last_year) + 1 :] = catch / 2
    return hunts


def _parameters(
    stocks: tuple[str, ...], gammas: dict[str, float], netted: list[str], estimate_growth: bool
) -> tuple[tuple[str, ...], dict[str, slice], Array]:
    kinds: dict[str, dict[str, tuple[float, float]]] = {
        "carrying_capacity": {stock: CAPACITY_BOUNDS[stock] for stock in stocks},
        "depletion_1930": dict.fromkeys(stocks, (1e-5, 1.0)),
        "resilience": dict.fromkeys(
            stocks if estimate_growth else (), (0.02, _MOST_CALVES / _BIRTH_RATE - 1)
        ),
        "die_off_survival": {"": (0.3, 1.0)},
        "dispersal": {"": (1e-9, 0.02)},
        "gamma": {name.removeprefix("gamma_"): (1e-6, top) for name, top in gammas.items()},
        "catchability": dict.fromkeys(netted, (1e-12, 1.0)),
    }
    names: list[str] = []
    blocks = {}
    for kind, members in kinds.items():
        blocks[kind] = slice(len(names), len(names) + len(members))
        names += [f"{kind}_{member}".rstrip("_") for member in members]
    bounds = [ends for members in kinds.values() for ends in members.values()]
    return tuple(names), blocks, np.log(bounds).T
