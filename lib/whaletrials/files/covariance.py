"""A square table of covariances, with the years of the estimates along both sides."""

import numpy as np
import pandas as pd

from whaletrials.errors import InputError
from whaletrials.files import cells, numbers, record
from whaletrials.files.choices import Source, parse_choices
from whaletrials.files.grid import Grid


def _square(grid: Grid) -> pd.DataFrame:
    rows = [[cell for cell in row if not numbers.is_blank(cell)] for _, row in grid.rows]
    header, *body = [row for row in rows if row and not cells.COMMENT.match(str(row[0]))]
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
    choices, causes = parse_choices(source), []
    for grid in cells.grids(choices.source, "covariance"):
        try:
            if choices.sheet in (None, grid.sheet):
                table = _square(grid)
                years = pd.DataFrame({"year": table.index})
                record.add(
                    record.Reading(
                        grid.name, "covariance", {"year": "year"}, [], [], years, len(years)
                    )
                )
                table.attrs["source"] = grid.name
                return table
        except ValueError as error:
            causes.append(f"{grid.name}: this is not a table of covariances: {error}.")
    raise InputError(next(iter(causes), f"{choices.source} has no such sheet."))
