"""The fits of the cases, and three kinds of further fit that probe them.

The first case is fitted again under other readings of the paper. Each carrying capacity is doubled,
to see whether the data bound it. Data are simulated from a fit, and are then refitted.
"""

from dataclasses import dataclass, replace

from whaletrials.running.store import Arrays
from whaletrials.running.tasks import batches, joined, run_tasks
from whaletrials.studies.gray.rangewide import fit
from whaletrials.studies.gray.rangewide.inputs import Case
from whaletrials.studies.gray.rangewide.likelihood import Likelihood
from whaletrials.studies.gray.rangewide.planning import Plan, likelihood_of
from whaletrials.studies.gray.rangewide.summary import NO_STOCK, Fitted, Search
from whaletrials.trials.statistics import Rows, row

CHI_1 = 0.1  # The value tried for chi_1. The paper does not say which it tried.
_REPORTED_FOR_A_READING = ("abundance_2012", "depletion_2012", "resilience")
_REFITS_A_TASK = 10


@dataclass(frozen=True, kw_only=True)
class Doubling:
    """A refit with one stock's carrying capacity held at twice its estimate.

    Attributes:
        case: the name of the case.
        stock: the name of the stock.
        cost: the log-likelihood that is lost.
        converged: whether the refit converged. If not, the cost may be too high.
    """

    case: str
    stock: str
    cost: float
    converged: bool

    def rows(self) -> Rows:
        """Its statistics."""
        return [
            row("doubled_capacity_cost", self.cost, case=self.case, stock=self.stock),
            row("doubled_capacity_converged", self.converged, case=self.case, stock=self.stock),
        ]


def fit_each(request: Plan, likelihoods: dict[str, Likelihood], label: str) -> dict[str, Fitted]:
    """The best fit of each of several models, under the same names.

    Args:
        request: it gives the number of starts, and the seed.
        likelihoods: the models with their data, by name.
        label: the words that show the progress of the work.
    """
    tasks = [(likelihood, request.starts, request.seed) for likelihood in likelihoods.values()]
    searches = run_tasks(fit.fit, tasks, label)
    fits = {}
    for name, search in zip(likelihoods, searches, strict=True):
        fits[name] = Fitted(request.inputs, likelihoods[name], Search(**search))
    return fits


def fit_other_readings(request: Plan, case: Case) -> dict[str, Fitted]:
    """A `case` of a `request`, fitted under each other way to read the paper that would change it."""
    readings = {
        "estimated_growth": replace(case, growth="estimated"),
        "northern_catch_5plus": replace(case, northern_fleet="commercial"),
        "chi_1": replace(case, chi_1=CHI_1),
    }
    likelihoods = {}
    for reading, changed_case in readings.items():
        if changed_case != case:
            likelihoods[reading] = likelihood_of(request.inputs, changed_case, request.future)
    return fit_each(request, likelihoods, "Other readings")


def rows_of_reading(reading: str, fitted: Fitted) -> Rows:
    """The main statistics of a case that was `fitted` under another `reading`, which names them."""
    values = {
        ("objective", NO_STOCK): float(fitted.search.objective),
        ("converged", NO_STOCK): float(fitted.search.converged),
    }
    for (statistic, stock), value in fitted.values.items():
        if statistic in _REPORTED_FOR_A_READING:
            values[statistic, stock] = value
    return [
        row(f"with_{reading}_{statistic}", value, case=fitted.model.case.name, stock=stock)
        for (statistic, stock), value in values.items()
    ]


def double_each_capacity(fits: dict[str, Fitted], seed: int) -> list[Doubling]:
    """A refit for each stock in each of the `fits`. The `seed` fixes any random starts."""
    tasks = [(fitted.likelihood, fitted.search.point, seed) for fitted in fits.values()]
    profiles = run_tasks(fit.double_capacities, tasks, "Carrying capacities")
    doublings = []
    for (case, fitted), profile in zip(fits.items(), profiles, strict=True):
        for index, stock in enumerate(fitted.model.stocks):
            cost = profile["objective"][index] - fitted.search.objective
            converged = profile["converged"][index]
            doublings.append(Doubling(case=case, stock=stock, cost=cost, converged=converged))
    return doublings


def refit_to_simulated_data(request: Plan, fits: dict[str, Fitted]) -> dict[str, Arrays]:
    """The refits that a `request` asks for, by case, for the first of the `fits` of each hypothesis."""
    if request.replicates == 0:
        return {}
    first_by_hypothesis: dict[str, Fitted] = {}
    for fitted in fits.values():
        first_by_hypothesis.setdefault(fitted.model.case.hypothesis, fitted)

    parts = batches(request.replicates, _REFITS_A_TASK)
    tasks = []
    for fitted in first_by_hypothesis.values():
        tasks += [(fitted.likelihood, fitted.search.point, part, request.seed) for part in parts]
    finished = iter(run_tasks(fit.refit, tasks, "Refits to simulated data"))

    refits = {}
    for fitted in first_by_hypothesis.values():
        refits[fitted.model.case.name] = joined([next(finished) for _ in parts])
    return refits
