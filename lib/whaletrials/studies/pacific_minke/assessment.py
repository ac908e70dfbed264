"""The assessment from end to end: best fits, profiles, replicates and their statistics."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from whaletrials.errors import InputError, check_replicates, check_whole
from whaletrials.fitting.optimiser import Minimum, distinct
from whaletrials.numerics.kernel import Array
from whaletrials.results.result import Result
from whaletrials.running.store import Arrays
from whaletrials.running.streams import check_seed
from whaletrials.running.tasks import batches, joined, run_tasks
from whaletrials.studies.pacific_minke import conditioning
from whaletrials.studies.pacific_minke.geography import AREAS, MONTHS, month_label
from whaletrials.studies.pacific_minke.inputs import Study
from whaletrials.studies.pacific_minke.model import Model
from whaletrials.studies.pacific_minke.observations import area_label
from whaletrials.studies.pacific_minke.outputs import Output, outputs
from whaletrials.trials.statistics import BANDS, Rows, percentiles, row, summarise

COLUMNS = ["hypothesis", "stock", "area", "month", "statistic", "value", "mc_error"]
_BATCH = 10
_SAME_MINIMUM = 0.01
_STORED_EACH = 20_000  # About how many output numbers one replicate of a history has.
_KEPT = {
    ("abundance", 3): "Whales aged 1+",
    ("stock_share", 3): "Share of the whales present",
    ("proportion_mature", 2): "Share of whales aged 1+ that are mature",
    ("mature_females", 2): "Mature females",
    ("whales", 2): "Whales aged 1+",
    ("yearly_bycatch", 2): "Bycatch removed",
}


@dataclass(frozen=True, eq=False)
class Assessment:
    """A study's result, with the tables that show how well each trial fits."""

    result: Result
    fits: pd.DataFrame  # A row for each observation of each trial.
    undetermined: pd.DataFrame  # Of snapshots: `parameter`, and which way it is `free` to move.
    best: dict[str, Array]  # Each trial's best parameters, as logarithms.


def check_effort(study: Study, replicates: int, starts: int) -> tuple[int, int]:
    """The numbers of replicates and of starts, if they can be used."""
    stored = _STORED_EACH * max(len(study.removals.future) / 100, 1) if study.removals else 2000
    if check_replicates(replicates, int(stored), least=0) == 1:
        raise InputError("replicates must be 0, for the best fit alone, or else at least 2.")
    return int(replicates), check_whole("starts", starts, 1, 1000)


def run_grouped(
    task: Callable[..., Any], arguments: dict[str, list[tuple[Any, ...]]], label: str
) -> dict[str, list[Arrays]]:
    """The tasks of all trials as one batch of work, with their results by trial."""
    flat = [each for own in arguments.values() for each in own]
    done = iter(run_tasks(task, flat, label) if flat else [])
    return {key: [next(done) for _ in own] for key, own in arguments.items()}


def best_fits(
    models: dict[str, Model], starts: int, seed: int, label: str
) -> dict[str, tuple[Minimum, int]]:
    """Each model's best fit, and the number of starts that reached it."""
    searches = {
        key: [(model, seed, start) for start in range(starts)] for key, model in models.items()
    }
    found = {}
    for key, results in run_grouped(conditioning.start_task, searches, label).items():
        minima = [Minimum(r["point"], float(r["value"]), bool(r["converged"]), 0) for r in results]
        best = distinct(minima, _SAME_MINIMUM)[0]
        found[key] = best, sum(each.value <= best.value + _SAME_MINIMUM for each in minima)
    return found


class Searches(NamedTuple):
    """By trial: the best fit with the number of starts that reached it, profiles, and refits."""

    found: dict[str, tuple[Minimum, int]]
    profiles: dict[str, list[Arrays]]
    refits: dict[str, list[Arrays]]


