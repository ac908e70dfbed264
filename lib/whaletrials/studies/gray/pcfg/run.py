"""Conditioning and projecting any set of trials, into one result."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from whaletrials.errors import check_replicates, check_whole
from whaletrials.files.results import Result
from whaletrials.numerics.kernel import Array
from whaletrials.rules import makah
from whaletrials.rules.catalogue import resolve
from whaletrials.rules.rule import Rule, with_settings
from whaletrials.rules.simple import bycatch_limit, constant_catch
from whaletrials.running.store import Arrays
from whaletrials.running.streams import check_seed
from whaletrials.running.tasks import run_tasks
from whaletrials.studies.gray.pcfg.conditioning import condition
from whaletrials.studies.gray.pcfg.dynamics import FIRST_YEAR, NORTH, PCFG, STOCKS
from whaletrials.studies.gray.pcfg.future import YEARS, Future, Projection, event_times
from whaletrials.studies.gray.pcfg.hunts import BLOCK, Chance, Hunts, block_needs
from whaletrials.studies.gray.pcfg.inputs import Inputs
from whaletrials.studies.gray.pcfg.performance import HORIZONS, late_trend, risk
from whaletrials.studies.gray.pcfg.trials import Settings, Trial, Variant, problem_of
from whaletrials.trials.loop import Futures
from whaletrials.trials.need import need_statistics
from whaletrials.trials.statistics import BANDS, percentile_error, percentiles

PARTICLES = 1000
MOST_REPLICATES = 10_000
_EXAMPLES = 5
_BANDS = (2.5, 5, 50, 97.5)
_DIAGNOSTICS = ("feasible_share", "distinct_share", "memory", "log_evidence")
Case = tuple[Trial, Settings]


def hunt_plans(variants: Sequence[Variant], rules: Any = ()) -> dict[Any, tuple[Variant, Rule]]:
    """Each variant with its bycatch limit, and each user's rule in place of the formula."""
    plans: dict[Any, tuple[Variant, Rule]] = {
        v.variant: (
            v,
            bycatch_limit if np.isnan(v.limit) else with_settings(constant_catch, catch=v.limit),
        )
        for v in variants
    }
    hosts = [v for v in variants if np.isnan(v.limit)] or variants[:1]
    return plans | {
        f"{v.variant} {name}": (v, rule) for name, rule in resolve(rules).items() for v in hosts
    }


def check(replicates: int) -> int:
    """The number of replicates, if it can be run."""
    return check_whole("replicates", check_replicates(replicates), 2, MOST_REPLICATES)


def run_cases(
    cases: dict[str, Case],
    plans: dict[Any, tuple[Variant, Rule]],
    inputs: Inputs,
    replicates: int,
    seed: int,
) -> Result:
    """Condition each labelled trial and project it under each plan, on the same futures."""
    replicates, seed = check(replicates), check_seed(seed)
    problems = [
        (problem_of(trial, inputs, settings), max(PARTICLES, replicates), seed)
        for trial, settings in cases.values()
    ]
    posteriors = run_tasks(condition, problems, "Conditioning")
    draws = [
        {k: v[:replicates] for k, v in each.items() if not k.startswith("sampler")}
        for each in posteriors
    ]
    tasks = [
        (
            drawn,
            trial,
            settings,
            list(plans.values()),
            inputs,
            Futures(trial.trial, range(replicates), seed),
        )
        for drawn, (trial, settings) in zip(draws, cases.values(), strict=True)
    ]
    runs = run_tasks(project, tasks, "Projecting")
    tables = [
        _table(label, list(plans), run, posterior)
        for label, run, posterior in zip(cases, runs, posteriors, strict=True)
    ]
    labels = {"trial": list(cases), "variant": [str(label) for label in plans]}
    return Result(pd.concat(tables), _dataset(runs, draws, labels, inputs.first_year))


def project(
    drawn: Arrays,
    trial: Trial,
    settings: Settings,
    plans: list[tuple[Variant, Rule]],
    inputs: Inputs,
    futures: Futures,
) -> Arrays:
    """One trial under every plan: its statistics, and bands and examples of its trajectories."""
    times = event_times(trial, futures.seed, futures.replicates)
    future = Future(drawn, inputs, trial, times, settings.pulse_adds_whales)
    baselines = [future.begin(None), future.begin(trial.pcfg_share)]
    for baseline in baselines:
        baseline.advance(0, YEARS, 0.0)
    chance, count, outputs = Chance(future, futures), future.count, []
    for variant, rule in plans:
        hunts = Hunts(future, chance, inputs, variant, settings, futures)
        hunts.run(rule)
        outcomes = _outcomes(future, hunts, baselines)
        values, sizes = np.array(list(outcomes.values())), hunts.projection.sizes[..., :count]
        strikes = np.stack([hunts.northern, hunts.strikes], axis=1)
        outputs.append(
            {
                "value": percentiles(values),
                "mc_error": np.stack(
                    [percentile_error(values, percent) for percent in BANDS], axis=-1
                ),
                "size": percentiles(sizes, _BANDS),
                "depletion": percentiles(sizes / future.biology.capacity[:, :count], _BANDS),
                "strikes": percentiles(strikes, _BANDS),
                "example_size": sizes[..., :_EXAMPLES],
                "example_strikes": strikes[..., :_EXAMPLES],
            }
        )
    past = np.concatenate([future.history.sizes.transpose(1, 0, 2), baselines[0].sizes[:1]])[
        ..., :count
    ]
    return {name: np.array([each[name] for each in outputs]) for name in outputs[0]} | {
        "names": np.array(list(outcomes)),
        "past_size": percentiles(past, _BANDS),
        "past_total": percentiles(past.sum(axis=1), _BANDS),
        "past_depletion": percentiles(past / future.biology.capacity[:, :count], _BANDS),
        "unhunted_size": percentiles(
            np.array([run.sizes[..., :count] for run in baselines]), _BANDS
        ),
    }


