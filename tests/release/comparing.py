"""How today's statistics are compared with a release's: the tolerances, and every exception.

A pattern is a regular expression that must match the whole name of a statistic.
"""

import io
from dataclasses import dataclass

import numpy as np
import pandas as pd
from tests.release import stored_value

NUMBERS = ["value", "mc_error", "published"]

# A value may differ from the release's by its tolerance times (its size + NEAR_ZERO). The gaps below
# are the largest found with OPENBLAS_CORETYPE=Nehalem and with NUMBA_CPU_NAME=x86-64-v2.
NEAR_ZERO = 1e-3
USUAL_TOLERANCE = 1e-5  # The largest gap was 6e-8.
TOLERANCES = {
    # An optimiser stops at a slightly different point on each processor.
    "fin_conditioning": 1e-4,  # The largest gap was 3e-7.
    "fin_trials": 1e-4,  # The largest gap was 3e-7.
    "gray_rangewide": 2e-2,  # The largest gap was 8e-4.
    "na_minke_trials": 5e-2,  # The largest gap was 3e-3.
    "wnp_minke": 2e-2,  # The largest gap was 1e-3.
}
# The lowest objective is found much more exactly than the point that gives it. Its largest gap was 2e-6.
OBJECTIVE_TOLERANCE = 1e-3
ERROR_ROUNDING = 1e-3  # `statistics.csv` gives a Monte Carlo error to four figures.


@dataclass(frozen=True)
class Exempt:
    """Statistics that are exempt from a comparison, and the reason."""

    pattern: str
    reason: str
    only_with_key: str | None = None  # If it is given, rows that lack this key are not exempt.

    def covers(self, table):
        covered = table["statistic"].str.fullmatch(self.pattern)
        if self.only_with_key:
            covered &= table[self.only_with_key] != ""
        return covered


# These must still be there, but their values are not compared. `pins.py` holds both models exactly.
BY_NAME_ONLY = {
    "gray_rangewide": [
        Exempt(
            pattern=r"(refit_)?(gamma_[368]|depletion_1930)(_p\d+)?|objective_japan",
            reason="Some of these lie near zero, where the likelihood is flat. They differ by up to "
            "30% between processors.",
        ),
        Exempt(
            pattern=r"doubled_capacity_cost",
            reason="This is a small difference between the objectives of two searches.",
        ),
        Exempt(
            pattern=r".*_at_bound",
            reason="Along a flat direction, a search may stop at a bound or just short of it.",
        ),
    ],
    "na_minke_trials": [
        Exempt(
            pattern=r".*",
            only_with_key="stock",
            reason="The data hardly determine how the whales divide among stocks. Fits whose "
            "objectives differ by 0.02% have stocks whose sizes differ by 5%.",
        ),
        Exempt(
            pattern=r"(initial|lowest|final)_(depletion|mature_females)_p\d+",
            reason="In a sub-area these follow the stocks of each bootstrap fit. They differ by 1% "
            "between processors, and their errors by much more.",
        ),
        Exempt(
            pattern=r"safety_margin_\d+|acceptability(_support)?",
            reason="The worst stock decides these.",
        ),
        Exempt(
            pattern=r"starts_at_minimum",
            reason="This describes the search, whose starts must now be able to supply the catches.",
        ),
    ],
}

SURVEYS_BY_YEAR = (
    "Release 0.2 draws the error of a simulated survey by its year, and not by its place in the series "
    "(commit e2033d0). The errors have the same distribution, but a seed now gives other ones."
)

# What a notebook of release 0.1 gave, and release 0.2 did not. These are held to the values of 0.2.
CHANGED_IN_0_2 = {
    "cla_tuning": [
        Exempt(
            pattern=r".*_p\d+|aav|total_catch_mean|tuned_probability",
            reason=SURVEYS_BY_YEAR,
        ),
        Exempt(
            pattern=r"tuned_probability",
            reason="The adopted tuning aimed at a depletion of 0.72, and 0.1 aimed at 0.723 "
            "(docs/models/cla.md).",
        ),
    ],
    "fin_trials": [
        Exempt(
            pattern=r"(final_.*|.*_catch|lowest_relative_size|threshold_.*)_p\d+|safety_margin_\d+",
            reason=SURVEYS_BY_YEAR,
        ),
        Exempt(
            pattern=r"threshold_.*|safety_margin_\d+",
            reason="The trials that set the thresholds have logistic recruitment, and 0.1 gave them a "
            "knife edge (docs/models/fin.md).",
        ),
    ],
    "gray_rangewide": [
        Exempt(
            pattern=r"with_estimated_growth_(abundance_2012|depletion_2012|objective|resilience)",
            reason="Estimated growth is limited to 0.6 calves a mature female a year, and 0.1 allowed "
            "more (docs/models/gray_rangewide.md).",
        ),
    ],
    "na_minke_trials": [
        Exempt(
            pattern=r"(lowest_relative_size|.*_catch)_p\d+",
            reason=SURVEYS_BY_YEAR,
        ),
        Exempt(
            pattern=r"(objective|survey_sex_ratio|total_abundance_2015)(_p\d+)?",
            reason="The search of release 0.2 goes further (commit a00cfea). It ends at an objective "
            "of 70.064, and that of 0.1 stopped at 70.076.",
        ),
        Exempt(
            pattern=r"first_limit|.*_catch_p\d+",
            reason="Combined surveys take their mean year, and repeats are weighted by inverse variance "
            "(docs/models/na_minke.md). Release 0.1 took the last year, and equal weights.",
        ),
    ],
    "pcfg_trials": [
        Exempt(pattern=r"(?!sampler_).*", reason=SURVEYS_BY_YEAR),
    ],
    "stock_trials": [
        Exempt(
            pattern=r"(final_depletion|lowest_depletion|.*_catch)_p\d+|aav|rank_support_.*",
            reason=SURVEYS_BY_YEAR,
        ),
        Exempt(
            pattern=r"(carrying_capacity|current_.*|extra_cv|msyr)_p\d+"
            r"|probability_above_msyl|sampler_memory",
            reason="The posterior is drawn in eight independent runs, and 0.1 drew it in one (commit "
            "13bfb83). A seed now gives other draws.",
        ),
    ],
    "tutorial": [
        Exempt(pattern=r".*_p\d+|aav|total_catch_mean|tuned_rate", reason=SURVEYS_BY_YEAR),
    ],
}

