"""Replaced library code is never mixed with cached work, and the cache touches only its own files."""

import os
import subprocess
import sys
import types
from pathlib import Path

import numba
import numpy as np
import pytest

import whaletrials as wt
from whaletrials import patches
from whaletrials.cli import main
from whaletrials.population.logistic import LogisticStock
from whaletrials.rules import cla, simple
from whaletrials.running import store, streams, users_code
from whaletrials.running.fingerprint import fingerprint
from whaletrials.trials import single_stock


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("WHALETRIALS_CACHE", str(tmp_path))


def mean_catch():
    return wt.run_trials("T1-D1", "pbr", replicates=4, years=10).value("total_catch_mean")


def test_a_patched_run_neither_recalls_nor_stores_and_says_so(monkeypatch):
    usual = mean_catch()
    stored = {path: path.read_bytes() for path in store.folder().iterdir()}
    with monkeypatch.context() as patch:
        patch.setenv("WHALETRIALS_JOBS", "2")
        patch.setattr(simple, "lower_bound", lambda observed, _: 0 * observed.estimates[..., 0])
        with pytest.warns(
            wt.DataWarning, match="replaced: lower_bound in whaletrials.rules.simple"
        ):
            assert mean_catch() == 0 < usual
    assert {path: path.read_bytes() for path in store.folder().iterdir()} == stored
    assert not patches.warning()


@pytest.mark.parametrize(
    ("change", "name"),
    [
        (lambda patch: patch.setattr(LogisticStock, "advance", print), "LogisticStock.advance"),
        (lambda patch: patch.setattr(wt, "catch_limit", print), "catch_limit"),
        (lambda patch: patch.setattr(streams, "stream", print), "stream"),
        (lambda patch: patch.setattr(simple, "NORMAL_80", 1.0), "NORMAL_80"),
        (lambda patch: patch.setattr(single_stock, "project", single_stock.simulate), "project"),
        (lambda patch: patch.setitem(simple.pbr.__kwdefaults__, "recovery_factor", 1), "pbr"),
        (lambda patch: patch.setitem(cla.TUNINGS, "C", cla.TUNINGS["N"]), "TUNINGS"),
        (
            lambda patch: patch.setattr(simple.lower_bound, "__code__", mean_catch.__code__),
            "lower_bound",
        ),
    ],
)
def test_every_kind_of_replacement_is_noticed(change, name, monkeypatch):
    assert not patches.replaced()
    change(monkeypatch)
    assert name in [patch.name for patch in patches.replaced()]


def test_a_kernel_compiled_from_a_replaced_constant_is_not_kept(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import sys\n"
        "from whaletrials.numerics.kernel import kernel\n"
        "from whaletrials.rules import simple\n"
        "if sys.argv[1:]:\n"
        "    simple.NORMAL_80 = 2.0\n"
        "def bound():\n"
        "    return simple.NORMAL_80\n"
        "bound.__module__ = simple.__name__\n"
        "print(kernel(bound)())\n"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    printed = [
        subprocess.check_output(
            [sys.executable, script, *words], env=environment, text=True
        ).strip()
        for words in (["patched"], [], ["patched"])
    ]
    assert printed == ["2.0", "0.842", "2.0"]


def test_another_version_of_numba_recalls_nothing(monkeypatch):
    before = fingerprint(1)
    monkeypatch.setattr(numba, "__version__", "99")
    assert fingerprint(1) != before


def test_clearing_the_cache_leaves_a_users_arrays(monkeypatch, tmp_path):
    monkeypatch.setattr("whaletrials.running.cache.cache_root", lambda: tmp_path / "kernels")
    store.keep("a" * 32, {"size": np.ones(1)})
    theirs = [store.folder() / f"{name}.npz" for name in ("20240101120000001", "b" * 32)]
    for path in theirs:
        np.savez(path, size=1)
    assert main(["cache", "--clear"]) == 0
    assert sorted(store.folder().iterdir()) == theirs


@pytest.mark.skipif(os.name == "nt", reason="Links need a privilege")
def test_a_standard_library_behind_a_link_is_not_the_users_code(tmp_path, monkeypatch):
    (tmp_path / "cellar").symlink_to(Path(os.__file__).parent)
    for name, place in {
        "linked": tmp_path / "cellar/json/tool.py",
        "mine": tmp_path / "mine.py",
    }.items():
        module = types.ModuleType(name)
        module.__file__ = str(place)
        monkeypatch.setitem(sys.modules, name, module)
    assert {"linked", "mine"} & users_code.users_modules().keys() == {"mine"}
