"""The whole study: fit the cases, probe the fits, and gather a result."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
import xarray as xr

from whaletrials.errors import MOST_YEARS, check_number, check_replicates, check_whole, choose
from whaletrials.files.results import Result
from whaletrials.running.streams import check_seed
from whaletrials.running.tasks import batches, joined, run_tasks
from whaletrials.studies.gray.rangewide import fit, statements
from whaletrials.studies.gray.rangewide.inputs import STOCKS, Case, Inputs, read_cases
from whaletrials.studies.gray.rangewide.likelihood import Likelihood
from whaletrials.studies.gray.rangewide.model import Future, build
from whaletrials.studies.gray.rangewide.summary import Fitted, summarise_refits
from whaletrials.trials.statistics import Rows, row

MOST_STARTS = 1000
# Other ways to read the paper, each tried on the first case.
READINGS: dict[str, dict[str, Any]] = {
    "estimated_growth": {"growth": "estimated"},
    "northern_catch_5plus": {"northern_fleet": "commercial"},
    "chi_1": {"chi_1": statements.CHI_1},
}
_REFITS_A_TASK = 10


@dataclass(frozen=True, eq=False)
class Plan:
    """A checked request, from `plan`."""

    inputs: Inputs
    likelihoods: dict[str, Likelihood]  # By case.
    future: Future
    starts: int
    replicates: int
    seed: int


def plan(
    inputs: Inputs,
    cases: Any = "all",
    *,
    starts: int = 6,
    replicates: int = 0,
    years: int = 100,
    northern_catch: float = 127,
    pcfg_catch: float = 1,
    seed: int = 1,
) -> Plan:
    """Check a request without fitting anything. With no replicates, nothing is simulated."""
    future = Future(
        check_whole("years", years, 1, MOST_YEARS),
        check_number("northern_catch", northern_catch, 0, 1e5),
        check_number("pcfg_catch", pcfg_catch, 0, 1e5),
    )
    likelihoods = {
        name: Likelihood.of(inputs, build(inputs, inputs.cases[name], future))
        for name in choose("case", cases, inputs.cases)
    }
    stored = 2 * len(STOCKS) * len(next(iter(likelihoods.values())).model.years)
    count = check_whole("replicates", replicates) and check_replicates(replicates, stored)
    starts = check_whole("starts", starts, 1, MOST_STARTS)
    return Plan(inputs, likelihoods, future, starts, count, check_seed(seed))


def _fit(request: Plan, likelihoods: dict[str, Likelihood], label: str) -> dict[str, Fitted]:
    tasks = [(each, request.starts, request.seed) for each in likelihoods.values()]
    searches = zip(likelihoods.items(), run_tasks(fit.fit, tasks, label), strict=True)
    return {name: Fitted(request.inputs, each, search) for (name, each), search in searches}


def _other_readings(request: Plan, case: Case) -> tuple[Rows, dict[str, Fitted]]:
    changed = {name: replace(case, **change) for name, change in READINGS.items()}
    likelihoods = {
        name: Likelihood.of(request.inputs, build(request.inputs, other, request.future))
        for name, other in changed.items()
        if other != case
    }
    fits, rows = _fit(request, likelihoods, "Other readings"), []
    for reading, fitted in fits.items():
        values = {(name, ""): float(fitted.search[name]) for name in ("objective", "converged")}
        rows += [
            row(f"with_{reading}_{name}", value, case=case.name, stock=stock)
            for (name, stock), value in (values | fitted.values).items()
            if (name, stock) in values or name in ("abundance_2012", "depletion_2012", "resilience")
        ]
    return rows, fits


def _doubling_costs(
    fits: dict[str, Fitted], seed: int
) -> tuple[Rows, dict[tuple[str, str], float]]:
    tasks = [(fitted.likelihood, fitted.search["point"], seed) for fitted in fits.values()]
    rows, costs = [], {}
    profiles = run_tasks(fit.double_capacities, tasks, "Carrying capacities")
    for (case, fitted), profile in zip(fits.items(), profiles, strict=True):
        for place, stock in enumerate(fitted.model.stocks):
            costs[case, stock] = profile["objective"][place] - fitted.search["objective"]
            keys: dict[str, Any] = {"case": case, "stock": stock}
            rows.append(row("doubled_capacity_cost", costs[case, stock], **keys))
            rows.append(row("doubled_capacity_converged", profile["converged"][place], **keys))
    return rows, costs


def _refits(request: Plan, fits: dict[str, Fitted]) -> tuple[Rows, dict[str, xr.DataArray]]:
    """Simulate and refit the first case of each hypothesis."""
    firsts: dict[str, Fitted] = {}
    for fitted in fits.values() if request.replicates else ():
        firsts.setdefault(fitted.model.case.hypothesis, fitted)
    parts = batches(request.replicates, _REFITS_A_TASK)
    tasks = [
        (fitted.likelihood, fitted.search["point"], part, request.seed)
        for fitted in firsts.values()
        for part in parts
    ]
    done = iter(run_tasks(fit.refit, tasks, "Refits to simulated data") if tasks else ())
    rows, bands = [], {}
    for fitted in firsts.values():
        more, band = summarise_refits(fitted, joined([next(done) for _ in parts]))
        rows += more
        bands[fitted.model.case.name] = band
    return rows, bands


def _verdicts(
    fits: dict[str, Fitted], costs: dict[tuple[str, str], float], readings: dict[str, Fitted]
) -> pd.DataFrame:
    first = next(iter(fits.values()))
    printed = read_cases(None, list(first.inputs.mixing["hypothesis"].unique()))

    def named(chosen: Iterable[Fitted]) -> dict[str, Fitted]:
        by_name: dict[str, Fitted] = {}
        for fitted in chosen:
            if name := statements.paper_name(fitted.model.case, printed):
                by_name.setdefault(name, fitted)
        return by_name

    pair = (first, readings["chi_1"]) if first.model.case.chi_1 == 0 else None
    table = statements.verdicts(statements.Evidence(named(fits.values()), costs, pair))
    freed = named([readings.get("estimated_growth", first)])
    other = statements.verdicts(statements.Evidence(freed, {}, None))
    return table.assign(with_estimated_growth=other["verdict"])


def _dataset(
    fits: dict[str, Fitted], bands: dict[str, xr.DataArray], verdicts: pd.DataFrame
) -> xr.Dataset:
    def by_case(parts: dict[str, Any]) -> Any:
        return xr.concat(list(parts.values()), pd.Index(list(parts), name="case"), join="outer")

    data = by_case({case: fitted.trajectories() for case, fitted in fits.items()})
    data = data.reindex(stock=[stock for stock in STOCKS if stock in data["stock"]])
    if bands:
        data["refit_mature_females"] = by_case(bands)
    ends = [fitted.search["start_objectives"] for fitted in fits.values()]
    data["start_objective"] = (
        ("case", "start"),
        ends,
        {"long_name": "Objective where a start ended"},
    )
    observed = pd.concat([f.data.assign(case=case) for case, f in fits.items()], ignore_index=True)
    for dimension, table in {"datum": observed, "statement": verdicts}.items():
        for name, column in table.items():
            values = column.to_numpy(None if column.dtype.kind in "if" else str)
            data[f"{dimension}_{name}"] = dimension, values, {"long_name": f"{dimension}: {name}"}
    data = data.assign_coords(statement=verdicts.index.to_numpy(str))
    return data.assign_attrs(plot="mature_females", headline="abundance_2012 depletion_2012")


def assess(request: Plan) -> Result:
    """Fit and project each case, test the paper's statements, and refit to simulated data."""
    fits = _fit(request, request.likelihoods, "Cases")
    reading_rows, readings = _other_readings(request, next(iter(fits.values())).model.case)
    cost_rows, costs = _doubling_costs(fits, request.seed)
    refit_rows, bands = _refits(request, fits)
    verdicts = _verdicts(fits, costs, readings)
    rows = [each for fitted in fits.values() for each in fitted.rows()]
    rows += cost_rows + reading_rows + refit_rows
    tested = verdicts[verdicts["tested"] > 0]
    rows += [row(f"holds_{n}", holds) for n, holds in (tested["held"] == tested["tested"]).items()]
    table = pd.DataFrame(rows)[["case", "stock", "statistic", "value", "mc_error"]]
    return Result(table, _dataset(fits, bands, verdicts))


def table_of(result: Result, dimension: str) -> pd.DataFrame:
    """From a result, each "datum" beside its fitted value, or each "statement" with its verdict."""
    names = [str(name) for name in result.data.data_vars if str(name).startswith(f"{dimension}_")]
    return result.data[names].to_dataframe().rename(columns=lambda name: name[len(dimension) + 1 :])
