import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from whaletrials import InputError
from whaletrials.population import steps
from whaletrials.population.equilibrium import Productivity, solve_compensation
from whaletrials.population.life_history import life_history
from whaletrials.population.single_stock import MATURE, ONE_PLUS, Stock, sustainable_yield
from whaletrials.studies import yields
from whaletrials.trials.single_stock import capacity_for
from whaletrials.trials.standard import STANDARD_LIFE

seeds = st.integers(0, 10**6)


@given(seeds)
def test_a_catch_removes_exactly_the_whales_asked_for(seed):
    random = np.random.default_rng(seed)
    numbers, weights = random.uniform(10, 99, (3, 2, 6, 16)), random.random((2, 2, 6, 16)) / 2
    mixing = np.ascontiguousarray(random.dirichlet(np.ones(4), (3, 2, 16)).swapaxes(2, 3))
    tallies, available, rates = np.empty((3, 2, 2, 16)), np.empty((4, 2, 16)), np.empty((4, 2, 16))
    steps.tally(numbers, weights, tallies)
    steps.mix(tallies, mixing, available)
    np.testing.assert_allclose(
        available, np.einsum("sxal,gxal,sgkl->kxl", numbers, weights, mixing)
    )
    catches, before = available * random.uniform(0, 1.5, available.shape), numbers.sum(axis=(0, 2))
    steps.exploit(available, catches, rates)
    steps.expose(rates, mixing, tallies)
    steps.harvest(numbers, weights, tallies)
    np.testing.assert_allclose(
        before - numbers.sum(axis=(0, 2)), np.minimum(catches, available).sum(axis=0)
    )


@given(seeds)
def test_dispersal_and_ageing_conserve_whales(seed):
    random = np.random.default_rng(seed)
    numbers, rates = random.random((3, 2, 5, 16)), random.random((3, 16)) / 2
    before = numbers.copy()
    steps.disperse(numbers, np.array([[0, 1], [1, 0], [1, 2]]), rates, rates.copy())
    np.testing.assert_allclose(numbers[2, :, 1:], before[2, :, 1:] + rates[2] * before[1, :, 1:])
    steps.survive_and_age(numbers, np.ones((3, 5, 16)))
    np.testing.assert_allclose(numbers.sum(axis=(0, 2)), before.sum(axis=(0, 2)))
    assert not numbers[:, :, 0].any()


@given(st.floats(-3, 12).filter(lambda z: abs(z) > 1e-3), st.floats(0.3, 0.9))
def test_compensation_is_recovered_from_its_own_equation(z, msyl):
    assert solve_compensation((msyl**-z - 1) / z, msyl) == pytest.approx(z, abs=1e-8)


# From the IWC's program: A, z, and the K that the standard history leaves at 0.99, 0.6 and 0.3.
@pytest.mark.parametrize(
    ("msyr", "basis", "expected"),
    [
        (0.01, "1+", [0.321234, 2.20873, 1562.08, 42.6246, 25.7258]),
        (0.01, "mature", [0.202762, 2.37949, 1631.19, 44.3703, 26.5724]),
        (0.04, "mature", [0.822398, 2.35547, 756.03, 29.5186, 20.1723]),
        (0.07, "mature", [1.454649, 2.33984, 368.35, 21.1676, 16.1034]),
    ],
)
def test_the_standard_stocks_are_the_iwcs(msyr, basis, expected):
    stock = Productivity(STANDARD_LIFE, msyr, 0.6, basis, basis)
    capacities = capacity_for(stock, np.array([0.99, 0.6, 0.3]))
    assert [stock.resilience, stock.compensation, *capacities] == pytest.approx(expected, rel=1e-5)


def test_mortality_has_limits_that_are_named():
    stock = Productivity(STANDARD_LIFE, 0.04, 0.6, "mature", "mature", "mortality")
    assert (stock.resilience, stock.compensation) == pytest.approx((2.28561, 2.36187), rel=1e-5)
    for msyr, basis in [(0.04, "1+"), (0.07, "mature")]:
        with pytest.raises(InputError, match=r"feasible range is 0 to 0\.0[1-6]"):
            Productivity(STANDARD_LIFE, msyr, 0.6, basis, basis, "mortality").resilience  # noqa: B018


