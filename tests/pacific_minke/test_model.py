import numpy as np
import pytest
from scipy import stats
from tests.pacific_minke import plain

from whaletrials.numerics.lanes import padded
from whaletrials.studies.pacific_minke import inputs, outputs, projection
from whaletrials.studies.pacific_minke.geography import AREAS
from whaletrials.studies.pacific_minke.likelihood import Likelihood


def point_of(model, hypothesis):
    values = plain.true_values(hypothesis)
    return values, np.log([values.get(name, 1.3) for name in model.names])


def run(study, key):
    model, trial = study.models[key], study.trials[key]
    values, point = point_of(model, trial.hypothesis)
    parameters = model.unpack(padded(point[:, None]))
    past, numbers = model.history.run(parameters, by_stock=True)
    constants = parameters.constants[:, 0]
    years, v = plain.history(model, values, constants, trial, AREAS)
    return model, point, (parameters, past, numbers), constants, years, v


@pytest.fixture(scope="module")
def run_a(full):
    return run(full, "A")


@pytest.mark.parametrize("key", ["A17-4", "B06-1", "B12-4", "E03-1"])
def test_the_history_and_its_objective_follow_the_equations(full, key):
    model, point, (*_, past, numbers), constants, years, v = run(full, key)
    assert not past.overdraw.any()
    np.testing.assert_allclose(numbers[..., 0], years[-1], rtol=1e-9)

    trial, bycatch = full.trials[key], model.history.bycatch
    whales = plain.observer(lambda year: years[year - 1930], v)
    wanted = plain.objective(whales, trial, model.mixing.stocks)
    for place, k in enumerate(bycatch.areas):
        first, last = {"5": (2000, 2009), "6W": (1996, 2009)}.get(AREAS[k], (2002, 2018))
        span = range(first - 1930, last - 1929)
        sizes = np.array([plain.present(years[t], v, AREAS[k]) for t in span])
        expected = constants[place] * bycatch.effort[span, place] @ sizes**trial.bycatch_power
        wanted += (bycatch.known[span, place].sum() - expected) ** 2 / 20
    ours = model.objective(point, model.targets).value - model.tie_break(point)
    assert ours == pytest.approx(wanted, rel=1e-6)


def test_the_snapshot_follows_the_equations_and_its_gradient_is_right():
    study = inputs.prepare("E")
    model, trial = study.models["E"], study.trials["E"]
    values, point = point_of(model, "E")
    numbers = plain.pristine(np.exp(point[:4]))
    whales = plain.observer(lambda _: numbers, plain.mixing(trial.matrices.split(), values, AREAS))
    here = model.objective(point, model.targets)
    wanted = plain.objective(whales, trial, model.mixing.stocks)
    assert here.value - model.tie_break(point) == pytest.approx(wanted, rel=1e-6)
    move = 1e-5 * np.random.default_rng(1).standard_normal(len(point))
    up, down = (model.objective(point + side * move, model.targets).value for side in (1, -1))
    assert here.gradient @ move == pytest.approx((up - down) / 2, rel=1e-4)


def test_the_first_future_year_follows_equations_d4_and_d7_to_d10(full, run_a):
    model, _, (parameters, past, last), _, years, v = run_a
    future = projection.project(model.history, parameters, past, last.copy())
    reports, numbers = plain.table("synthetic/bycatch"), years[-1]
    q_nets, q_hunt = plain.allocation("bycatch"), plain.allocation("commercial")
    near, off = (plain.proportions(kind, "A", ("J", "O")) for kind in ("bycatch", "commercial"))
    totals, factors = {}, {}
    for area, rows in reports.groupby("area"):
        recent = years[rows["year"].iloc[-5:] - 1930]
        reported = rows["bycatch"].iloc[-5:].sum() * {"5": 3, "6W": 2}.get(area, 1)
        rate, sizes_by_month = reported / sum(plain.present(n, v, area) for n in recent), []
        for q in plain.MONTHS:
            (j, o), (mean_j, mean_o) = (
                (v[q][area] * n).sum(axis=(1, 2)) for n in (numbers, recent.mean(axis=0))
            )
            p = near[area, q][0] if area in plain.NEARSHORE else None
            weight = factors[area, q] = (1 - p) * mean_j / (p * mean_o) if p else 1
            level = (mean_j + mean_o) / (mean_j + weight * mean_o) if p else 1
            sizes_by_month.append((j + weight * o) * level)
        totals[area] = rate * np.mean(sizes_by_month)

    def alpha(area, q):
        j, o = (v[q][area] * years[66:87].sum(axis=0))[..., 1:].sum(axis=(1, 2))
        modelled, sampled = j / (j + o), off.get((area, q), [j / (j + o)])[0]
        return (1 - modelled) * sampled / ((1 - sampled) * modelled)

    for sex in range(2):  # Sub-area 8 is empty in October.
        q_hunt["8", 9, sex] += q_hunt.pop(("8", 10, sex))
    for q in plain.MONTHS:
        nets = {k: v[q][k] * np.reshape([1, factors[k, q]], (2, 1, 1)) for k in totals}
        hunt = {k: v[q][k] * plain.SELECTIVITY for k in ("7CS", "7CN", "8")}
        for k in plain.NEARSHORE:
            hunt[k][0] *= alpha(k, q)
        limits = {"7CS": 10, "7CN": 20, "8": 30}
        for chances, yearly, parts in [(nets, totals, q_nets), (hunt, limits, q_hunt)]:
            cells = [(k, sex) for k in yearly for sex in range(2) if (k, q, sex) in parts]
            numbers = numbers - sum(
                plain.take(numbers, chances[k], yearly[k] * parts[k, q, sex], sex)
                for k, sex in cells
            )
    removed = future.taken[:, 0].sum(axis=(0, 1))[:, 0]
    np.testing.assert_allclose(removed, (years[-1] - numbers).sum(axis=(1, 2)), rtol=1e-9)