def search(study: Study, replicates: int, seed: int, starts: int) -> Searches:
    """Fit every trial of a study to the actual data, and then to `replicates` resampled sets."""
    replicates, starts = check_effort(study, replicates, starts)
    seed, models = check_seed(seed), study.models
    found = best_fits(models, starts, seed, "Best fits")
    best = {key: minimum.point for key, (minimum, _) in found.items()}
    snapshots = {key: [(model, best[key])] for key, model in models.items() if not model.history}
    profiles = run_grouped(conditioning.profile_task, snapshots, "Profiles")
    runs = batches(replicates, _BATCH)
    work = {key: [(model, best[key], seed, run) for run in runs] for key, model in models.items()}
    return Searches(found, profiles, run_grouped(conditioning.replicate_task, work, "Replicates"))


def assess(study: Study, replicates: int = 0, seed: int = 1, starts: int = 3) -> Assessment:
    """Search, and summarise what was found."""
    return summarised(study, search(study, replicates, seed, starts))


def summarised(study: Study, searches: Searches) -> Assessment:
    """Every output of the fits, with the study's own future."""
    (found, profiles, refits), models = searches, study.models
    best = {key: minimum.point for key, (minimum, _) in found.items()}
    rows, data, fits, free = [], [], [], []
    for key, model in models.items():
        drawn = joined(refits[key]) if refits[key] else {}
        points = np.column_stack([best[key], *([drawn["points"]] if drawn else [])])
        values, labels = outputs(model, points), _labels(model)
        fits.append(_fit_table(model, best[key]).assign(hypothesis=key))
        own = _fit_rows(model, *found[key], fits[-1], drawn) + _move_rows(study, key)
        own += [each for output in values for each in _output_rows(output, labels)]
        for profile in profiles.get(key, []):
            own += _profile_rows(model, profile)
            free += [(key, *each) for each in _free(model, profile["free"])]
        rows += [each | {"hypothesis": key} for each in own]
        data.append(_dataset(model, values, labels, points, drawn))
    result = Result(pd.DataFrame(rows).reindex(columns=COLUMNS), _combined(study, data))
    undetermined = pd.DataFrame(free, columns=["hypothesis", "parameter", "free", "governs"])
    return Assessment(result, pd.concat(fits, ignore_index=True), undetermined, best)


def _labels(model: Model) -> dict[str, Sequence[Any]]:
    history = model.history
    years = range(history.years.start, history.years.stop + len(history.future)) if history else []
    return {"stock": model.mixing.stocks, "area": AREAS, "month": MONTHS, "year": years}


def _fit_table(model: Model, point: Array) -> pd.DataFrame:
    """Observed and expected values in the units of the data, with counts as shares."""
    table, likelihood = model.table, model.likelihood
    expected, size = conditioning.expected_at(model, point), np.ones(len(table))
    size[likelihood.rows("count")] = likelihood.sample_sizes(model.targets)
    return table[["kind", "first_year", "last_year", "sex", "stock", "sd"]].assign(
        area=table["areas"].map(area_label),
        months=table["months"].map(month_label, na_action="ignore"),
        observed=model.targets / size,
        expected=expected,
        sample_size=np.where(table["kind"] == "count", size, np.nan),
        term=likelihood.terms(expected, model.targets)[0],
    )


def _fit_rows(model: Model, best: Minimum, reached: int, fits: pd.DataFrame, drawn: Arrays) -> Rows:
    terms = fits.groupby("kind", sort=False)["term"].sum()
    rows = [row("converged", best.converged), row("starts_at_best", reached)]
    rows += [row("objective", terms.sum() + model.likelihood.constant)]
    rows += [row(f"objective_{kind}", term) for kind, term in terms.items()]
    if drawn:
        rows.append(row("unconverged_replicates", (~drawn["converged"]).sum()))
    return rows


def _move_rows(study: Study, key: str) -> Rows:
    moves = study.moves[study.moves["trial"] == key]
    whales = moves.groupby(["removal", "area", "from_month"], sort=False)["whales"].sum()
    return [
        row(f"{removal.replace(' ', '_')}_moved", moved, area=area, month=month)
        for (removal, area, month), moved in whales.items()
    ]