_ONLY_ABUNDANCE_FAILS = Exempt(
    pattern=r"misfit",
    reason="Only a departure of over 20% in abundance now fails the check of fit, and the model's own "
    "yearly mixing is counted. Other misfits are in `fit_caveats` (docs/trust.md).",
)

# What a release got wrong. These must still be there. The saved notebooks hold today's values.
CORRECTED = {
    "fin_conditioning": [_ONLY_ABUNDANCE_FAILS],
    "fin_trials": [_ONLY_ABUNDANCE_FAILS],
    "na_minke_trials": [_ONLY_ABUNDANCE_FAILS],
    "sakhalin_photo_id": [_ONLY_ABUNDANCE_FAILS],
    "multi_stock_trials": [
        Exempt(
            pattern=r".*_p\d+|safety_margin_\d+|stock_safety_margin_72|.*acceptability.*|first_limit",
            reason="The bootstrap of a user's study lay below its best fit, by half of each survey's CV "
            "squared. It is now centred, and every future starts from it.",
        ),
    ],
    "stock_trials": [
        Exempt(
            pattern=r"(carrying_capacity|current_.*|lowest_size|msyr|growth_rate|extra_cv)_p\d+"
            r"|largest_constant_catch|probability_above_msyl|sampler_(memory|acceptance|r_hat)",
            reason="K is drawn by way of the size at a survey, since drawing it directly was wrong after "
            "heavy whaling. A seed now gives other draws.",
        ),
        Exempt(
            pattern=r"other_prior_.*_p\d+",
            reason="The other prior has eight runs. Two could not give a Monte Carlo error.",
        ),
        Exempt(
            pattern=r"(final_depletion|lowest_depletion|.*_catch)_p\d+|aav|rank_support_.*",
            reason="Simulated surveys are made survey_lag years before a limit. They fell in the years "
            "of the limits, so that every lag up to the interval acted alike.",
        ),
    ],
}


def as_text(statistics):
    table = statistics.drop(columns="allowance", errors="ignore")
    return table.to_csv(index=False, float_format="%.10g", lineterminator="\n")


def from_text(text):
    """Statistics whose keys are text, and are empty where they do not apply."""
    table = pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False)
    table[NUMBERS] = table[NUMBERS].replace("", "nan").astype(float)
    return table


def recorded(name, *, notebook_of, run_by):
    return from_text(stored_value(run_by, f"notebooks_of_{notebook_of}/{name}.csv"))


def covered(table, exemptions):
    rows = pd.Series(False, index=table.index)
    for exemption in exemptions:
        rows |= exemption.covers(table)
    return rows


def beside(released, current):
    """Each released row, with the numbers of the current row that has its keys."""
    keys = [column for column in released if column not in NUMBERS]
    for new_key in current.columns.difference(released.columns):
        current = current[current[new_key] == ""]
    return released.merge(
        current[keys + NUMBERS],
        on=keys,
        how="left",
        suffixes=("", "_now"),
        indicator="found_in",
        validate="one_to_one",
    )


def expected(name, release):
    """What a notebook of a release must give today."""
    table = recorded(name, notebook_of=release, run_by=release)
    if release == "0.1" and name in CHANGED_IN_0_2:
        later = beside(table, recorded(name, notebook_of="0.1", run_by="0.2"))
        changed = covered(table, CHANGED_IN_0_2[name])
        for column in ("value", "mc_error"):
            table[column] = table[column].mask(changed, later[f"{column}_now"])
    return table


def differences(name, released, current):
    """The released rows that are now missing, or whose numbers have moved."""
    rows = beside(released, current)
    tolerance = pd.Series(TOLERANCES.get(name, USUAL_TOLERANCE), index=rows.index)
    is_objective = rows["statistic"] == "objective"
    tolerance[is_objective] = tolerance[is_objective].clip(upper=OBJECTIVE_TOLERANCE)
    size = rows["value"].abs().where(np.isfinite(rows["value"]), 0)
    allowed = tolerance * (size + NEAR_ZERO)

    def has_moved(column, *, rtol, atol):
        now = rows[f"{column}_now"]
        return ~np.isclose(now, rows[column], rtol=rtol, atol=np.asarray(atol), equal_nan=True)

    moved = has_moved("value", rtol=0, atol=allowed)
    moved |= has_moved("mc_error", rtol=ERROR_ROUNDING, atol=allowed)
    moved &= ~covered(rows, BY_NAME_ONLY.get(name, []))
    moved &= ~covered(rows, CORRECTED.get(name, []))
    moved |= has_moved("published", rtol=1e-9, atol=0)
    missing = rows["found_in"] != "both"
    return rows[moved | missing].drop(columns="found_in")


def assert_as_released(name, release, statistics):
    found = differences(name, expected(name, release), from_text(as_text(statistics)))
    shown = found.to_string(max_rows=30)
    assert found.empty, f"{len(found)} statistics of {name} {release} are lost or moved:\n{shown}"
