"""Fitting the cases to a catalogue, choosing among them, and handing on the estimates."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from whaletrials.errors import check_flag, check_replicates
from whaletrials.files.reading import readings_of
from whaletrials.fitting.diagnostics import with_fit_check
from whaletrials.results.result import Result
from whaletrials.running.store import Arrays
from whaletrials.running.tasks import run_tasks
from whaletrials.studies.gray.photo_id.catalogue import Catalogue
from whaletrials.studies.gray.photo_id.design import MOST_CLASSES, Case
from whaletrials.studies.gray.photo_id.estimates import NUMBERS, PARTS, RATES, estimate
from whaletrials.studies.gray.photo_id.residuals import residual_table
from whaletrials.studies.gray.photo_id.stages import COMPONENT_NAMES
from whaletrials.trials.statistics import Rows, row

COLUMNS = ["case", "year", "statistic", "value", "mc_error"]
_LONG_NAMES = {
    "abundance": "Whales aged 1+",
    "reproductive_females": "Reproductive females, whales",
    "western_breeders": "Western breeders aged 1+",
    "western_reproductive_females": "Western reproductive females",
    "immigrants": "Expected immigrants aged 1+",
    "transients": "Expected transients seen",
    "sighting": "Chance of being seen",
    "seen": "Whales seen",
    "known_alive": "Whales aged 1+ that the sightings prove alive",
}


def _best_case(fits: dict[str, Arrays]) -> str:
    """The case of lowest AIC, among those that converged if any did."""
    return min(fits, key=lambda name: (not fits[name]["converged"], fits[name]["aic"]))


def check(transients: bool, replicates: int) -> bool:
    """`transients` as true or false, if it and `replicates` can be used."""
    check_replicates(replicates, least=0)
    return check_flag("transients", transients)


def assess(catalogue: Catalogue, cases: dict[str, Case], transients: bool = False) -> Result:
    """Fit each case. `data.attrs["chosen"]` names the one that AIC prefers, whose fit is checked."""
    tasks = [(catalogue, case.suited_to(catalogue), transients) for case in cases.values()]
    fits = dict(zip(cases, run_tasks(estimate, tasks, "Fitting cases"), strict=True))
    chosen = _best_case(fits)
    rows = [row("synthetic", bool(catalogue.truth))]
    rows += [row(f"catalogue_{name}", count) for name, count in catalogue.counts().items()]
    for name, fit in fits.items():
        ranking = {
            "delta_aic": fit["aic"] - fits[chosen]["aic"],
            "chosen": np.array(name == chosen),
        }
        rows += _rows(fit | ranking, catalogue, name)
    for name, values in catalogue.truth.items():
        years = catalogue.years if np.ndim(values) else [None]
        pairs = zip(years, np.atleast_1d(values), strict=True)
        rows += [row(f"synthetic_true_{name}", value, year=year) for year, value in pairs]
    data = _dataset(fits, catalogue).assign_attrs(
        chosen=chosen,
        synthetic=int(bool(catalogue.truth)),
        plot="abundance",
        headline="aic survival",
    )
    fit, result = fits[chosen], Result(pd.DataFrame(rows).reindex(columns=COLUMNS), data)
    weak = ", ".join(name for name in RATES if fit.get(f"{name}_information", 1) < 0.5)
    notes = [f"These rates rest more on their priors than on the data: {weak}."] if weak else []
    residuals = residual_table(fit["forecasts"], catalogue.years).assign(case=chosen)
    result = with_fit_check(result, residuals, notes)
    result = result.extended(warnings=_warnings(catalogue, fits, chosen, transients))
    return result.with_readings([*catalogue.readings, *readings_of(cases)])


def _warnings(
    catalogue: Catalogue, fits: dict[str, Arrays], chosen: str, transients: bool
) -> Iterator[str]:
    if failed := ", ".join(name for name, fit in fits.items() if not fit["converged"]):
        yield f"These fits did not converge, and should not be relied on: {failed}."
    # Short of immigrants, a fit can only find more recruits by making more of the calves female.
    female_share, _, lowest, _ = fits[chosen]["female_share"]
    if lowest > 0.5 and not transients:
        yield (
            f"The fit needs {female_share:.0%} of calves to be female. That suggests more newcomers "
            "than births can explain, which biases the estimates: try transients=true."
        )
    if not catalogue.tells_stocks_apart:
        yield "Nothing in the data says where whales winter, so every case is fitted with one stock."
    if not catalogue.labelled:
        yield "Too few whales are of known age or sex, so no case has effects of those on sighting."
    if not catalogue.is_calf.any():
        yield (
            "With no calves given, reproductive females and calf survival rest largely on the priors, "
            "and so does the split of recruits into calves, who are not counted, and older whales."
        )
    if catalogue.truth:
        yield (
            "Synthetic data, simulated from the paper's estimates with stand-ins for what it does not "
            "print. These figures test the method. They are not estimates for Sakhalin."
        )
    else:
        yield (
            f"The estimate for {catalogue.years[-1]} is the least sure, and may be too low by more "
            "than its interval allows. Only later seasons can tell absent whales from dead ones, "
            "and new residents from visitors."
        )


def with_classes(result: Result, catalogue: Catalogue, case: Case, transients: bool) -> Result:
    """Add the chosen `case` with one to five availability classes, which no interval allows for.

    The table `classes` has its trajectories, and statistics such as `classes_2_aic` each fit.
    """
    counts, name = range(1, MOST_CLASSES + 1), result.data.attrs["chosen"]
    tasks = [(catalogue, replace(case.suited_to(catalogue), classes=n), transients) for n in counts]
    rows, tables = [], []
    for count, fit in zip(counts, run_tasks(estimate, tasks, "Classes"), strict=True):
        own = {key: fit[key] for key in ("abundance", "aic", "converged")}
        rows += [
            r | {"statistic": f"classes_{count}_{r['statistic']}"}
            for r in _rows(own, catalogue, name)
        ]
        columns = dict(zip(("value", "se", "low", "high"), own.pop("abundance"), strict=True))
        tables.append(pd.DataFrame({"classes": count, "year": catalogue.years} | columns | own))
    return result.extended(pd.DataFrame(rows), classes=pd.concat(tables))


def _rows(fit: Arrays, catalogue: Catalogue, case: str) -> Rows:
    rows = []
    for name, values in fit.items():
        if name in ("sighting", "forecasts"):
            continue
        has_parts = name in (*NUMBERS, *RATES, "growth", "migrating_share")
        for part, each in zip(PARTS, values if has_parts else [values], strict=False):
            pairs = zip(catalogue.years if each.ndim else [None], np.atleast_1d(each), strict=True)
            rows += [row(name + part, v, case=case, year=y) for y, v in pairs if not np.isnan(v)]
    return rows


def _dataset(fits: dict[str, Arrays], catalogue: Catalogue) -> xr.Dataset:
    def stacked(name: str) -> np.ndarray:
        example = next(fit[name] for fit in fits.values() if name in fit)
        return np.array([fit.get(name, example * np.nan) for fit in fits.values()])

    labels = {"case": list(fits), "year": catalogue.years, "percentile": [2.5, 50, 97.5]}
    data = xr.Dataset(coords=labels | {"component": list(COMPONENT_NAMES)})
    fitted = {name for fit in fits.values() for name in fit}
    for name in (name for name in NUMBERS if name in fitted):
        data[name] = ("case", "percentile", "year"), stacked(name)[:, [2, 0, 3]]
    for name in (name for name in ("immigrants", "transients") if name in fitted):
        data[name] = ("case", "year"), stacked(name)
    data["sighting"] = ("case", "year", "component"), stacked("sighting")
    data["seen"] = "year", (catalogue.records > 0).sum(axis=0)
    data["known_alive"] = "year", catalogue.known_alive
    label = " (synthetic)" if catalogue.truth else ""
    for name in map(str, data):
        data[name].attrs["long_name"] = _LONG_NAMES[name] + label
    for name in (name for name in NUMBERS if name in catalogue.truth):
        long_name = f"{_LONG_NAMES[name]} (synthetic truth)"
        data[f"true_{name}"] = "year", catalogue.truth[name], {"long_name": long_name}
    return data


def _beta_shapes(mean: float, error: float) -> tuple[float, float]:
    """The beta distribution with this mean and SD, or with a uniform one's weight if that is more."""
    weight = max(mean * (1 - mean) / error**2 - 1, 2)
    return mean * weight, (1 - mean) * weight


def strike_command(result: Result, case: str | None = None) -> str:
    """The command that runs `wnp_strike` on a case's last abundance and its migrating share.

    The default is the chosen case. One with a single stock estimates no share, and passes none.
    """
    case, year = case or result.data.attrs["chosen"], int(result.data["year"][-1])
    whales, error = (result.value(n, case=case, year=year) for n in ("abundance", "abundance_se"))
    values = {"western_abundance": f"{whales:.1f}", "western_cv": f"{error / whales:.2g}"}
    if result.value("stocks", case=case) == 2:
        share = (
            result.value(name, case=case) for name in ("migrating_share", "migrating_share_se")
        )
        values["migrating_share"] = ",".join(f"{shape:.3g}" for shape in _beta_shapes(*share))
    command = "whaletrials report wnp_strike" + "".join(f" -p {k}={v}" for k, v in values.items())
    return "# Synthetic inputs\n" * result.data.attrs["synthetic"] + command
