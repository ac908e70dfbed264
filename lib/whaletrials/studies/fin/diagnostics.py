"""What one trial's fits imply, as rows of statistics and as labelled arrays to plot."""

import numpy as np
import xarray as xr

from whaletrials.numerics.kernel import Array
from whaletrials.numerics.lanes import in_lanes
from whaletrials.running.store import Arrays
from whaletrials.studies.fin.history import History, history
from whaletrials.studies.fin.likelihood import PENALTY, Likelihood, Problem
from whaletrials.studies.fin.specification import OLDEST, Trial
from whaletrials.studies.fin.tables import STATUS_YEAR, Data
from whaletrials.trials.statistics import BANDS, Rows, percentiles, row, summarise

_MOST_MINIMA = 6
_DEPLETION = f"depletion_{STATUS_YEAR}"


def _labelled(dims: str, values: Array, long_name: str) -> xr.Variable:
    return xr.Variable(dims.split(), values, {"long_name": long_name})


def describe(
    trial: Trial, data: Data, minima: Arrays, bootstrap: Arrays | None
) -> tuple[Rows, xr.Dataset]:
    """The statistics and the arrays of one trial."""
    problem = Problem(trial.assumptions, data, every_cell=True)
    model, minima = problem.model, {k: v[..., :_MOST_MINIMA] for k, v in minima.items()}
    best = in_lanes(minima["point"][:, 0], problem.herd.numbers.shape[-1])
    terms, _ = Likelihood(problem, problem.observed).terms(best)
    terms["penalty"] = PENALTY * np.maximum(problem.shortfalls(), 0).sum(axis=0)
    past, values = history(model, problem.catches, minima["point"]), model.values(minima["point"])
    status = _status(data, past)
    overall = {"objective": minima["objective"], "converged": minima["converged"]}
    overall |= {f"objective_{name}": term for name, term in terms.items()}
    overall |= {name: value for name, value in values.items() if not name.startswith("K_")}
    rows = [row(name, value[0], trial=trial.name) for name, value in overall.items()]
    stocks = model.hypothesis.stocks
    for place, stock in enumerate(stocks):
        rows += [
            row(name, each[place, 0], trial=trial.name, stock=stock)
            for name, each in status.items()
        ]
    variables = {
        "abundance": _labelled("year area", past.abundance[..., 0], "Whales aged 1+"),
        "mature_females": _labelled("year stock", past.mothers[..., 0], "Mature females"),
        "minimum_objective": _labelled("minimum", minima["objective"], "Objective"),
        "minimum_converged": _labelled("minimum", 1.0 * minima["converged"], "Converged"),
        "minimum_starts": _labelled("minimum", 1.0 * minima["starts"], "Starts that ended there"),
        "minimum_depletion": _labelled("stock minimum", status[_DEPLETION], f"Depletion in {STATUS_YEAR}"),
        "minimum_parameters": _labelled("parameter minimum", np.array(list(values.values())), "Estimate"),
        **_structure(problem), **_surveys(problem), **_recaptures(problem, values["psi"][:1]),
        **_ages_and_cpue(problem),
    }  # fmt: skip
    labels = _labels(problem, len(minima["objective"]))
    if bootstrap is not None:
        more_rows, more = _bootstrap(trial.name, problem, bootstrap)
        rows, variables = rows + more_rows, variables | more
        labels |= {
            "percentile": list(BANDS),
            "replicate": 1 + np.arange(len(bootstrap["objective"])),
        }
    return rows, xr.Dataset(variables, labels)


def _status(data: Data, past: History) -> dict[str, Array]:
    depletion = past.mothers[STATUS_YEAR - data.years.start] / past.mothers[0]
    return {"carrying_capacity": past.mothers[0], _DEPLETION: depletion}


def _labels(problem: Problem, minima: int) -> dict[str, object]:
    data, hypothesis = problem.data, problem.assumed.hypothesis
    samples = data.ages.index.to_frame()
    return {
        "year": np.arange(data.years.start, data.years.stop + 1),
        "years_at_large": np.arange(data.last_recovery_year - data.releases["year"].min() + 1),
        "age": np.arange(1, OLDEST + 1),
        "minimum": 1 + np.arange(minima),
        "parameter": problem.model.names,
        "source": ["observed", "predicted"],
        **{dim: list(hypothesis.stocks) for dim in ("stock", "to_stock")},
        **{dim: list(hypothesis.areas) for dim in ("area", "release_area")},
        **{f"sample_{name}": ("sample", samples[name].tolist()) for name in samples},
        **{f"cpue_{n}": ("cpue_point", data.cpue[n].tolist()) for n in ("series", "year", "area")},
    }


