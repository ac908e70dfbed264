"""The Makah hunt as adopted in 2024, on the counts since the trials of 2012. The trials are our own."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from whaletrials.errors import as_list, check_flag, check_number
from whaletrials.files import series
from whaletrials.files.choices import Source
from whaletrials.files.reading import remark
from whaletrials.files.rows import runs_of
from whaletrials.files.workspace import data_path
from whaletrials.numerics.kernel import Array
from whaletrials.results.result import Result
from whaletrials.rules import makah
from whaletrials.rules.plausibility import implausible_settings
from whaletrials.studies.gray.pcfg import run, study
from whaletrials.studies.gray.pcfg.dynamics import NORTH, PCFG, STOCKS
from whaletrials.studies.gray.pcfg.future import Future, Projection
from whaletrials.studies.gray.pcfg.hunts import Hunts
from whaletrials.studies.gray.pcfg.inputs import (
    HUNT_RANGE,
    PCFG_RANGE,
    SHORE,
    assembled,
    check_survey_years,
    read_catches,
    read_surveys,
)
from whaletrials.studies.gray.pcfg.performance import risk
from whaletrials.studies.gray.pcfg.plans import chosen_plans, hunt_plans
from whaletrials.studies.gray.pcfg.study import PcfgOptions, PcfgStudy
from whaletrials.studies.gray.pcfg.trials import Settings, every_trial
from whaletrials.studies.gray.pcfg.triggers import GROUNDS

STAND_IN_CATCH = 127  # Northern whales a year (Punt 2015).
LOW_PCFG = 171
_PERIODS = {"first_decade": 10, "century": 100}
_CAPS = {name: makah.LIMITS.index(name) for name in ("counted", "pcfg_cap", "female_cap")}


def _hunt_outcomes(hunts: Hunts, years: int) -> dict[tuple[str, str], Any]:
    own, plan, strikes = hunts.makah[:years], hunts.plan, hunts.strikes[:years]
    totals, met = own.sum(axis=0), hunts.triggers.met[:years]
    seasons = max(sum(plan.season(t) != "closed" for t in range(years)), 1)
    on_north = strikes - own[:, makah.LOCAL]
    sums = {
        ("", "strikes"): strikes.sum(axis=0),
        ("", "landings"): totals[makah.LANDED],
        ("", "struck_and_lost"): totals[makah.LOST],
        ("PCFG", "true_strikes"): totals[makah.LOCAL],
        ("PCFG", "true_female_strikes"): totals[makah.LOCAL_FEMALES],
        ("PCFG", "counted_strikes"): totals[makah.COUNTED],
        ("", "seasons_closed"): met.any(axis=1).sum(axis=0) / seasons,
        **{
            ("", f"seasons_closed_by_{ground}"): met[:, i].sum(axis=0) / seasons
            for i, ground in enumerate(GROUNDS)
        },
        **{
            ("", f"seasons_ended_by_{cap}"): (own[:, makah.ENDED_BY] == i).sum(axis=0) / seasons
            for cap, i in _CAPS.items()
        },
    }
    periods = np.add.reduceat(own[:, makah.LOCAL], range(0, years, int(plan.cap_years)))
    return {(stock, f"{name}_mean"): values for (stock, name), values in sums.items()} | {
        ("", "strikes"): sums["", "strikes"],
        ("PCFG", "chance_true_strikes_over_cap"): (periods > plan.pcfg_cap).any(axis=0),
        ("", "chance_western_strike"): 1
        - ((1 - hunts.western_chance[:years]) ** on_north).prod(axis=0),
    }


def _stock_outcomes(
    future: Future, hunts: Hunts, baselines: list[Projection], years: int
) -> dict[tuple[str, str], Array]:
    found: dict[tuple[str, str], Array] = {}
    count = future.count
    for place, stock in enumerate(STOCKS):
        ours, *unhunted = (
            each.sizes[: years + 1, place, :count] for each in (hunts.projection, *baselines)
        )
        capacity = future.biology.capacity[place, :count]
        found |= {(stock, name): values for name, values in risk(ours, capacity, *unhunted).items()}
        found[stock, "final_size"] = ours[-1]
        if place == NORTH:
            below = ours < future.drawn["msyl_north"][:count] * capacity
            found |= {
                (stock, "chance_below_msyl"): below[-1],
                (stock, "chance_ever_below_msyl"): below.any(axis=0),
            }
        if place == PCFG:
            found[stock, f"chance_ever_below_{LOW_PCFG}"] = ours.min(axis=0) < LOW_PCFG
    return found


def outcomes(
    future: Future, hunts: Hunts, baselines: list[Projection]
) -> dict[tuple[str, str], Array]:
    """Every statistic over the first decade and over the century, for each replicate."""
    found = {}
    for period, years in _PERIODS.items():
        for (stock, name), values in (
            _hunt_outcomes(hunts, years) | _stock_outcomes(future, hunts, baselines, years)
        ).items():
            found[
                stock, f"{name}_{period}" if name.startswith("chance_") else f"{period}_{name}"
            ] = values
    return found


@dataclass(frozen=True, kw_only=True)
class MakahOptions(PcfgOptions):
    """What `project` can be told, besides the options of the trials of 2012.

    Attributes:
        triggers: whether a plan's triggers on abundance can stop the hunt.
    """

    triggers: bool = True


class MakahStudy(PcfgStudy):
    """Its variants are plans."""

    title = "Gray whales: the Makah hunt as adopted"
    options = MakahOptions

    def _hunts(self, variants: Any, options: MakahOptions) -> run.Plans:  # type: ignore[override]
        """A function among the plans is a rule, and runs on the first of the others or on `adopted`."""
        triggers = check_flag("triggers", options.triggers)
        functions = [each for each in as_list(variants) if callable(each) or ".py" in str(each)]
        named = [each for each in as_list(variants) if each not in functions] or ["adopted"]
        plans = [
            plan if triggers else plan.without_triggers()
            for plan in chosen_plans(named, self._plans)
        ]
        return {
            str(label): own
            for label, own in hunt_plans(plans, [*functions, *as_list(options.rule)]).items()
        }

    def has_own_plan(self, plans: Any) -> bool:
        """Whether any of these plans differs from the bundled one of its name, or has none."""
        return not all(plan.as_published for plan, _ in self._hunts(plans, MakahOptions()).values())

    def needs_hunt_range(self, plans: Any) -> bool:
        """Whether the estimates near the hunt act, through a plan or by being the latest estimates."""
        latest = self.inputs.surveys.groupby("area")["year"].max()
        delays_management = latest[HUNT_RANGE] > max(latest[SHORE], latest[PCFG_RANGE])
        return bool(delays_management) or self.reads_hunt_range(plans)

    def _project(
        self,
        fits: run.Conditioned,
        past: Result,
        variants: Any,
        options: MakahOptions,  # type: ignore[override]
    ) -> Result:
        plans = self._hunts(variants, options)
        keep_replicates = check_flag("keep_replicates", options.keep_replicates)
        result = run.projected(
            past, fits, plans, key="plan", outcomes=outcomes, keep_replicates=keep_replicates
        )
        result.data.attrs["headline"] = "first_decade_strikes_mean century_rescaled_depletion_p5"
        return result.extended(warnings=implausible_settings(rule for _, rule in plans.values()))

    def review(
        self, trials: Any = ("GB01A", "GB01D", "GB07A"), replicates: int = 200, seed: int = 1
    ) -> Result:
        """Does the present lie within what was tested in 2012? (Annex E, Appendix 7.)

        The result is those trials' futures under variant 1. Its table `counts` gives, for each later
        estimate, the chance that a survey of such a future would be as low, with that survey's CV and
        the trial's extra one. `falls` does the same for the fall from a series' highest to its last.
        """
        self._check_unedited()
        old = study.read_study()
        result = old.condition(trials, replicates=replicates, seed=seed).project(
            1, keep_replicates=True
        )
        later, counts, falls = self.inputs.surveys.query(f"year >= {old.inputs.first_year}"), [], []
        for trial in result.data["trial"].to_numpy():
            own = result.data.sel(trial=trial, variant="1")
            for area, stocks, name in [
                (SHORE, list(STOCKS), "north"),
                (PCFG_RANGE, ["PCFG"], "pcfg"),
            ]:
                rows = later[(later["area"] == area) & later["year"].isin(own["year"].to_numpy())]
                sizes = (
                    own["replicate_size"]
                    .sel(stock=stocks, year=rows["year"].to_numpy())
                    .sum("stock")
                    .to_numpy()
                )
                misses = np.log(rows[["estimate"]].to_numpy() / np.maximum(sizes, 1e-9))
                variances = (
                    rows[["cv"]].to_numpy() ** 2
                    + own["parameters"].sel(parameter=f"extra_cv_{name}").to_numpy() ** 2
                )
                counts.append(rows.assign(trial=trial, **_chance(misses / np.sqrt(variances))))
                if len(rows) and (top := int(rows["estimate"].argmax())) < len(rows) - 1:
                    drop = (misses[-1] - misses[top]) / np.sqrt(variances[-1] + variances[top])
                    about = {
                        "trial": trial,
                        "area": area,
                        "from": rows["year"].iloc[top],
                        "to": rows["year"].iloc[-1],
                    }
                    falls.append(
                        about
                        | {"fall": 1 - rows["estimate"].iloc[-1] / rows["estimate"].iloc[top]}
                        | _chance(drop)
                    )
        columns = ["trial", "area", "from", "to", "fall", "chance", "mc_error"]
        return result.extended(counts=pd.concat(counts), falls=pd.DataFrame(falls, columns=columns))


def _chance(scores: Array) -> dict[str, Array]:
    chances = ndtr(scores)
    return {
        "chance": chances.mean(axis=-1),
        "mc_error": chances.std(axis=-1, ddof=1) / np.sqrt(scores.shape[-1]),
    }


def _surveys(source: Source | None, replacements: dict[str, Source | None]) -> pd.DataFrame:
    """By default the bundled series and the figures since announced. `replacements` are by area.

    Only the variants of 2012 go by the hunt range's estimates, so a user's table may leave those out.
    """
    if source is None:
        names = ("abundance", "recent_abundance")
        parts = [read_surveys(data_path(f"gray/{name}.csv")) for name in names]
    else:
        parts = [read_surveys(source)]
        if HUNT_RANGE not in set(parts[0]["area"]):
            bundled = read_surveys(data_path("gray/abundance.csv"))
            parts.append(bundled[bundled["area"] == HUNT_RANGE])
            remark(parts[0], f"has no estimate for {HUNT_RANGE}, so the published ones are used.")
    for area, replacement in replacements.items():
        if replacement is None:
            continue
        for part in parts:
            if (part["area"] == area).any():
                remark(
                    part, f"has estimates for {area}, which are replaced by a table of their own."
                )
        one_series = series.read_surveys(replacement, zeros=False).assign(area=area)
        check_survey_years(one_series)
        parts = [*(part[part["area"] != area] for part in parts), one_series]
    joined = pd.concat(parts).sort_values(["year", "area"], kind="stable")
    joined.attrs = parts[0].attrs
    if any(replacement is not None for replacement in replacements.values()):
        joined.attrs = parts[0].attrs | {"digest": ""}
    return joined


def _with_northern_catches(taken: pd.DataFrame, source: Source) -> tuple[pd.DataFrame, set[int]]:
    """The catches with these in place of the north's, and the years that they speak for."""
    north = series.read_catches(source).assign(area="north")
    replaced = (taken["area"] == "north") & taken["year"].isin(north["year"])
    recorded = set(range(north["year"].min(), north["year"].max() + 1)) if len(north) else set()
    return pd.concat([taken[~replaced], north]), recorded


