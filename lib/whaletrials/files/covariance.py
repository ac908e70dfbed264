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

_LEAST_EIGENVALUE = 1e-10  # Of a matrix that counts as positive definite.


def _square(grid: Grid) -> pd.DataFrame:
    """A grid as a matrix of covariances. Raises ValueError with the cause, if it is none."""
    rows = []
    for _, cells in grid.rows:
        filled = [cell for cell in cells if not numbers.is_blank(cell)]
        if filled and not COMMENT.match(str(filled[0])):
            rows.append(filled)
    header, *body = rows
    years = [numbers.parse_year(row[0]) for row in body]
    # The header may have a label in its corner, before the years.
    if not body or years != [numbers.parse_year(cell) for cell in header[-len(body) :]]:
        raise ValueError("the first row and the first column must list the same years")
    marks = numbers.decimal_marks(cell for row in body for cell in row[1:])
    values = [[numbers.parse_number(cell, marks) for cell in row[1:]] for row in body]
    is_square = all(len(row) == len(years) for row in values)
    if not is_square or len(set(years)) < len(years):
        raise ValueError("it needs one row and one column for each year, and no empty cell")
    matrix = np.array(values, float)
    is_symmetric = np.allclose(matrix, matrix.T)
    if not (is_symmetric and np.linalg.eigvalsh(matrix).min() > _LEAST_EIGENVALUE):
        raise ValueError("it must be symmetric and positive definite")
    return pd.DataFrame(matrix, index=years, columns=years)


def read_covariance(source: Source) -> pd.DataFrame:
    """The covariance of some log estimates, from a `source`. Its rows and columns are labelled by year."""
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
    raise InputError(causes[0] if causes else f"{choices.source}: the file is empty.")
