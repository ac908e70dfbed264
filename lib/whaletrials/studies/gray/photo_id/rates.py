"""From the logits and logs of a design to the chances that the kernels read, and back.

Founders and immigrants arrive in the stable stage structure, and calves are born at the rate that
the expected population gives. A mother and her calf have parted with the chance `separation`.
A pair that is still together is seen, or missed, as one.

The way back is the chain rule. A name that starts with `by_` is the derivative of the log-likelihood
with respect to what follows.
"""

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
_OLDER = (stages.COMPONENT != CALF).astype(float)  # [stage] 1 for those aged 1+.
_CALF_AND_YEARLING_MOVES = [0, 1]  # The first two moves. Their survivals are all that there are.


class Layout:
    """What stays the same from one set of parameters to the next, for a `catalogue` and a `design`.

    The chance of a move is the product of two factors: that of surviving, and that of then taking
    this path. Each factor is picked, by its index, from one array: [p..., 1 - p..., 1], where p is
    the inverse logit of each of the design's rows.

    Attributes:
        design: the map from parameters to logits and logs.
        surveyed: [year], whether there was a field season.
        lone_calf: the record of a calf seen alone. It is a plain sighting if no calves are given.
        pairs: [year], the number of calves that were seen with their mothers.
        may_arrive: [year], whether whales may arrive from outside, as founders or as immigrants.
        move_factors: [survival or path, year, move], the indices of a move's two factors.
        leave_factors: [year, calf or older], the index of the chance that this is the last summer.
    """

    def __init__(self, catalogue: Catalogue, design: Design) -> None:
        self.design = design
        self.surveyed = catalogue.surveyed
        self.lone_calf = LONE_CALF if catalogue.is_calf.any() else SEEN
        self.pairs = (catalogue.records == WITH_MOTHER).sum(axis=0)
        self.may_arrive = np.full(len(self.surveyed), "immigrants" in design.terms)
        self.may_arrive[0] = True

        rows = design.rows
        complement = design.size  # Added to the index of p, it gives that of 1 - p.
        certain = 2 * design.size  # The index of the 1.
        survival = np.where(_OLDER[stages.SOURCE], rows["survival"], rows["calf_survival"][:, None])
        path = np.full_like(survival, certain)
        for column, (stage, otherwise) in enumerate(stages.OTHERWISE.items()):
            pregnancy = rows["pregnancy"][:, column]
            path[:, _move_between(stage, stages.PREGNANT)] = pregnancy
            path[:, _move_between(stage, otherwise)] = pregnancy + complement
        path[:, stages.BIRTH_MOVES] = [rows["female_share"], rows["female_share"] + complement]
        self.move_factors = np.stack([survival, path])

        # A whale leaves the study by dying, or because the last season has come.
        self.leave_factors = np.ascontiguousarray(survival[:-1, _CALF_AND_YEARLING_MOVES])
        self.leave_factors += complement
        self.leave_factors[-1] = certain


def _move_between(source: int, target: int) -> int:
    (move,) = np.flatnonzero((source == stages.SOURCE) & (target == stages.TARGET))
    return int(move)


def _settling(move: Array) -> Array:
    """[year, stage] A long projection at fixed rates, whose last row has the stable structure."""
    numbers = np.zeros((_SETTLING_YEARS, stages.STAGES))
    numbers[0] = 1
    project(move[None], numbers)
    return numbers


