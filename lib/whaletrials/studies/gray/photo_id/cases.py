"""The cases of the photo-identification model, which differ in the effects that they estimate."""

from dataclasses import dataclass, replace

from whaletrials.errors import Names, choose
from whaletrials.files.choices import Source
from whaletrials.files.instructions import read_instructions
from whaletrials.files.reading import ByName, reading_of
from whaletrials.files.records import record_of
from whaletrials.files.table import Column
from whaletrials.files.workspace import data_path
from whaletrials.studies.gray.photo_id import stages
from whaletrials.studies.gray.photo_id.catalogue import Catalogue

MOST_CLASSES = 5
_SWITCHES = ("component", "year_component", "class_component", "calving_year", "calf_survival_year")


@dataclass(frozen=True)
class Case:
    """A row of Table 1 of Cooke et al. (2019). The chance of being seen always varies by year.

    The components are calves, subadults, adult males, and adult females with and without a calf.

    Attributes:
        stocks: 1, or 2 if some of the whales winter in the west.
        classes: the number of availability classes, whose whales differ in how often they are seen.
        component: whether the chance of being seen differs between components.
        year_component: whether those differences change from year to year.
        class_component: whether they change from class to class.
        calving_year: whether the chance of pregnancy varies by year.
        calf_survival_year: whether the survival of calves does.
        pooled: the components that are seen just as adult females without a calf are.
    """

    stocks: int = 1
    classes: int = 1
    component: bool = False
    year_component: bool = False
    class_component: bool = False
    calving_year: bool = False
    calf_survival_year: bool = False
    pooled: tuple[int, ...] = ()

    def suited_to(self, catalogue: Catalogue) -> "Case":
        """This case without the distinctions that a `catalogue` does not label.

        Unlabelled components would be mere availability classes under the names
        of ages and sexes, and would bend the life history to suit that use.
        """
        case = self if catalogue.tells_stocks_apart else replace(self, stocks=1)
        labelled = catalogue.labelled
        if not labelled:
            return replace(case, component=False, year_component=False, class_component=False)
        others = range(stages.OTHER_FEMALE)
        unlabelled = tuple(component for component in others if component not in labelled)
        return replace(case, pooled=unlabelled)


def read_cases(cases: Names = "all", case_table: Source | None = None) -> dict[str, Case]:
    """Some cases, by name.

    Args:
        cases: their names, or "all".
        case_table: a user's table of cases, in place of the paper's.
    """
    columns = [
        Column("case", "text"),
        Column("stocks", "whole", low=1, high=2),
        Column("classes", "whole", low=1, high=MOST_CLASSES),
    ]
    columns += [Column(name, "flag") for name in _SWITCHES]
    source = data_path("sakhalin/cases.csv") if case_table is None else case_table
    table = read_instructions(source, columns, "case", key=["case"], named_by="case")
    in_given_order = table.sort_index()
    known = {row["case"]: record_of(Case, row) for row in in_given_order.to_dict("records")}
    chosen = {name: known[name] for name in choose("case", cases, known)}
    return ByName(chosen, readings=[reading_of(table)])
