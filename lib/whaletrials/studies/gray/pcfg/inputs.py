"""The catches and surveys of the eastern gray whales, as the two-stock model needs them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from whaletrials.errors import InputError, check_whole, choose_one
from whaletrials.files import published, series
from whaletrials.files.choices import Source
from whaletrials.files.instructions import read_instructions
from whaletrials.files.reading import Reading, reading_of, remark, warn
from whaletrials.files.table import YEAR, Column, read_table, refuse
from whaletrials.files.workspace import data_path
from whaletrials.numerics.kernel import Array
from whaletrials.studies.gray.pcfg.dynamics import FIRST_YEAR

# By stratum (A.3 and Table 2): the PCFG's share of a catch, and the mean incidental catch.
STRATA = ("north", "pcfg_dec_may", "pcfg_jun_nov", "south")
PCFG_SHARES = np.array([0.0, 0.3, 1.0, 0.01])
INCIDENTAL = np.array([0.0, 2.0, 1.4, 3.4])
SHORE, PCFG_RANGE, HUNT_RANGE = "shore", "pcfg_41_52n", "pcfg_or_svi"
_DISCOVERY_YEAR = 1998  # The first PCFG estimate is biased low, and was not fitted.


@dataclass(frozen=True)
class Inputs:
    """Everything observed before `first_year`, when management begins."""

    first_year: int
    catches: Array  # [year, stratum, sex], from 1930.
    surveys: pd.DataFrame  # year, area, estimate, cv
    biases: pd.DataFrame  # hypothesis, year, bias
    die_offs: (
        pd.DataFrame
    )  # scenario, first_year, last_year, and the ends of the prior on survival.
    tables: dict[str, pd.DataFrame]  # As they were read.
    as_published: bool = False
    readings: tuple[Reading, ...] = ()

    def series(self, area: str) -> pd.DataFrame:
        """One series of estimates."""
        return self.surveys[self.surveys["area"] == area]

    def fitted(self, area: str) -> pd.DataFrame:
        """The estimates of a series that enter the likelihood."""
        rows = self.series(area)
        return rows[rows["year"] > _DISCOVERY_YEAR] if area == PCFG_RANGE else rows

    def die_off_priors(self, scenario: str) -> dict[str, tuple[float, float]]:
        """The prior on each yearly survival, for the die-offs of every scenario and of this one."""
        table, known = self.die_offs, [name for name in self.die_offs["scenario"].unique() if name]
        if scenario and not known:
            warn(
                table, f"it names no scenario, so a trial's die_offs of {scenario!r} has no effect."
            )
        chosen = choose_one("scenario of die-offs", scenario, known) if scenario and known else ""
        rows = table[table["scenario"].isin(["", chosen])]
        rows = rows[rows["first_year"] <= self.series(SHORE)["year"].max()].sort_values(
            "first_year"
        )
        refuse(
            rows,
            rows["first_year"] <= rows["last_year"].shift(),
            "first_year",
            "it overlaps another die-off",
        )
        return {
            f"survival_{own.first_year}_{own.last_year}": (own.lowest, own.highest)
            for own in rows.itertuples()
        }

    def removals(self, incidental_factor: float, whaling: bool = True) -> Array:
        """[stock, year, sex]: whaling, and incidental catch that doubles from 1930 to 1999 (A3.3)."""
        shares = np.array([1 - PCFG_SHARES, PCFG_SHARES])
        ramp = np.minimum(1, 1 - 0.5 * (1999 - np.arange(FIRST_YEAR, self.first_year)) / 69)
        incidental = incidental_factor * (shares @ INCIDENTAL)[:, None, None] * ramp[:, None] / 2
        return whaling * np.einsum("sa,yax->syx", shares, self.catches) + incidental


def read_catches(source: Source) -> pd.DataFrame:
    """Catches by stratum."""
    return series.read_catches(source, STRATA)


def read_surveys(source: Source) -> pd.DataFrame:
    """The three series of estimates."""
    seen = series.read_surveys(source, (SHORE, PCFG_RANGE, HUNT_RANGE), zeros=False)
    check_survey_years(seen)
    return seen


def check_survey_years(seen: pd.DataFrame) -> None:
    """Refuse an estimate from before the model starts."""
    cause = f"{{year}} is before {FIRST_YEAR}, when the model starts"
    refuse(seen, seen["year"] < FIRST_YEAR, "year", cause)


def _die_offs(source: Source | None, last_count: int) -> pd.DataFrame:
    columns = [
        Column("scenario", "text", default="", groups=True),
        Column("first_year", "year", low=1969),
        Column("last_year", "year", high=2400, not_below="first_year"),
        Column("lowest", low=0.1, high=2, default=0.5),
        Column("highest", low=0.1, high=2, default=1.0),
    ]
    chosen = data_path("gray/die_offs.csv") if source is None else source
    table = read_instructions(
        chosen, columns, "die-off", key=["scenario", "first_year"], may_be_empty=True
    )
    refuse(table, table["highest"] <= table["lowest"], "highest", "it must be above lowest")
    if source is not None and (table["first_year"] > last_count).any():
        warn(
            table,
            f"a die-off that starts after the last shore count, of {last_count}, cannot be "
            "estimated and is left out.",
        )
    return table


def read_inputs(
    catches: Source | None = None,
    surveys: Source | None = None,
    first_year: int | None = None,
    die_offs: Source | None = None,
) -> Inputs:
    """The bundled tables, or a user's. Management begins the year after the data end, or later."""
    taken = read_catches(data_path("gray/catches.csv") if catches is None else catches)
    seen = read_surveys(data_path("gray/abundance.csv") if surveys is None else surveys)
    return assembled(taken, seen, first_year, die_offs)


