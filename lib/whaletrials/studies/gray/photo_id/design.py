"""The cases, and the linear map from a case's parameters to the logits and logs of its rates."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from whaletrials.errors import choose
from whaletrials.files.choices import Source
from whaletrials.files.instructions import read_instructions
from whaletrials.files.reading import ByName, reading_of
from whaletrials.files.table import Column
from whaletrials.files.workspace import data_path
from whaletrials.numerics.kernel import Array
from whaletrials.studies.gray.photo_id import stages
from whaletrials.studies.gray.photo_id.catalogue import Catalogue

_SWITCHES = ("component", "year_component", "class_component", "calving_year", "calf_survival_year")
_STARTING_SD = 0.5
MOST_CLASSES = 5


@dataclass(frozen=True)
class Case:
    """A row of Table 1 of Cooke et al. (2019). Sighting always varies by year."""

    stocks: int = 1
    classes: int = 1  # Of availability.
    component: bool = False  # This and the next two are effects on sighting.
    year_component: bool = False
    class_component: bool = False
    calving_year: bool = False
    calf_survival_year: bool = False
    pooled: tuple[int, ...] = ()  # Components that are seen as adult females without a calf are.

    def suited_to(self, catalogue: Catalogue) -> "Case":
        """This case without the distinctions that the catalogue does not label.

        Unlabelled components would be mere availability classes under the names
        of ages and sexes, and would bend the life history to suit that use.
        """
        case = self if catalogue.tells_stocks_apart else replace(self, stocks=1)
        if labelled := catalogue.labelled:
            return replace(case, pooled=tuple(sorted({*range(stages.OTHER_FEMALE)} - {*labelled})))
        return replace(case, component=False, year_component=False, class_component=False)


def read_cases(cases: Any = "all", case_table: Source | None = None) -> dict[str, Case]:
    """The named cases, from the bundled table or a user's."""
    columns = [Column("case", "text"), Column("stocks", "whole", low=1, high=2)]
    columns += [Column("classes", "whole", low=1, high=MOST_CLASSES)]
    columns += [Column(name, "flag") for name in _SWITCHES]
    source = data_path("sakhalin/cases.csv") if case_table is None else case_table
    table = read_instructions(source, columns, "case", key=["case"], named_by="case")
    table = table.sort_index().set_index("case")
    known = {
        name: Case(int(row["stocks"]), int(row["classes"]), **row[list(_SWITCHES)].to_dict())
        for name, row in table.iterrows()
    }
    chosen = {name: known[name] for name in choose("case", cases, known)}
    return ByName(chosen, readings=[reading_of(table)])


class Term(NamedTuple):
    """A run of parameters with one normal prior."""

    places: slice
    random: bool  # Whether the prior's SD is estimated.


class Design:
    """Every rate is a function of `matrix @ parameters`: `rows[name]` says of which elements.

    Rates that change from year to year have an extra last row, for a year with no effects.
    """

    def __init__(self, catalogue: Catalogue, case: Case, transients: bool) -> None:
        years = len(catalogue.years)
        shapes = {
            **dict.fromkeys(["survival", "female_share", "separation", "eastern_share"], ()),
            "calf_survival": (years + 1,),
            "pregnancy": (years + 1, len(stages.OTHERWISE)),
            "sighting": (case.classes, years, stages.COMPONENTS),
            "arrivals": (years,),  # Founders in the first year, and immigrants after it.
            "transients": (years,),
        }
        self.size, self.rows = 0, {}
        for name, shape in shapes.items():
            self.rows[name] = self.size + np.arange(np.prod(shape, dtype=int)).reshape(shape)
            self.size += self.rows[name].size
        self.terms: dict[str, Term] = {}
        self._columns: list[Any] = []
        self._priors: list[tuple[float, float]] = []
        self._life_history(catalogue, case)
        self._sighting(catalogue, case)
        self._arrivals(catalogue, transients)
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
        self, name: str, effects: Any, mean: float = 0, sd: float | None = None, weights: Any = None
    ) -> None:
        """A parameter for each array of rows in `effects`; random effects if `sd` is None."""
        start = len(self._priors)
        for index, rows in enumerate(effects):
            column = np.zeros(self.size)
            column[rows] = 1 if weights is None else weights[index]
            self._columns.append(sparse.csr_array(column[None]))
            self._priors.append((mean, sd or _STARTING_SD))
        self.terms[name] = Term(slice(start, len(self._priors)), sd is None)

    def _life_history(self, catalogue: Catalogue, case: Case) -> None:
        rows, pregnancy = self.rows, self.rows["pregnancy"]
        ages = np.arange(stages.FIRST_PREGNANCY, stages.PLATEAU + 1)
        maturing = pregnancy[:, : len(ages)]
        self._add("survival", [rows["survival"]], 3, 2)
        self._add("calf_survival", [rows["calf_survival"]], 1, 1.5)
        self._add("female_share", [rows["female_share"]], 0, 0.5)
        self._add("first_pregnancy", [maturing], 0, 1.5)
        self._add("maturation_slope", [maturing], 0.5, 0.5, [ages - stages.PLATEAU])
        self._add("pregnancy_after_calf", [pregnancy[:, -2]], 0, 1.5)
        self._add("pregnancy_after_rest", [pregnancy[:, -1]], 0, 1.5)
        if (catalogue.mother >= 0).any():
            self._add("separation", [rows["separation"]], 0, 2)
        if case.stocks == 2:
            self._add("eastern_share", [rows["eastern_share"]], 0, 1.8)  # Near uniform on 0 to 1.
        if case.calving_year:
            self._add("calving_year", pregnancy[:-2])
        if case.calf_survival_year:
            self._add("calf_survival_year", rows["calf_survival"][:-2])

    def _sighting(self, catalogue: Catalogue, case: Case) -> None:
        rows = self.rows["sighting"][:, catalogue.surveyed]  # [class, season, component]
        self._add("sighting", [rows], 0, 2)
        self._add("year", rows.transpose(1, 0, 2), 0, 2)
        groups = [[each] for each in range(stages.COMPONENTS) if each not in case.pooled]
        groups[-1] += case.pooled
        if case.component:
            self._add("component", [rows[..., group] for group in groups])
        if case.year_component:
            self._add("year_component", [r[:, g] for r in rows.swapaxes(0, 1) for g in groups])
        if case.classes > 1:
            # Orthonormal contrasts, the first of them linear, so that the effects add to zero.
            contrasts = np.linalg.qr(np.vander(np.arange(case.classes), increasing=True))[0].T[1:]
            self._add("class", [rows] * len(contrasts), 0, 2, contrasts[:, :, None, None])
            if case.class_component:
                self._add("class_component", [r[:, g] for r in rows for g in groups])

    def _arrivals(self, catalogue: Catalogue, transients: bool) -> None:
        usual = float(np.log((catalogue.records > 0).sum() / catalogue.surveyed.sum()))
        arrivals = self.rows["arrivals"]
        self._add("founders", [arrivals[0]], usual, 3)
        if transients:
            passing = self.rows["transients"][catalogue.surveyed]
            for name, rows in [("immigrants", arrivals[1:]), ("transients", passing)]:
                self._add(name, [rows], usual - 3, 2)
                self._add(f"{name}_year", rows)
