"""Comparing runs, and the cache command."""

import pandas as pd
import pytest

import whaletrials as wt
from whaletrials.cli import main


def made(rows, **run):
    return wt.Result(
        pd.DataFrame(rows, columns=["stock", "statistic", "value", "mc_error"]), run=run
    )


def test_only_what_differs_beyond_its_error_is_listed():
    same = [("A", "exact", 1.0, None), ("A", "missing", None, None)]
    first = made(
        [*same, ("A", "near", 1, 0.3), ("A", "far", 1, 0.3), (None, "count", 1, None)],
        parameters={"seed": 1, "years": 9},
        inputs={"a.csv": "11", "b.csv": "22"},
    )
    later = made(
        [
            *same,
            ("A", "near", 1.9, 0.4),
            ("A", "far", 2.1, 0.4),
            (None, "count", 2, None),
            ("B", "new", 1, 0),
        ],
        parameters={"seed": 2, "years": 9},
        inputs={"a.csv": "11", "b.csv": "33"},
    )
    found = wt.compare(first, later)
    assert found.statistics["statistic"].tolist() == ["far", "count"]
    assert found.statistics.at[0, "errors"] == pytest.approx(2.2)
    assert found.parameters.index.tolist() == ["seed"] and found.inputs.index.tolist() == ["b.csv"]
    assert found.counts.loc["run 2"].tolist() == [5, 2, 0, 1]
    assert not len(wt.compare(first, first).statistics)


def test_the_command_makes_a_page_and_a_difference_is_no_error(tmp_path, capsys):
    for name, catch in [("low", 0.1), ("high", 0.4)]:
        rule = {"<rule>": f"constant_catch(catch={catch})"}
        wt.run_trials("T1-D1", rule, replicates=4, years=20).save(tmp_path / name)
    folders = [str(tmp_path / name) for name in ("low", "high")]
    assert main(["compare", *folders]) == 0
    page = (tmp_path / "comparison.html").read_text("utf-8")
    assert "total_catch_p50" in capsys.readouterr().out and "<img" in page and "<rule>" not in page
    (tmp_path / "low/results.nc").unlink()
    assert main(["compare", *folders]) == 0
    assert "trajectories are not there" in (tmp_path / "comparison.html").read_text("utf-8")
    (tmp_path / "comparison.html").write_text("mine")
    assert main(["compare", *folders]) == main(["compare", folders[0]]) == 2
    assert (tmp_path / "comparison.html").read_text() == "mine"


def test_clearing_the_cache_deletes_only_its_own_files(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("WHALETRIALS_CACHE", str(tmp_path))
    monkeypatch.setattr("whaletrials.running.cache.cache_root", lambda: tmp_path)
    wt.run_trials("T1-D1", "pbr", replicates=2, years=10)
    kernel, mine = tmp_path / f"{'a' * 16}/rules/cla.nbi", tmp_path / "results/mine.npz"
    kernel.parent.mkdir(parents=True)
    for path in (kernel, mine):
        path.write_text("x")
    assert main(["cache"]) == 0 and "Results: 0" not in capsys.readouterr().out and kernel.exists()
    assert main(["cache", "--clear"]) == 0
    assert sorted(tmp_path.rglob("*")) == [mine.parent, mine]
