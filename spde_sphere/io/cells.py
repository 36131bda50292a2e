"""The cells of a table, and the numbers that they spell."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from ..support.errors import InputError
from ..support.types import Array
from .names import role_of, simplified
from .numbers import (
    MISSING,
    decimal_marks,
    is_number,
    parse_angle,
    parse_number,
    readings,
    split_limit,
    split_unit,
    tidy,
)

_LISTED = 20  # names in a message
_SAMPLED_CELLS = 500  # spread over a column, to tell numbers from text
_SAMPLED_ROWS = 2000  # spread over the table, to find its decimal mark


@dataclass(eq=False)
class Table:
    """The cells of a table as they were written. Columns are known by their index in `names`.

    Parameters
    ----------
    source : str
        What messages call the table.
    names : list of str
        The heading of each column, or "1", "2", ... if there is no header.
    cells : DataFrame
        A column for each name, indexed by line number.
    units : list of str
        From a units row or from netCDF attributes; empty where there are none.
    has_header : bool
        Whether the names come from the file.
    decimal, delimiter : str or None
        The decimal mark, if the user gave it, and what separates the cells of a text file.
    left_out : dict
        The netCDF variables that are no column, each with the reason.
    crs : str or None
        The reference system of the coordinates, if it is known.
    is_projected : bool or None
        Whether that system is a plane's.
    planar_crs : str or None
        The system of x and y, in a table whose places are its longitudes and latitudes unless x and y are asked for.
    has_geometry : bool
        Whether the first two columns are the coordinates of a layer of points.
    descriptions : list of str
        The longer heading of each column, where a GSLIB file has one, or the netCDF variable's own name.
    calendars : dict
        The CF calendar of each column of times, by its name.
    original : callable or None
        Gives the text at a line and a column, where `cells` holds it already parsed.
    joined : int
        How many of the first columns come from a second table, of stations.
    """

    source: str
    names: list[str]
    cells: pd.DataFrame
    units: list[str] = field(default_factory=list)
    has_header: bool = True
    decimal: str | None = None
    delimiter: str | None = None
    left_out: dict[str, str] = field(default_factory=dict)
    crs: str | None = None
    is_projected: bool | None = None
    has_geometry: bool = False
    descriptions: list[str] = field(default_factory=list)
    calendars: dict[str, str] = field(default_factory=dict)
    original: Callable[[int, int], str] | None = field(default=None, repr=False)
    joined: int = 0
    planar_crs: str | None = None

    def __post_init__(self) -> None:
        self.units = (self.units + [""] * len(self.names))[: len(self.names)]

    def column(self, name: str | int) -> int:
        """Find a column.

        Parameters
        ----------
        name : str or int
            Its name, in any case and with or without its unit, or its number from 1.

        Returns
        -------
        int
            Its index in `names`.
        """
        first_words = [description.partition(" ")[0] for description in self.descriptions]
        for headings in () if isinstance(name, int) else (self.names, self.descriptions, first_words):
            for fold in (str, str.casefold, simplified):
                matches = [k for k, own in enumerate(headings) if fold(own) and fold(own) == fold(str(name))]
                if len(matches) > 1:
                    numbers = [k + 1 for k in matches]
                    raise InputError(f"{self.source}: columns {numbers} are all called {name!r}; give its number")
                if matches:
                    return matches[0]
        if str(name).isdigit() and 1 <= int(name) <= len(self.names):
            return int(name) - 1
        reason = self.left_out.get(str(name), f"there is no column {name!r}, only {self.listing}")
        raise InputError(f"{self.source}: {reason}")

    @property
    def listing(self) -> str:
        """The names of the columns, for a message."""
        return ", ".join(map(repr, self.names[:_LISTED])) + (", ..." if len(self.names) > _LISTED else "")

    def place(self, row: int, column: int) -> str:
        """Say where a cell is, for a message.

        Parameters
        ----------
        row, column : int
            Indices from 0.

        Returns
        -------
        str
            The source, the line and the column's name.
        """
        return f"{self.source}, {self.cells.index.name} {self.cells.index[row]}, column {self.names[column]!r}"

    def written(self, row: int, column: int) -> str:
        """Quote a cell, for a message.

        Parameters
        ----------
        row, column : int
            Indices from 0.

        Returns
        -------
        str
            The cell as the file has it.
        """
        if self.original is not None:
            return self.original(int(self.cells.index[row]), column)
        return str(self.cells[column].iloc[row])

    def unit(self, column: int) -> str | None:
        """Find the unit of a column, in the units row or in brackets after its name.

        Parameters
        ----------
        column : int
            Its index from 0.

        Returns
        -------
        str or None
            The unit without brackets, or None if the table gives none.
        """
        bracketed = re.search(r"\S\s*[\[(](.+)[\])]$", self.names[column])
        unit = re.sub(r"^[\[(](.*)[\])]$", r"\1", self.units[column].strip()) or (bracketed[1] if bracketed else "")
        return None if tidy(unit) in MISSING else unit.strip()

    def is_numeric(self, column: int) -> bool:
        """Tell numbers from text.

        Parameters
        ----------
        column : int
            Its index from 0.

        Returns
        -------
        bool
            Whether most of the column's filled cells are numbers. Limits such as <0.6 count for neither side.
        """
        values = self.cells[column]
        if pd.api.types.is_numeric_dtype(values):
            return bool(values.notna().any()) and not pd.api.types.is_bool_dtype(values)
        sample = values.iloc[:: len(values) // _SAMPLED_CELLS + 1].dropna()
        if sample.empty:
            sample = values.dropna().iloc[:_SAMPLED_CELLS]
        filled = [str(cell) for cell in sample if (text := tidy(str(cell))) not in MISSING and not split_limit(text)[0]]
        return 2 * sum(map(is_number, filled)) > len(filled)

    def numbers(self, column: int | str, *, hemispheres: str | None = None, skip: Array | None = None) -> Array:
        """Read a column as numbers. Text that is neither a number nor a mark for "no value" is an error.

        Parameters
        ----------
        column : int or str
            Its index from 0, or its name.
        hemispheres : {"ew", "ns"}, optional
            Admits angles such as 12.5W, and gives them in degrees.
        skip : array of bool, optional
            Rows whose text is not read.

        Returns
        -------
        array
            A float for each row, NaN where the cell is empty or NA.
        """
        index = column if isinstance(column, int) else self.column(column)
        cells = self.cells[index]
        if pd.api.types.is_numeric_dtype(cells):
            values = cells.to_numpy(float, na_value=np.nan, copy=True)
            if skip is not None and self.original is not None:
                values[skip] = np.nan
        else:
            values = self._parse(cells if skip is None else cells.mask(skip), index, hemispheres)
        if (infinite := np.isinf(values)).any():
            row = int(infinite.argmax())
            raise InputError(f"{self.place(row, index)}: {self.written(row, index)!r} is not a finite number")
        return values

    def _parse(self, written: pd.Series, column: int, hemispheres: str | None) -> Array:
        """Each distinct cell is read once. A float among text is taken as it is, whatever the decimal mark."""
        codes, found = pd.factorize(written)
        values = np.array([cell if isinstance(cell, float) else np.nan for cell in found.tolist()] + [np.nan])
        texts = np.flatnonzero(np.isnan(values[:-1]))
        distinct = np.array([str(cell) for cell in found[texts].tolist()], object)
        # A table of stations is a file of its own, and may have another decimal mark than the records.
        others = self._station_marks if column < self.joined else self._marks
        given = None if column < self.joined and len(others) == 1 else self.decimal
        if given != "," and others != {","} and "_" not in "".join(distinct):
            with suppress(ValueError):  # some cell needs a closer look
                values[texts] = np.where(distinct == "", "nan", distinct).astype(float)
                return values[codes]
        cells = [tidy(cell) for cell in distinct]
        marks = decimal_marks(distinct)
        # Without an option, a column's own cells settle its decimal mark, and else the other columns do.
        decimal = given or next((next(iter(found)) for found in (marks, others) if len(found) == 1), None)
        shared_unit = len({split_unit(cell)[1] for cell in cells if cell not in MISSING} - {""}) == 1
        for code, cell, text in zip(texts, cells, distinct, strict=True):
            try:
                values[code] = _cell_value(cell, decimal, hemispheres, shared_unit, mixed_marks=len(marks) > 1)
            except InputError as problem:
                place = self.place(int(np.argmax(codes == code)), column)
                raise InputError(f"{place}: {text!r} {problem}") from None
        return values[codes]

    @cached_property
    def _marks(self) -> set[str]:
        return self._marks_in(range(self.joined, len(self.names)))

    @cached_property
    def _station_marks(self) -> set[str]:
        return self._marks_in(range(self.joined))

    def _marks_in(self, columns: range) -> set[str]:
        """The decimal marks that the columns of numbers use beyond doubt."""
        sample = self.cells.iloc[:: len(self.cells) // _SAMPLED_ROWS + 1]
        text = [k for k in columns if not pd.api.types.is_numeric_dtype(sample[k]) and self.is_numeric(k)]
        angular = [k for k in text if role_of(self.names[k]) in ("lon", "lat", "colat")]
        angles = "".join(str(cell) for k in angular for cell in sample[k])
        in_angles = {mark for mark in ".," if mark in angles}  # no angle has thousands
        return in_angles | decimal_marks(cell for k in text for cell in sample[k] if isinstance(cell, str))


def from_frame(source: str, frame: pd.DataFrame, decimal: str | None = None) -> Table:
    """The table of a DataFrame's columns, and of its index if that has a name."""
    frame = frame.reset_index(drop=all(name is None for name in frame.index.names), allow_duplicates=True)
    cells = frame.set_axis(range(frame.shape[1]), axis=1).set_axis(pd.RangeIndex(len(frame), name="row"))
    return Table(source, [str(name) for name in frame.columns], cells, decimal=decimal)


def _cell_value(cell: str, decimal: str | None, hemispheres: str | None, has_unit: bool, *, mixed_marks: bool) -> float:
    if cell in MISSING:
        return np.nan
    if split_limit(cell)[0]:
        raise InputError(
            "is a limit, which only the mapped values can be; write a number, name it with --missing, "
            "or read a column of classes with --categorical"
        )
    options = readings(cell) if decimal is None else {}
    if len(set(options.values())) > 1 and not hemispheres and ("," in cell or mixed_marks):
        meanings = " or ".join(f"{value:g}" for value in options.values())
        raise InputError(f"may be {meanings}; say which mark is decimal with --decimal")
    mark = decimal or next(iter(options), ".")
    value = parse_number(cell, mark)
    if value is None and hemispheres:
        value = parse_angle(cell, mark, hemispheres)
    elif value is None and has_unit:
        value = parse_number(split_unit(cell)[0], mark)
    if value is None:
        raise InputError("is not a number; correct it, or name it with --missing")
    return options.get(",", value) if hemispheres and "," in cell else value  # no angle has thousands
