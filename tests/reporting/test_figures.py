"""A figure's summary follows its values, and the reports' style leaves other figures alone."""

import io

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from whaletrials.reporting import figure, plots
from whaletrials.reporting.figure_summary import summary

YEARS = np.arange(1990, 2020)
WHALES = 1000 + 17.3 * np.arange(30) ** 1.2
DRAWINGS = {
    "line": lambda ax, values: ax.plot(YEARS, values),
    "points": lambda ax, values: ax.scatter(YEARS, values),
    "band": lambda ax, values: ax.fill_between(YEARS, 900, values),
    "bars": lambda ax, values: ax.bar(YEARS, values),
    "bars on their side": lambda ax, values: ax.barh(YEARS, values),
    "error bars": lambda ax, values: ax.errorbar(YEARS, WHALES, values),
    "logarithms": lambda ax, values: ax.semilogy(YEARS, values),
    "residuals": lambda ax, values: ax.plot(YEARS, values - values.mean()),
    "map": lambda ax, values: ax.pcolormesh(values.reshape(5, 6)),
    "image": lambda ax, values: ax.imshow(values.reshape(5, 6)),
}


def summary_of(kind, values):
    drawn, (ax,) = figure.panels()
    DRAWINGS[kind](ax, values)
    return summary(drawn)


@pytest.mark.parametrize("kind", DRAWINGS)
def test_a_summary_changes_with_the_values_but_not_with_their_rounding(kind):
    assert summary_of(kind, WHALES * 1.3) != summary_of(kind, WHALES)
    if kind != "error bars":  # Their middles stay where they were.
        assert summary_of(kind, WHALES[::-1]) != summary_of(kind, WHALES)
    assert summary_of(kind, WHALES * (1 + 1e-10)) == summary_of(kind, WHALES)


@pytest.mark.parametrize("level", np.linspace(0.02, 0.7, 9))
def test_a_rise_of_30_per_cent_shows_anywhere_on_a_fixed_axis(level):
    summaries = set()
    for factor in (1, 1.3):
        drawn, (ax,) = figure.panels()
        ax.plot([0, 1], [factor * level] * 2)
        ax.set_ylim(0, 1.05)
        summaries.add(summary(drawn))
    assert len(summaries) == 2


def test_an_analysts_own_logarithmic_axis_is_still_drawn_as_mathematics():
    figure.use_style()
    theirs = Figure()
    theirs.subplots().semilogy([1, 1000])
    theirs.savefig(io.BytesIO(), format="png")
    assert mpl.rcParams["text.parse_math"]
    assert all(label.get_parse_math() for label in theirs.axes[0].get_yticklabels())


def test_dollar_signs_in_labels_are_drawn_as_written_and_the_font_has_a_fallback():
    drawn, (ax,) = figure.panels(["From $5 to $10 {"])
    ax.bar(["$a{$", "b"], [1, 2])
    drawn.savefig(io.BytesIO(), format="png")
    vectors = figure.svg(drawn)
    assert "From $5 to $10 {" in vectors
    assert "$a{$" in vectors
    assert vectors.count("sans-serif") == vectors.count("DejaVu Sans") > 0


def test_a_figure_of_some_trials_has_the_hardest_and_says_what_it_leaves_out():
    assert plots.with_hardest("ABCDE", hardest="E", most=3) == ["A", "B", "E"]
    assert plots.with_hardest("ABCDE", hardest="B", most=3) == ["A", "B", "C"]
    assert plots.showing("ABE", among="ABCDE").endswith(
        "3 of the 5 trials, and leaves out C and D."
    )
    assert plots.showing("AB", among="BA") == ""
    assert plots.showing([1, 2], among=["1", "2"]) == ""


def test_residuals_keep_a_fit_that_fails_and_say_that_others_are_left_out():
    trials = [f"T{number}" for number in range(10)]
    table = pd.DataFrame({"trial": trials, "series": "counts", "year": 2000, "standardised": 1.0})
    drawn = plots.residuals(table.assign(fails=table["trial"] == "T9"))
    assert "T9" in [text.get_text() for text in drawn.legends[0].texts]
    assert drawn.get_suptitle().startswith("8 of 10 fits")
