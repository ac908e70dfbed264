"""The sampler against posteriors and evidence that are known in closed form."""

import numpy as np
import pytest
from scipy import stats

from whaletrials.errors import RunError
from whaletrials.fitting.mixture import fit_mixture
from whaletrials.fitting.sampler import sample


def run(log_likelihood, dimensions, seed=1, **settings):
    return sample(log_likelihood, dimensions, np.random.default_rng(seed), **settings)


def assert_follows(values, distribution):
    # The 0.1% point of Kolmogorov's statistic, for half as many independent draws.
    assert stats.kstest(values, distribution.cdf).statistic < 1.95 / np.sqrt(len(values) / 2)


def test_beta_posteriors_even_against_the_edge_of_the_prior():
    betas = [stats.beta(*shapes) for shapes in [(1, 30), (40, 60), (3, 2), (1, 1), (200, 2)]]
    posterior = run(lambda x: sum(b.logpdf(row) for b, row in zip(betas, x, strict=True)) + 7, 5)
    for values, beta in zip(posterior.points, betas, strict=True):
        assert_follows(values, beta)
    assert posterior.log_evidence == pytest.approx(7, abs=0.3)
    assert posterior.powers[-1] == 1
    assert (np.diff(posterior.powers) > 0).all()


def test_a_correlated_normal_in_twelve_dimensions_within_the_budget():
    steps = np.arange(12)
    covariance = 0.08**2 * 0.7 ** abs(steps[:, None] - steps)
    normal = stats.multivariate_normal(np.full(12, 0.5), covariance)
    posterior = run(lambda x: normal.logpdf(x.T), 12)
    centred = posterior.points - 0.5
    assert_follows((centred * np.linalg.solve(covariance, centred)).sum(axis=0), stats.chi2(12))
    assert posterior.log_evidence == pytest.approx(0, abs=0.5)
    assert posterior.memory < 0.15
    assert posterior.evaluations < 15_000 * len(posterior.powers)


def test_a_long_bent_ridge_is_covered_evenly():
    def off_ridge(x):
        return (x[1] - 0.1 - 3 * (x[0] - 0.5) ** 2) / (0.002 + 0.01 * x[0])

    # It integrates to 1 across the ridge at every place along it, however narrow it is there.
    posterior = run(lambda x: stats.norm.logpdf(off_ridge(x)) - np.log(0.002 + 0.01 * x[0]), 6)
    assert_follows(posterior.points[0], stats.uniform())
    assert_follows(off_ridge(posterior.points), stats.norm())
    assert posterior.log_evidence == pytest.approx(0, abs=0.25)


def test_separate_modes_get_their_shares():
    def modes(x):
        narrow, wide = (stats.norm(*each).logpdf(x).sum(0) for each in [(0.2, 0.02), (0.7, 0.06)])
        return np.logaddexp(np.log(0.3) + narrow, np.log(0.7) + wide)

    assert (run(modes, 3).points[0] < 0.4).mean() == pytest.approx(0.3, abs=0.05)


def test_infeasible_draws_count_against_the_evidence_and_are_never_kept():
    posterior = run(lambda x: np.where(x.sum(axis=0) < 1, 0.0, -np.inf), 3)
    assert_follows(posterior.points.sum(axis=0), stats.beta(3, 1))
    assert posterior.points.sum(axis=0).max() < 1
    assert posterior.feasible_share == pytest.approx(1 / 6, abs=0.02)
    assert posterior.log_evidence == pytest.approx(-np.log(6), abs=0.12)


def test_few_particles_do_not_shrink_the_posterior():
    """A mixture fitted to the particles that it moves would."""
    normal = stats.norm(0.5, 0.08)
    runs = [run(lambda x: normal.logpdf(x).sum(0), 10, seed, particles=100) for seed in range(12)]
    variance = np.mean([((each.points - 0.5) / 0.08) ** 2 for each in runs])
    assert variance == pytest.approx(1, abs=0.05)


def test_a_seed_repeats_and_the_likelihoods_belong_to_the_points():
    def target(x):
        return -200 * (x[0] - 0.3) ** 2

    first, second = (run(target, 1, particles=101) for _ in range(2))
    np.testing.assert_array_equal(first.points, second.points)
    np.testing.assert_allclose(first.log_likelihood, target(first.points))


def test_memory_warns_of_too_few_moves():
    def ridge(x):
        return stats.norm(0, 0.001).logpdf(x[1] - 0.5 - 0.4 * np.sin(20 * x[0]))

    assert run(ridge, 2, moves=1).memory > 0.7


@pytest.mark.parametrize(
    ("value", "message"), [(-np.inf, "Widen the priors"), (np.nan, "undefined")]
)
def test_a_hopeless_likelihood_is_an_error(value, message):
    with pytest.raises(RunError, match=message):
        run(lambda x: np.full(x.shape[1], value), 2, particles=20)


def test_a_mixture_recovers_two_clusters_and_draws_from_its_own_density():
    random = np.random.default_rng(1)
    points = np.hstack([random.normal(-3, 0.5, (2, 1000)), random.normal(2, 1, (2, 3000))])
    mixture = fit_mixture(points, 2)
    np.testing.assert_allclose(mixture.shares, [0.25, 0.75], atol=0.01)
    np.testing.assert_allclose(mixture.means[:, 0, 0], [-3, 2], atol=0.06)
    drawn, normal = mixture.draw(20_000, random), stats.norm(2, 0.7)
    weights = np.exp(normal.logpdf(drawn).sum(axis=0) - mixture.log_density(drawn)) * 2 * np.pi
    assert weights.mean() == pytest.approx(1, abs=0.03)
