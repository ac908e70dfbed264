"""Conditioning and projection, for any study that is made of multi-stock trials."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple

import pandas as pd

from whaletrials.errors import MOST_YEARS, InputError, Names, check_flag, check_whole, choose
from whaletrials.fitting.search import Fit, check_bootstrap, fit_all
from whaletrials.multistock.determined import Intervals, size_intervals
from whaletrials.multistock.fits import FittedTrial, conditioned, fitted_trial
from whaletrials.multistock.future import Future, Regime
from whaletrials.multistock.problem import Problem
from whaletrials.multistock.refits import Refit, refit_for, refit_statistics, unexplained_falls
from whaletrials.multistock.variants import check_surveyed, descriptions
from whaletrials.results.joining import merged
from whaletrials.results.result import Result
from whaletrials.rules.plausibility import implausible_settings
from whaletrials.rules.rule import Rule, RuleChoice, RuleChoices
from whaletrials.running.progress import notice
from whaletrials.running.streams import check_seed
from whaletrials.trials.options import Options
from whaletrials.trials.study import Fits, Study, chosen_trials, news_of_management
from whaletrials.trials.variant_trials import Case, check_size, rules_by_suffix, run_variants

_MOST_STARTS = 1000
_USUAL_REPLICATES = 100
_INVENTED = "These data are invented: the results say nothing of any real whale."


@dataclass(frozen=True, kw_only=True)
class MultiStockOptions(Options):
    """What `project` can be told in any study of several stocks.

    Attributes:
        tuning: of the Catch Limit Algorithm, which every variant runs.
        rule: further rules. Every variant runs each of them too.
        years: of management.
        replicates: the number of futures. By default there is one for each bootstrap fit, or else
            100 from the best fit.
        keep_replicates: whether to keep each replicate's trajectories, and not only their bands.
    """

    tuning: RuleChoice = "C"
    rule: RuleChoices = ()
    years: int = 100
    replicates: int | None = None
    keep_replicates: bool = False

    def added(self) -> dict[str, Any]:
        """The options that a study's own subclass has added to these, by name."""
        usual = MultiStockOptions.names()
        return {name: value for name, value in vars(self).items() if name not in usual}


class _Request(NamedTuple):
    """Projections that have been checked."""

    regimes: dict[str, Regime]  # By trial.
    rules: dict[str, Rule]  # By what follows a variant's name in its label.


class _Conditioned(NamedTuple):
    """What projections need of the fits. Each mapping is by trial."""

    problems: dict[str, Problem]
    fits: dict[str, Fit]
    refits: dict[str, Refit]  # For those that have a misfit.
    starts: int | None
    seed: int


