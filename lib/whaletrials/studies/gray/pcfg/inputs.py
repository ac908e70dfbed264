"""The catches and surveys of the eastern gray whales, as the two-stock model needs them.

Equations and tables are those of IWC (2013), Annex E, Appendix 2.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from whaletrials.errors import InputError, check_whole, choose_one
from whaletrials.files import published, series
from whaletrials.files.choices import Source
from whaletrials.files.instructions import read_instructions
from whaletrials.files.reading import Reading, reading_of, warn
from whaletrials.files.table import YEAR, Column, check_years, read_table, refuse
from whaletrials.files.workspace import data_path
from whaletrials.numerics.kernel import Array
from whaletrials.studies.gray.pcfg.die_offs import die_off_parameter
from whaletrials.studies.gray.pcfg.dynamics import FIRST_YEAR

# Catches are recorded by stratum (A.3 and Table 2). Each has the PCFG's share of a catch there,
# and a mean incidental catch in whales a year.
STRATA = ("north", "pcfg_dec_may", "pcfg_jun_nov", "south")
PCFG_SHARES = np.array([0.0, 0.3, 1.0, 0.01])
INCIDENTAL = np.array([0.0, 2.0, 1.4, 3.4])

SHORE = "shore"  # Counts of both stocks as they migrate past California.
PCFG_RANGE = "pcfg_41_52n"  # Estimates of the PCFG in its whole range, from 41 to 52°N.
HUNT_RANGE = "pcfg_or_svi"  # Those from Oregon to southern Vancouver Island, near the Makah hunt.
SERIES = (SHORE, PCFG_RANGE, HUNT_RANGE)

LATEST_FIRST_YEAR = 2300
_PAPERS_FIRST_YEAR = 2011
_MOST_ESTIMATES = 300
_DISCOVERY_YEAR = 1998  # The first PCFG estimate is biased low, and was not fitted.
_FULL_INCIDENTAL_YEAR = 1999
# The stand-in covariance between two log shore counts: if both are early, and otherwise.
_LAST_EARLY_COUNT = 1986
_EARLY_COVARIANCE = 0.00333
_LATER_COVARIANCE = 0.0022


@dataclass(frozen=True)
class Inputs:
    """Everything observed before management begins.

    Attributes:
        first_year: the first year of management.
        catches: whales taken by whaling, as [year, stratum, sex] from 1930.
        surveys: every estimate, with the columns `year`, `area`, `estimate` (whales) and `cv`.
        biases: the `bias` of the PCFG's estimate in a `year`, under each `hypothesis`.
        die_offs: the `scenario`, `first_year` and `last_year` of each, and the `lowest` and
            `highest` ends of the prior on its yearly survival.
        tables: the catches, surveys and die-offs as they were read.
        as_published: whether all of this is the paper's.
        readings: the account of each table that was read.
    """

    first_year: int
    catches: Array
    surveys: pd.DataFrame
    biases: pd.DataFrame
    die_offs: pd.DataFrame
    tables: dict[str, pd.DataFrame]
    as_published: bool = False
    readings: tuple[Reading, ...] = ()

    def series(self, area: str) -> pd.DataFrame:
        """The estimates for one `area`."""
        return self.surveys[self.surveys["area"] == area]

    def fitted(self, area: str) -> pd.DataFrame:
        """The estimates for an `area` that enter the likelihood."""
        surveys = self.series(area)
        if area == PCFG_RANGE:
            return surveys[surveys["year"] > _DISCOVERY_YEAR]
        return surveys

    def die_off_priors(self, scenario: str) -> dict[str, tuple[float, float]]:
        """The prior on each yearly survival, for the die-offs of this `scenario` and of every one.

        A die-off that starts after the last shore count cannot be estimated, and is left out.
        """
        applies = self.die_offs["scenario"].isin(["", self._known_scenario(scenario)])
        is_counted = self.die_offs["first_year"] <= self.series(SHORE)["year"].max()
        die_offs = self.die_offs[applies & is_counted].sort_values("first_year")
        overlaps = die_offs["first_year"] <= die_offs["last_year"].shift()
        refuse(die_offs, overlaps, "first_year", "it overlaps another die-off")
        priors = {}
        for die_off in die_offs.itertuples():
            name = die_off_parameter(die_off.first_year, die_off.last_year)
            priors[name] = (die_off.lowest, die_off.highest)
        return priors

    def _known_scenario(self, scenario: str) -> str:
        """A scenario as the table of die-offs spells it, or "" for none."""
        if not scenario:
            return ""
        known = [name for name in self.die_offs["scenario"].unique() if name]
        if not known:
            warn(
                self.die_offs,
                f"it names no scenario, so a trial's die_offs of {scenario!r} has no effect.",
            )
            return ""
        return choose_one("scenario of die-offs", scenario, known)

    def removals(self, incidental_factor: float, whaling: bool = True) -> Array:
        """The whales that each stock has lost, as [stock, year, sex] from 1930.

        Incidental catch doubles from 1930 to 1999, and then stays level (A3.3). Half is of each sex.

        Args:
            incidental_factor: it multiplies all incidental catch.
            whaling: whether to include the catches of whalers.
        """
        shares = np.array([1 - PCFG_SHARES, PCFG_SHARES])  # [stock, stratum]
        years_to_go = _FULL_INCIDENTAL_YEAR - np.arange(FIRST_YEAR, self.first_year)
        ramp = np.minimum(1, 1 - 0.5 * years_to_go / (_FULL_INCIDENTAL_YEAR - FIRST_YEAR))
        full_incidental = incidental_factor * (shares @ INCIDENTAL)
        incidental = full_incidental[:, None, None] * ramp[:, None] / 2
        catches = self.catches if whaling else np.zeros_like(self.catches)
        # Summed over strata (a), for each stock (s), year (y) and sex (x).
        return np.einsum("sa,yax->syx", shares, catches) + incidental


def read_catches(source: Source | None) -> pd.DataFrame:
    """Catches by stratum, from a `source` or else from the bundled table."""
    return series.read_catches(data_path("gray/catches.csv") if source is None else source, STRATA)


def read_surveys(source: Source | None) -> pd.DataFrame:
    """The three series of estimates, from a `source` or else from the bundled table."""
    if source is None:
        source = data_path("gray/abundance.csv")
    surveys = series.read_surveys(source, SERIES, zeros=False)
    check_years(surveys, first=FIRST_YEAR)
    return surveys


def _die_offs(source: Source | None, last_count: int) -> pd.DataFrame:
    """A user's table of die-offs or the bundled one, given the year of the last shore count."""
    columns = [
        Column("scenario", "text", default="", groups=True),
        Column("first_year", "year", low=1969),
        Column("last_year", "year", high=2400, not_below="first_year"),
        Column("lowest", low=0.1, high=2, default=0.5),
        Column("highest", low=0.1, high=2, default=1.0),
    ]
    table = read_instructions(
        data_path("gray/die_offs.csv") if source is None else source,
        columns,
        "die-off",
        key=["scenario", "first_year"],
        may_be_empty=True,
    )
    refuse(table, table["highest"] <= table["lowest"], "highest", "it must be above lowest")
    if source is not None and (table["first_year"] > last_count).any():
        warn(
            table,
            f"a die-off that starts after the last shore count, of {last_count}, cannot be "
            "estimated and is left out.",
        )
    return table


