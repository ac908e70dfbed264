"""The whole study: fit the cases, probe the fits, and gather a result."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
import xarray as xr

from whaletrials.errors import (
    MOST_YEARS,
    check_number,
    check_replicates,
    check_whole,
    choose,
)
from whaletrials.files.choices import Source
from whaletrials.files.rows import runs_of
from whaletrials.fitting.diagnostics import with_fit_check
from whaletrials.results.result import Result
from whaletrials.running.store import Arrays
from whaletrials.running.streams import check_seed
from whaletrials.running.tasks import batches, joined, run_tasks
from whaletrials.studies.gray.rangewide import fit, statements
from whaletrials.studies.gray.rangewide.inputs import (
    STOCKS,
    WESTERN_AREAS,
    Case,
    Inputs,
    read_cases,
    read_inputs,
)
from whaletrials.studies.gray.rangewide.likelihood import Likelihood
from whaletrials.studies.gray.rangewide.model import Future, build
from whaletrials.studies.gray.rangewide.summary import Fitted, summarise_refits
from whaletrials.trials.options import Options
from whaletrials.trials.statistics import Rows, row
from whaletrials.trials.study import Fits, Study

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


def _refits(request: Plan, fits: dict[str, Fitted]) -> dict[str, Arrays]:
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
    return {each.model.case.name: joined([next(done) for _ in parts]) for each in firsts.values()}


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


def _warnings(inputs: Inputs, table: pd.DataFrame) -> Iterator[str]:
    stand_ins = {
        "western catches are zero (give western_catches)": not inputs.has_western_catches,
        "bycatch is that of the IWC's 2012 PCFG trials (give bycatch)": inputs.stand_in_bycatch,
        f"the northern catch in {runs_of(list(inputs.stand_in_years))} is 127 a year (extend "
        "catches)": bool(inputs.stand_in_years),
    }
    if used := "; ".join(text for text, applies in stand_ins.items() if applies):
        yield f"Stand-ins for data that the paper does not print: {used}."
    values = table[table["stock"].fillna("") == ""].pivot_table(
        "value", "case", "statistic", sort=False
    )
    unsure = table[table["statistic"].str.endswith("_converged") & (table["value"] == 0)]["case"]
    for flags, text in [
        (
            values["illustration"] == 1,
            "These cases are illustrations only: {}. Without the catches that depleted it, the Western "
            "stock's history, carrying capacity and future mean nothing.",
        ),
        (values["converged"] == 0, "The best fit did not converge in {}. Try more starts."),
        (values["starts_at_best"] == 1, "Only one start reached the best fit in {}. Try more."),
        (
            values.index.isin(unsure),
            "A side fit of {} did not converge: K may look too well bounded.",
        ),
        (values["unmet_catch"] > 0.5, "In {} the stocks could not yield all the past catches."),
        (values["unmet_future_catch"] > 0.5, "In {} the future catches exhaust the whales."),
        (
            values["catch_left_out"] + values["bycatch_left_out"] > 0,
            "Some removals are in areas with no whales under {}, and are left out there.",
        ),
    ]:
        if flags.any():
            yield text.format(", ".join(values.index[flags]))


def assess(request: Plan) -> Fits:
    """Fit and project each case, test the paper's statements, and refit to simulated data."""
    found = _fit(request, request.likelihoods, "Cases")
    reading_rows, readings = _other_readings(request, next(iter(found.values())).model.case)
    cost_rows, costs = _doubling_costs(found, request.seed)
    refits, verdicts = _refits(request, found), _verdicts(found, costs, readings)
    tested = verdicts[verdicts["tested"] > 0]
    holds = [row(f"holds_{n}", held) for n, held in (tested["held"] == tested["tested"]).items()]

    def projected(likelihoods: dict[str, Likelihood]) -> Result:
        fits = {case: replace(own, likelihood=likelihoods[case]) for case, own in found.items()}
        rows, bands = [each for own in fits.values() for each in own.rows()], {}
        for case, drawn in refits.items():
            more, bands[case] = summarise_refits(fits[case], drawn)
            rows += more
        table = pd.DataFrame(rows + cost_rows + reading_rows + holds)
        table = table[["case", "stock", "statistic", "value", "mc_error"]]
        result = Result(table, _dataset(fits, bands, verdicts)).extended(
            warnings=_warnings(request.inputs, table),
            observed=pd.concat([own.data.assign(case=case) for case, own in fits.items()]),
            statements=verdicts.reset_index(),
        )
        return with_fit_check(result, pd.concat([own.residuals for own in fits.values()]))

    def projector(_: Fits, variants: Any, **options: object) -> Result:
        choose("variant", variants, ["constant catches"])
        future = vars(RangewideOptions.given(**options))
        again = plan(request.inputs, list(found), replicates=request.replicates, **future)
        return projected(again.likelihoods)

    result = projected(request.likelihoods)
    return Fits(result.statistics, result.data, projector=projector)


class RangewideStudy(Study):
    """Its trials are the paper's cases. It has no management rule: `project` takes `years`,
    `northern_catch` and `pcfg_catch`, and the fits themselves go on with the paper's catches."""

    title = "Gray whales of the whole North Pacific"
    options = RangewideOptions

    def __init__(self, inputs: Inputs) -> None:
        self.inputs, cases = inputs, pd.DataFrame(map(vars, inputs.cases.values()))
        western = inputs.catches["area"].isin(WESTERN_AREAS)
        self.tables = {
            "trials": cases.rename(columns={"name": "case"}).set_index("case"),
            "catches": inputs.catches[~western],
            "western_catches": inputs.catches[western],
            "surveys": inputs.surveys.copy(),
            "proportions": inputs.proportions.rename(columns={"hypothesis": "hypotheses"}),
            "bycatch": inputs.bycatch.rename("bycatch").reset_index(),
        }

    def check(
        self, trials: Any = "all", variants: Any = "all", *, replicates: int = 0, **options: object
    ) -> None:
        self._check_unedited()
        plan(self.inputs, trials, replicates=replicates, **vars(self.options.given(**options)))

    def condition(
        self, trials: Any = "all", *, replicates: int = 0, seed: int = 1, starts: int = 6
    ) -> Fits:
        """Fit each case from several `starts`, and refit to `replicates` simulated sets of data."""
        self._check_unedited()
        fits = assess(plan(self.inputs, trials, starts=starts, replicates=replicates, seed=seed))
        return self._fits(
            fits, lambda _, variants, options: fits.project(variants, **vars(options))
        )


def read_study(
    *,
    trials: Source | None = None,
    catches: Source | None = None,
    western_catches: Source | None = None,
    surveys: Source | None = None,
    proportions: Source | None = None,
    bycatch: Source | None = None,
) -> RangewideStudy:
    """Any of the study's tables may be given. Western catches are zero unless they are."""
    inputs = read_inputs(
        case_table=trials,
        catches=catches,
        western_catches=western_catches,
        surveys=surveys,
        proportions=proportions,
        bycatch=bycatch,
    )
    return RangewideStudy(inputs)


def table_of(result: Result, dimension: str) -> pd.DataFrame:
    """From a result, each "datum" beside its fitted value, or each "statement" with its verdict."""
    names = [str(name) for name in result.data.data_vars if str(name).startswith(f"{dimension}_")]
    return result.data[names].to_dataframe().rename(columns=lambda name: name[len(dimension) + 1 :])
