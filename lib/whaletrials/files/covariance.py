"""A square table of covariances, with the years of the estimates along both sides."""

import numpy as np
import pandas as pd

from whaletrials.errors import InputError
from whaletrials.files import numbers
from whaletrials.files.cells import COMMENT
from whaletrials.files.choices import Source, parse_choices
from whaletrials.files.grid import Grid
from whaletrials.files.header import open_to_choice
from whaletrials.files.reading import Reading, attach


def _square(grid: Grid) -> pd.DataFrame:
    rows = [[cell for cell in row if not numbers.is_blank(cell)] for _, row in grid.rows]
    header, *body = [row for row in rows if row and not COMMENT.match(str(row[0]))]
    years = [numbers.parse_year(row[0]) for row in body]
    if not body or years != [numbers.parse_year(cell) for cell in header[-len(body) :]]:
        raise ValueError("the first row and the first column must list the same years")
    marks = numbers.decimal_marks(cell for row in body for cell in row[1:])
    values = [[numbers.parse_number(cell, marks) for cell in row[1:]] for row in body]
    if {len(row) for row in values} != {len(years)} or len(set(years)) < len(years):
        raise ValueError("it needs one row and one column for each year, and no empty cell")
    matrix = np.array(values, float)
    if not (np.allclose(matrix, matrix.T) and np.linalg.eigvalsh(matrix).min() > 1e-10):
        raise ValueError("it must be symmetric and positive definite")
    return pd.DataFrame(matrix, years, years)


def read_covariance(source: Source) -> pd.DataFrame:
    """The covariance of some log estimates, labelled by year."""
    if isinstance(source, pd.DataFrame):
        source = source.rename_axis("year")
    choices = parse_choices(source)
    if choices.columns or choices.selects_rows or choices.sum_over:
        raise InputError(
            f"{choices.source}: the only choice for a table of covariances is its sheet."
        )
    causes = []
    for grid in open_to_choice(choices, "covariance"):
        try:
            table = _square(grid)
        except ValueError as error:
            causes.append(f"{grid.name}: this is not a table of covariances: {error}.")
            continue
        reading = Reading(
            source=grid.name,
            what="covariance",
            used={"year": "year"},
            choices=choices.words(),
            rows=len(table),
            other_sheets=list(grid.other_sheets),
            years=f"{table.index.min()}–{table.index.max()}",
            files=dict(grid.files),
        )
        attach(table, reading)
        return table
    raise InputError(next(iter(causes), f"{choices.source}: the file is empty."))