class MultiStockStudy(Study):
    """A subclass says how its tables make each trial's `problem` and `regime`."""

    options: ClassVar[type[MultiStockOptions]] = MultiStockOptions
    _profiles_sizes = False  # Whether to find by profile how well the data fix each stock's size.
    _variants: pd.DataFrame  # From `read_variants`.

    @abstractmethod
    def problem(self, trial: str) -> Problem:
        """The model and data of a `trial`. It raises if they do not suit each other."""

    @abstractmethod
    def regime(self, trial: str, variants: list[str], years: range) -> Regime:
        """How a trial is surveyed and managed. It is also given any options that the study has added.

        Args:
            trial: its name.
            variants: the names of those to be run.
            years: of management.
        """

    def chosen(self, trials: Names) -> list[str]:
        """The names of the `trials` that a user asks for."""
        return chosen_trials(trials, self.tables["trials"].index, sets={})

    def search(self, starts: int | None) -> tuple[int, int | None]:
        """The starts for a best fit, and the most for a bootstrap fit, if a user asks for `starts`."""
        return starts or 12, 3

    def compare_fits(self, result: Result) -> Result:
        """The `result` of conditioning, with any published values that apply to it."""
        return result

    def compare_futures(self, result: Result, bootstrap: bool, options: Any) -> Result:  # noqa: ANN401 (each study has its own record)
        """The result of projections, with any published values that apply to it.

        Args:
            result: the projections.
            bootstrap: whether they start from bootstrap fits, and not all from the best fit.
            options: those that they were made with.
        """
        return result

    def check(
        self,
        trials: Names = "all",
        variants: Names = "all",
        *,
        replicates: int = 0,
        starts: int | None = None,
        **options: object,
    ) -> None:
        """Raise whatever `condition` and `project` would on these arguments, without any work.

        Args:
            trials: as for `condition`.
            variants: as for `project`. With None, only the conditioning is checked.
            replicates: the number of bootstrap fits.
            starts: as for `condition`.
            **options: as for `project`.
        """
        self._refuse_unknown(options)
        given = self.options.given(**options)
        check_flag("keep_replicates", given.keep_replicates)
        _check_starts(starts)
        problems = self._problems(trials)
        replicates = _check_bootstrap(problems, replicates)
        if variants is not None:
            self._request(problems, variants, replicates, given)

    def condition(
        self,
        trials: Names = "all",
        *,
        replicates: int = 0,
        seed: int = 1,
        starts: int | None = None,
    ) -> Fits:
        """Fit each trial to the data.

        Args:
            trials: their names, or "all".
            replicates: the number of bootstrap fits for each.
            seed: it fixes every random draw, here and in the projections.
            starts: the number of points from which the best fit is sought. Each study has a default.
        """
        problems = self._problems(trials)
        replicates = _check_bootstrap(problems, replicates)
        fits = self._fitted(problems, _check_starts(starts), replicates, check_seed(seed))
        fitted = self._summarised(problems, fits, seed)
        about = self.tables["trials"].loc[list(problems), ["weight", "description"]].reset_index()
        result = conditioned(list(fitted.values())).extended(trials=about)
        result = result.extended(unexplained_falls(result))
        if self.synthetic:
            result = result.extended(warnings=[_INVENTED])

        refits = {}
        for trial, fit_check in result.frame("fit_check").groupby("trial", sort=False):
            name = str(trial)
            if refit := refit_for(problems[name], fitted[name].series, fit_check):
                refits[name] = refit
        kept = _Conditioned(problems=problems, fits=fits, refits=refits, starts=starts, seed=seed)
        return self._fits(self.compare_fits(result), partial(self._project, kept))

    def _fitted(
        self, problems: Mapping[str, Problem], starts: int | None, replicates: int, seed: int
    ) -> dict[str, Fit]:
        best_starts, bootstrap_starts = self.search(starts)
        fits = fit_all(
            list(problems.values()),
            starts=best_starts,
            restarts=bootstrap_starts,
            replicates=replicates,
            seed=seed,
        )
        return dict(zip(problems, fits, strict=True))

    def _summarised(
        self, problems: Mapping[str, Problem], fits: Mapping[str, Fit], seed: int
    ) -> dict[str, FittedTrial]:
        intervals: list[Intervals] = [{}] * len(problems)
        if self._profiles_sizes:
            intervals = size_intervals(list(problems.values()), list(fits.values()))
        return {
            trial: fitted_trial(trial, problems[trial], fits[trial], seed=seed, intervals=of_sizes)
            for trial, of_sizes in zip(problems, intervals, strict=True)
        }

    def _problems(self, trials: Names) -> dict[str, Problem]:
        self._check_unedited()
        return {trial: self.problem(trial) for trial in self.chosen(trials)}

    def _request(
        self,
        problems: Mapping[str, Problem],
        variants: Names,
        replicates: int,
        options: MultiStockOptions,
    ) -> _Request:
        names = choose("variant", variants, self._variants["variant"].unique())
        rules = rules_by_suffix(options.tuning, options.rule)
        years = check_whole("years", options.years, 10, MOST_YEARS)
        regimes = {}
        most_series = 0
        for trial, problem in problems.items():
            model = problem.model
            managed = range(model.years.stop, model.years.stop + years)
            regimes[trial] = self.regime(trial, names, managed, **options.added())
            check_surveyed(self._variants, regimes[trial])
            most_series = max(most_series, len(model.stocks) + 2 * len(model.areas))
        if replicates:
            # Each trial also has a run with no commercial catch.
            runs = len(problems) * (1 + len(names) * len(rules))
            check_size(replicates, runs=runs, years=years, series=most_series)
        return _Request(regimes=regimes, rules=rules)

    def _project(
        self, kept: _Conditioned, past: Result, variants: Names, options: MultiStockOptions
    ) -> Result:
        any_fit = next(iter(kept.fits.values()))
        bootstrap_fits = any_fit.points.shape[1] - 1
        wanted = options.replicates
        if wanted is None:
            wanted = bootstrap_fits or _USUAL_REPLICATES
        replicates = check_whole("replicates", wanted, 2)
        if 0 < bootstrap_fits < replicates:
            raise InputError("replicates: there must be a bootstrap fit for each one projected.")
        request = self._request(kept.problems, variants, replicates, options)
        cases = [
            case_of(trial, Future(problem, request.regimes[trial], kept.fits[trial].points))
            for trial, problem in kept.problems.items()
        ]
        future = run_variants(
            cases,
            rules=request.rules,
            replicates=replicates,
            seed=kept.seed,
            keep_replicates=check_flag("keep_replicates", options.keep_replicates),
        )
        if kept.refits:
            refits = self._refits(kept, request, replicates, bootstrap=bootstrap_fits > 0)
            future = future.extended(refits)
        regime = request.regimes[cases[0].name]
        future.data.attrs["management"] = _news(regime)
        result = merged(past, future).extended(
            warnings=implausible_settings(request.rules.values()),
            variants=self._described(list(regime.variants), suffixes=list(request.rules)),
        )
        return self.compare_futures(result, bootstrap=bootstrap_fits > 0, options=options)

    def _refits(
        self, kept: _Conditioned, request: _Request, replicates: int, bootstrap: bool
    ) -> pd.DataFrame:
        """The classes of the trials that have a misfit, when they are fitted with that allowed for."""
        notice(f"Fitting again, to see if a misfit matters: {len(kept.refits)} of the trials.")
        problems = {trial: refit.problem for trial, refit in kept.refits.items()}
        fits = self._fitted(problems, kept.starts, replicates if bootstrap else 0, kept.seed)
        cases = []
        for trial, refit in kept.refits.items():
            future = Future(
                problem=refit.problem,
                regime=request.regimes[trial],
                points=fits[trial].points,
                extra_cvs=refit.extra_cvs,
            )
            cases.append(case_of(trial, future))
        futures = run_variants(cases, rules=request.rules, replicates=replicates, seed=kept.seed)
        fitted = self._summarised(problems, fits, kept.seed)
        rows = [row for trial in fitted.values() for row in trial.summary.rows]
        return refit_statistics(futures.extended(pd.DataFrame(rows)))

    def _described(self, variants: Sequence[str], suffixes: Sequence[str]) -> pd.DataFrame:
        """The label of each variant under each rule, and what it means."""
        meanings = descriptions(self._variants)
        rows = []
        for suffix in suffixes:
            by_rule = f", by {suffix.strip()}" if suffix else ""
            rows += [(name + suffix, meanings[name] + by_rule) for name in variants]
        return pd.DataFrame(rows, columns=["variant", "description"])


