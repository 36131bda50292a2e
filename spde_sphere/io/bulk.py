"""The fast way through a large text table that is regular after its header.

The general reader finds the structure from the first lines, and pandas parses the rest. At any doubt this gives up,
so every error and warning about the text is the general reader's.
"""

import io
import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from ..support.errors import InputError
from ..support.types import Array
from .cells import Table
from .files import decoded, split_lines
from .numbers import MISSING, decimal_marks, split_limit, tidy
from .rows import COMMENT, LOOK_AHEAD, split_cells
from .structure import TableLayout, text_structure

_HEAD_LINES = 2 * LOOK_AHEAD  # room for a long preamble, and then the lines that show the structure
_GAPS = {word for word in MISSING if not split_limit(word)[0]}  # ND must stay text, since it may be a non-detect
_NO_VALUE = sorted({spelling for word in _GAPS for spelling in (word, word.upper(), word.title())} | {"NaN"})
# Before 3.1, pandas' default parser of floats can be wrong in the last digit.
_EXACT = {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}


def read_bulk(
    source: str,
    content: bytes,
    wanted: Collection[str],
    delimiter: str | None,
    decimal: str | None,
    encoding: str | None,
) -> Table | None:
    """The table with its columns of plain numbers parsed, or None if it is small or irregular."""
    ends = np.flatnonzero(np.frombuffer(content, np.uint8) == ord("\n"))
    if len(ends) <= _HEAD_LINES or b"\x00" in content:
        return None
    try:
        head = split_lines(decoded(content[: ends[_HEAD_LINES - 1]].rstrip(b"\r"), encoding, source))
        structure = text_structure(source, head, wanted, delimiter)
    except InputError:
        return None
    if len(head) != _HEAD_LINES or len(structure.rows) < LOOK_AHEAD or structure.commented:
        return None
    separator = structure.delimiter or " "
    mark = decimal or _decimal_mark(structure)
    if mark is None or mark == separator:
        return None

    def line_at(number: int) -> str:
        start = ends[number - 2] + 1 if number > 1 else 0
        stop = ends[number - 1] if number <= len(ends) else len(content)
        return decoded(content[start:stop], encoding, source)

    first = structure.rows[0].line
    body = io.BytesIO(content)
    body.seek(ends[first - 2] + 1 if first > 1 else 0)
    cells = _parse(body, structure, separator, mark, encoding)
    if cells is None or len(cells) != len(ends) + (not content.endswith(b"\n")) - first + 1:
        return None  # a row is then not a line
    cells.index = pd.RangeIndex(first, first + len(cells), name="line")
    empty = cells.index[_is_empty(cells)]
    if len(empty) > _HEAD_LINES:
        return None
    if blank := [line for line in empty if not any(split_cells(line_at(line), separator))]:
        cells = cells.iloc[: -len(blank)] if blank[0] == cells.index[-len(blank)] else cells.drop(blank)
    if not _is_regular(cells, structure, separator):
        return None
    table = replace(structure, rows=[]).table(source, "line", decimal)
    return replace(table, cells=cells, original=lambda line, column: split_cells(line_at(line), separator)[column])


def _decimal_mark(structure: TableLayout) -> str | None:
    """The one mark that the first rows use, or None if they leave it in doubt."""
    cells = {cell for row in structure.rows for cell in row.cells if re.fullmatch(r"[-+\d.,eE]+", cell)}
    if not any("," in cell for cell in cells):
        return "."
    return "," if decimal_marks(cells) == {","} else None


def _parse(
    body: io.BytesIO, structure: TableLayout, separator: str, mark: str, encoding: str | None
) -> pd.DataFrame | None:
    columns = range(len(structure.names))
    plain = [k for k in columns if _is_plain({row.cells[k] for row in structure.rows}, mark)]
    if len(plain) < 2:
        return None
    try:
        cells = pd.read_csv(
            body,
            sep=r"\s+" if separator == " " else separator,
            header=None,
            dtype={k: float if k in plain else object for k in columns},
            decimal=mark,
            na_values=dict.fromkeys(plain, _NO_VALUE),
            keep_default_na=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            encoding=encoding or "utf-8",
            engine="c",
            **_EXACT,
        )
    except ValueError:  # a word among the numbers, a row with too many cells, or another encoding
        return None
    return cells if cells.shape[1] == len(columns) else None


def _is_plain(cells: set[str], mark: str) -> bool:
    """Whether these cells of a column are numbers that need no tidying, or marks for no value."""
    filled = [cell for cell in cells if tidy(cell) not in _GAPS]
    spelling = re.compile(rf"[-+]?(\d+[{mark}]?\d*|[{mark}]\d+)([eE][-+]?\d+)?", re.ASCII)
    return bool(filled) and all(map(spelling.fullmatch, filled))


def _is_empty(cells: pd.DataFrame) -> Array:
    """Which rows have no number."""
    empty = np.ones(len(cells), bool)
    for column in cells:
        if cells[column].dtype == float:
            empty &= np.isnan(cells[column].to_numpy())
    return empty


def _is_regular(cells: pd.DataFrame, structure: TableLayout, separator: str) -> bool:
    """Whether no row is a comment that passed for data, and none lacks a cell where spaces hide which."""
    first, last = cells[0], cells[len(structure.names) - 1]
    has_comments = first.dtype != float and any(COMMENT.match(cell) for cell in first.dropna().unique())
    return not has_comments and not (separator == " " and (last.isna() | (last == "")).any())
