"""The table in an xlsx workbook."""

import warnings
from collections.abc import Collection, Iterable

from ..support import checks
from ..support.errors import InputError
from .files import PathLike
from .names import COORDINATES, loose_role_of
from .numbers import readings
from .rows import Row
from .structure import Finder, TableLayout, find_structure


def workbook_structure(
    path: PathLike, sheet: str | None, wanted: Collection[str], find: Finder | None = None
) -> TableLayout:
    """The structure of the given sheet, or else of the only one that holds a table with coordinates.

    Records of stations have a `find` of their own, and are on the only sheet without coordinates.
    """
    try:
        return _choose(_read_sheets(path, hidden=sheet is not None), sheet, wanted, find)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read_sheets(path: PathLike, *, hidden: bool) -> dict[str, list[Row]]:
    import openpyxl  # slow to import

    sheets = {}
    try:
        with open(path, "rb") as file, warnings.catch_warnings(action="ignore", category=UserWarning):
            for page in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                if hidden or page.sheet_state == "visible":
                    page.reset_dimensions()  # some writers declare too small a size
                    sheets[page.title] = _rows(page.iter_rows(values_only=True))
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(f"this is not a readable xlsx workbook: {error}") from None
    return sheets


def _rows(values: Iterable[Iterable[object]]) -> list[Row]:
    lines = [[_cell_text(cell) for cell in row] for row in values]
    width = max(map(len, lines), default=0)
    return [
        Row(line, cells + [""] * (width - len(cells)), cells[0].startswith(("# ", "% ")))
        for line, cells in enumerate(lines, 1)
        if any(cells)
    ]


def _cell_text(cell: object) -> str:
    """A number gets an exponent, so that no decimal mark elsewhere can change its meaning."""
    if isinstance(cell, float) and len(readings(repr(cell))) > 1:
        return f"{cell!r}e0"
    return "" if cell is None else str(cell).strip()


def _choose(
    sheets: dict[str, list[Row]], sheet: str | None, wanted: Collection[str], find: Finder | None
) -> TableLayout:
    structures = {}
    failure = InputError("the workbook is empty")
    for title in sheets if sheet is None else [checks.choice("sheet", sheet, sheets)]:
        try:
            structures[title] = (find or find_structure)(sheets[title], wanted, None)
        except InputError as error:
            failure = error
    placed = {
        title: structure
        for title, structure in structures.items()
        if (sum(loose_role_of(name) in COORDINATES for name in structure.names) >= 2) == (find is None)
    }
    candidates = placed or structures
    if len(candidates) > 1:
        raise InputError(f"the sheets {list(candidates)} all hold tables; choose one with --sheet")
    if not candidates:
        raise failure
    return next(iter(candidates.values()))
