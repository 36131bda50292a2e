"""The structure of a table: its header, its units, and where its data begin."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import TypeAlias

import pandas as pd

from ..support.errors import DataWarning, InputError, warn
from .cells import Table
from .formats import refuse_other_text
from .names import COORDINATES, loose_role_of, name_and_unit, role_of, simplified
from .numbers import MISSING, is_measurement, is_number, tidy
from .rows import LOOK_AHEAD, Row, split_cells, split_rows

_NUMERIC_UNIT = re.compile(r"(?i)1(\.0*)?(e[+-]?\d+)?|0?\.0*1|10+")


@dataclass
class TableLayout:
    """Column names, which are "1", "2", ... if there is no header, the units row, and the data."""

    names: list[str]
    units: list[str]
    rows: list[Row]
    has_header: bool
    delimiter: str | None
    descriptions: list[str] = field(default_factory=list)
    commented: list[int] = field(default_factory=list)  # the lines of comments that look like data

    def table(self, source: str, row_name: str, decimal: str | None) -> Table:
        """The table, whose messages call a row `row_name`."""
        if self.commented:
            count, first = len(self.commented), self.commented[0]
            warn(f"skipped {count} comment lines that look like data, the first at line {first}", DataWarning)
        index = pd.Index([row.line for row in self.rows], name=row_name)
        cells = pd.DataFrame([row.cells for row in self.rows], index, range(len(self.names)), dtype=object)
        return Table(
            source,
            self.names,
            cells,
            self.units,
            self.has_header,
            decimal,
            self.delimiter,
            descriptions=self.descriptions,
        )


Finder: TypeAlias = Callable[[Sequence[Row], Collection[str], str | None], TableLayout]  # as `find_structure`


def text_structure(
    source: str, lines: list[str], wanted: Collection[str], delimiter: str | None, find: Finder | None = None
) -> TableLayout:
    """The structure of delimited text or of a GSLIB file. `find` takes the place of `find_structure`."""
    try:
        refuse_other_text(lines)
        if (structure := _gslib_structure(lines)) is not None:
            return structure
        rows, delimiter = split_rows(lines, delimiter)
        return (find or find_structure)(rows, wanted, delimiter)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _gslib_structure(lines: Sequence[str]) -> TableLayout | None:
    """A GSLIB file has a title, the number of columns, a heading a line, then rows. None for any other."""
    numbered = ((line, text.strip()) for line, text in enumerate(lines[1:], 2) if text.strip())
    _, counts = next(numbered, (0, ""))
    if not re.fullmatch(r"\d{1,3}(\s+[\d.]+)*", counts):
        return None
    count = int(counts.split()[0])
    headings = [text for _, text in islice(numbered, count)]
    if not count or any(is_number(heading.split()[0]) for heading in headings):
        return None
    rows = [Row(line, text.split()) for line, text in numbered]
    if not rows or len(rows[0].cells) != count:
        return None
    short, units = zip(*map(name_and_unit, headings), strict=True)
    names = [name if short.count(name) == 1 else heading for name, heading in zip(short, headings, strict=True)]
    return TableLayout(names, list(units), even_rows(rows, count, strict=True), True, None, headings)


def find_structure(
    rows: Sequence[Row], wanted: Collection[str], delimiter: str | None, fewest_numbers: int = 2
) -> TableLayout:
    """Skip titles and notes, and find the header by the names in it or else by its place.

    `wanted` are names that the user asked for. Where spaces are the delimiter, a row may not leave out cells.
    A row of data has at least `fewest_numbers`, which are its coordinates as a rule.
    """
    strict = delimiter == " "
    asked = {simplified(name) for name in wanted if not name.isdigit()}

    def is_named(row: Row, role: Callable[[str], str | None] = role_of) -> bool:
        return sum(role(cell) in COORDINATES or simplified(cell) in asked for cell in row.cells if cell) >= 2

    def is_loosely_named(row: Row) -> bool:
        return is_named(row, loose_role_of) and len(row.cells) == len(typical.cells)

    def is_data(row: Row) -> bool:
        return not row.is_comment and _numbers(row) >= fewest_numbers and not is_named(row) and not _is_units(row)

    head = list(islice(filter(is_data, rows), LOOK_AHEAD))
    if not head:
        raise InputError("there is no row of numbers")
    shapes = [(_filled(row), _numbers(row)) for row in head]
    counts = Counter(shapes)
    typical = head[shapes.index(max(counts, key=lambda shape: (counts[shape], shape[1])))]
    before = [row for row in rows[: rows.index(typical)] if not is_data(row)]
    if delimiter is not None:
        before = [next(filter(is_loosely_named, _other_splits(row, delimiter)), row) for row in before]
    named = list(filter(is_named, before)) or list(filter(is_loosely_named, before))
    header = _header(before, named, _filled(typical), head[0].line, strict)
    first = head[0].line if header is None else header.line + 1
    after = [row for row in rows if row.line >= first and (header is None or row.cells != header.cells)]
    comments = [row for row in after if row.is_comment]
    commented = [row.line for row in comments if _numbers(row) >= 2 and _filled(row) == _filled(typical)]
    body = [row for row in after if not row.is_comment]

    names = [str(k + 1) for k in range(len(typical.cells))] if header is None else list(header.cells)
    between = []
    if header is not None:
        while len(body) > 1 and _describes_columns(body[0], typical, is_data=is_data(body[0])):
            between.append(body.pop(0).cells)
        if len(typical.cells) == len(names) + 1 == _filled(typical) and _has_row_names(body):
            names.insert(0, "row")
    units = between[0] if between and not _is_formats(between[0]) else []
    body = even_rows(body, len(names), strict=strict)
    return TableLayout(names, units, body, header is not None, delimiter, commented=commented)


def _other_splits(row: Row, delimiter: str) -> list[Row]:
    """The ways to read a heading whose separator may not be that of the data, the likeliest first."""
    text = delimiter.join(row.cells)
    if delimiter != " " and len(row.cells) > 1:
        return [row]
    if row.is_comment:
        text = re.sub(r"(?i)^(columns?|fields|variables|header)\s*[:=]\s*", "", text)
    splits = [split_cells(text.strip(f"{mark} "), mark) for mark in "|;,\t" if mark in text]
    splits.append(split_cells(re.sub(r"[|;,]", " ", text), " "))
    rows = [row._replace(cells=cells) for cells in splits]
    return [*rows, row] if text.count("|") + text.count(",") + text.count(";") > 1 else [row, *rows]


def _describes_columns(row: Row, typical: Row, *, is_data: bool) -> bool:
    """Whether a row below the header holds units or the like. CF writes some units as numbers, such as 1 and 1e-3."""
    if _is_units(row) or _is_formats(row.cells):
        return True
    numbers = [cell for cell in row.cells if is_measurement(cell)]
    if not all(_NUMERIC_UNIT.fullmatch(cell) for cell in numbers):
        return False
    pairs = zip(row.cells, typical.cells, strict=False)
    words = [cell for cell, usual in pairs if is_number(usual) and tidy(cell) not in MISSING and cell not in numbers]
    return len(words) >= 2 or "UTC" in row.cells or not (is_data or _is_empty(row) or set(numbers) - {"1"})


def _is_formats(cells: list[str]) -> bool:
    """The RDB files of the USGS give each column's width and type, as in 5s 15s 20d 14n."""
    return all(re.fullmatch(r"\d+[sdn]", cell) for cell in cells)


