"""The IWC's standard single-stock trials, by name (IWC 2016, Annex D, item 5.2).

A name such as F2-T1-D4 has these parts.

    F1, F2       MSYR and density dependence refer to ages 1+, or to mature whales. F2 may be left out
    T1, T2, T3   surveys are unbiased, or half of the truth, or half as much again
    D, S, R      management starts at 0.99, 0.6 or 0.3 of K
    1, 4, 7      MSYR, in per cent
"""

import re
from dataclasses import dataclass, fields, replace
from functools import cache
from typing import Any

from whaletrials.errors import InputError, Names, as_list, check_names, check_number, choose_one
from whaletrials.population.equilibrium import Productivity
from whaletrials.population.life_history import life_history
from whaletrials.trials.monitoring import Monitoring

CORE_TRIALS = (
    "T1-D1",
    "T1-S1",
    "T1-R1",
    "T1-D4",
    "T1-R4",
    "T1-D7",
    "T1-R7",
    "T2-D1",
    "T2-R1",
    "T3-D1",
    "T3-S1",
    "T3-R1",
)
STANDARD_LIFE = life_history(
    natural_mortality=(0.04, 0.07),
    age_at_maturity=7,
    maturity_width=1.2,
    age_at_recruitment=7,
    recruitment_width=1.2,
    oldest_age=20,
)
_NAME = re.compile(r"(?:(F\d)-)?(T\d)-([DSR])(\d)")
_COMPONENT = {"F1": "1+", "F2": "mature"}
_SURVEY_BIAS = {"T1": 1.0, "T2": 0.5, "T3": 1.5}
_DEPLETION = {"D": 0.99, "S": 0.6, "R": 0.3}
_ON_BOTH_BASES = [f"{basis}-{name}" for basis in _COMPONENT for name in CORE_TRIALS]


@dataclass(frozen=True)
class Trial:
    """One single-stock trial.

    Attributes:
        name: for its results and messages.
        productivity: the stock's life history and density dependence.
        initial_depletion: its mature whales when management starts, as a share of K.
        monitoring: how it is surveyed, and how often its limit is set.
        reported_catch: the historical catch as reported, over the true one.
    """

    name: str
    productivity: Productivity
    initial_depletion: float
    monitoring: Monitoring
    reported_catch: float = 1.0


@cache
def _productivity(msyr: float, msyl: float, component: str, acts_on: str) -> Productivity:
    """Trials that share a productivity share its solution too."""
    return Productivity(
        life=STANDARD_LIFE,
        msyr=msyr,
        msyl=msyl,
        msyr_on=component,
        density_on=component,
        acts_on=acts_on,
    )


def standard_trial(name: str, **settings: object) -> Trial:
    """The trial with this `name`, such as F1-T1-D1, with any `settings` changed as for `run_trials`."""
    name = choose_one("trial", name, [*CORE_TRIALS, *_ON_BOTH_BASES])
    ((basis, surveys, start, msyr_per_cent),) = _NAME.findall(name)
    usual: dict[str, Any] = {
        "msyr": int(msyr_per_cent) / 100,
        "msyl": 0.6,
        "density_dependence": "fecundity",
        "initial_depletion": _DEPLETION[start],
        "reported_catch": 1.0,
        **vars(Monitoring(survey_bias=_SURVEY_BIAS[surveys])),
    }
    check_names("setting", settings, usual)
    chosen: dict[str, Any] = usual | settings

    productivity = _productivity(
        msyr=chosen["msyr"],
        msyl=chosen["msyl"],
        component=_COMPONENT[basis or "F2"],
        acts_on=chosen["density_dependence"],
    )
    try:
        productivity.resilience  # noqa: B018 (raises if there is none)
    except InputError as error:
        raise InputError(f"Trial {name} is not feasible. {error}") from None
    depletion = check_number("initial_depletion", chosen["initial_depletion"], 0.02, 0.999)
    return Trial(
        name=name,
        productivity=productivity,
        initial_depletion=depletion,
        monitoring=Monitoring(**{field.name: chosen[field.name] for field in fields(Monitoring)}),
        reported_catch=check_number("reported_catch", chosen["reported_catch"], 0, 100),
    )


def standard_trials(names: Names, **settings: object) -> list[Trial]:
    """The trials with these `names`, each once, with any `settings` changed.

    "all" is the 12 core trials on both bases, less any that are not feasible.
    """
    trials = {}
    for asked in as_list(names):
        acts_on = str(settings.get("density_dependence", "fecundity"))
        for name in _feasible_trials(acts_on) if asked == "all" else [asked]:
            trial = standard_trial(name, **settings)
            trials[trial.name] = trial
    if not trials:
        raise InputError("Name at least one trial.")
    return list(trials.values())


def _feasible_trials(acts_on: str) -> list[str]:
    return [
        name
        for name in _ON_BOTH_BASES
        if replace(standard_trial(name).productivity, acts_on=acts_on).feasible
    ]