def _outcomes(
    future: Future, hunts: Hunts, baselines: list[Projection]
) -> dict[tuple[str, str], Array]:
    """Every statistic by (stock, name), for each replicate."""
    biology, count = future.biology, future.count
    found: dict[tuple[str, str], Array] = {}
    mothers = biology.capacity / 2 * biology.survival ** (biology.first_parturition - 1)
    before = hunts.inputs.removals(0.0).sum(axis=2)
    by_block = {
        NORTH: (
            hunts.northern.reshape(-1, BLOCK, count).sum(axis=1),
            block_needs(future.trial.final_need),
            BLOCK,
        ),
        PCFG: (hunts.strikes, np.full(YEARS, float(makah.MOST_STRUCK)), 1),
    }
    landed = {
        NORTH: (hunts.northern, 0 * hunts.northern),
        PCFG: (hunts.makah[:, makah.LANDED], hunts.makah[:, makah.LOST]),
    }
    for stock in (PCFG, NORTH):
        catches, needs, span = by_block[stock]
        for years, suffix in HORIZONS.items():
            named: Arrays = {}
            for prefix, kind, capacity in [
                ("", "sizes", biology.capacity),
                ("mature_", "mature_females", mothers),
            ]:
                ours, *unhunted = (
                    getattr(run, kind)[: years + 1, stock, :count]
                    for run in (hunts.projection, *baselines)
                )
                named |= {
                    prefix + k: v for k, v in risk(ours, capacity[stock, :count], *unhunted).items()
                }
            named |= need_statistics(
                catches[: years // span], needs[: years // span], before[stock, -span:].sum()
            )
            named["landings"], named["struck_and_lost"] = (
                each[:years].mean(axis=0) for each in landed[stock]
            )
            found |= {(STOCKS[stock], name + suffix): values for name, values in named.items()}
        found[STOCKS[stock], "late_trend"] = late_trend(hunts.projection.sizes[:, stock, :count])
    return found


def _table(trial: str, variants: list[Any], run: Arrays, posterior: Arrays) -> pd.DataFrame:
    stocks, names = run["names"].T.tolist()
    statistics = [f"{name}_p{percent}" for name in names for percent in BANDS]
    projected = pd.DataFrame(
        {
            "trial": trial,
            "variant": np.repeat(np.array(variants, object), len(statistics)),
            "stock": np.tile(np.repeat(stocks, len(BANDS)), len(variants)),
            "statistic": statistics * len(variants),
            "value": run["value"].ravel(),
            "mc_error": run["mc_error"].ravel(),
        }
    )
    sampler = {f"sampler_{name}": float(posterior[f"sampler_{name}"]) for name in _DIAGNOSTICS}
    sampler |= {
        "sampler_stages": len(posterior["sampler_powers"]),
        "sampler_acceptance": posterior["sampler_acceptance"][-1],
    }
    return pd.concat(
        [
            projected,
            pd.DataFrame({"trial": trial, "statistic": list(sampler), "value": sampler.values()}),
        ]
    )


_VARIABLES = {
    "size": ("variant year stock percentile", "Whales aged 1+"),
    "depletion": ("variant year stock percentile", "Whales aged 1+ / K"),
    "strikes": ("variant hunt_year stock percentile", "Strikes a year in the stock's area"),
    "example_size": ("variant year stock example", "Whales aged 1+"),
    "example_strikes": ("variant hunt_year stock example", "Strikes a year in the stock's area"),
    "past_size": ("past_year stock percentile", "Whales aged 1+"),
    "past_total": ("past_year percentile", "Whales aged 1+ in both stocks"),
    "past_depletion": ("past_year stock percentile", "Whales aged 1+ / K"),
    "unhunted_size": ("scenario year stock percentile", "Whales aged 1+"),
}


def _dataset(
    runs: list[Arrays], draws: list[Arrays], labels: dict[str, list[str]], first_year: int
) -> xr.Dataset:
    variables = {
        name: (
            ["trial", *dims.split()],
            np.array([run[name] for run in runs], np.float32),
            {"long_name": text},
        )
        for name, (dims, text) in _VARIABLES.items()
    }
    names = sorted(draws[0])
    variables["parameters"] = (
        ["trial", "parameter", "replicate"],
        np.array([[d[n] for n in names] for d in draws]),
        {},
    )
    years = first_year + np.arange(YEARS + 1)
    coordinates: dict[str, Any] = labels | {
        "year": years,
        "hunt_year": years[:-1],
        "past_year": np.arange(FIRST_YEAR, first_year + 1),
    }
    coordinates |= {"stock": list(STOCKS), "percentile": list(_BANDS), "parameter": names}
    coordinates["scenario"] = ["No catch of any kind", "Incidental catch only"]
    headline = "final_depletion_p5 final_depletion_p50 rescaled_depletion_p5 landings_p50"
    return xr.Dataset(variables, coordinates, {"plot": "depletion", "headline": headline})
