"""The layout of a table: its delimiter, its header, and where its data begin."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from ..support.errors import DataWarning, InputError, warn
from .names import COORDINATES, role_of, simplified
from .numbers import MISSING, is_number, tidy

_LOOK_AHEAD = 400
_COMMENT = re.compile(r'\s*"?(?:#(?!N/?A|NV|NU|DIV|VALUE|REF)|%|//)+\s*')
_WORD = re.compile(r'"([^"]*)"|(\S+(?:\s+[\[(][^\])]*[\])])?)')  # a unit belongs to the name before it


class Row(NamedTuple):
    """The cells of one line, which counts from 1."""

    line: int
    cells: list[str]
    is_comment: bool = False


class Layout(NamedTuple):
    """Column names, which are "1", "2", ... if there is no header, the units row, and the data."""

    names: list[str]
    units: list[str]
    rows: list[Row]
    has_header: bool


def split_rows(lines: Sequence[str], delimiter: str | None = None) -> tuple[list[Row], str]:
    """The lines that hold anything, in cells, and the delimiter; a space stands for any white space."""
    if hint := re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.IGNORECASE):
        delimiter, lines = delimiter or hint[1], ["", *lines[1:]]
    delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(delimiter or "", delimiter) or _detect_delimiter(lines)
    if len(delimiter) != 1:
        raise InputError(f'delimiter must be one character, "tab" or "space", got {delimiter!r}')
    return list(_split(lines, delimiter)), delimiter


def _split(lines: Sequence[str], delimiter: str) -> Iterator[Row]:
    def cells(text: str) -> list[str]:
        if delimiter != " ":
            return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
        return [quoted or bare for quoted, bare in _WORD.findall(text)]

    index = 0
    while index < len(lines):
        text, index = lines[index], index + 1
        line, comment = index, _COMMENT.match(text)
        if comment:
            found = cells(text[comment.end() :])
        elif '"' not in text and delimiter != " ":
            found = text.split(delimiter)
        else:
            if (
                delimiter != " "
                and re.search(rf'(?:^|{re.escape(delimiter)})\s*"(?:[^"]|"")*$', text)
                and text.count('"') % 2
            ):
                end = next((k for k in range(index, min(index + 50, len(lines))) if lines[k].count('"') % 2), None)
                if end is None:
                    raise InputError(f"line {line}: a quotation mark is never closed")
                text, index = " ".join([text, *lines[index : end + 1]]), end + 1
            found = cells(text)
        found = [cell.strip() for cell in found]
        if any(found):
            yield Row(line, found, bool(comment))


def _detect_delimiter(lines: Sequence[str]) -> str:
    """The one that gives the most numbers and the fewest cells that hold several."""
    filled = [
        line for line in (*lines[:_LOOK_AHEAD], *lines[_LOOK_AHEAD:][-50:]) if line.strip() and not _COMMENT.match(line)
    ]
    sample = [line for line in filled if re.search(r"\d", line)][-100:]

    def merit(delimiter: str) -> float:
        rows = [line.split() if delimiter == " " else next(csv.reader([line], delimiter=delimiter)) for line in sample]
        numbers = [sum(map(is_number, row)) for row in rows]
        if 2 * sum(count >= 2 for count in numbers) < len(rows):
            return 0.0
        others = (re.split(r"[\s;|]+", cell.strip()) for row in rows for cell in row if not is_number(cell))
        mashed = sum(len(parts) > 1 and all(map(is_number, parts)) for parts in others)
        even = max(Counter(map(len, rows)).values(), default=0) / max(len(rows), 1)
        return (delimiter != " ") * 0.1 + even * 0.5 + 1 - min(2 * mashed / max(len(rows), 1), 1.0)

    try:
        best = max("\t;|, ", key=merit)
        return best if merit(best) else max("\t;|, ", key=lambda mark: sum(mark in line for line in filled))
    except csv.Error as error:
        raise InputError(f"this is not a table: {error}") from None


def gslib_layout(lines: Sequence[str]) -> Layout | None:
    """The layout of a GSLIB file: a title, the number of columns, a name a line, then rows. Else None."""
    numbered = [(line, text.strip()) for line, text in enumerate(lines[1:], 2) if text.strip()]
    if not numbered or not re.fullmatch(r"\d{1,3}(\s+[\d.]+)*", numbered[0][1]):
        return None
    count = int(numbered[0][1].split()[0])
    names, rows = [text for _, text in numbered[1 : count + 1]], numbered[count + 1 :]
    if not count or not rows or any(is_number(name.split()[0]) for name in names) or len(rows[0][1].split()) != count:
        return None
    return Layout(names, [], _even([Row(line, text.split()) for line, text in rows], count, strict=True), True)


def find_layout(rows: Sequence[Row], wanted: Collection[str], *, strict: bool) -> Layout:
    """Skip titles and notes, and find the header by the names in it or else by its place.

    `wanted` are names that the user asked for. With `strict`, a row may not leave out its last cells.
    """
    asked = {simplified(name) for name in wanted if not name.isdigit()}

    def is_named(row: Row) -> bool:
        return sum(role_of(cell) in COORDINATES or simplified(cell) in asked for cell in row.cells if cell) >= 2

    def is_data(row: Row) -> bool:
        return not row.is_comment and _numbers(row) >= 2 and not is_named(row)

    head = list(islice(filter(is_data, rows), _LOOK_AHEAD))
    if not head:
        raise InputError("there is no row of numbers")
    shapes = [(_filled(row), _numbers(row)) for row in head]
    typical = head[shapes.index(Counter(shapes).most_common(1)[0][0])]
    before = [row for row in rows[: rows.index(typical)] if not is_data(row)]
    header = _header(before, list(filter(is_named, before)), _filled(typical), head[0].line, strict)
    first = head[0].line if header is None else header.line + 1
    after = [row for row in rows if row.line >= first and (header is None or row.cells != header.cells)]
    hidden = [row.line for row in after if row.is_comment and _numbers(row) >= 2 and _filled(row) == _filled(typical)]
    if hidden:
        warn(f"skipped {len(hidden)} comment lines that look like data, the first at line {hidden[0]}", DataWarning)
    body = [row for row in after if not row.is_comment]

    if header is None:
        names = [str(k + 1) for k in range(len(typical.cells))]
        return Layout(names, [], _even(body, len(names), strict=strict), False)
    names, between = list(header.cells), []
    while not (is_data(body[0]) or _is_empty(body[0]) or any(is_number(c) and c != "1" for c in body[0].cells)):
        between.append(body.pop(0).cells)  # CF writes "1" for no unit
    if len(typical.cells) == len(names) + 1 == _filled(typical) and _has_row_names(body):
        names.insert(0, "row")
    return Layout(names, between[0] if between else [], _even(body, len(names), strict=strict), True)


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
    return sum(map(is_number, row.cells))


def _is_units(row: Row) -> bool:
    return sum(bool(re.match(r"[\[(°]|deg", tidy(cell))) for cell in row.cells) >= 2


def _is_empty(row: Row) -> bool:
    return all(tidy(cell) in MISSING for cell in row.cells)


def _has_row_names(body: Sequence[Row]) -> bool:
    """R writes a first column with no heading: 1, 2, 3, ... or labels."""
    first = [row.cells[0] for row in body]
    return first == [str(k + 1) for k in range(len(first))] or not any(map(is_number, first[:_LOOK_AHEAD]))


def _even(rows: list[Row], width: int, *, strict: bool) -> list[Row]:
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
