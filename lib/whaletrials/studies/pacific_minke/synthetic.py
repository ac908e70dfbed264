"""A synthetic history with known parameters, which the full model must find again.

Its catches, nets and parameters are invented. It has every observation of the real design, and
more surveys and genetic samples besides, since the real ones leave many gammas undetermined.
"""

from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from whaletrials.errors import InputError, check_whole
from whaletrials.files.reading import gathered
from whaletrials.files.table import Column, read_table
from whaletrials.files.workspace import data_path
from whaletrials.numerics.kernel import Array
from whaletrials.numerics.lanes import padded
from whaletrials.population.steps import SEXES
from whaletrials.results.result import Result
from whaletrials.running.streams import stream
from whaletrials.running.tasks import batches, joined
from whaletrials.studies.pacific_minke import conditioning
from whaletrials.studies.pacific_minke.assessment import COLUMNS, run_grouped
from whaletrials.studies.pacific_minke.bycatch import NetRecords, read_net_records
from whaletrials.studies.pacific_minke.catches import read_direct
from whaletrials.studies.pacific_minke.geography import AREAS, area_places, month_places
from whaletrials.studies.pacific_minke.inputs import Study, prepare
from whaletrials.studies.pacific_minke.likelihood import BYCATCH_SD
from whaletrials.studies.pacific_minke.mixing import Mixing
from whaletrials.studies.pacific_minke.model import Model
from whaletrials.studies.pacific_minke.observations import DEFAULTS, FIELDS, can_be_seen
from whaletrials.studies.pacific_minke.outputs import outputs
from whaletrials.trials.statistics import mean_row, row

DISPERSAL = (0.01, 0.005)
MARKED_BIAS = 0.1  # In the logarithm. To count, a bias must also exceed three Monte Carlo errors.
_SURVEY_CV, _SAMPLE_SIZE, _RELATIVE_CONSTANT = 0.2, 100.0, 1.5
_SURVEY_MONTHS, _SAMPLE_MONTHS = month_places("3 4 5 6 8 10"), month_places("3 4 5 8 10")
_SAMPLE_AREAS = area_places("2C+6W+7CS+7CN+10E+11+12SW")
_FIRST_ADDED_SAMPLE = 1_000_000  # Clear of the numbers that the real samples have.


class Truth(NamedTuple):
    """A model, its true parameters, and the data that they give without noise."""

    model: Model
    point: Array
    targets: Array


def files() -> dict[str, Path]:
    """The synthetic tables, which are also the examples of the three formats."""
    names = ("catches", "bycatch", "set_nets")
    return {name: data_path(f"wnp_minke/synthetic/{name}.csv") for name in names}


def is_used_by(study: Study) -> bool:
    """Whether a study was given any of the synthetic tables, or a copy of one."""
    if not (removals := study.removals):
        return False
    with gathered():  # These tables are no part of the study.
        catches, *netting = files().values()
        invented = _contents(read_direct(catches), read_net_records(*netting))
    given = _contents(removals.catches, removals.records)
    return any(ours.items() <= theirs.items() for ours, theirs in zip(invented, given, strict=True))


def _contents(catches: pd.DataFrame, records: NetRecords) -> list[dict[Any, float]]:
    best = catches[catches["series"] == "best"]
    tables = {"catch": best, "bycatch": records.bycatch, "nets": records.nets}
    return [
        rows[rows[name] > 0].groupby(["year", "area"])[name].sum().to_dict()
        for name, rows in tables.items()
    ]


def _added_observations(mixing: Mixing) -> pd.DataFrame:
    """A survey of each occupied sub-area in six months, and samples by sex where stocks meet."""
    rows = []
    for number, (area, month) in enumerate(product(range(len(AREAS)), _SURVEY_MONTHS)):
        year = 1990 + number % 30
        cell = DEFAULTS | {
            "areas": (area,),
            "months": (month,),
            "first_year": year,
            "last_year": year,
        }
        rows.append(
            cell | {"kind": "estimate", "sd": _SURVEY_CV, "sample": _FIRST_ADDED_SAMPLE + number}
        )
        sampled = area in _SAMPLE_AREAS and month in _SAMPLE_MONTHS
        for place, sex in enumerate(SEXES if sampled else ()):
            stocks = np.array(mixing.stocks)[mixing.present[month, area, :, place]].tolist()
            sample = {
                "kind": "count",
                "sex": sex,
                "sample": _FIRST_ADDED_SAMPLE + 2 * number + place,
            }
            if len(stocks) > 1:
                rows += [
                    cell | sample | {"stock": s, "value": _SAMPLE_SIZE / len(stocks)}
                    for s in stocks
                ]
    return pd.DataFrame([each for each in rows if can_be_seen(each, mixing)], columns=FIELDS)


