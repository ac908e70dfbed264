"""From the logits and logs of a design to the chances that the kernels read, and back."""

import numpy as np
from scipy.special import expit

from whaletrials.numerics.kernel import Array
from whaletrials.studies.gray.photo_id import stages
from whaletrials.studies.gray.photo_id.catalogue import Catalogue
from whaletrials.studies.gray.photo_id.design import Design
from whaletrials.studies.gray.photo_id.kernels import Chances, project, project_backward
from whaletrials.studies.gray.photo_id.stages import (
    CALF,
    CALVES,
    LONE_CALF,
    MOTHER,
    SEEN,
    UNSEEN,
    WITH_CALF,
    WITH_MOTHER,
)

_SETTLING_YEARS = 300  # Enough for a projection to forget its first stage structure.
_LARGEST_LOGIT = 30.0  # Keeps the wild steps of a line search finite.
_OLDER = (stages.COMPONENT != CALF).astype(float)


class Layout:
    """What stays the same from one set of parameters to the next."""

    def __init__(self, catalogue: Catalogue, design: Design) -> None:
        self.design, self.surveyed = design, catalogue.surveyed
        self.lone_calf = LONE_CALF if catalogue.is_calf.any() else SEEN
        self.pairs = (catalogue.records == WITH_MOTHER).sum(axis=0)
        self.may_arrive = (np.arange(len(self.surveyed)) == 0) | ("immigrants" in design.terms)
        # A move's chance is the product of two factors, taken from [p..., 1 - p..., 1].
        rows, size = design.rows, design.size
        survive = np.where(_OLDER[stages.SOURCE], rows["survival"], rows["calf_survival"][:, None])
        choice = np.full_like(survive, 2 * size)
        for column, (stage, otherwise) in enumerate(stages.OTHERWISE.items()):
            for target, offset in [(stages.PREGNANT, 0), (otherwise, size)]:
                (move,) = np.flatnonzero((stage == stages.SOURCE) & (target == stages.TARGET))
                choice[:, move] = rows["pregnancy"][:, column] + offset
        choice[:, -2:] = rows["female_share"], rows["female_share"] + size
        self.move_factors = np.stack([survive, choice])
        self.leave_factors = size + survive[:-1, :2]
        self.leave_factors[-1] = 2 * size


def _settling(move: Array) -> Array:
    """[year, stage] A long projection at fixed rates, whose last row has the stable structure."""
    numbers = np.zeros((_SETTLING_YEARS, stages.STAGES))
    numbers[0] = 1
    project(move[None], numbers)
    return numbers


