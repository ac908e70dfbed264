"""Conditioning and projecting any set of trials, into one result."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from whaletrials.errors import check_replicates, check_whole
from whaletrials.fitting.diagnostics import prior_notes, with_fit_check
from whaletrials.fitting.posterior import stuck
from whaletrials.results.joining import by_trial, merged
from whaletrials.results.result import Result
from whaletrials.rules.rule import Rule
from whaletrials.running.store import Arrays
from whaletrials.running.streams import check_seed
from whaletrials.running.tasks import run_tasks
from whaletrials.studies.gray.pcfg.conditioning import Problem, condition
from whaletrials.studies.gray.pcfg.dynamics import FIRST_YEAR, STOCKS, derive
from whaletrials.studies.gray.pcfg.future import YEARS, Future, Projection, event_times
from whaletrials.studies.gray.pcfg.history import reconstruct
from whaletrials.studies.gray.pcfg.hunts import Chance, Hunts, most_strikes
from whaletrials.studies.gray.pcfg.inputs import HUNT_RANGE, PCFG_RANGE, SHORE, Inputs
from whaletrials.studies.gray.pcfg.performance import section_f
from whaletrials.studies.gray.pcfg.plans import Plan
from whaletrials.studies.gray.pcfg.trials import Settings, Trial, corrected_surveys, problem_of
from whaletrials.trials.loop import Futures
from whaletrials.trials.statistics import BANDS, percentile_errors, percentiles
from whaletrials.trials.study import news_of_management

PARTICLES = 1000
MOST_REPLICATES = 10_000
_EXAMPLES = 5
_BANDS = (2.5, 5, 50, 97.5)
_DIAGNOSTICS = ("feasible_share", "distinct_share", "memory", "log_evidence")
_WHALES, _DEPLETION, _STRIKES = (
    "Whales aged 1+",
    "Whales aged 1+ / K",
    "Strikes a year in the stock's area",
)
_SERIES = {SHORE: "the shore count", PCFG_RANGE: "the PCFG", HUNT_RANGE: "the PCFG near the hunt"}
Case: TypeAlias = tuple[Trial, Settings]
Plans: TypeAlias = dict[Any, tuple[Plan, Rule | None]]
# Each replicate's value by (stock or "", name). A name that ends _mean or begins chance_ is averaged.
Outcomes: TypeAlias = Callable[[Future, Hunts, list[Projection]], dict[tuple[str, str], Any]]


class Conditioned(NamedTuple):
    """What a projection starts from."""

    cases: dict[str, Case]
    draws: list[Arrays]
    inputs: Inputs
    seed: int


def check(replicates: int) -> int:
    """The number of replicates, if it can be run."""
    return check_whole("replicates", check_replicates(replicates), 2, MOST_REPLICATES)


def _summarised(outcomes: dict[tuple[str, str], Any]) -> Arrays:
    """Each statistic's stock and name, with its value and error."""
    averaged = {
        key: own
        for key, own in outcomes.items()
        if key[1].endswith("_mean") or key[1].startswith("chance_")
    }
    spread = {key: own for key, own in outcomes.items() if key not in averaged}
    values, means = (np.array(list(part.values()), float, ndmin=2) for part in (spread, averaged))
    names = [(stock, f"{name}_p{percent}") for stock, name in spread for percent in BANDS]
    found = [percentiles(values).ravel()], [percentile_errors(values).ravel()]
    if averaged:
        found[0].append(means.mean(axis=1))
        found[1].append(means.std(axis=1, ddof=1) / np.sqrt(means.shape[1]))
    return {
        "names": np.array([*names, *averaged]),
        "value": np.concatenate(found[0]),
        "mc_error": np.concatenate(found[1]),
    }


def _table(run: Arrays, **keys: Any) -> pd.DataFrame:
    stocks, names = run["names"].T.tolist()
    return pd.DataFrame(
        keys
        | {"stock": stocks, "statistic": names, "value": run["value"], "mc_error": run["mc_error"]}
    )


