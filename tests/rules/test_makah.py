"""A season of strikes, with every chance either 0 or 1."""

import numpy as np
import pytest

from whaletrials.rules import makah


def season(*, local, false_match=0.0, lost=0.0, western=0.0, **limits):
    chances = makah.Chances(
        local=np.array([local]),
        western=np.array([western]),
        missed=np.zeros(1),
        false_match=false_match,
        lost=lost,
        female=1.0,
        lost_counted=1.0,
        presumed_share=0.5,
        presumed_female=0.5,
    )
    limits = np.array([[limits.get(name, np.inf)] for name in makah.LIMITS])
    return makah.season(limits, chances, np.full((7, makah.DRAWS_PER_STRIKE, 1), 0.5))[:, 0]


@pytest.mark.parametrize(
    ("false_match", "landed", "ended_by"), [(0.0, 5, "strikes"), (1.0, 2, "counted")]
)
def test_a_migrant_that_is_taken_for_a_local_whale_counts_against_the_limit(
    false_match, landed, ended_by
):
    outcome = season(local=0.0, false_match=false_match, strikes=5, counted=2)
    assert outcome[makah.LANDED] == landed
    assert outcome[makah.LOCAL] == 0
    assert makah.LIMITS[int(outcome[makah.ENDED_BY])] == ended_by


def test_a_lost_whale_counts_as_the_share_that_is_presumed():
    """After three, the count is 1.5, and one more strike could take it past 2."""
    outcome = season(local=1.0, lost=1.0, counted=2)
    assert outcome[[makah.LOST, makah.COUNTED, makah.COUNTED_FEMALES]].tolist() == [3, 1.5, 0.75]


def test_a_western_whale_ends_the_season_only_if_it_is_landed():
    assert season(local=0.0, western=1.0)[makah.ENDED_BY] == makah.BY_WESTERN_WHALE
    assert season(local=0.0, western=1.0, lost=1.0, strikes=4)[makah.LOST] == 4
