"""The chance that each stock is above its maximum net productivity level (Punt and Moore 2013)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from whaletrials.errors import check_number, check_whole
from whaletrials.files.reading import readings_of
from whaletrials.fitting.diagnostics import prior_notes, with_fit_check
from whaletrials.fitting.posterior import sampler_statistics, stuck
from whaletrials.numerics.kernel import Array
from whaletrials.results.comparison import PRINTED, read_published, with_comparison
from whaletrials.results.result import Result
from whaletrials.running.store import Arrays
from whaletrials.running.streams import stream
from whaletrials.running.tasks import joined, run_tasks
from whaletrials.studies.gray.pcfg.conditioning import Problem, condition
from whaletrials.studies.gray.pcfg.dynamics import FIRST_YEAR, derive, feasible
from whaletrials.studies.gray.pcfg.history import reconstruct
from whaletrials.studies.gray.pcfg.status_cases import problems as problems
from whaletrials.studies.gray.pcfg.status_cases import read_cases as read_cases
from whaletrials.trials.statistics import BANDS, Rows, percentiles, row

MOST_RUNS = 40
PLAIN_DRAWS, PLAIN_KEPT = 1_000_000, 5_000  # The paper's steps (d) and (e).
# The `cut_` statistics leave out draws whose (N/K)^z in 1930 is below this. The IWC's program
# loses much the same draws, so this explains the printed values. It never enters the results proper.
LEAST_CROWDING = 1e-8
_STOCKS = ("north", "pcfg")
_KEPT = 2000  # Draws of each case in the saved result.
_PRINTED = {"msyr": "msyr", "mnpl": "msyl", "k": "carrying_capacity"}
_SUMMARISED = {
    f"{printed}_{stock}": f"{name}_{stock}"
    for printed, name in _PRINTED.items()
    for stock in _STOCKS
} | {name: name for name in ("immigration", "pulse", "depletion_north", "depletion_pcfg")}


@dataclass(frozen=True)
class Sampling:
    """Each case gets `runs` runs, and then more while a probability's error is above the largest."""

    particles: int = 2000
    moves: int = 30
    runs: int = 4
    largest_error: float = 0.5

    def __post_init__(self) -> None:
        limits = {"particles": (100, 20_000), "moves": (1, 1000), "runs": (2, MOST_RUNS)}
        for name, bounds in limits.items():
            object.__setattr__(self, name, check_whole(name, getattr(self, name), *bounds))
        check_number("largest_error", self.largest_error, 0.001, 1)


def assess(problems: dict[str, Problem], sampling: Sampling, seed: int) -> Result:
    """Each case's posterior, pooled over independent runs whose spread gives the errors."""
    runs: dict[str, list[Arrays]] = {case: [] for case in problems}
    wanted = [(case, run) for case in problems for run in range(sampling.runs)]
    while wanted:
        tasks = [(problems[c], sampling.particles, seed, sampling.moves, run) for c, run in wanted]
        for (case, _), draws in zip(wanted, run_tasks(condition, tasks, "Sampling"), strict=True):
            runs[case].append(_with_status(problems[case], draws))
        wanted = [
            (case, len(done))
            for case, done in runs.items()
            if len(done) < MOST_RUNS and max(_chance_errors(done)) > sampling.largest_error
        ]
    rows = [each for case, done in runs.items() for each in _statistics(case, done, seed)]
    parts = [_dataset(problems[case], done, seed) for case, done in runs.items()]
    data = xr.concat(parts, pd.Index(list(runs), name="case", dtype=object), join="outer")
    data.attrs = {"plot": "abundance", "headline": "p_above_mnpl_north p_above_mnpl_pcfg"}
    residuals = [problems[case].residuals(done[0]).assign(case=case) for case, done in runs.items()]
    notes = [
        note
        for case, done in runs.items()
        for note in prior_notes(
            dict(
                zip(
                    problems[case].free, np.hstack([r["sampler_points"] for r in done]), strict=True
                )
            ),
            f"case {case}",
        )
    ]
    warnings = [text for case, done in runs.items() for text in stuck(done, f"case {case}")]
    result = Result(pd.DataFrame(rows), data).extended(warnings=warnings)
    result = result.with_readings(readings_of(problems))
    return with_fit_check(result, pd.concat(residuals), notes)


