"""Every name that has moved is still found where it was, and today's code needs none of them."""

import json
import pydoc
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import cloudpickle
import pytest

import whaletrials as wt
from whaletrials.released.names import MOVED_MODULES, MOVED_NAMES

ROOT = Path(__file__).parents[2]


def test_the_imports_of_the_releases_give_todays_objects():
    from whaletrials.files.results import Result, load
    from whaletrials.rules.catalogue import resolve
    from whaletrials.rules.catch_limit import catch_limit
    from whaletrials.studies.own_stock.inputs import assessment
    from whaletrials.trials.advice import CatchLimit

    from whaletrials.population import yields
    from whaletrials.studies import own_stock
    from whaletrials.trials.single_stock import Monitoring

    assert (Result, load, resolve, catch_limit) == (wt.Result, wt.load, wt.resolve, wt.catch_limit)
    assert Monitoring is wt.Monitoring
    assert yields.msy_rate is wt.yields.msy_rate
    assert own_stock.assessment is assessment is wt.own_stock.assessment
    assert CatchLimit.__name__ == "CatchLimit"


@pytest.mark.parametrize("old", MOVED_MODULES)
def test_a_module_that_is_gone_leads_to_modules_that_are_there(old):
    module = import_module(f"whaletrials.{old}")
    for home in MOVED_MODULES[old]:
        assert import_module(f"whaletrials.{home}").__file__
    with pytest.raises(AttributeError, match=f"'whaletrials.{old}' has no attribute 'nothing'"):
        module.nothing  # noqa: B018


@pytest.mark.parametrize("old", MOVED_NAMES)
def test_a_name_that_has_moved_is_found_in_its_old_module(old):
    module = import_module(f"whaletrials.{old}")
    for home, names in MOVED_NAMES[old].items():
        for name in names:
            assert getattr(module, name) is getattr(import_module(f"whaletrials.{home}"), name)


def test_an_old_import_may_be_the_first_line_of_a_program():
    program = (
        "from whaletrials.studies.fin import *\n"
        "from whaletrials.population.yields import *\n"
        "print(Conditioning.__name__, msy_rate.__name__)"
    )
    run = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    )
    assert run.stdout.split() == ["Conditioning", "msy_rate"]


def test_todays_notebooks_use_no_old_name():
    old_names = []
    for module, homes in MOVED_NAMES.items():
        short_name = module.rpartition(".")[2]
        old_names += [f"{short_name}.{name}" for names in homes.values() for name in names]
    for path in (ROOT / "notebooks").glob("*.ipynb"):
        cells = json.loads(path.read_text("utf-8"))["cells"]
        code = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
        assert not re.search(r"(from|import) whaletrials\.", code), path.name
        assert [name for name in old_names if re.search(rf"\b{name}\b", code)] == [], path.name


def test_a_value_given_to_an_old_name_is_refused_since_it_would_do_nothing():
    old = import_module("whaletrials.studies.own_stock.results")
    with pytest.raises(AttributeError, match=r"has moved to whaletrials\.onestock"):
        old.PARTICLES = 10


def test_a_module_that_forwards_is_otherwise_like_any_other():
    assert cloudpickle.loads(cloudpickle.dumps(wt.plots)) is wt.plots
    assert "class Axes" not in pydoc.render_doc(wt.plots, renderer=pydoc.plaintext)
    assert {"table_of", "assess"} <= set(wt.rangewide.__all__) & set(dir(wt.rangewide))


def test_the_package_may_be_imported_afresh():
    program = (
        "import sys, whaletrials\n"
        "[sys.modules.pop(name) for name in list(sys.modules) if name.startswith('whaletrials')]\n"
        "import whaletrials.studies.fin"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