def _check_starts(starts: int | None) -> int | None:
    return None if starts is None else check_whole("starts", starts, 1, _MOST_STARTS)


def _check_bootstrap(problems: Mapping[str, Problem], replicates: int) -> int:
    """The number of bootstrap fits, if the histories of them all can be held at once."""
    models = [problem.model for problem in problems.values()]
    most_series = max(
        len(model.hunts) + len(model.stocks) * len(model.groups) * len(model.curves)
        for model in models
    )
    numbers_per_fit = 4 * len(models[0].years) * most_series + 100 * len(models)
    return check_bootstrap(replicates, numbers_per_fit)


def _news(regime: Regime) -> str:
    """When management starts, and how old the estimates are that its variants then go by."""
    by_group = {}
    for areas in regime.assessed_areas():
        by_group[areas] = {
            survey.area: survey.year for survey in sorted(regime.behind_first_limit(areas))
        }
    newest: dict[str, int] = {}
    for years in by_group.values():
        for area, year in years.items():
            newest[area] = max(year, newest.get(area, year))
    # A pooled limit may have to do without a survey that another variant's limit has.
    for areas, years in by_group.items():
        if any(year < newest[area] for area, year in years.items()):
            newest[f"{'+'.join(areas)} together"] = max(years.values())
    return news_of_management(regime.years.start, newest)


def case_of(name: str, future: Future) -> Case:
    """A conditioned trial as the multi-area loop takes it, from its `name` and its `future`."""
    model = future.problem.model
    regime = future.regime
    return Case(
        name=name,
        build=future.build,
        variants=regime.variants,
        years=regime.years,
        stocks=model.stocks,
        hunted=regime.hunted,
        productivity=model.productivity,
        equivalent_interval=regime.equivalent_interval,
        grounds=model.areas if regime.by_ground else (),
    )
