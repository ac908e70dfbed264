"""The photo-identification model: a whole fit of its richest case, and how cost grows with whales."""

from dataclasses import replace
from functools import partial
from itertools import count

from tests.benchmarks._timing import cpu_seconds

from whaletrials.studies.gray.photo_id import read_cases
from whaletrials.studies.gray.photo_id.estimates import estimate
from whaletrials.studies.gray.photo_id.likelihood import Likelihood
from whaletrials.studies.gray.photo_id.synthetic import read_settings, simulate


def _catalogue(case, whales):
    """The first synthetic catalogue within 1% of this size."""
    settings = read_settings()
    settings = replace(settings, abundance=settings.abundance * (whales / 310))
    drawn = (simulate(settings, case, 1, replicate) for replicate in count())
    return next(each for each in drawn if abs(len(each.sex) / whales - 1) < 0.01)


def run():
    case = read_cases("G")["G"]
    for whales in (280, 560, 1120, 2240):
        catalogue = _catalogue(case, whales)
        likelihood, size = Likelihood(catalogue, case), len(catalogue.sex)
        gradient = cpu_seconds(partial(likelihood, likelihood.design.start()), repeats=20)
        yield f"Case G, {size:,} whales: likelihood and gradient", f"{1000 * gradient:.1f} ms"
        whole = cpu_seconds(partial(estimate, catalogue, case), repeats=1, warm_up=False)
        each = f"{1000 * whole / size:.1f} ms a whale"
        yield f"Case G, {size:,} whales: fit and intervals", f"{whole:.1f} s ({each})"
