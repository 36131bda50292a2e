"""Values that a table gives only as limits: ``<0.6``, ``>2419``, or ``ND`` with a detection limit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..support.errors import InputError
from ..support.types import Array
from .cells import Table
from .numbers import MISSING, SIGNS, split_limit, tidy


def split_limits(table: Table, column: int) -> tuple[Table, Array]:
    """The table with bare numbers in a column, and each cell's side: -1 below its number, 1 above it, and else 0.

    A cell such as ND, which names no number, becomes empty and keeps its side.
    """
    cells = table.cells[column]
    sides = _marked_sides(table, column)
    if pd.api.types.is_numeric_dtype(cells):
        return table, sides
    codes, distinct = pd.factorize(cells)
    parts = [split_limit(tidy(cell)) if isinstance(cell, str) else (0, "") for cell in distinct]
    own = np.array([*(side for side, _ in parts), 0], np.int8)[codes]
    if not own.any():
        return table, sides
    numbers = np.array([*(number for _, number in parts), ""], object)[codes]
    bare = table.cells.copy(deep=False)
    bare[column] = pd.Series(np.where(own, numbers, cells.to_numpy(object)), cells.index, object)
    return replace(table, cells=bare), np.where(own, own, sides)


def _marked_sides(table: Table, column: int) -> Array:
    """Agencies often keep the sign in a column of its own: before the values, or after them if no others follow."""
    count = len(table.names)
    precedes_others = column + 2 < count and table.is_numeric(column + 2)
    for other in (column - 1, *([] if precedes_others else [column + 1])):
        if 0 <= other < count and not pd.api.types.is_numeric_dtype(table.cells[other]):
            codes, distinct = pd.factorize(table.cells[other])
            if all(tidy(str(cell)) in {*SIGNS, *MISSING, "="} for cell in distinct):
                return np.array([*(SIGNS.get(tidy(str(cell)), 0) for cell in distinct), 0], np.int8)[codes]
    return np.zeros(len(table.cells), np.int8)


def with_limits(table: Table, column: int, values: Array, sides: Array, detection_limit: Array | float) -> Array:
    """The values, with the detection limit for each non-detect that names none. That limit is NaN if unknown."""
    values = np.where(np.isnan(values) & (sides < 0), detection_limit, values)
    lacking = np.isnan(values) & (sides != 0)
    if not lacking.any():
        return values
    row = int(lacking.argmax())
    cell = table.written(row, column)
    if sides[row] > 0:
        remedy = "lies above a limit that it does not name; write that limit, as in >2419"
    elif np.ndim(detection_limit):
        remedy = "lies below a detection limit, and this row has none; fill it in"
    else:
        remedy = (
            "lies below a detection limit that it does not name; give that with --detection-limit VALUE or COLUMN, "
            "or write it in the cell, as in <0.5"
        )
    raise InputError(
        f"{table.place(row, column)}: {cell!r} {remedy} ({lacking.sum():,} of {len(values):,} cells lack a limit). "
        f"Only if it means that nothing was measured, give --missing {cell!r}"
    )


def errors_at_limits(sigma: Array, values: Array, sides: Array) -> Array:
    """Laboratories state no error for a non-detect. It gets that of the measured values that are nearest its limit."""
    known = np.flatnonzero(~np.isnan(sigma) & ~np.isnan(values))
    if not len(known):
        return sigma
    known = known[np.argsort(values[known])]
    return np.where(np.isnan(sigma) & (sides != 0), np.interp(values, values[known], sigma[known]), sigma)
