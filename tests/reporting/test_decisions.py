"""What a report shows, flags, counts as agreeing and refuses to replace, on cases worked by hand."""

import json
import math
import re
from types import SimpleNamespace

import nbformat
import pandas as pd
import pytest

import whaletrials as wt
from whaletrials.reporting import html, notebook, plan
from whaletrials.trials.qualifiers import BY_CHANCE


def variants_with(**statistics):
    """A result with one trial. Each statistic has a value for each of the variants V0, V1 and so on."""
    rows = [
        {"trial": "T", "variant": f"V{place}", "statistic": name, "value": value, "mc_error": 0.0}
        for name, values in statistics.items()
        for place, value in enumerate(values)
    ]
    return wt.Result(pd.DataFrame(rows).assign(stock=None, area=None))


def test_a_gap_is_a_share_of_the_larger_of_the_two_values():
    rows = {"statistic": ["low", "high"], "value": [80, 200], "published": [100, 100]}
    counts = wt.validation.agreement(wt.Result(pd.DataFrame(rows).assign(allowance=25))).iloc[0]
    assert (counts["Compared"], counts["Agree"]) == (2, 1)
    assert counts["Largest gap, %"] == pytest.approx(50)
    assert counts["Median gap, %"] == pytest.approx((20 + 50) / 2)


def test_only_a_class_with_weak_support_gets_a_question_mark():
    result = variants_with(acceptability=[2, 1, 0], acceptability_support=[1, 0.5, 1])
    (ax,) = wt.multi_area_plots.acceptability_grid(result).axes
    assert [text.get_text() for text in ax.texts] == ["A", "B?", "U"]


def test_only_an_acceptable_variant_has_a_filled_mark():
    result = variants_with(
        acceptability=[2, 1, 0],
        safety_margin_72=[0.1, -0.1, -0.3],
        mean_commercial_catch_p5=[1, 2, 3],
        mean_commercial_catch_p50=[2, 3, 4],
        mean_commercial_catch_p95=[3, 4, 5],
    )
    (ax,) = wt.multi_area_plots.catch_against_risk(result, ["T"]).axes
    is_hollow = [bars.lines[0].get_markerfacecolor() == "white" for bars in ax.containers]
    assert is_hollow == [False, True, True]


def test_an_acceptable_class_that_could_change_is_listed_among_the_doubtful(monkeypatch):
    classes = pd.DataFrame(
        {
            "variant": ["firm", "close", "bad"],
            "class": ["acceptable", "acceptable", "unacceptable"],
            "set_aside": ["", BY_CHANCE.reason, ""],
        }
    )
    judged = SimpleNamespace(
        classes=classes.assign(trial="T", weight="", stock="S", **{"after refit": ""}),
        variants=pd.DataFrame({"standing": ["acceptable"], "at worst": "", "at best": ""}),
        by_weight=pd.DataFrame({"weight": ["high"]}),
    )
    monkeypatch.setattr(notebook, "verdict", lambda result: judged)
    page = wt.Report("mine", {})
    shown = []
    monkeypatch.setattr(page, "figure", lambda *_: None)
    monkeypatch.setattr(page, "table", lambda table, *_, **__: shown.append(table))
    page.verdict(variants_with(acceptability=[2], acceptability_support=[1]))
    assert list(shown[-1]["Variant"]) == ["close", "bad"]


def test_the_rows_that_fail_are_marked_and_no_others():
    table = pd.DataFrame({"Series": ["good", "bad", "fair"]})
    markup = wt.tables.folded(table, failing=[False, True, False])
    assert re.findall(r'<tr class="fails"[^>]*><td[^>]*>(\w+)', markup) == ["bad"]


def test_a_comparison_does_not_replace_another_page_of_ours(tmp_path):
    report = tmp_path / "report.html"
    page = html.page("A report", "<h1>Is the hunt safe?</h1>")
    report.write_text(page, "utf-8")
    result = variants_with(acceptability=[2])
    with pytest.raises(wt.InputError, match="is not a comparison"):
        wt.compare(result, result).save(report)
    assert report.read_text("utf-8") == page


def test_a_value_that_is_given_wins_over_full(tmp_path):
    source = "replicates: int = 10  # Futures. [full: 1000]\nyears: int = 5  # Length. [full: 100]"
    cell = nbformat.v4.new_code_cell(source, metadata={"tags": ["parameters"]})
    path = tmp_path / "mine.ipynb"
    nbformat.write(nbformat.v4.new_notebook(cells=[cell]), path)
    (run,) = plan.plan([str(path)], pairs=["replicates=7"], file=None, full=True)
    assert run.injected() == {"replicates": 7, "years": 100}


def test_a_series_that_fails_is_drawn_first_and_as_crosses():
    table = pd.DataFrame({"series": ["good", "bad"], "fails": [False, True]})
    axes = wt.plots.residuals(table.assign(year=2000, standardised=1.0)).axes
    assert [ax.get_title("left") for ax in axes] == ["Bad", "Good"]
    assert ["x" in [line.get_marker() for line in ax.lines] for ax in axes] == [True, False]


def test_a_results_warning_stands_beside_the_answer_and_is_saved(tmp_path, monkeypatch):
    monkeypatch.setenv("WHALETRIALS_OUTPUT", str(tmp_path))
    boxes = []
    monkeypatch.setattr(notebook, "show_box", lambda kind, text, *_: boxes.append((kind, text)))
    result = variants_with(acceptability=[2]).extended(warnings=["The fit failed."])
    page = wt.Report("mine", {})
    page.answer("Yes.", result=result)
    assert ("warning", "⚠ The fit failed.") in boxes
    page.finish(result)
    assert "The fit failed." in json.loads((tmp_path / "run.json").read_text("utf-8"))["warnings"]


def test_a_surveys_bar_is_its_lognormal_95_percent_interval():
    log_sd = 0.5
    cv = math.sqrt(math.exp(log_sd**2) - 1)
    _, (ax,) = wt.plots.panels()
    wt.plots.estimates(ax, pd.DataFrame({"year": [2000], "estimate": [1000], "cv": [cv]}))
    (((_, low), (_, high)),) = ax.collections[0].get_segments()
    assert (low, high) == pytest.approx((1000 * math.exp(-0.98), 1000 * math.exp(0.98)))


def test_rounding_a_large_number_never_hides_its_error():
    cell = wt.tables.quantity(12345, error=30, published=12890, figures=2)
    assert cell == "12,000\u00a0±\u00a01,000 (13,000)"
    assert (cell.value, cell.error, cell.published) == (12345, 30, 12890)


def test_the_plot_of_agreement_of_release_0_1_still_marks_a_miss():
    rows = {"statistic": ["near", "far"], "value": [1.1, 3.0], "published": [1, 2]}
    _, (ax,) = wt.plots.panels()
    wt.plots.agreement(ax, wt.Result(pd.DataFrame(rows).assign(allowance=0.5)).statistics)
    (crosses,) = (line for line in ax.lines if line.get_label() == "Beyond allowance")
    assert crosses.get_xydata().tolist() == [[2, 3]]