def _past(problem: Problem, drawn: Arrays) -> Arrays:
    """Bands of each stock's past, its status at the start of management, and the residuals."""
    biology = derive(drawn)
    sizes = reconstruct(biology, drawn, problem.catches).sizes.transpose(1, 0, 2)
    status = {}
    for place, (stock, name) in enumerate(zip(STOCKS, ("north", "pcfg"), strict=True)):
        depletion = sizes[-1, place] / biology.capacity[place]
        status[stock, "status_abundance"], status[stock, "status_depletion"] = (
            sizes[-1, place],
            depletion,
        )
        status[stock, "chance_status_below_msyl"] = depletion < drawn[f"msyl_{name}"]
    bands = {"size": sizes, "total": sizes.sum(axis=1), "depletion": sizes / biology.capacity}
    residuals = {
        f"residual_{name}": np.array(own.tolist()) for name, own in problem.residuals(drawn).items()
    }
    return (
        _summarised(status)
        | {f"past_{k}": percentiles(v, _BANDS) for k, v in bands.items()}
        | residuals
    )


def _fit_dataset(past: Arrays, drawn: Arrays, first_year: int) -> xr.Dataset:
    variables = {
        "past_size": ("past_year stock percentile", _WHALES),
        "past_total": ("past_year percentile", "Whales aged 1+ in both stocks"),
        "past_depletion": ("past_year stock percentile", _DEPLETION),
    }
    data = _dataset(variables, past).assign_coords(
        past_year=np.arange(FIRST_YEAR, first_year + 1), parameter=sorted(drawn)
    )
    values = [drawn[name] for name in sorted(drawn)]
    return data.assign(
        parameters=(("parameter", "replicate"), values, {"long_name": "Posterior draws"})
    )


def _dataset(variables: dict[str, tuple[str, str]], arrays: Arrays) -> xr.Dataset:
    return xr.Dataset(
        {
            n: (dims.split(), arrays[n].astype(np.float32), {"long_name": text})
            for n, (dims, text) in variables.items()
            if n in arrays
        },
        {"stock": list(STOCKS), "percentile": list(_BANDS)},
    )


def conditioned(
    cases: dict[str, Case], inputs: Inputs, replicates: int, seed: int
) -> tuple[Result, Conditioned]:
    """Each labelled trial's posterior, with the check of fit. Its replicates are the first draws."""
    replicates, seed = check(replicates), check_seed(seed)
    problems = [problem_of(trial, inputs, settings) for trial, settings in cases.values()]
    posteriors = run_tasks(
        condition, [(each, max(PARTICLES, replicates), seed) for each in problems], "Conditioning"
    )
    draws = [
        {k: v[:replicates] for k, v in each.items() if not k.startswith("sampler")}
        for each in posteriors
    ]
    pasts = run_tasks(_past, list(zip(problems, draws, strict=True)), "Histories")
    tables, residuals, surveys, warnings, notes = [], [], [], [], []
    for (name, case), problem, posterior, past in zip(
        cases.items(), problems, posteriors, pasts, strict=True
    ):
        sampler = {f"sampler_{each}": float(posterior[f"sampler_{each}"]) for each in _DIAGNOSTICS}
        sampler |= {
            "sampler_stages": len(posterior["sampler_powers"]),
            "sampler_acceptance": posterior["sampler_acceptance"][-1],
        }
        tables += [
            _table(past, trial=name),
            pd.DataFrame({"trial": name, "statistic": list(sampler), "value": sampler.values()}),
        ]
        residuals.append(
            pd.DataFrame(
                {"trial": name} | {k[9:]: v for k, v in past.items() if k.startswith("residual_")}
            )
        )
        surveys += [
            table.assign(trial=name) for table in corrected_surveys(case[0], inputs, case[1])
        ]
        warnings += stuck([posterior], name)
        notes += prior_notes(
            dict(zip(problem.free, posterior["sampler_points"], strict=True)), name
        )
    data = by_trial(
        {
            name: _fit_dataset(past, drawn, inputs.first_year)
            for name, past, drawn in zip(cases, pasts, draws, strict=True)
        }
    )
    result = Result(
        pd.concat(tables),
        data.assign_attrs(plot="past_size", headline="status_abundance_p50 misfit"),
    )
    result = result.extended(warnings=warnings, surveys=pd.concat(surveys))
    return with_fit_check(result, pd.concat(residuals), notes), Conditioned(
        cases, draws, inputs, seed
    )