def _header(before: list[Row], named: list[Row], width: int, first_data: int, strict: bool) -> Row | None:
    """The last row with known names, preferring plain and full ones; else the last row of the table's width."""
    named = [row for row in named if not (strict and row.is_comment and abs(len(row.cells) - width) > 1)]
    if named:
        best = max(named, key=lambda row: (not row.is_comment, _filled(row) >= width - 1, row.line))
        return next(row for row in named if row[1:] == best[1:])  # the first copy, where files were joined
    fitting = [
        row
        for row in before
        if row.line < first_data
        and _filled(row) >= width - 1
        and (len(row.cells) == width if row.is_comment else len(row.cells) >= width)
        and not _is_units(row)
    ]
    return fitting[-1] if fitting else None


def _filled(row: Row) -> int:
    return sum(map(bool, row.cells))


def _numbers(row: Row) -> int:
    return sum(map(is_measurement, row.cells))


def _is_units(row: Row) -> bool:
    """Whether several cells begin as units do, and no number among the others is more than a unit."""
    return sum(bool(re.match(r"[\[(°]|deg", tidy(cell))) for cell in row.cells) >= 2 and all(
        _NUMERIC_UNIT.fullmatch(cell) for cell in row.cells if is_number(cell)
    )


def _is_empty(row: Row) -> bool:
    return all(tidy(cell) in MISSING for cell in row.cells)


def _has_row_names(body: Sequence[Row]) -> bool:
    """R writes a first column with no heading: 1, 2, 3, ... or labels."""
    first = [row.cells[0] for row in body]
    return first == [str(k + 1) for k in range(len(first))] or not any(map(is_number, first[:LOOK_AHEAD]))


def even_rows(rows: list[Row], width: int, *, strict: bool) -> list[Row]:
    """Give every row `width` cells, or name the first that cannot have them."""
    for row in rows:
        if len(row.cells) != width:
            is_note = strict and sum(map(is_number, row.cells)) < 2 and not is_number(row.cells[0])
            if not is_note and (any(row.cells[width:]) or (strict and len(row.cells) < width)):
                cause = (
                    "write NaN in empty cells and quote text that has spaces"
                    if strict
                    else "are there unquoted decimal commas?"
                )
                raise InputError(
                    f"line {row.line} has {len(row.cells)} cells where the table has {width} columns; "
                    f"{cause} (see --delimiter)"
                )
            row.cells[:] = [""] * width if is_note else (row.cells + [""] * width)[:width]
    return rows
