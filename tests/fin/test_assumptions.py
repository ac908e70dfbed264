"""An option of the projections has the effect that the manual gives it."""

from whaletrials import read_study


def test_west_greenland_takes_the_catch_that_is_asked_for():
    fits = read_study("fin").condition("NF-B4-1", starts=1)
    result = fits.project("V1", replicates=2, years=10, greenland_catch=7)
    assert result.value("total_catch_p50", variant="V1", area="WG") == 7 * 10
