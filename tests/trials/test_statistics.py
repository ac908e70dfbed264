"""Statistics over replicates and of need, against cases worked by hand."""

import numpy as np
import pytest

from whaletrials.trials.need import need_statistics
from whaletrials.trials.statistics import percentile_errors


def test_the_statistics_of_need_for_one_series_of_catches():
    catches = np.array([10.0, 5, 5, 12, 8, 10])[:, None]
    found = need_statistics(catches, needs=np.full(6, 10.0), before=10)
    assert {name: values[0] for name, values in found.items()} == pytest.approx(
        {
            "need_satisfaction": 48 / 60,
            "shortfall_length": -2 / 6,  # Three blocks fall short, but only two in a row.
            "need_met_share": 3 / 6,
            "mean_need_satisfaction": 0.8,
            "aav": (5 + 5 + 2 + 2) / 48,
            "anti_curvature": (2.5 + 2.5 + 2.5 + 3.5 + 2) / 10 / 5,
            "mean_downstep": (5 + 2) / 48,
        }
    )


def test_a_percentile_is_less_sure_if_the_runs_of_a_sampler_disagree():
    """With each of 8 runs stuck at its own level, 800 draws are worth about 8."""
    values = np.tile(np.arange(8.0), 100) + np.random.default_rng(1).normal(0, 0.01, 800)
    as_independent = percentile_errors(values, [50])
    assert percentile_errors(values, [50], runs=8) / as_independent == pytest.approx(10, rel=0.1)
