"""Lines of text as rows of cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..support.errors import InputError
from .numbers import is_measurement, is_number

LOOK_AHEAD = 400  # the first lines, which are taken to show the form of the rest
_QUOTED_LINES = 50  # the most that one quoted cell may span
_DELIMITERS = "\t;|, "  # in the order that settles a tie
COMMENT = re.compile(r'\s*"?(?:#(?!N/?A|NV|NU|DIV|VALUE|REF)|%|//)+\s*')
# Among words that spaces part, a unit belongs to the name before it, and a sign to the limit after it.
_WORD = re.compile(r'"([^"]*)"|((?:[<>≤≥]=? (?=[\d.]))?\S+(?:\s+[\[(][^\])]*[\])])?)')


class Row(NamedTuple):
    """The cells of one line, which counts from 1."""

    line: int
    cells: list[str]
    is_comment: bool = False


def split_rows(lines: Sequence[str], delimiter: str | None = None) -> tuple[list[Row], str]:
    """The lines that hold anything, in cells, and the delimiter; a space stands for any white space."""
    if hint := re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.IGNORECASE):
        delimiter = delimiter or hint[1]
        lines = ["", *lines[1:]]
    delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(delimiter or "", delimiter) or _detect_delimiter(lines)
    if len(delimiter) != 1:
        raise InputError(f'delimiter must be one character, "tab" or "space", got {delimiter!r}')
    return list(_split(lines, delimiter)), delimiter


def split_cells(text: str, delimiter: str) -> list[str]:
    """The cells of one line, without their quotes and padding."""
    if delimiter == " ":
        cells = [quoted or bare for quoted, bare in _WORD.findall(text)]
    elif '"' in text:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
    else:
        cells = text.split(delimiter)
    return [cell.strip() for cell in cells]


def _split(lines: Sequence[str], delimiter: str) -> Iterator[Row]:
    open_quote = re.compile(rf'(?:^|{re.escape(delimiter)})\s*"(?:[^"]|"")*$')
    index = 0
    while index < len(lines):
        text = lines[index]
        index += 1
        line = index
        comment = COMMENT.match(text)
        if comment:
            text = text[comment.end() :]
        elif delimiter != " " and text.count('"') % 2 and open_quote.search(text):
            following = range(index, min(index + _QUOTED_LINES, len(lines)))
            end = next((k for k in following if lines[k].count('"') % 2), None)
            if end is None:
                raise InputError(f"line {line}: a quotation mark is never closed")
            text = " ".join([text, *lines[index : end + 1]])
            index = end + 1
        cells = split_cells(text, delimiter)
        if any(cells):
            yield Row(line, cells, bool(comment))


def _detect_delimiter(lines: Sequence[str]) -> str:
    """The one that gives the most numbers and the fewest cells that hold several."""
    filled = [
        line for line in (*lines[:LOOK_AHEAD], *lines[LOOK_AHEAD:][-50:]) if line.strip() and not COMMENT.match(line)
    ]
    sample = [line for line in filled if re.search(r"\d", line)][-100:]

    def merit(delimiter: str) -> float:
        rows = [line.split() if delimiter == " " else next(csv.reader([line], delimiter=delimiter)) for line in sample]
        numbers = [sum(map(is_measurement, row)) for row in rows]
        if 2 * sum(count >= 2 for count in numbers) < len(rows):
            return 0.0
        others = (re.split(r"[\s;|]+", cell.strip()) for row in rows for cell in row if not is_number(cell))
        mashed = sum(len(parts) > 1 and all(map(is_number, parts)) for parts in others)
        even = max(Counter(map(len, rows)).values(), default=0) / max(len(rows), 1)
        return (delimiter != " ") * 0.1 + even * 0.5 + 1 - min(2 * mashed / max(len(rows), 1), 1.0)

    try:
        best = max(_DELIMITERS, key=merit)
        return best if merit(best) else max(_DELIMITERS, key=lambda mark: sum(mark in line for line in filled))
    except csv.Error as error:
        raise InputError(f"this is not a table: {error}") from None