def project(
    drawn: Arrays,
    trial: Trial,
    settings: Settings,
    plans: list[tuple[Plan, Rule | None]],
    inputs: Inputs,
    futures: Futures,
    outcomes: Outcomes = section_f,
    keep: bool = False,
) -> Arrays:
    """One trial under every plan: its statistics, and bands and examples of its trajectories."""
    times = event_times(trial, futures.seed, futures.replicates)
    future = Future(drawn, inputs, trial, times, settings.pulse_adds_whales)
    baselines = [future.begin(None), future.begin(trial.pcfg_share)]
    for baseline in baselines:
        baseline.advance(0, YEARS, 0.0)
    chance, count, outputs = Chance(future, futures, most_strikes(plans)), future.count, []
    for plan, rule in plans:
        hunts = Hunts(future, chance, inputs, plan, settings, futures)
        hunts.run(rule)
        sizes, strikes = (
            hunts.projection.sizes[..., :count],
            np.stack([hunts.northern, hunts.strikes], axis=1),
        )
        paths = {
            "size": sizes,
            "depletion": sizes / future.biology.capacity[:, :count],
            "strikes": strikes,
        }
        outputs.append(
            _summarised(outcomes(future, hunts, baselines))
            | {name: percentiles(values, _BANDS) for name, values in paths.items()}
            | {f"example_{name}": paths[name][..., :_EXAMPLES] for name in ("size", "strikes")}
            | {
                f"replicate_{name}": values.astype(np.float32)
                for name, values in paths.items()
                if keep
            }
        )
    unhunted = percentiles(np.array([run.sizes[..., :count] for run in baselines]), _BANDS)
    return {name: np.array([each[name] for each in outputs]) for name in outputs[0]} | {
        "unhunted_size": unhunted
    }


def projected(
    past: Result,
    fits: Conditioned,
    plans: Plans,
    *,
    key: str = "variant",
    outcomes: Outcomes = section_f,
    keep_replicates: bool = False,
) -> Result:
    """Each conditioned trial under each plan, on the same futures. `key` labels the plans."""
    inputs, count = fits.inputs, len(fits.draws[0]["survival"])
    check_replicates(count, 1 + keep_replicates * len(fits.cases) * len(plans) * 3 * (YEARS + 1))
    tasks = [
        (
            drawn,
            *case,
            list(plans.values()),
            inputs,
            Futures(case[0].trial, range(count), fits.seed),
            outcomes,
            keep_replicates,
        )
        for drawn, case in zip(fits.draws, fits.cases.values(), strict=True)
    ]
    runs = dict(zip(fits.cases, run_tasks(project, tasks, "Projecting"), strict=True))
    tables = [
        _table(
            {name: run[name][place] for name in ("names", "value", "mc_error")},
            trial=trial,
            **{key: label},
        )
        for trial, run in runs.items()
        for place, label in enumerate(plans)
    ]
    paths = {
        "size": ("year", _WHALES),
        "depletion": ("year", _DEPLETION),
        "strikes": ("hunt_year", _STRIKES),
    }
    variables = {
        prefix + name: (f"{key} {year} stock {last}", text)
        for prefix, last in [
            ("", "percentile"),
            ("example_", "example"),
            ("replicate_", "replicate"),
        ]
        for name, (year, text) in paths.items()
    } | {"unhunted_size": ("scenario year stock percentile", _WHALES)}
    years = inputs.first_year + np.arange(YEARS + 1)
    labels = {key: [str(label) for label in plans], "year": years, "hunt_year": years[:-1]}
    labels["scenario"] = ["No catch of any kind", "Incidental catch only"]
    data = by_trial(
        {name: _dataset(variables, run).assign_coords(labels) for name, run in runs.items()}
    )
    ruled = [HUNT_RANGE] * any(rule for _, rule in plans.values())
    ruled += [PCFG_RANGE] * any(
        plan.least_abundance or plan.least_minimum for plan, _ in plans.values()
    )
    news = news_of_management(
        inputs.first_year,
        {_SERIES[name]: inputs.series(name)["year"].max() for name in (SHORE, *ruled)},
    )
    headline = "final_depletion_p5 final_depletion_p50 rescaled_depletion_p5 landings_p50"
    return merged(
        past,
        Result(
            pd.concat(tables),
            data.assign_attrs(plot="depletion", headline=headline, management=news),
        ),
    )
