"""The management of one stock: how it is surveyed, and the closed loop that runs it under a rule."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from whaletrials.errors import check_number, check_whole
from whaletrials.numerics.kernel import Array
from whaletrials.numerics.lanes import in_lanes
from whaletrials.population.logistic import LogisticStock
from whaletrials.population.single_stock import ONE_PLUS, Stock
from whaletrials.rules.rule import Rule
from whaletrials.surveys.series import Estimate, Series
from whaletrials.surveys.sightings import EARLIEST_SURVEY, Sightings
from whaletrials.trials.loop import Futures, RuleManager, closed_loop
from whaletrials.trials.record import Record

_STANDARD_CV = 0.2
_MOST_YEARS = {"survey_interval": 1000, "survey_lag": EARLIEST_SURVEY, "decision_interval": 1000}


@dataclass(frozen=True)
class Monitoring:
    """How a stock is surveyed, and how often its limit is set.

    Attributes:
        survey_bias: it multiplies every future estimate.
        survey_cv: as reported when the stock is at 0.6 K. Unreported variance comes on top of it.
        survey_interval: the years between surveys.
        survey_lag: the years from a survey to the first limit that may use it.
        decision_interval: the years for which a limit stands.
    """

    survey_bias: float = 1.0
    survey_cv: float = _STANDARD_CV
    survey_interval: int = 5
    survey_lag: int = 1
    decision_interval: int = 5

    def __post_init__(self) -> None:
        check_number("survey_bias", self.survey_bias, 0.01, 100)
        check_number("survey_cv", self.survey_cv, 0.001, 3)
        for name, most in _MOST_YEARS.items():
            object.__setattr__(self, name, check_whole(name, getattr(self, name), 1, most))

    @property
    def years_to_first_survey(self) -> int:
        """The years from the start of management to the first survey that falls within it.

        Surveys are `survey_interval` years apart, counted from `survey_lag` years before the first limit.
        """
        return -self.survey_lag % self.survey_interval

    def errors(self, pristine: Array) -> Sightings:
        """The survey's errors. The unreported part is that of the standard trials, whatever the CV.

        Args:
            pristine: the whales aged 1+ before any catch, by replicate.
        """
        theta2 = (self.survey_cv / _STANDARD_CV) ** 2
        # A survey with more sightings also knows its own CV better.
        freedom = max(5, round(2.9 / (0.032 * theta2 + 0.113) - 1))
        return Sightings.with_extra_variance(pristine, theta2=theta2, eta=1.0, freedom=freedom)

    def manage(
        self,
        stock: Stock | LogisticStock,
        rule: Rule,
        futures: Futures,
        years: range,
        first_survey: int,
        *,
        surveys: Sequence[Estimate] = (),
        past_catches: Array,
        most: float = np.inf,
        multiplier: Array | float = 1.0,
    ) -> Array:
        """Run a stock under a rule, and return the whales landed[year of management, replicate].

        Limits, and the catches that the rule sees, are landed whales. The stock is left with its sizes,
        and with the deaths as its catches.

        Args:
            stock: it has been taken through its history, and has room for the years to come.
            rule: it sets each limit.
            futures: which replicates these are.
            years: of management.
            first_survey: the year of the first simulated survey.
            surveys: the real ones so far.
            past_catches: the whales on record for each year of the history.
            most: no more whales than this are landed in a year, whatever the limit.
            multiplier: the whales that die for each one that is landed, by replicate.
        """
        first_year = years.stop - len(stock.catches)
        replicates = len(futures.replicates)
        reported = in_lanes(past_catches, replicates)
        landed = np.zeros((len(years), replicates))

        def true_size(year: int) -> Array:
            return stock.sizes[ONE_PLUS, year - first_year]

        def catches_on_record() -> Array:
            return np.vstack([reported, landed])

        def advance(start: int, stop: int, limit: Array) -> None:
            allowed = np.minimum(limit, most)
            stock.advance(start - first_year, stop - first_year, allowed * multiplier)
            deaths = stock.catches[start - first_year : stop - first_year]
            landed_now = landed[start - years.start : stop - years.start]
            landed_now[:] = allowed
            # A stock that has too few whales gives less than the limit.
            np.divide(deaths, multiplier, out=landed_now, where=deaths < allowed * multiplier)

        simulated = futures.surveys(
            process="survey",
            errors=self.errors(stock.pristine[ONE_PLUS]),
            years=range(first_survey, years.stop, self.survey_interval),
            lag=self.survey_lag,
            true=true_size,
            bias=self.survey_bias,
            start=years.start,
        )
        record = Record(
            first_year=first_year,
            catches=catches_on_record,
            surveys=Series([*surveys, *simulated], replicates),
        )
        decisions = years[:: self.decision_interval]
        manager = RuleManager(rule=rule, record=record, years=decisions, futures=futures)
        closed_loop(advance, managers=[manager], years=years)
        return landed
