"""The linear map from a case's parameters to the logits and logs of its rates, and their priors.

As in a generalised linear model, each chance is the inverse logit of a sum of effects, and each
expected number of whales is the exponential of one. For the chance p of being seen,

    logit p = mean + year + component + year × component + class + class × component

Cooke et al. (2019) print no equations, so the links and the priors are ours.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from whaletrials.numerics.kernel import Array
from whaletrials.studies.gray.photo_id import stages
from whaletrials.studies.gray.photo_id.cases import Case
from whaletrials.studies.gray.photo_id.catalogue import NO_MOTHER, Catalogue

_STARTING_SD = 0.5  # Of a random effect.

# The last two columns of the chances of pregnancy. The others are for immature females, by age.
_AFTER_CALF = -2
_AFTER_REST = -1

# Yearly rates end with the last season, after which no move is seen, and a year with no effects.
_YEARS_WITH_EFFECTS = slice(None, -2)


class Term(NamedTuple):
    """A run of parameters with one normal prior.

    Attributes:
        places: where they are among all the parameters.
        random: whether the prior's SD is estimated.
    """

    places: slice
    random: bool


class Design:
    """Every rate is a function of one element of `matrix @ parameters`.

    Args:
        catalogue: it gives the years, and says which effects the data can show.
        case: the effects to estimate.
        transients: whether to allow for immigrants, and for whales that visit only once.

    Attributes:
        rows: for each kind of rate, the indices of its elements, in the shape of that rate. Rates
            that change from year to year have an extra last row, for a year with no effects.
        size: the number of elements.
        terms: the parameters, in named runs.
        matrix: [element, parameter], sparse.
        transposed: the same, as [parameter, element].
        mean: [parameter], the mean of its prior.
        sd: [parameter], the SD of its prior. For a random effect this is only where the fit starts.
    """

    def __init__(self, catalogue: Catalogue, case: Case, transients: bool) -> None:
        years = len(catalogue.years)
        shapes = {
            "survival": (),
            "female_share": (),
            "separation": (),
            "eastern_share": (),
            "calf_survival": (years + 1,),
            "pregnancy": (years + 1, len(stages.OTHERWISE)),
            "sighting": (case.classes, years, stages.COMPONENTS),
            "arrivals": (years,),  # Founders in the first year, and immigrants after it.
            "transients": (years,),
        }
        self.size = 0
        self.rows = {}
        for name, shape in shapes.items():
            self.rows[name] = self.size + np.arange(np.prod(shape, dtype=int)).reshape(shape)
            self.size += self.rows[name].size

        self.terms: dict[str, Term] = {}
        self._columns: list[sparse.csr_array] = []
        self._priors: list[tuple[float, float]] = []
        self._add_life_history(catalogue, case)
        self._add_sighting(catalogue, case)
        self._add_arrivals(catalogue, transients)
        self.matrix = sparse.vstack(self._columns, format="csr").T.tocsr()
        self.transposed = self.matrix.T.tocsr()
        self.mean, self.sd = np.array(self._priors).T

    def start(self) -> Array:
        """Where a search begins. Equal classes would be a saddle point, so they start apart."""
        point = self.mean.copy()
        if "class" in self.terms:
            point[self.terms["class"].places.start] = 1.0
        return point

    def _add(
        self,
        name: str,
        effects: Iterable[Array],
        *,
        mean: float = 0,
        sd: float | None = None,
        weights: Array | None = None,
    ) -> None:
        """Add a term.

        Args:
            name: the term's.
            effects: for each of its parameters, the rows that it acts on.
            mean: that of their prior.
            sd: that of their prior, or None for random effects.
            weights: for each parameter, what it is multiplied by in those rows, if that is not 1.
        """
        start = len(self._priors)
        for index, rows in enumerate(effects):
            column = np.zeros(self.size)
            column[rows] = 1 if weights is None else weights[index]
            self._columns.append(sparse.csr_array(column[None]))
            self._priors.append((mean, _STARTING_SD if sd is None else sd))
        self.terms[name] = Term(places=slice(start, len(self._priors)), random=sd is None)

    def _add_life_history(self, catalogue: Catalogue, case: Case) -> None:
        rows = self.rows
        pregnancy = rows["pregnancy"]
        ages = np.arange(stages.FIRST_PREGNANCY, stages.PLATEAU + 1)
        maturing = pregnancy[:, : len(ages)]
        from_plateau = np.array([ages - stages.PLATEAU])

        self._add("survival", [rows["survival"]], mean=3, sd=2)
        self._add("calf_survival", [rows["calf_survival"]], mean=1, sd=1.5)
        self._add("female_share", [rows["female_share"]], sd=0.5)
        self._add("first_pregnancy", [maturing], sd=1.5)
        self._add("maturation_slope", [maturing], mean=0.5, sd=0.5, weights=from_plateau)
        self._add("pregnancy_after_calf", [pregnancy[:, _AFTER_CALF]], sd=1.5)
        self._add("pregnancy_after_rest", [pregnancy[:, _AFTER_REST]], sd=1.5)
        if (catalogue.mother != NO_MOTHER).any():
            self._add("separation", [rows["separation"]], sd=2)
        if case.stocks == 2:
            self._add("eastern_share", [rows["eastern_share"]], sd=1.8)  # Near uniform on 0 to 1.
        if case.calving_year:
            self._add("calving_year", pregnancy[_YEARS_WITH_EFFECTS])
        if case.calf_survival_year:
            self._add("calf_survival_year", rows["calf_survival"][_YEARS_WITH_EFFECTS])

    def _add_sighting(self, catalogue: Catalogue, case: Case) -> None:
        by_class = self.rows["sighting"][:, catalogue.surveyed]  # [class, season, component]
        by_season = by_class.swapaxes(0, 1)
        groups = _groups_of_components(case)

        self._add("sighting", [by_class], sd=2)
        self._add("year", by_season, sd=2)
        if case.component:
            self._add("component", [by_class[..., group] for group in groups])
        if case.year_component:
            self._add("year_component", _crossed(by_season, groups))
        if case.classes > 1:
            contrasts = _contrasts(case.classes)[:, :, None, None]
            self._add("class", [by_class] * len(contrasts), sd=2, weights=contrasts)
            if case.class_component:
                self._add("class_component", _crossed(by_class, groups))

    def _add_arrivals(self, catalogue: Catalogue, transients: bool) -> None:
        log_seen_a_season = float(np.log(catalogue.seen.sum() / catalogue.surveyed.sum()))
        arrivals = self.rows["arrivals"]
        self._add("founders", [arrivals[0]], mean=log_seen_a_season, sd=3)
        if not transients:
            return
        newcomers = {
            "immigrants": arrivals[1:],
            "transients": self.rows["transients"][catalogue.surveyed],
        }
        for name, rows in newcomers.items():
            self._add(name, [rows], mean=log_seen_a_season - 3, sd=2)
            self._add(f"{name}_year", rows)


def _groups_of_components(case: Case) -> list[list[int]]:
    """The components that share each effect. Those that are pooled join the adult females, last."""
    groups = [[component] for component in range(stages.COMPONENTS) if component not in case.pooled]
    groups[-1] += case.pooled
    return groups


def _crossed(rows: Array, groups: list[list[int]]) -> list[Array]:
    """The rows of each pair of a level (the first axis) and a group of components (the last)."""
    effects = []
    for level in rows:
        effects += [level[:, group] for group in groups]
    return effects


def _contrasts(classes: int) -> Array:
    """[contrast, class] Orthonormal contrasts, the first of them linear, so that the effects add to zero."""
    powers = np.vander(np.arange(classes), increasing=True)
    orthonormal, _ = np.linalg.qr(powers)
    return orthonormal.T[1:]  # The first is the constant.