@pytest.mark.parametrize("process", ["fecundity", "mortality"])
@pytest.mark.parametrize(
    ("harvested", "crowded"), [("1+", "1+"), ("mature", "1+"), ("1+", "mature")]
)
def test_yield_peaks_at_msyl_and_a_projection_finds_it(process, harvested, crowded):
    stock = Productivity(
        life_history([0.06], 8, 1, 4, 1, 22), 0.02, 0.55, harvested, crowded, process
    )
    rates = np.array([0.01, 0.0199, 0.02, 0.0201])
    exact = yields.yield_at(stock, rates)
    assert exact["yield"].argmax() == 2
    assert exact["depletion_1plus" if crowded == "1+" else "depletion_mature"][2] == pytest.approx(
        0.55
    )
    assert yields.msy_rate(stock, harvested) == pytest.approx(0.02, rel=1e-4)
    np.testing.assert_allclose(yields.projected_yield(stock, rates), exact, rtol=1e-6)


def scalar_stock(stock, capacity, catches):
    """The single-stock year, written straight from its equations."""
    life, a, z = stock.life, stock.resilience, stock.compensation
    v, crowding = life.recruitment, life.component(stock.density_on)
    pristine = life.per_calf() * capacity / (life.maturity @ life.per_calf())
    recruited, young, sizes = pristine * v, pristine * (1 - v), [capacity]
    for catch in catches:
        x = crowding @ (recruited + young) / (crowding @ pristine)
        s = np.exp(
            -life.mortality * (1 if stock.acts_on == "fecundity" else (1 + a * x**z) / (1 + a))
        )
        escaping, r, u = max(1 - catch / recruited.sum(), 0), np.zeros(21), np.zeros(21)
        for age in range(1, 20):
            tau = (v[age] - v[age - 1]) / (1 - v[age - 1])
            r[age] = s[age - 1] * (escaping * recruited[age - 1] + tau * young[age - 1])
            u[age] = s[age - 1] * (1 - tau) * young[age - 1]
        r[20] = escaping * (s[19] * recruited[19] + s[20] * recruited[20])
        mature, x = life.maturity @ (r + u), crowding @ (r + u) / (crowding @ pristine)
        u[0] = max(0, mature * (1 + a * (1 - x**z) * (stock.acts_on == "fecundity")) / 12.288866)
        recruited, young = r, u
        sizes.append(mature)
    return sizes


@pytest.mark.parametrize("process", ["fecundity", "mortality"])
@pytest.mark.parametrize("basis", ["1+", "mature"])
def test_the_kernel_is_the_scalar_model(process, basis):
    productivity = Productivity(STANDARD_LIFE, 0.01, 0.6, basis, basis, process)
    catches = np.array([0] * 5 + [2] * 20 + [500] + [0] * 30, float)
    stock = Stock(productivity, np.array([100.0, 200.0]), len(catches))
    stock.advance(0, len(catches), catches[:, None])
    np.testing.assert_allclose(
        stock.sizes[MATURE, :, 0], scalar_stock(productivity, 100, catches), rtol=1e-6
    )
    np.testing.assert_allclose(stock.sizes[ONE_PLUS, 5], stock.sizes[ONE_PLUS, 0])
    assert (stock.catches[25] < 500).all()


@pytest.mark.parametrize("process", ["fecundity", "mortality"])
def test_the_sustainable_yield_holds_a_stock_where_it_says(process):
    productivity = Productivity(STANDARD_LIFE, 0.04, 0.6, "mature", "mature", process)
    depletion, catch = sustainable_yield(productivity, np.array([0.02]))
    stock = Stock(productivity, np.ones(1), 900)
    stock.advance(0, 900, catch)
    assert stock.sizes[MATURE, -1] == pytest.approx(depletion, rel=1e-6)
