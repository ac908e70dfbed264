"""One case of the rangewide model as arrays, and the path from its parameters to its whales.

X is a stock's exposure in a sub-area, and λ the catchability of bycatch there. Some values of X are
estimated, and Punt (2015) calls those gammas.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from whaletrials.numerics.kernel import Array
from whaletrials.numerics.lanes import in_lanes, padded
from whaletrials.studies.gray.rangewide import dynamics
from whaletrials.studies.gray.rangewide.biology import SELECTIVITY, biology_in_lanes, productivity
from whaletrials.studies.gray.rangewide.dynamics import NORTH, PCFG
from whaletrials.studies.gray.rangewide.inputs import FIRST_YEAR, Case

EVENT_YEARS = (1999, 2000)  # Those of the die-off in North, and of the pulse from it into PCFG.
PULSE = 20.0  # Whales in each of those years.


class Future(NamedTuple):
    """The projection that follows the last year with data.

    Attributes:
        years: its length.
        northern_catch: whales a year in the northern Bering and Chukchi Seas.
        pcfg_catch: whales a year from British Columbia to northern California, June to November.
    """

    years: int = 100
    northern_catch: float = 127.0
    pcfg_catch: float = 1.0


class Run(NamedTuple):
    """The model at some parameter values, with a lane for each set of them.

    Attributes:
        record: [year, quantity, stock, lane], the whales, as `dynamics.run_years` records them.
        exposure: [stock, area, lane], X.
        catchability: [stock, bycatch area, lane], λX.
    """

    record: Array
    exposure: Array
    catchability: Array


class EstimatedExposure(NamedTuple):
    """The cells of the mixing table that are estimated. Several may share a gamma.

    Attributes:
        stock: [cell], the index of its stock.
        area: [cell], the index of its area.
        gamma: [cell], which of the gammas it is.
    """

    stock: Array
    area: Array
    gamma: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """A case, ready to run. Every parameter is estimated as its logarithm.

    Attributes:
        case: its hypothesis and assumptions.
        stocks: the names of those that the hypothesis has.
        names: those of the parameters.
        blocks: where each kind of parameter is among them.
        bounds: [lower or upper, parameter], as logarithms.
        fixed_exposure: [stock, area], X where it is given, and otherwise zero.
        estimated_exposure: the cells in which X is estimated.
        grounds: [stock, area], ψ, whether it is one of the stock's feeding grounds.
        fleet_groups: [fleet], the group of ages that each takes. Those of bycatch come last.
        fleet_areas: [fleet], the index of each one's area.
        catches: [year, hunting fleet, sex], in whales, to the end of the projection.
        fitted_years: the number of years before the projection.
    """

    case: Case
    stocks: tuple[str, ...]
    names: tuple[str, ...]
    blocks: dict[str, slice]
    bounds: Array
    fixed_exposure: Array
    estimated_exposure: EstimatedExposure
    grounds: Array
    fleet_groups: Array
    fleet_areas: Array
    catches: Array
    fitted_years: int

    @property
    def years(self) -> Array:
        """Every year, fitted and projected."""
        return FIRST_YEAR + np.arange(len(self.catches))

    @property
    def bycatch_areas(self) -> Array:
        """The index of each area that has bycatch."""
        hunting_fleets = self.catches.shape[1]
        return self.fleet_areas[hunting_fleets:]

    def run(self, points: Array, project: bool = False) -> Run:
        """The model at several sets of parameter values.

        Args:
            points: [parameter, lane], their logarithms.
            project: whether to go on beyond the fitted years.
        """
        values = np.exp(points)
        parameters = {kind: values[block] for kind, block in self.blocks.items()}
        stocks = len(self.stocks)
        lanes = points.shape[1]
        years = self.years if project else self.years[: self.fitted_years]

        exposure = in_lanes(self.fixed_exposure, lanes)
        cells = self.estimated_exposure
        exposure[cells.stock, cells.area] = parameters["gamma"][cells.gamma]

        record = np.zeros((len(years), dynamics.QUANTITIES, stocks, lanes))
        dynamics.run_years(
            biology_in_lanes(stocks, lanes),
            self._parameters_of_stocks(parameters, exposure),
            self._removals(parameters["catchability"], exposure, years),
            record,
        )
        catchability = exposure[:, self.bycatch_areas] * parameters["catchability"]
        return Run(record=record, exposure=exposure, catchability=catchability)

    def run_at(self, point: Array, project: bool = False) -> Run:
        """The same as `run`, at one `point`, which fills every lane. It too can `project`."""
        return self.run(padded(point[:, None]), project)

    def _removals(self, catchability: Array, exposure: Array, years: Array) -> dynamics.Removals:
        stocks, _, lanes = exposure.shape
        fleets = len(self.fleet_areas)
        exposure_to_fleets = np.zeros((stocks, len(SELECTIVITY), fleets, lanes))
        exposure_to_fleets[:, self.fleet_groups, np.arange(fleets)] = exposure[:, self.fleet_areas]
        first_event, last_event = EVENT_YEARS
        has_event = (years >= first_event) & (years <= last_event)
        return dynamics.Removals(
            exposure=exposure_to_fleets,
            catches=self.catches,
            catchability=catchability,
            pulses=PULSE * has_event,
            die_offs=has_event,
        )

    def _parameters_of_stocks(
        self, parameters: dict[str, Array], exposure: Array
    ) -> dynamics.StockParameters:
        capacity = parameters["carrying_capacity"]
        if self.case.growth == "estimated":
            resilience = parameters["resilience"]
        else:
            resilience = np.full_like(capacity, productivity(self.case.msyr).resilience)

        die_off_survival = np.ones_like(capacity)
        die_off_survival[NORTH] = parameters["die_off_survival"][0]

        # The flow back balances the flow out at carrying capacity, which is then an equilibrium.
        to_pcfg = parameters["dispersal"][0]
        to_north = to_pcfg * capacity[NORTH] / capacity[PCFG]

        # A stock adds to the crowding of any ground that it visits, but feels only that of its own.
        is_ground = self.grounds.any(axis=0)
        on_grounds = np.ascontiguousarray(exposure[:, is_ground])
        ground_capacity = (on_grounds * capacity[:, None]).sum(axis=0)
        on_own_grounds = on_grounds * self.grounds[:, is_ground, None]
        reliance = on_own_grounds / on_own_grounds.sum(axis=1, keepdims=True)

        return dynamics.StockParameters(
            capacity=capacity,
            depletion=parameters["depletion_1930"],
            resilience=resilience,
            die_off_survival=die_off_survival,
            dispersal=np.array([to_pcfg, to_north]),
            presence=(on_grounds / ground_capacity)[:, None],
            reliance=np.ascontiguousarray(reliance),
        )