def assembled(
    taken: pd.DataFrame, seen: pd.DataFrame, first_year: int | None, die_offs: Source | None
) -> Inputs:
    """The inputs, from catches and surveys that have been read."""
    dying = _die_offs(die_offs, max(seen.loc[seen["area"] == SHORE, "year"], default=0))
    last_catch = int(max([FIRST_YEAR, *taken["year"]]))
    earliest = max(last_catch + 1, int(seen["year"].max()) + 1, 2011)
    first_year = check_whole(
        "first_year", earliest if first_year is None else first_year, earliest, 2300
    )
    if last_catch < first_year - 1:
        remark(
            taken, f"ends in {last_catch}: the missing years up to {first_year - 1} count as zero."
        )
    columns = [Column("hypothesis", "text"), YEAR, Column("bias", low=0.01)]
    biases = read_table(
        data_path("gray/survey_bias.csv"), columns, "bias", key=["hypothesis", "year"]
    )
    amounts = series.catch_array(taken, range(FIRST_YEAR, first_year), STRATA)
    inputs = Inputs(
        first_year,
        amounts,
        seen[["year", "area", "estimate", "cv"]].reset_index(drop=True),
        *(biases, dying, {"catches": taken, "surveys": seen, "die_offs": dying}),
        first_year == earliest and published.applies("gray", taken, seen, biases, dying),
        readings=tuple(map(reading_of, (taken, seen, biases, dying))),
    )
    for area in (SHORE, PCFG_RANGE, HUNT_RANGE):
        if not 0 < len(inputs.fitted(area)) <= 300:
            raise InputError(
                f"{seen.attrs['source']}: area {area!r} needs from 1 to 300 usable estimates."
            )
    return inputs


def log_covariance(surveys: pd.DataFrame, area: str) -> Array:
    """A stand-in for the covariance of the log estimates, which the paper does not print.

    Shore counts share their correction factors: 0.00333 between any two up to 1986, and otherwise
    0.0022. A count more precise than that shares at most nine tenths of its variance.
    """
    variances, early = surveys["cv"].to_numpy() ** 2, (surveys["year"] <= 1986).to_numpy()
    if area != SHORE:
        return np.diag(variances)
    shrink = np.sqrt(np.minimum(0.9 * variances / np.where(early, 0.00333, 0.0022), 1))
    matrix = np.where(np.outer(early, early), 0.00333, 0.0022) * np.outer(shrink, shrink)
    np.fill_diagonal(matrix, variances)
    return matrix