def test_the_statistics_are_read_from_the_right_years_and_places(run_a):
    model, point, _, _, years, v = run_a
    found = {
        (o.name, o.dimensions): o.values[..., 0] for o in outputs.outputs(model, point[:, None])
    }
    whales = plain.observer(lambda year: years[year - 1930], v)
    mothers = years[:, :, 0] @ plain.MATURITY
    korean = [whales([y], plain.MONTHS, ["5", "6W"], "recruited").sum() for y in range(1973, 1987)]
    north = whales(range(1973, 1976), [6, 7, 8], ["12SW", "12NE"], "mature", "female")[0]
    wanted = {
        ("abundance", ("stock",)): years[90, :, :, 1:].sum(axis=(1, 2)),
        ("initial_mature_females", ("stock",)): mothers[0],
        ("current_depletion", ("stock",)): mothers[90] / mothers[0],
        ("percent_j_females_in_12", ()): 100 * north / mothers[43:46, 0].mean(),
        ("korean_decline_rate", ()): 1 - np.exp(stats.linregress(range(14), np.log(korean)).slope),
        ("sea_of_japan_abundance_2000", ()): whales(
            [2000], [8, 9], ["6W", "6E", "10W", "10E"], "1+"
        ).sum(),
    }
    for key, value in wanted.items():
        np.testing.assert_allclose(found[key], value, rtol=1e-9, err_msg=key[0])
    assert np.nansum(found["total_commercial_catch", ("area",)]) == pytest.approx(100 * 60)
    assert found["last_10_years_commercial_catch", ("stock",)].sum() == pytest.approx(60)
    supplied = plain.table("synthetic/catches")[["female", "male"]].to_numpy().sum()
    assert found["past_direct_catch", ("stock",)].sum() == pytest.approx(supplied)


def test_the_lowest_size_is_one_that_no_future_year_goes_below(full):
    model = full.models["A"]
    _, point = point_of(model, "A")
    found = {
        output.name: output.values[..., 0] for output in outputs.outputs(model, point[:, None])
    }
    future, lowest = found["mature_females"][-100:], found["lowest_mature_females"]
    assert (future >= lowest).all()
    assert (future == lowest).any(axis=0).all()
    assert (future > lowest).any(axis=0).all()


def test_catch_beyond_the_whales_present_is_counted(full):
    model = full.models["A"]
    _, point = point_of(model, "A")
    point[:2] = np.log(1000)
    parameters = model.unpack(padded(point[:, None]))
    past, numbers = model.history.run(parameters, by_stock=True)
    nine = AREAS.index("9")  # It has no nets, so all that it lacks is direct catch.
    assert past.untaken[nine, 0] > 1
    accounted = past.taken[0, :, nine, :, 0].sum() + past.untaken[nine, 0]
    assert accounted == pytest.approx(model.history.catches[:, :, nine].sum())
    assert numbers.min() >= 0


def test_replicates_have_the_moments_that_the_paper_specifies(full):
    model = full.models["B06-1"]
    likelihood, targets = model.likelihood, model.targets
    expected = model.expected_at(point_of(model, "B")[1])
    random = np.random.default_rng(2)
    drawn = np.array([likelihood.resample(targets, expected, random) for _ in range(1500)])
    rows = likelihood.rows("estimate", "minimum")
    sd = likelihood.sd[rows]
    z = (np.log(drawn[:, rows] / targets[rows]) + sd**2 / 2) / sd
    assert (z.mean(), z.std()) == pytest.approx((0, 1), abs=0.015)
    for row in likelihood.rows("maximum"):
        (least,) = rows[likelihood.sample[rows] == likelihood.sample[row]]
        np.testing.assert_allclose(drawn[:, row], drawn[:, least] / likelihood.coverage[row])
    rows = likelihood.rows("zero")
    assert drawn[:, rows].mean(axis=0).sum() == pytest.approx(expected[rows].sum(), rel=0.05)
    spread = drawn[:, rows].var(axis=0) / (expected * likelihood.sd)[rows]
    assert spread == pytest.approx(1, rel=0.25)
    assert (likelihood.sample_sizes(drawn[0]) == likelihood.sample_sizes(targets)).all()
    shares = drawn[:, likelihood.rows("proportion")]
    assert 0 < shares.min() < shares.max() < 1
    fixed = likelihood.rows("bycatch", "share", "ceiling")
    assert (drawn[:, fixed] == targets[fixed]).all()


def test_resampled_genetic_data_vary_as_much_as_their_samples_would():
    """A count of 30 in 100 is binomial, with variance 21. A share far from 0 and 1 keeps its SE."""
    likelihood = Likelihood(
        kind=np.array(["count", "count", "proportion"]),
        sd=np.array([np.nan, np.nan, 0.05]),
        sample=np.array([0, 0, -1]),
        coverage=np.full(3, np.nan),
    )
    targets = np.array([30, 70, 0.5])
    random = np.random.default_rng(3)
    drawn = np.array([likelihood.resample(targets, targets, random) for _ in range(1000)])
    assert drawn.mean(axis=0) == pytest.approx(targets, rel=0.02)
    assert drawn.std(axis=0) == pytest.approx([21**0.5, 21**0.5, 0.05], rel=0.1)
