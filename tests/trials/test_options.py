"""Every study refuses an option that it has not declared, and suggests the nearest."""

import functools

import pandas as pd
import pytest

import whaletrials as wt
from whaletrials.trials.study import Study

STUDIES = [
    "pcfg",
    "makah_hunt",
    "fin",
    "na_minke",
    "wnp_minke",
    "gray_rangewide",
    wt.data_path("two_stocks"),
]


@pytest.fixture(scope="module", params=STUDIES, ids=lambda name: getattr(name, "name", name))
def study(request):
    return wt.read_study(request.param)


def test_condition_and_check_suggest_their_own_options(study):
    for method in (study.condition, study.check):
        with pytest.raises(wt.InputError, match=r"option 'replicate'\. Did you mean 'replicates'"):
            method(replicate=3)


def test_project_and_check_suggest_each_declared_option(study):
    def never(fits, variants, options):
        pytest.fail("The projection was started.")

    fits = study._fits(wt.Result(pd.DataFrame()), never)
    assert study.options.names()
    for name in study.options.names():
        for method in (fits.project, study.check):
            with pytest.raises(wt.InputError, match=f"Did you mean '{name}'"):
                method(**{f"{name}_": 1})


def test_check_refuses_a_variant_or_a_flag_that_project_would(study):
    with pytest.raises(wt.InputError):
        study.check(variants="no such variant")
    if "keep_replicates" in study.options.names():
        with pytest.raises(wt.InputError, match="keep_replicates must be true or false"):
            study.check(keep_replicates="perhaps")


def test_an_option_of_another_study_is_refused():
    with pytest.raises(wt.InputError, match="Unknown option 'triggers'"):
        wt.read_study("pcfg").check(triggers=False)
    wt.read_study("makah_hunt").check(triggers=False)


@pytest.mark.parametrize("name", STUDIES, ids=lambda name: getattr(name, "name", name))
def test_read_study_suggests_a_table(name):
    with pytest.raises(wt.InputError, match="Did you mean 'surveys'"):
        wt.read_study(name, survey="mine.csv")


@pytest.mark.parametrize(
    ("name", "mistyped", "meant"),
    [("pcfg", "prior", "priors"), ("na_minke", "past_mixin", "past_mixing")],
)
def test_read_study_suggests_a_setting(name, mistyped, meant):
    with pytest.raises(wt.InputError, match=f"Did you mean '{meant}'"):
        wt.read_study(name, **{mistyped: 1})


def test_a_users_subclass_keeps_its_decorators_its_overrides_and_its_own_keywords():
    def logged(method):
        @functools.wraps(method)
        def wrapper(*arguments, verbose=False, **keywords):
            return "logged", method(*arguments, **keywords)

        return wrapper

    class Mine(Study):
        @logged
        def condition(self, trials="all"):
            return "mine"

        def check(self, trials="all", variants="all", **options):
            return options

    class Unchanged(Mine):
        pass

    class Changed(Mine):
        def condition(self, trials="all"):
            return "changed"

    class Both(Unchanged, Changed):
        pass

    assert Mine().condition(verbose=True) == ("logged", "mine")
    assert Mine().check(replicates=2) == {"replicates": 2}
    assert Both().condition() == "changed"
