"""Fitting the rangewide gray whale model."""

import numpy as np
from tests.benchmarks._timing import cpu_seconds
from tests.gray import scalar_rangewide as scalar

from whaletrials.fitting.local import perturb
from whaletrials.studies.gray import rangewide
from whaletrials.studies.gray.rangewide import biology, fit


def run():
    inputs = rangewide.read_inputs()
    for name, likelihood in rangewide.plan(inputs, "3a,3e,5a").likelihoods.items():
        seconds = cpu_seconds(lambda each=likelihood: fit.fit(each, 10, seed=1), repeats=1)
        yield f"Case {name} from 10 starts", f"{seconds:.2f} s"

    built, point = likelihood.model, fit.fit(likelihood, 1, seed=1)["point"]
    values = dict(zip(built.names, np.exp(point), strict=True))
    values |= {f"resilience_{j}": biology.productivity(0.035).resilience for j in built.stocks}
    tables, lanes = scalar.arguments(inputs, built.case, values), perturb(point)
    plain = cpu_seconds(lambda: list(scalar.trajectory(values, *tables, 2012)))
    packed = cpu_seconds(lambda: [built.run(lanes) for _ in range(100)]) / 100 / lanes.shape[1]
    yield (
        "One trajectory of 5a, 1930-2012",
        f"{1e6 * packed:.0f} µs (plain Python: {1e3 * plain:.0f} ms)",
    )