class Rates:
    """The model of a `layout` at one set of `parameters`, and the population that it expects.

    Attributes:
        chances: the model, as the kernels read it.
        p: [design row], its inverse logit.
        q: [design row], 1 - p.
        move: [year, move], the chance of each. An extra last row is for a year with no effects.
        separation: the chance that a mother and her calf have parted.
        shares: [stock], its share of the families.
        transients: [year], the expected number of whales that are seen then and never return.
        arrivals: [year], the expected founders, and then immigrants, aged 1+.
        sighting: [class, year, component], the chance of being seen.
        paired: [year], the chance that a calf is seen at its mother's side.
        settling: [year, stage], a long projection with no effects of year.
        stable: [stage], the structure in which that ends, for each whale aged 1+.
        numbers: [year, stage], the expected whales.
        births: [year], the expected calves.
    """

    def __init__(self, layout: Layout, parameters: Array) -> None:
        self.layout = layout
        design = layout.design
        rows = design.rows
        linear = (design.matrix @ parameters).clip(-_LARGEST_LOGIT, _LARGEST_LOGIT)
        self.p = expit(linear)
        self.q = expit(-linear)
        factors = np.concatenate([self.p, self.q, [1.0]])
        self.move = factors[layout.move_factors].prod(axis=0)

        self.separation = self.p[rows["separation"]] if "separation" in design.terms else 1.0
        if "eastern_share" in design.terms:
            self.shares = np.array([self.p[rows["eastern_share"]], self.q[rows["eastern_share"]]])
        else:
            self.shares = np.array([1.0])
        if "transients" in design.terms:
            self.transients = np.exp(linear[rows["transients"]]) * layout.surveyed
        else:
            self.transients = np.zeros(len(layout.surveyed))
        self.arrivals = np.exp(linear[rows["arrivals"]]) * layout.may_arrive
        self.sighting = self.p[rows["sighting"]] * layout.surveyed[:, None]
        self.paired = (1 - self.separation) * self.sighting[..., MOTHER].mean(axis=0)

        self.settling = _settling(self.move[-1])
        self.stable = self.settling[-1] / (self.settling[-1] @ _OLDER)
        entry = np.outer(self.arrivals, self.stable)
        self.numbers = entry.copy()
        project(self.move, self.numbers)
        entry[:, CALVES] = self.numbers[:, CALVES]  # Every calf is an entry, wherever it was born.
        self.births = entry[:, CALVES].sum(axis=1)

        classes = len(self.sighting)
        self.chances = Chances(
            entry=entry / classes,
            move=self.move,
            leave=factors[layout.leave_factors],
            record=self._chances_of_records(),
        )

    def _chances_of_records(self) -> Array:
        """[class, year, component, record]"""
        seen = self.sighting
        apart = self.separation
        record = np.zeros((*seen.shape, stages.RECORDS))
        record[..., UNSEEN] = 1 - seen
        record[..., SEEN] = seen

        mother = record[:, :, MOTHER]
        mother[..., SEEN] *= apart
        mother[..., WITH_CALF] = (1 - apart) * seen[..., MOTHER]

        calf = record[:, :, CALF]
        calf[..., SEEN] = 0
        calf[..., self.layout.lone_calf] = apart * seen[..., CALF]
        calf[..., UNSEEN] = 1 - apart * seen[..., CALF] - self.paired
        # The chance of seeing a pair is counted in the mother's history, so here it is 1.
        calf[..., WITH_MOTHER] = self.layout.pairs > 0
        return record

    def entry_term(self) -> float:
        """The part of the log-likelihood that needs no recursion.

        It is minus the expected number of whales that enter other than at a catalogued mother's
        side. Those that do so are in her history already, so their birth rate is divided out.
        """
        entering = self.arrivals.sum() + self.births @ (1 - self.paired) + self.transients.sum()
        return float(-entering - self.layout.pairs @ np.log(self.births))

    def gradient(self, slopes: Chances, by_row: Array) -> Array:
        """[parameter] The gradient of the log-likelihood, that of `entry_term` included.

        Args:
            slopes: the derivatives with respect to the `chances`, from `kernels.backward`.
            by_row: any other derivatives with respect to the design's rows. It is changed.
        """
        layout = self.layout
        design = layout.design
        by_row[design.rows["transients"]] -= self.transients
        self._through_records(slopes.record, by_row)
        by_move = self._through_population(slopes, by_row)

        # The logarithm of a move is the sum of those of its two factors, so each gets the same.
        by_log_move = (by_move * self.move).ravel()
        by_log_leave = (slopes.leave * self.chances.leave).ravel()
        by_log_factor = np.bincount(layout.move_factors.ravel(), np.tile(by_log_move, 2))
        by_log_factor += np.bincount(layout.leave_factors.ravel(), by_log_leave)
        by_log_p = by_log_factor[: design.size]
        by_log_q = by_log_factor[design.size : -1]
        by_row += by_log_p * self.q - by_log_q * self.p
        return design.transposed @ by_row

    def _through_records(self, by_log_record: Array, by_row: Array) -> None:
        """Add the derivatives for the logits of sighting and of separation."""
        rows = self.layout.design.rows
        seen = self.sighting
        apart = self.separation
        classes = len(seen)
        by_record = by_log_record / (self.chances.record + 1e-300)
        by_mother = by_record[:, :, MOTHER]
        by_calf = by_record[:, :, CALF]

        # What is gained if a calf is seen alone and not missed, or a mother with her calf and not alone.
        by_lone = by_calf[..., self.layout.lone_calf] - by_calf[..., UNSEEN]
        by_paired = (self.births - by_calf[..., UNSEEN].sum(axis=0)) / classes
        by_together = by_mother[..., WITH_CALF] + by_paired - by_mother[..., SEEN]

        by_seen = by_record[..., SEEN] - by_record[..., UNSEEN]
        by_seen[..., MOTHER] += (1 - apart) * by_together
        by_seen[..., CALF] = apart * by_lone
        by_row[rows["sighting"]] += by_seen * seen * (1 - seen)
        by_apart = np.sum(by_lone * seen[..., CALF] - by_together * seen[..., MOTHER])
        by_row[rows["separation"]] += by_apart * apart * (1 - apart)

    def _through_population(self, slopes: Chances, by_row: Array) -> Array:
        """Add the derivatives for the logs of the arrivals.

        It returns those with respect to `move`, through births and the stable structure too.
        """
        classes = len(self.sighting)
        by_entry = slopes.entry / classes
        by_move = slopes.move
        by_births = self.paired - 1 - self.layout.pairs / self.births

        by_arriving = np.zeros_like(by_entry)  # [year, stage]
        by_arriving[:, CALVES] = by_entry[:, CALVES] + by_births[:, None]
        project_backward(self.move, self.numbers, slope=by_arriving, move_slope=by_move)
        by_arriving += by_entry * _OLDER
        by_arrivals = by_arriving @ self.stable - 1
        by_row[self.layout.design.rows["arrivals"]] += by_arrivals * self.arrivals

        by_stable = self.arrivals @ by_arriving
        by_settling = np.zeros_like(self.settling)
        settled_whales = self.settling[-1] @ _OLDER
        by_settling[-1] = (by_stable - (by_stable @ self.stable) * _OLDER) / settled_whales
        project_backward(self.move[-1:], self.settling, slope=by_settling, move_slope=by_move[-1:])
        return by_move