def _with_status(problem: Problem, draws: Arrays) -> Arrays:
    """Add each draw's past, and its status at the start of the last year with data."""
    biology = derive(draws)
    past = reconstruct(biology, draws, problem.catches)
    added = {"sizes": past.sizes[:, :-1], "feasible": past.feasible}
    added["crowding_1930"] = ((past.sizes[:, 0] / biology.capacity) ** biology.compensation).min(0)
    for stock, depletion in zip(_STOCKS, past.sizes[:, -2] / biology.capacity, strict=True):
        added[f"depletion_{stock}"] = depletion
        added[f"above_{stock}"] = depletion > draws[f"msyl_{stock}"]
    return draws | added


def _pooled(runs: list[Arrays]) -> Arrays:
    """The runs' draws as one sample. `ratio` is a draw's likelihood over the evidence."""
    return joined(
        [
            {name: values for name, values in run.items() if not name.startswith("sampler_")}
            | {"ratio": np.exp(run["sampler_log_likelihood"] - run["sampler_log_evidence"])}
            for run in runs
        ]
    )


def _chance_errors(runs: list[Arrays]) -> list[float]:
    """From the spread of the runs, but never less than independent draws would have."""
    errors = []
    for stock in _STOCKS:
        above = np.array([run[f"above_{stock}"] for run in runs])
        variance = max(above.mean(axis=1).var(ddof=1), above.var() / above.shape[1])
        errors.append(float(np.sqrt(variance / len(runs))))
    return errors


def plain_resampling(
    ratio: Array, values: Array, random: np.random.Generator, draws: int = PLAIN_DRAWS
) -> tuple[Array, Array]:
    """What resampling `draws` prior draws by likelihood would give, in each of 200 repeats.

    Returns the means of values[quantity, particle], and the effective numbers of draws. One of M
    posterior particles whose likelihood is `ratio` times the evidence stands for 1/(M ratio) of
    the prior. So the prior draws that fall to it are a Poisson number, each with weight `ratio`.
    """
    expected = draws / np.maximum(len(ratio) * ratio, 1e-6)
    means, effective = [], []
    for _ in range(200):
        counts = random.poisson(expected)
        # With no draw near the posterior at all, the best there is would lie at its edge.
        counts[ratio.argmin()] += not counts.any()
        weights = counts * ratio
        means.append(values @ random.multinomial(PLAIN_KEPT, weights / weights.sum()) / PLAIN_KEPT)
        effective.append(weights.sum() ** 2 / (weights @ ratio))
    return np.array(means).T, np.array(effective)


def _table_6(draws: Arrays) -> dict[str, float]:
    found = {f"p_above_mnpl_{stock}": float(draws[f"above_{stock}"].mean()) for stock in _STOCKS}
    for statistic, name in _SUMMARISED.items():
        points = zip(BANDS, percentiles(draws[name]), strict=True)
        found |= {f"{statistic}_p{percent}": value for percent, value in points}
    return found


def _measures(draws: Arrays, seed: int) -> dict[str, float]:
    found = _table_6(draws)
    above = np.array([draws[f"above_{stock}"] for stock in _STOCKS], float)
    plain, effective = plain_resampling(draws["ratio"], above, stream(seed, "plain resampling"))
    found["resampling_effective_draws"] = np.median(effective)
    for stock, each in zip(_STOCKS, plain, strict=True):
        found[f"resampling_sd_{stock}"] = each.std(ddof=1)
    kept = draws["crowding_1930"] >= LEAST_CROWDING
    found["cut_share"] = 1 - kept.mean()
    if kept.any():
        left = _table_6({name: values[..., kept] for name, values in draws.items()})
        found |= {f"cut_{name}": value for name, value in left.items()}
    return found


