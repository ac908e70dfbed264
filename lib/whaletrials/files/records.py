"""A row of a table as a record, such as a trial or a plan, and records as a table again.

A record is a dataclass whose fields are named for the table's columns.
"""

import dataclasses
from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

Entry = TypeVar("Entry", bound="DataclassInstance")


def _is_empty(cell: object) -> bool:
    """`read_table` gives an empty cell as "" in a column of text, and as nan in any other."""
    return cell == "" if isinstance(cell, str) else bool(pd.isna(cell))


def filled_cells(row: pd.Series | Mapping[Hashable, object]) -> dict[str, Any]:
    """The cells of a `row` that are not empty, by their columns."""
    return {str(column): cell for column, cell in row.items() if not _is_empty(cell)}


def record_of(
    kind: type[Entry], row: pd.Series | Mapping[Hashable, object], /, **given: object
) -> Entry:
    """A row as a record. An empty cell leaves a field at its default, if it has one.

    Args:
        kind: the dataclass.
        row: the cells, by column. Those that are no field of the record are passed over.
        **given: the values of fields that no column has, or that replace a column's.
    """
    filled = filled_cells(row)
    values = {}
    for field in dataclasses.fields(kind):
        has_default = field.default is not dataclasses.MISSING
        if field.name in filled:
            cell = filled[field.name]
            # A column of whole numbers is read as floats if any of its cells is empty.
            values[field.name] = field.type(cell) if field.type in (int, float) else cell  # type: ignore[operator]
        elif field.name in row and not has_default:
            values[field.name] = row[field.name]
    return kind(**(values | given))


def table_of_records(
    kind: type[Entry], records: Iterable[Entry], leave_out: Collection[str] = ()
) -> pd.DataFrame:
    """Records as a table from which `record_of` would make them again. Defaults are left empty.

    Args:
        kind: their dataclass.
        records: one for each row.
        leave_out: the fields that are no column of the table.
    """
    defaults = {
        field.name: field.default
        for field in dataclasses.fields(kind)
        if field.name not in leave_out
    }
    rows = []
    for record in records:
        values = {name: getattr(record, name) for name in defaults}
        rows.append({name: value for name, value in values.items() if value != defaults[name]})
    return pd.DataFrame(rows).reindex(columns=list(defaults))
