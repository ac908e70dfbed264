"""Conditioning and projection, for any study that is made of multi-stock trials."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from whaletrials.errors import MOST_YEARS, InputError, check_flag, check_names, check_whole, choose
from whaletrials.files.results import Result
from whaletrials.fitting.search import Fit, check_bootstrap, fit_all
from whaletrials.multistock.fits import Summary, conditioned
from whaletrials.multistock.future import Future, Regime
from whaletrials.multistock.problem import Problem
from whaletrials.multistock.variants import check_surveyed, descriptions
from whaletrials.rules.plausibility import implausible_settings
from whaletrials.rules.rule import Rule
from whaletrials.running.streams import check_seed
from whaletrials.trials.study import Fits, Study, chosen_trials, merged, news_of_management
from whaletrials.trials.variant_trials import Case, check_size, rules_by_suffix, run_variants

_OPTIONS = ("tuning", "rule", "years", "replicates", "keep_replicates")


class _Request(NamedTuple):
    """Projections that have been checked."""

    regimes: dict[str, Regime]
    rules: dict[str, Rule]
    replicates: int


class MultiStockStudy(Study):
    """A subclass says how its tables make each trial's `problem` and `regime`."""

    _variants: pd.DataFrame  # From `read_variants`.

    @abstractmethod
    def problem(self, trial: str) -> Problem:
        """A trial's model and data. Raises if they do not suit each other."""

    @abstractmethod
    def regime(self, trial: str, variants: list[str], years: range) -> Regime:
        """How a trial is surveyed and managed under these variants. It may take further options."""

    def chosen(self, trials: Any) -> list[str]:
        """The trials that these names ask for."""
        return chosen_trials(trials, self.tables["trials"].index, {})

    def search(self, starts: int | None) -> tuple[int, int | None]:
        """The starts for a best fit, and the most for a bootstrap fit."""
        return starts or 12, 3

    def compare_fits(self, result: Result) -> Result:
        """The result with any published values that apply to it."""
        return result

    def compare_futures(
        self, result: Result, bootstrap: bool, options: Mapping[str, Any]
    ) -> Result:
        """The same for projections, which were made with these options."""
        return result

    def _problems(self, trials: Any, replicates: int) -> tuple[dict[str, Problem], int]:
        self._check_unedited()
        problems = {name: self.problem(name) for name in self.chosen(trials)}
        models = [problem.model for problem in problems.values()]
        widths = [len(m.hunts) + len(m.stocks) * len(m.groups) * len(m.curves) for m in models]
        stored = 4 * len(models[0].years) * max(widths) + 100 * len(models)
        return problems, check_bootstrap(replicates, stored)

    def _request(
        self,
        problems: Mapping[str, Problem],
        variants: Any,
        replicates: int,
        *,
        tuning: Any = "C",
        rule: Any = (),
        years: int = 100,
        **options: Any,
    ) -> _Request:
        names = choose("variant", variants, self._variants["variant"].unique())
        check_names("option", options, [*_OPTIONS, *(self.regime.__kwdefaults__ or ())])
        rules, years = rules_by_suffix(tuning, rule), check_whole("years", years, 10, MOST_YEARS)
        regimes, series = {}, 0
        for trial, problem in problems.items():
            model = problem.model
            managed = range(model.years.stop, model.years.stop + years)
            regimes[trial] = self.regime(trial, names, managed, **options)
            check_surveyed(self._variants, regimes[trial])
            series = max(series, len(model.stocks) + 2 * len(model.areas))
        runs = len(problems) * (1 + len(names) * len(rules))
        return _Request(regimes, rules, replicates and check_size(replicates, runs, years, series))

    def check(
        self,
        trials: Any = "all",
        variants: Any = "all",
        *,
        replicates: int = 0,
        starts: int | None = None,
        **options: Any,
    ) -> None:
        """Raise whatever `condition` and `project` would on these arguments, without any work.

        With `variants` of None, only the conditioning is checked.
        """
        check_flag("keep_replicates", options.pop("keep_replicates", False))
        check_whole("starts", 1 if starts is None else starts, 1, 1000)
        problems, replicates = self._problems(trials, replicates)
        if variants is not None:
            self._request(problems, variants, replicates, **options)

    def condition(
        self, trials: Any = "all", *, replicates: int = 0, seed: int = 1, starts: int | None = None
    ) -> Fits:
        """Fit each trial to the data from several `starts`, with `replicates` bootstrap fits."""
        problems, replicates = self._problems(trials, replicates)
        search = self.search(None if starts is None else check_whole("starts", starts, 1, 1000))
        fits = fit_all(list(problems.values()), *search, replicates, check_seed(seed))
        pairs = zip(problems.items(), fits, strict=True)
        result = conditioned([Summary(*each, fit, seed) for each, fit in pairs])
        about = self.tables["trials"].loc[list(problems), ["weight", "description"]].reset_index()
        result = result.extended(trials=about)
        if self.synthetic:
            invented = "These data are invented: the results say nothing of any real whale."
            result = result.extended(warnings=[invented])
        return self._fits(self.compare_fits(result), partial(self._project, problems, fits, seed))

    def _project(
        self,
        problems: Mapping[str, Problem],
        fits: Sequence[Fit],
        seed: int,
        past: Result,
        variants: Any,
        *,
        replicates: int | None = None,
        keep_replicates: bool = False,
        **options: Any,
    ) -> Result:
        fitted = fits[0].points.shape[1] - 1
        count = check_whole("replicates", (fitted or 100) if replicates is None else replicates, 2)
        if 0 < fitted < count:
            raise InputError("replicates: there must be a bootstrap fit for each one projected.")
        request = self._request(problems, variants, count, **options)
        cases = [
            case_of(name, Future(problem, request.regimes[name], fit.points))
            for (name, problem), fit in zip(problems.items(), fits, strict=True)
        ]
        keep_replicates = check_flag("keep_replicates", keep_replicates)
        future = run_variants(cases, request.rules, count, seed, keep_replicates)
        regime = request.regimes[cases[0].name]
        words = descriptions(self._variants)
        labels = [
            (name + suffix, words[name] + (f", by {suffix.strip()}" if suffix else ""))
            for suffix in request.rules
            for name in regime.variants
        ]
        newest = regime.surveys.groupby("area")["year"].max().to_dict()
        used = {a for v in regime.variants.values() for g in v.groups for s in g for a in s.areas}
        news = news_of_management(
            regime.years.start, {a: y for a, y in newest.items() if a in used}
        )
        future.data.attrs["management"] = news
        result = merged(past, future).extended(
            warnings=implausible_settings(request.rules.values()),
            variants=pd.DataFrame(labels, columns=["variant", "description"]),
        )
        return self.compare_futures(result, bool(fitted), options)


def case_of(name: str, future: Future) -> Case:
    """A conditioned trial, as the multi-area loop takes it."""
    model, regime = future.problem.model, future.regime
    return Case(
        *(name, future.build, regime.variants, regime.years, model.stocks, regime.hunted),
        *(model.productivity, regime.equivalent_interval),
        grounds=model.areas if regime.by_ground else (),
    )