def _structure(problem: Problem) -> dict[str, xr.Variable]:
    herd = problem.herd
    dispersal = np.zeros((len(herd.numbers),) * 2)
    dispersal[tuple(herd.links.T)] = herd.dispersal[:, 0]
    with np.errstate(divide="ignore", invalid="ignore"):
        rates = np.where(problem.catches > 0, problem.catches / problem.record.available[..., 0], 0)
    return {
        "mixing": _labelled("stock area", herd.usual_mixing[:, 0, :, 0], "Share of the stock"),
        "dispersal": _labelled("stock to_stock", dispersal, "Share that moves each year"),
        "highest_exploitation": _labelled(
            "area", np.minimum(rates.max(axis=(0, 2)), 1), "Highest exploitation rate"
        ),
    }


def _surveys(problem: Problem) -> dict[str, xr.Variable]:
    estimate, cv = np.full((2, *problem.record.abundance.shape[:2]), np.nan)
    cells = problem.survey_year, problem.survey_area
    estimate[cells], cv[cells] = problem.pooling @ problem.observed.estimates, problem.survey_cv
    return {
        "survey_estimate": _labelled("year area", estimate, "Survey estimate"),
        "survey_cv": _labelled("year area", cv, "CV used in fitting"),
    }


def _recaptures(problem: Problem, psi: Array) -> dict[str, xr.Variable]:
    """The cells that the likelihood counts, summed in three ways."""
    tagging, data = problem.tagging, problem.data
    years, areas = problem.record.abundance.shape[:2]
    cells = np.zeros((2, len(tagging.year), years, areas))
    found = tuple(
        a[tagging.counts] for a in (tagging.found_release, tagging.found_year, tagging.found_area)
    )
    np.add.at(cells[0], found, problem.observed.recoveries[tagging.counts])
    release, year = np.nonzero(tagging.rows[:-1] >= 0)
    predicted = problem.marks.recaptures[tagging.rows[release, year], :, 0]
    cells[1, release, year] = predicted * tagging.reporting(psi)[:, 0]
    lags = data.last_recovery_year - data.releases["year"].min() + 1
    lag = year - tagging.year[release]
    by_lag = np.array([np.bincount(lag, each[release, year].sum(axis=-1), lags) for each in cells])
    by_path = np.eye(areas)[:, tagging.area] @ cells.sum(axis=2)
    return {
        "recaptures": _labelled("source year area", cells.sum(axis=1), "Marks recovered"),
        "recaptures_by_lag": _labelled("source years_at_large", by_lag, "Marks recovered"),
        "recaptures_by_release": _labelled("source release_area area", by_path, "Marks recovered"),
    }


def _ages_and_cpue(problem: Problem) -> dict[str, xr.Variable]:
    shares = np.array([problem.observed.ages, problem.age_shares()[..., 0]])
    observed = problem.log_cpue[:, 0]
    cpue = np.exp([observed, observed - problem.centring @ problem.cpue_residuals()[:, 0]])
    return {
        "age_shares": _labelled("source sample age", shares, "Share of the aged catch"),
        "cpue": _labelled("source cpue_point", cpue, "Catch per unit of effort"),
    }


def _bootstrap(name: str, problem: Problem, fits: Arrays) -> tuple[Rows, dict[str, xr.Variable]]:
    model = problem.model
    past = history(model, problem.catches, fits["point"])
    status, failed = _status(problem.data, past), np.sum(~fits["converged"])
    rows = [
        row("replicates", len(fits["converged"]), trial=name),
        row("replicates_not_converged", failed, trial=name),
    ]
    for place, stock in enumerate(model.hypothesis.stocks):
        for statistic, each in status.items():
            rows += summarise(statistic, each[place], trial=name, stock=stock)
    values = np.array(list(model.values(fits["point"]).values()))
    abundance, mothers = (
        percentiles(each).astype(np.float32) for each in (past.abundance, past.mothers)
    )
    return rows, {
        "abundance_band": _labelled("year area percentile", abundance, "Whales aged 1+"),
        "mature_females_band": _labelled("year stock percentile", mothers, "Mature females"),
        "bootstrap_parameters": _labelled("parameter replicate", values, "Estimate"),
        "bootstrap_depletion": _labelled(
            "stock replicate", status[_DEPLETION], f"Depletion in {STATUS_YEAR}"
        ),
        "bootstrap_objective": _labelled("replicate", fits["objective"], "Objective"),
        "bootstrap_converged": _labelled("replicate", 1.0 * fits["converged"], "Converged"),
    }