def _output_rows(output: Output, labels: dict[str, Sequence[Any]]) -> Iterator[dict[str, Any]]:
    """The best fit under the output's own name, and percentiles of the replicates after it."""
    if "year" in output.dimensions:
        return
    for place in np.ndindex(output.values.shape[:-1]):
        best, drawn = output.values[place][0], output.values[place][1:]
        if not np.isnan(best):
            keys = {name: labels[name][i] for name, i in zip(output.dimensions, place, strict=True)}
            yield row(output.name, best, **keys)
            alone = output.name == "stock_share" and best == 1
            if len(drawn) and output.banded and not alone:
                yield from summarise(output.name, drawn, **keys)


def _profile_rows(model: Model, profile: Arrays) -> Rows:
    rows = [row("undetermined_parameters", int(profile["free"].any(axis=1).sum()))]
    for stock, (lower, upper) in zip(model.mixing.stocks, profile["interval"], strict=True):
        rows += [
            row("abundance_lower", lower, stock=stock),
            row("abundance_upper", upper, stock=stock),
        ]
    flags = zip(model.names, profile["free"], strict=True)
    return rows + [row(f"determined_{name}", not free.any()) for name, free in flags]


def _free(model: Model, free: Array) -> Iterator[tuple[str, str, str]]:
    """Each undetermined parameter, which way it can move, and the whales that it places."""
    mixing = model.mixing
    for name, (down, up) in zip(model.names, free, strict=True):
        if down or up:
            cells = mixing.which == (mixing.gammas.index(name) if name in mixing.gammas else -1)
            governs = "; ".join(
                f"{stock} in {', '.join(np.array(AREAS)[areas])}"
                for stock, areas in zip(mixing.stocks, cells.any(axis=(0, 3)).T, strict=True)
                if areas.any()
            )
            yield (
                name,
                "either way" if down and up else "down" if down else "up",
                governs or "the size of a stock",
            )


def _dataset(
    model: Model,
    values: list[Output],
    labels: dict[str, Sequence[Any]],
    points: Array,
    drawn: Arrays,
) -> xr.Dataset:
    data = xr.Dataset()
    for name, dimensions, array, banded in values:
        if long_name := _KEPT.get((name, len(dimensions))):
            coords = {each: list(labels[each]) for each in dimensions}
            data[name] = xr.DataArray(array[..., 0], coords, attrs={"long_name": long_name})
            if drawn and banded:
                bands = percentiles(array[..., 1:]), coords | {"percentile": list(BANDS)}
                data[f"{name}_replicates"] = xr.DataArray(*bands, attrs={"long_name": long_name})
    names = {"parameter": model.names[: model.gammas.stop]}
    natural = np.exp(points[: model.gammas.stop])
    data["estimate"] = xr.DataArray(natural[:, 0], names, attrs={"long_name": "Best fit"})
    if drawn:
        each = {"replicate": np.arange(points.shape[1] - 1)}
        attrs = {"long_name": "Fit to a replicate"}
        data["estimate_replicates"] = xr.DataArray(natural[:, 1:], names | each, attrs=attrs)
        attrs = {"long_name": "Whether the replicate's fit converged"}
        data["converged"] = xr.DataArray(drawn["converged"].astype(np.int8), each, attrs=attrs)
    return data


def _combined(study: Study, parts: list[xr.Dataset]) -> xr.Dataset:
    labels = {
        name: list(dict.fromkeys(str(label) for part in parts for label in part[name].to_numpy()))
        for name in ("stock", "parameter")
    }
    data = xr.concat(
        [part.reindex(labels) for part in parts], "hypothesis", data_vars="all", join="exact"
    )
    plot, headline = (
        ("mature_females", "current_depletion final_depletion")
        if study.removals
        else ("abundance", "abundance_lower abundance_upper")
    )
    return data.assign_coords(hypothesis=list(study.models)).assign_attrs(
        plot=plot, headline=headline
    )