class Rates:
    """The model at one point: its `chances`, and the population that it expects."""

    def __init__(self, layout: Layout, parameters: Array) -> None:
        self.layout, design = layout, layout.design
        rows, terms = design.rows, design.terms
        linear = (design.matrix @ parameters).clip(-_LARGEST_LOGIT, _LARGEST_LOGIT)
        self.p, self.q = expit(linear), expit(-linear)
        factors = np.concatenate([self.p, self.q, [1.0]])
        self.move = factors[layout.move_factors].prod(axis=0)
        self.separation = self.p[rows["separation"]] if "separation" in terms else 1.0
        east = rows["eastern_share"]
        self.shares = np.array([self.p[east], self.q[east]] if "eastern_share" in terms else [1.0])
        self.transients = np.exp(linear[rows["transients"]]) * layout.surveyed
        self.transients *= "transients" in terms
        self.arrivals = np.exp(linear[rows["arrivals"]]) * layout.may_arrive
        self.sighting = self.p[rows["sighting"]] * layout.surveyed[:, None]
        self.paired = (1 - self.separation) * self.sighting[..., MOTHER].mean(axis=0)

        self.settling = _settling(self.move[-1])
        self.stable = self.settling[-1] / (self.settling[-1] @ _OLDER)
        entry = np.outer(self.arrivals, self.stable)
        self.numbers = entry.copy()
        project(self.move, self.numbers)
        entry[:, CALVES] = self.numbers[:, CALVES]
        self.births = entry[:, CALVES].sum(axis=1)
        leave = factors[layout.leave_factors]
        self.chances = Chances(entry / len(self.sighting), self.move, leave, self._record())

    def _record(self) -> Array:
        """A pair that is still together is seen, or missed, as one."""
        seen, apart = self.sighting, self.separation
        record = np.zeros((*seen.shape, stages.RECORDS))
        record[..., UNSEEN], record[..., SEEN] = 1 - seen, seen
        mother, calf = record[:, :, MOTHER], record[:, :, CALF]
        mother[..., SEEN] *= apart
        mother[..., WITH_CALF] = (1 - apart) * seen[..., MOTHER]
        calf[..., SEEN] = 0
        calf[..., self.layout.lone_calf] = apart * seen[..., CALF]
        calf[..., UNSEEN] = 1 - apart * seen[..., CALF] - self.paired
        calf[..., WITH_MOTHER] = self.layout.pairs > 0
        return record

    def entry_term(self) -> float:
        """The part of the log-likelihood that needs no recursion.

        It is minus the expected number of whales that enter other than at a catalogued mother's
        side. Those that do so are in her history already, so their birth rate is divided out.
        """
        entering = self.arrivals.sum() + self.births @ (1 - self.paired) + self.transients.sum()
        return float(-entering - self.layout.pairs @ np.log(self.births))

    def gradient(self, slopes: Chances, linear: Array) -> Array:
        """The gradient of the log-likelihood, from the derivatives that `backward` gives.

        `linear` holds any other derivatives with respect to the design's rows, and is changed.
        """
        layout, rows, size = self.layout, self.layout.design.rows, self.layout.design.size
        linear[rows["transients"]] -= self.transients
        self._through_records(slopes.record, linear)
        move = self._through_population(slopes, linear)
        logs = np.bincount(layout.move_factors.ravel(), np.tile((move * self.move).ravel(), 2))
        leave = slopes.leave * self.chances.leave
        logs += np.bincount(layout.leave_factors.ravel(), leave.ravel())
        linear += logs[:size] * self.q - logs[size:-1] * self.p
        return layout.design.transposed @ linear

    def _through_records(self, counts: Array, linear: Array) -> None:
        rows, seen, apart = self.layout.design.rows, self.sighting, self.separation
        slope = counts / (self.chances.record + 1e-300)
        mother, calf = slope[:, :, MOTHER], slope[:, :, CALF]
        lone = calf[..., self.layout.lone_calf] - calf[..., UNSEEN]
        paired = (self.births - calf[..., UNSEEN].sum(axis=0)) / len(seen)
        together = mother[..., WITH_CALF] + paired - mother[..., SEEN]
        by_seen = slope[..., SEEN] - slope[..., UNSEEN]
        by_seen[..., MOTHER] += (1 - apart) * together
        by_seen[..., CALF] = apart * lone
        linear[rows["sighting"]] += by_seen * seen * (1 - seen)
        by_apart = np.sum(lone * seen[..., CALF] - together * seen[..., MOTHER])
        linear[rows["separation"]] += by_apart * apart * (1 - apart)

    def _through_population(self, slopes: Chances, linear: Array) -> Array:
        """Returns the derivatives with respect to `move`, those through births included."""
        entry, move = slopes.entry / len(self.sighting), slopes.move
        by_births = self.paired - 1 - self.layout.pairs / self.births
        arriving = np.zeros_like(entry)
        arriving[:, CALVES] = entry[:, CALVES] + by_births[:, None]
        project_backward(self.move, self.numbers, arriving, move)
        arriving += entry * _OLDER
        linear[self.layout.design.rows["arrivals"]] += (arriving @ self.stable - 1) * self.arrivals
        stable, settled = self.arrivals @ arriving, np.zeros_like(self.settling)
        settled[-1] = (stable - (stable @ self.stable) * _OLDER) / (self.settling[-1] @ _OLDER)
        project_backward(self.move[-1:], self.settling, settled, move[-1:])
        return move
