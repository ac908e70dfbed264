"""Western North Pacific minke whales: hypothesis A on the synthetic catches and the real surveys."""

import resource
from functools import partial

import numpy as np
from tests.benchmarks._timing import cpu_seconds
from tests.pacific_minke import plain

from whaletrials.numerics.lanes import padded
from whaletrials.studies.pacific_minke import assessment, conditioning, inputs, synthetic
from whaletrials.studies.pacific_minke.geography import AREAS


def run():
    study = inputs.prepare("A", **synthetic.files())
    model, trial = study.models["A"], study.trials["A"]
    best = conditioning.fit_afresh(model, model.targets).point
    values = dict(zip(model.names, np.exp(best), strict=True))
    constants = model.unpack(padded(best[:, None])).constants[:, 0]
    once = partial(cpu_seconds, repeats=1, warm_up=False)

    seconds = once(partial(plain.history, model, values, constants, trial, AREAS))
    yield "One history, plain numpy", f"{1000 * seconds:.0f} ms"
    seconds = cpu_seconds(partial(model.objective, best, model.targets), repeats=20)
    yield (
        f"Objective, gradient and curvature ({len(best) + 1} histories)",
        f"{1000 * seconds:.1f} ms",
    )
    seconds = cpu_seconds(partial(conditioning.fit_afresh, model, model.targets), warm_up=False)
    yield "A full-history fit (target: 30 s)", f"{seconds:.2f} s"
    seconds = once(partial(assessment.assess, study, replicates=100))
    yield (
        "Best fit, 100 replicates and projections, one core (target: 15 min on two)",
        f"{seconds:.0f} s",
    )
    yield (
        "Peak memory (target: 2 GB)",
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB",
    )
