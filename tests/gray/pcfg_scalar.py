"""The two-stock model's past and likelihood, one draw at a time, straight from the equations.

It is the oracle for the kernels and, compiled, the baseline of their benchmark.
"""

import numpy as np
from numba import njit


@njit
def start(size, k, a, z, s0, s, age):
    low, high, wanted = 0.0, 0.9, 1 + a * (1 - (size / k) ** z)
    for _ in range(40):
        rate = (low + high) / 2
        needed = (1 - rate) ** (1 - age) * (1 - s * (1 - rate)) / (1 - s)
        low, high = (rate, high) if needed < wanted else (low, rate)
    u, numbers = s * (1 - rate), np.empty((2, 16))
    for index in range(1, 16):
        numbers[:, index] = size * (1 - u) / 2 * u ** (index - 1)
    numbers[:, 15] /= 1 - u
    numbers[:, 0] = numbers[:, 1] / s0
    return numbers


@njit
def run(size, stock, own, moving, catches, movers, sizes, years):
    """Fills sizes[stock]. Returns the fewest whales that a catch left."""
    k, _, a, z, b, s0, s, staying, age = own
    immigration, pulse, die_off = moving
    n, spare = start(size, k, a, z, s0, s, age), np.inf
    sizes[stock, 0] = size
    for year in range(years):
        share = pulse / sizes[0, year] if year in (69, 70) and pulse >= 0 else immigration / 20000
        mothers = total = 0.0
        for sex in range(2):
            present = 0.0
            for i in range(1, 16):
                if stock == 0:
                    movers[year, sex, i] = share * n[sex, i]
                n[sex, i] += movers[year, sex, i] * (1 if stock else -1)
                present += n[sex, i]
            spare = min(spare, present - catches[stock, year, sex])
            kept = max(1 - catches[stock, year, sex] / max(present, 1e-300), 0) * s * staying
            n[sex, 15] = (n[sex, 15] + n[sex, 14]) * kept
            for i in range(14, 1, -1):
                n[sex, i] = n[sex, i - 1] * kept
            n[sex, 1] = n[sex, 0] * s0 * staying
            for i in range(1, 16):
                total += n[sex, i]
                mothers += n[sex, i] * (sex == 0 and i >= age)
        n[:, 0] = (
            mothers
            * max(1e-6, b * (1 + a * (1 - max(sizes[stock, max(year - 1, 0)] / k, 1e-300) ** z)))
            / 2
        )
        if stock == 0 and year + 1 in (69, 70):
            n *= die_off
            total *= die_off
        sizes[stock, year + 1] = total
    return spare


@njit
def past(biology, targets, moving, catches):
    """Sizes [stock, year], and whether they are feasible. Roots are by the Illinois method."""
    years = catches.shape[1]
    movers, sizes = np.zeros((years, 2, 16)), np.zeros((2, years + 1))
    for stock in range(2):
        own, target = biology[:, stock].copy(), targets[stock]
        low, high, at_low, at_high, side, size = 0.0, own[0], -target, 0.0, 0, own[0]
        for attempt in range(200):
            spare = run(size, stock, own, moving, catches, movers, sizes, 38)
            miss = min(sizes[stock, 38] - target, 4 * spare - 2e-6 * target)
            if abs(miss) < 1e-6 * target or (miss > 0 and size < 1e-6):
                break
            if miss < 0 and not attempt:
                return sizes, False
            if miss > 0:
                high, at_high, at_low, side = size, miss, at_low / (2 if side > 0 else 1), 1
            else:
                low, at_low, at_high, side = size, miss, at_high / (2 if side < 0 else 1), -1
            size = (low * at_high - high * at_low) / (at_high - at_low)
        overshoot = sizes[stock, 38] - target > 10 * stock + 2e-6 * target
        if overshoot or run(size, stock, own, moving, catches, movers, sizes, years) < 0:
            return sizes, False
    return sizes, True


def log_likelihood(problem, drawn, biology, lane):
    """A8.1 for one lane."""
    own = {name: values[lane] for name, values in drawn.items()}
    sizes, holds = past(*arguments(problem, drawn, biology, lane))
    if not holds:
        return -np.inf
    total = 0.0
    for index, size, stock in [
        (problem.shore, sizes.sum(axis=0), "north"),
        (problem.pcfg, sizes[1], "pcfg"),
    ]:
        spread = 0.1 + 0.013 * own[f"carrying_capacity_{stock}"] / size
        matrix = index.covariance + np.diag(
            own[f"extra_cv_{stock}"] ** 2 * spread[index.times] / spread[38]
        )
        residuals = index.logs - np.log(0.1 + index.bias * size[index.times])
        total -= (np.linalg.slogdet(matrix)[1] + residuals @ np.linalg.solve(matrix, residuals)) / 2
    return total


def arguments(problem, drawn, biology, lane):
    """What `past` needs for one lane."""
    targets = drawn["size_1968_north"][lane], drawn["size_1968_pcfg"][lane]
    moving = tuple(
        float(np.nan_to_num(drawn[name][lane], nan=-1))
        for name in ("immigration", "pulse", "survival_1999_2000")
    )
    return np.array([field[:, lane] for field in biology]), targets, moving, problem.catches