def _truth(real: Model, values: dict[str, float]) -> Truth:
    """The history in which the nets took just what D.6 says, and what observers would see of it."""
    history = real.history
    assert history is not None
    point = np.log([values.get(name, _RELATIVE_CONSTANT) for name in real.names])
    sizes, shares, constants = real.unpack(padded(point[:, None]))
    bycatch = history.bycatch
    unreported = replace(
        history, bycatch=replace(bycatch, known=np.full_like(bycatch.known, np.nan))
    )
    exposed = unreported.run(sizes, shares, constants)[0].exposed[..., 0]
    known = np.where(np.isnan(bycatch.known), np.nan, constants[:, 0] * bycatch.effort * exposed)
    reported = replace(bycatch, known=known)
    observed = pd.concat([real.observed, _added_observations(real.mixing)], ignore_index=True)
    model = Model(real.mixing, observed, replace(history, bycatch=reported))
    # The constants are relative to the reported totals, which have just changed.
    point[model.gammas.stop :] += np.log(bycatch.totals / reported.totals)[model.netted]

    likelihood, targets = model.likelihood, conditioning.expected_at(model, point)
    targets[likelihood.rows("count")] *= likelihood.sample_sizes(model.targets)
    # A partial survey covers the denser part, so the truth is midway between minimum and maximum.
    for kind, exponent in [("minimum", 0.5), ("maximum", -0.5)]:
        targets[likelihood.rows(kind)] *= (
            np.nan_to_num(likelihood.coverage[likelihood.rows(kind)], nan=1) ** exponent
        )
    fixed = likelihood.rows("ceiling", "overdraw")
    targets[fixed] = model.targets[fixed]
    return Truth(model, point, targets)


def truths(hypotheses: list[str]) -> dict[str, Truth]:
    """The synthetic history of each of these hypotheses that has one."""
    columns = [Column("hypothesis", "text"), Column("parameter", "text"), Column("value", low=1e-5)]
    table = read_table(data_path("wnp_minke/synthetic/parameters.csv"), columns, "parameter")
    values = {
        h: dict(rows[["parameter", "value"]].to_numpy()) for h, rows in table.groupby("hypothesis")
    }
    known = [hypothesis for hypothesis in hypotheses if hypothesis in values] or list(values)[:1]
    tables: dict[str, Any] = files()
    with gathered():  # These tables are no part of the study.
        study = prepare(known, dispersal=DISPERSAL, **tables)
    return {key: _truth(model, values[key]) for key, model in study.models.items()}


def _noisy(truth: Truth, random: np.random.Generator) -> Array:
    """Data drawn from the distributions that the likelihood assumes."""
    likelihood = truth.model.likelihood
    targets = likelihood.resample(truth.targets, truth.targets, random, mean_unbiased=False)
    rows = likelihood.rows("bycatch")
    targets[rows] += BYCATCH_SD * random.standard_normal(len(rows))
    return targets


def _recovery_task(
    model: Model, point: Array, targets: Array, seed: int, sets: range | None
) -> dict[str, Any]:
    truth = Truth(model, point, targets)
    data = (
        [_noisy(truth, stream(seed, "minke recovery", each)) for each in sets]
        if sets
        else [targets]
    )
    return conditioning.stacked([conditioning.fit_afresh(model, each) for each in data])


def _estimates(model: Model, points: Array) -> dict[str, Array]:
    """Each parameter on its own scale, and each stock's depletion, by lane."""
    found = {}
    for name, dimensions, values, _ in outputs(model, points):
        if name in model.mixing.gammas:
            found[name] = values
        elif name in ("carrying_capacity", "current_depletion", "bycatch_constant"):
            labels = model.mixing.stocks if dimensions == ("stock",) else AREAS
            found |= {f"{name}_{k}": v for k, v in zip(labels, values, strict=True) if v[0] > 0}
    return found


def check_sets(sets: int) -> int:
    """The number of noisy data sets, if it can be used."""
    if check_whole("recovery_sets", sets, 0, 10_000) == 1:
        raise InputError("recovery_sets must be 0, for noise-free data alone, or else at least 2.")
    return int(sets)


def recover(known: dict[str, Truth], sets: int = 0, seed: int = 1) -> tuple[Result, pd.DataFrame]:
    """Fit noise-free data and `sets` noisy sets, from starts that know nothing of the truth.

    Returns the statistics, and a table of errors in the logarithm of each quantity.
    """
    runs = [None, *batches(check_sets(sets), 3)]
    work = {
        key: [(*truth, seed if run else 0, run) for run in runs] for key, truth in known.items()
    }
    rows, table = [], []
    for key, results in run_grouped(_recovery_task, work, "Synthetic recovery").items():
        fits, (model, point, _) = joined(results), known[key]
        own = []
        for name, values in _estimates(model, np.column_stack([point, fits["points"]])).items():
            errors = np.log(values[1:] / values[0])
            own.append(
                {"hypothesis": key, "quantity": name, "truth": values[0], "noise_free": errors[0]}
            )
            if sets:
                bias = mean_row(f"synthetic_bias_{name}", errors[1:], hypothesis=key)
                marked = abs(bias["value"]) > max(MARKED_BIAS, 3 * bias["mc_error"])
                own[-1] |= {"bias": bias["value"], "mc_error": bias["mc_error"], "marked": marked}
                rows.append(bias)
        largest = max(abs(each["noise_free"]) for each in own)
        rows.append(row("synthetic_largest_error", largest, hypothesis=key))
        rows.append(row("synthetic_unconverged", (~fits["converged"]).sum(), hypothesis=key))
        if sets:
            rows.append(
                row("synthetic_marked_biases", sum(e["marked"] for e in own), hypothesis=key)
            )
        table += own
    return Result(pd.DataFrame(rows).reindex(columns=COLUMNS)), pd.DataFrame(table)
