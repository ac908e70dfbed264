"""Checking a request to fit the rangewide model, before any work is done."""

from dataclasses import dataclass

from whaletrials.errors import (
    MOST_YEARS,
    Names,
    check_number,
    check_replicates,
    check_whole,
    choose,
)
from whaletrials.running.streams import check_seed
from whaletrials.studies.gray.rangewide.areas import STOCKS
from whaletrials.studies.gray.rangewide.building import build
from whaletrials.studies.gray.rangewide.inputs import Case, Inputs
from whaletrials.studies.gray.rangewide.likelihood import Likelihood
from whaletrials.studies.gray.rangewide.model import Future
from whaletrials.trials.options import Options

MOST_STARTS = 1000
_MOST_CATCH = 1e5  # Whales a year.
_SERIES_OF_A_REFIT = 2  # Each stock's abundance and mature females are kept.


@dataclass(frozen=True, eq=False)
class Plan:
    """A checked request, from `plan`.

    Attributes:
        inputs: the tables.
        likelihoods: the model and data of each case, by its name.
        future: the years to project, and their catches.
        starts: the number of random starts of each fit.
        replicates: the number of simulated data sets to refit for each hypothesis.
        seed: it fixes every random draw.
    """

    inputs: Inputs
    likelihoods: dict[str, Likelihood]
    future: Future
    starts: int
    replicates: int
    seed: int


@dataclass(frozen=True, kw_only=True)
class RangewideOptions(Options):
    """What `project` can be told.

    Attributes:
        years: the length of the projection.
        northern_catch: the whales taken each year in the northern Bering and Chukchi Seas.
        pcfg_catch: the whales taken each year in the range of the PCFG.
        starts: it is checked, and has no effect, since the fits have been made.
        seed: the same.
    """

    years: int = 100
    northern_catch: float = 127
    pcfg_catch: float = 1
    starts: int = 6
    seed: int = 1

    def planned(self, inputs: Inputs, cases: Names, replicates: int) -> Plan:
        """The checked request that has these options. See `plan`."""
        return plan(
            inputs,
            cases,
            starts=self.starts,
            replicates=replicates,
            years=self.years,
            northern_catch=self.northern_catch,
            pcfg_catch=self.pcfg_catch,
            seed=self.seed,
        )


def plan(
    inputs: Inputs,
    cases: Names = "all",
    *,
    starts: int = 6,
    replicates: int = 0,
    years: int = 100,
    northern_catch: float = 127,
    pcfg_catch: float = 1,
    seed: int = 1,
) -> Plan:
    """Check a request without fitting anything.

    Args:
        inputs: the tables, from `read_inputs`.
        cases: the names of those to fit, or "all".
        starts: the number of random starts of each fit.
        replicates: the number of simulated data sets to refit for each hypothesis. It may be 0.
        years: the number of years to project, after the last with data.
        northern_catch: whales a year in the northern Bering and Chukchi Seas, in the projection.
        pcfg_catch: whales a year in the range of the PCFG, in the projection.
        seed: it fixes every random draw.
    """
    future = Future(
        years=check_whole("years", years, 1, MOST_YEARS),
        northern_catch=check_number("northern_catch", northern_catch, 0, _MOST_CATCH),
        pcfg_catch=check_number("pcfg_catch", pcfg_catch, 0, _MOST_CATCH),
    )
    names = choose("case", cases, inputs.cases)
    likelihoods = {name: likelihood_of(inputs, inputs.cases[name], future) for name in names}

    refits = check_whole("replicates", replicates)
    if refits > 0:
        model_years = len(likelihoods[names[0]].model.years)
        stored_each = _SERIES_OF_A_REFIT * len(STOCKS) * model_years
        refits = check_replicates(replicates, stored_each)

    return Plan(
        inputs=inputs,
        likelihoods=likelihoods,
        future=future,
        starts=check_whole("starts", starts, 1, MOST_STARTS),
        replicates=refits,
        seed=check_seed(seed),
    )


def likelihood_of(inputs: Inputs, case: Case, future: Future) -> Likelihood:
    """The model of a `case` that runs on into a `future`, with its data from the `inputs`."""
    return Likelihood.of(inputs, build(inputs, case, future))