def _survey_biases() -> pd.DataFrame:
    columns = [Column("hypothesis", "text"), YEAR, Column("bias", low=0.01)]
    source = data_path("gray/survey_bias.csv")
    return read_table(source, columns, "bias", key=["hypothesis", "year"])


def read_inputs(
    catches: Source | None = None,
    surveys: Source | None = None,
    first_year: int | None = None,
    die_offs: Source | None = None,
) -> Inputs:
    """Read and check the data. Each table that is not given is the bundled one.

    Args:
        catches: whales taken, by year, stratum (`area`) and sex.
        surveys: the three series of estimates, by year and `area`.
        first_year: of management. It is the year after the data end, unless a later one is given.
        die_offs: the years in which the north stock has an estimated survival of its own.
    """
    return assembled(
        catches=read_catches(catches),
        surveys=read_surveys(surveys),
        first_year=first_year,
        die_offs=die_offs,
    )


def assembled(
    catches: pd.DataFrame, surveys: pd.DataFrame, first_year: int | None, die_offs: Source | None
) -> Inputs:
    """See `read_inputs`. Here the catches and the surveys have been read already."""
    last_count = max(surveys.loc[surveys["area"] == SHORE, "year"], default=0)
    die_off_table = _die_offs(die_offs, last_count)

    last_data = int(max([*catches["year"], surveys["year"].max()]))
    earliest = max(last_data + 1, _PAPERS_FIRST_YEAR)
    if first_year is None:
        first_year = earliest
    first_year = check_whole("first_year", first_year, earliest, LATEST_FIRST_YEAR)
    series.remark_on_early_end(catches, last_year=first_year - 1)

    biases = _survey_biases()
    all_tables = (catches, surveys, biases, die_off_table)
    inputs = Inputs(
        first_year=first_year,
        catches=series.catch_array(catches, range(FIRST_YEAR, first_year), STRATA),
        surveys=surveys[["year", "area", "estimate", "cv"]].reset_index(drop=True),
        biases=biases,
        die_offs=die_off_table,
        tables={"catches": catches, "surveys": surveys, "die_offs": die_off_table},
        as_published=first_year == earliest and published.applies("gray", *all_tables),
        readings=tuple(reading_of(table) for table in all_tables),
    )
    for area in SERIES:
        if not 0 < len(inputs.fitted(area)) <= _MOST_ESTIMATES:
            raise InputError(
                f"{surveys.attrs['source']}: area {area!r} needs from 1 to {_MOST_ESTIMATES} "
                "usable estimates."
            )
    return inputs


def log_covariance(surveys: pd.DataFrame, area: str) -> Array:
    """A stand-in for the covariance of the log estimates, which the paper does not print.

    Shore counts share their correction factors: 0.00333 between any two up to 1986, and otherwise
    0.0022. A count more precise than that shares at most nine tenths of its variance. The PCFG's
    estimates are taken to be independent.

    Args:
        surveys: the `year` and `cv` of each estimate of one series.
        area: the name of that series.
    """
    variances = surveys["cv"].to_numpy() ** 2
    if area != SHORE:
        return np.diag(variances)
    is_early = (surveys["year"] <= _LAST_EARLY_COUNT).to_numpy()
    shared = np.where(np.outer(is_early, is_early), _EARLY_COVARIANCE, _LATER_COVARIANCE)
    shrinkage = np.sqrt(np.minimum(0.9 * variances / np.diag(shared), 1))
    covariance = shared * np.outer(shrinkage, shrinkage)
    np.fill_diagonal(covariance, variances)
    return covariance
