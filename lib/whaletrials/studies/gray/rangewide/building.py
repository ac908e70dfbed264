"""From the tables to the model of one case: its exposures, its fleets and its parameters."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from whaletrials.errors import InputError
from whaletrials.files.series import catch_array
from whaletrials.numerics.kernel import Array
from whaletrials.studies.gray.rangewide.areas import (
    AREA_INDEX,
    AREAS,
    EASTERN_STOCKS,
    FEEDING_GROUNDS,
    STOCKS,
    SURVEY_AREAS,
    WESTERN_AREAS,
)
from whaletrials.studies.gray.rangewide.biology import MOST_RESILIENCE
from whaletrials.studies.gray.rangewide.dynamics import BYCATCH, SEXES
from whaletrials.studies.gray.rangewide.inputs import FIRST_YEAR, FLEETS, Case, Inputs
from whaletrials.studies.gray.rangewide.model import EstimatedExposure, Future, Model

# The bounds of the search. Carrying capacities are in whales aged 1+, and the others are shares,
# except for the resilience and the gammas.
CAPACITY_BOUNDS = {"North": (5e3, 2e5), "PCFG": (20, 1e4), "WFG": (10, 1e4), "Western": (1, 5e4)}
_DEPLETION_BOUNDS = (1e-5, 1.0)
_RESILIENCE_BOUNDS = (0.02, MOST_RESILIENCE)
_DIE_OFF_SURVIVAL_BOUNDS = (0.3, 1.0)
_DISPERSAL_BOUNDS = (1e-9, 0.02)
_CATCHABILITY_BOUNDS = (1e-12, 1.0)
# A survey counts whales, so there a gamma is a share of a stock. Elsewhere it is only relative.
_SURVEYED_GAMMA_BOUNDS = (1e-6, 1.0)
_RELATIVE_GAMMA_BOUNDS = (1e-6, 1e6)

_Bounds = dict[str, tuple[float, float]]  # The least and the greatest value of each parameter.


class _Hunt(NamedTuple):
    fleet: str
    area: str


def build(inputs: Inputs, case: Case, future: Future) -> Model:
    """The model of a case. Removals where its hypothesis has no whales are left out.

    Args:
        inputs: the tables.
        case: the hypothesis and its assumptions.
        future: the years to project, and their catches.
    """
    cells = inputs.mixing[inputs.mixing["hypothesis"] == case.hypothesis]
    stocks = tuple(stock for stock in STOCKS if stock in set(cells["stock"]))
    gammas = sorted({text for text in cells["exposure"] if text.startswith("gamma")})
    fixed, estimated = _exposures(cells, stocks, case, gammas)

    is_present = fixed > 0
    is_present[estimated.stock, estimated.area] = True
    may_feed = [[area in FEEDING_GROUNDS[stock] for area in AREAS] for stock in stocks]
    grounds = is_present & may_feed
    if not set(EASTERN_STOCKS) <= set(stocks) or not grounds.any(axis=1).all():
        raise InputError(
            f"{inputs.mixing.attrs['source']}: hypothesis {case.hypothesis} needs North, PCFG and "
            "WFG whales, and each stock must be present on its own feeding ground."
        )

    inhabited = [area for area in AREAS if is_present[:, AREA_INDEX[area]].any()]
    hunts = _hunts(inputs, case, future, inhabited)
    netted = [area for area in inhabited if inputs.bycatch.get(area, 0) * case.bycatch_factor > 0]
    fleet_groups = [FLEETS.index(hunt.fleet) for hunt in hunts] + [BYCATCH] * len(netted)
    fleet_areas = [hunt.area for hunt in hunts] + netted

    bounds: _Bounds = {}
    blocks = {}
    for kind, members in _parameters(cells, stocks, case, gammas, netted).items():
        blocks[kind] = slice(len(bounds), len(bounds) + len(members))
        bounds.update(members)

    return Model(
        case=case,
        stocks=stocks,
        names=tuple(bounds),
        blocks=blocks,
        bounds=np.log(list(bounds.values())).T,
        fixed_exposure=fixed,
        estimated_exposure=estimated,
        grounds=grounds,
        fleet_groups=np.array(fleet_groups),
        fleet_areas=np.array([AREA_INDEX[area] for area in fleet_areas]),
        catches=np.ascontiguousarray(np.stack(list(hunts.values()), axis=1)),
        fitted_years=inputs.last_year - FIRST_YEAR + 1,
    )


def _exposures(
    cells: pd.DataFrame, stocks: tuple[str, ...], case: Case, gammas: list[str]
) -> tuple[Array, EstimatedExposure]:
    """The exposures [stock, area] that are given, and the cells of the mixing table that are not."""
    set_by_case = {"chi_1": case.chi_1, "chi_2": case.chi_2}
    fixed = np.zeros((len(stocks), len(AREAS)))
    estimated_stocks = []
    estimated_areas = []
    estimated_gammas = []
    for cell in cells.itertuples():
        stock = stocks.index(cell.stock)
        area = AREA_INDEX[cell.area]
        if cell.exposure in gammas:
            estimated_stocks.append(stock)
            estimated_areas.append(area)
            estimated_gammas.append(gammas.index(cell.exposure))
        elif cell.exposure in set_by_case:
            fixed[stock, area] = set_by_case[cell.exposure]
        else:
            fixed[stock, area] = float(cell.exposure)
    estimated = EstimatedExposure(
        stock=np.array(estimated_stocks, int),
        area=np.array(estimated_areas, int),
        gamma=np.array(estimated_gammas, int),
    )
    return fixed, estimated


def _usual_fleet(area: str, case: Case) -> str:
    """The fleet of a catch that names none."""
    if area == "nbs_cs":
        return case.northern_fleet
    return "commercial" if area in WESTERN_AREAS else "aboriginal"


def _hunts(inputs: Inputs, case: Case, future: Future, inhabited: list[str]) -> dict[_Hunt, Array]:
    """The catches [year, sex] of each fleet in each area, past and planned."""
    years = range(FIRST_YEAR, inputs.last_year + future.years + 1)
    past = inputs.catches[inputs.catches["area"].isin(inhabited)]
    fleets = [catch.fleet or _usual_fleet(catch.area, case) for catch in past.itertuples()]
    hunts = {}
    for (fleet, area), rows in past.assign(fleet=fleets).groupby(["fleet", "area"]):
        hunts[_Hunt(fleet, area)] = catch_array(rows, years)[:, 0]

    planned = {"nbs_cs": future.northern_catch, "bc_nca_jun_nov": future.pcfg_catch}
    first_projected = years.index(inputs.last_year) + 1
    for area, catch in planned.items():
        catches = hunts.setdefault(_Hunt("aboriginal", area), np.zeros((len(years), SEXES)))
        catches[first_projected:] = catch / SEXES
    return hunts


def _parameters(
    cells: pd.DataFrame, stocks: tuple[str, ...], case: Case, gammas: list[str], netted: list[str]
) -> dict[str, _Bounds]:
    """The parameters of each kind, by name, in the order in which they are estimated."""
    surveyed = set(cells.loc[cells["area"].isin(SURVEY_AREAS), "exposure"])
    with_free_growth = stocks if case.growth == "estimated" else ()
    return {
        "carrying_capacity": {
            f"carrying_capacity_{stock}": CAPACITY_BOUNDS[stock] for stock in stocks
        },
        "depletion_1930": {f"depletion_1930_{stock}": _DEPLETION_BOUNDS for stock in stocks},
        "resilience": {f"resilience_{stock}": _RESILIENCE_BOUNDS for stock in with_free_growth},
        "die_off_survival": {"die_off_survival": _DIE_OFF_SURVIVAL_BOUNDS},
        "dispersal": {"dispersal": _DISPERSAL_BOUNDS},
        "gamma": {
            gamma: _SURVEYED_GAMMA_BOUNDS if gamma in surveyed else _RELATIVE_GAMMA_BOUNDS
            for gamma in gammas
        },
        "catchability": {f"catchability_{area}": _CATCHABILITY_BOUNDS for area in netted},
    }