def _statistics(case: str, runs: list[Arrays], seed: int) -> Rows:
    errors = pd.DataFrame([_measures(_pooled([run]), seed) for run in runs]).sem()
    errors[[f"p_above_mnpl_{stock}" for stock in _STOCKS]] = _chance_errors(runs)
    rows = [
        row(name, value, errors[name], case=case)
        for name, value in _measures(_pooled(runs), seed).items()
    ]
    evidence = pd.Series([float(run["sampler_log_evidence"]) for run in runs])
    rows.append(row("log_evidence", evidence.mean(), evidence.sem(), case=case))
    return rows + [row(name, value, case=case) for name, value in sampler_statistics(runs).items()]


def _feasible_prior(problem: Problem, seed: int) -> Arrays:
    """Draws from the priors that are biologically possible and survive the catches."""
    drawn = problem.parameters(stream(seed, "prior").random((len(problem.free), 10 * _KEPT)))
    possible = feasible(derive(drawn))
    drawn = _with_status(problem, {name: values[possible] for name, values in drawn.items()})
    return {name: values[..., drawn["feasible"]] for name, values in drawn.items()}


def _dataset(problem: Problem, runs: list[Arrays], seed: int) -> xr.Dataset:
    draws, prior = _pooled(runs), _feasible_prior(problem, seed)
    sizes = draws["sizes"]
    names = [n for n in prior if not n.startswith(("sizes", "feasible", "above_", "crowding"))]

    def thinned(sample: Arrays) -> Array:
        table, count = np.full((len(names), _KEPT), np.nan), len(sample["survival"])
        chosen = np.linspace(0, count - 1, min(count, _KEPT)).astype(int)
        table[:, : len(chosen)] = [sample[name][chosen] for name in names]
        return table

    variables = {
        "abundance": (
            "stock year percentile",
            percentiles(np.array([*sizes, sizes.sum(axis=0)])),
            "Whales aged 1+",
        ),
        "posterior": ("parameter replicate", thinned(draws), "Posterior draws"),
        "prior": ("parameter replicate", thinned(prior), "Feasible prior draws"),
        "run_chance": (
            "stock run",
            [[run[f"above_{s}"].mean() for run in runs] for s in _STOCKS] + [[np.nan] * len(runs)],
            "Chance of being above MNPL, by run",
        ),
    }
    return xr.Dataset(
        {n: (d.split(), v, {"long_name": label}) for n, (d, v, label) in variables.items()},
        {
            "stock": ["north", "PCFG", "both"],
            "year": FIRST_YEAR + np.arange(sizes.shape[1]),
            "percentile": list(BANDS),
            "parameter": names,
            "run": 1 + np.arange(len(runs)),
        },
    )


def compare(result: Result, cases: pd.DataFrame, problems: dict[str, Problem]) -> Result:
    """Add Table 6, for the cases that are still as the paper defines them.

    A probability is allowed 0.06, and a percentile its rounding and a tenth of its prior's range.
    """
    printed = read_published("gray/published_osp.csv")[["case", "quantity", "value"]].astype(
        {"value": float}
    )
    printed = printed.rename(columns={"quantity": "statistic", "value": "published"})
    printed = printed[printed["case"].isin([c for c in cases.index if problems[c].as_published])]

    def allowance(case: str, statistic: str) -> float:
        name = _SUMMARISED.get(statistic.rpartition("_")[0])
        return 0.0005 + 0.1 * float(np.ptp(problems[case].priors[name])) if name else 0.06

    allowances = list(map(allowance, printed["case"], printed["statistic"]))
    words = (
        "0.06 for a probability; for a percentile, its rounding and a tenth of its prior's range"
    )
    return with_comparison(result, printed.assign(allowance=allowances), PRINTED, words)