def _with_stand_in(
    taken: pd.DataFrame, northern_catches: Source | None, stop: int
) -> tuple[pd.DataFrame, list[int]]:
    """The catches with a stand-in for each later year that no table of the north covers, and those years."""
    attrs = taken.attrs
    last = max(taken.loc[taken["area"] == "north", "year"], default=2010)
    recorded: set[int] = set()
    if northern_catches is not None:
        taken, recorded = _with_northern_catches(taken, northern_catches)
    stop = max(stop, max(taken["year"], default=0) + 1)
    years = [year for year in range(last + 1, stop) if year not in recorded]
    if years:
        stand_in = {"year": years, "area": "north", "sex": "unknown", "catch": STAND_IN_CATCH}
        taken = pd.concat([taken, pd.DataFrame(stand_in)])
    taken.attrs = attrs
    return taken, years


SETTINGS = Settings  # Its fields are the further arguments of `read_study`.


def read_study(
    *,
    catches: Source | None = None,
    surveys: Source | None = None,
    shore_counts: Source | None = None,
    pcfg_estimates: Source | None = None,
    northern_catches: Source | None = None,
    die_offs: Source | None = None,
    trials: Source | None = None,
    plans: Source | None = None,
    first_year: int | None = None,
    loss_rate: float | None = None,
    **settings: Any,
) -> MakahStudy:
    """As for `pcfg`, with these further arguments.

    shore_counts, pcfg_estimates: one series each, in place of that series in `surveys`.
    northern_catches: in place of those in the north, for its years. Later years that no table covers
        take a stand-in.
    loss_rate: in place of that of every trial.
    """
    chosen = Settings(**settings)
    taken = read_catches(data_path("gray/catches.csv") if catches is None else catches)
    seen = _surveys(surveys, {SHORE: shore_counts, PCFG_RANGE: pcfg_estimates})
    stop = max(seen["year"].max() + 1, min(int(first_year or 0), 2300))
    taken, stand_in_years = _with_stand_in(taken, northern_catches, stop)
    known = every_trial(data_path("gray/makah_trials.csv") if trials is None else trials)
    if loss_rate is not None:
        rate = check_number("loss_rate", loss_rate, 0, 1)
        known = {name: replace(trial, loss_rate=rate) for name, trial in known.items()}
    found = MakahStudy(assembled(taken, seen, first_year, die_offs), known, plans, chosen)
    if stand_in_years:
        years = runs_of(stand_in_years)
        found.stand_ins = (
            f"Northern catches in {years} are a stand-in of {STAND_IN_CATCH} a year.",
        )
    return found
