"""One reader for every kind of table."""

import warnings
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..support import checks
from ..support.errors import InputError
from ..support.types import Array
from .files import PathLike, file_kind, open_netcdf, read_lines
from .layout import Layout, Row, find_layout, gslib_layout, split_rows
from .names import COORDINATES, role_of, simplified
from .numbers import MISSING, decimal_marks, is_number, parse_angle, parse_number, readings, split_unit, tidy


@dataclass(eq=False)
class Table:
    """The cells of a table as they were written. Columns are known by their index in `names`.

    Attributes
    ----------
    cells : DataFrame
        Indexed by line number.
    units : list of str
        From a units row or from netCDF attributes; empty where there are none.
    """

    source: str
    names: list[str]
    cells: pd.DataFrame
    units: list[str] = field(default_factory=list)
    has_header: bool = True
    decimal: str | None = None
    delimiter: str | None = None
    left_out: dict[str, str] = field(default_factory=dict)  # netCDF variables that are no column, and why

    def __post_init__(self) -> None:
        self.units = (self.units + [""] * len(self.names))[: len(self.names)]

    def column(self, name: str | int) -> int:
        """The index of the column with this name, in any case and with or without its unit, or this number from 1."""
        for fold in (str, str.casefold, simplified):
            matches = [k for k, own in enumerate(self.names) if fold(own) and fold(own) == fold(str(name))]
            if len(matches) > 1 and not isinstance(name, int):
                raise InputError(
                    f"{self.source}: columns {[k + 1 for k in matches]} are all called {name!r}; give its number"
                )
            if matches and not isinstance(name, int):
                return matches[0]
        if str(name).isdigit() and 1 <= int(name) <= len(self.names):
            return int(name) - 1
        raise InputError(
            f"{self.source}: {self.left_out.get(str(name), f'there is no column {name!r}, only {self.listing}')}"
        )

    @property
    def listing(self) -> str:
        """The names, for a message."""
        return ", ".join(map(repr, self.names[:20])) + (", ..." if len(self.names) > 20 else "")

    def place(self, row: int, column: int) -> str:
        """Where a cell is, for a message."""
        return f"{self.source}, {self.cells.index.name} {self.cells.index[row]}, column {self.names[column]!r}"

    def is_numeric(self, column: int) -> bool:
        """Whether most of a column's filled cells are numbers."""
        values = self.cells[column].dropna()
        if pd.api.types.is_numeric_dtype(values):
            return len(values) > 0 and not pd.api.types.is_bool_dtype(values)
        filled = [str(cell) for cell in values.iloc[:: len(values) // 500 + 1] if tidy(str(cell)) not in MISSING]
        return 2 * sum(map(is_number, filled)) > len(filled)

    def numbers(self, column: int | str, *, hemispheres: str | None = None, skip: Array | None = None) -> Array:
        """A column as floats, NaN where it is empty or NA. Any other text is an error, but in rows to `skip`.

        `hemispheres`, "ew" or "ns", admits angles such as 12.5W.
        """
        index = column if isinstance(column, int) else self.column(column)
        cells = self.cells[index]
        if pd.api.types.is_numeric_dtype(cells):
            values = cells.to_numpy(float, na_value=np.nan, copy=True)
        else:
            text = cells.astype(object).where(cells.notna() & (True if skip is None else ~skip), "").astype(str)
            values = self._parse(text.to_numpy(object), index, hemispheres)
        for row in np.flatnonzero(np.isinf(values))[:1]:
            raise InputError(f"{self.place(row, index)}: {str(cells.iloc[row])!r} is not a finite number")
        return values

    def _parse(self, text: Array, column: int, hemispheres: str | None) -> Array:
        if self.decimal != "," and self._marks != {","}:
            try:
                if "_" not in "".join(text):
                    return np.where(text == "", "nan", text).astype(float)
            except ValueError:
                pass
        codes, distinct = pd.factorize(text)
        cells, marks = [tidy(cell) for cell in distinct], decimal_marks(distinct)
        # Without an option, a column's own cells settle its decimal mark, and else the other columns do.
        decimal = self.decimal or next((next(iter(found)) for found in (marks, self._marks) if len(found) == 1), None)
        shared_unit = len({split_unit(cell)[1] for cell in cells if cell not in MISSING} - {""}) == 1
        values = np.full(len(cells), np.nan)
        for code, cell in enumerate(cells):
            if cell in MISSING:
                continue
            options = readings(cell) if decimal is None else {}
            mark = decimal or next(iter(options), ".")
            value = parse_number(cell, mark)
            if value is None:
                value = (
                    parse_angle(cell, mark, hemispheres)
                    if hemispheres
                    else parse_number(split_unit(cell)[0], mark)
                    if shared_unit
                    else None
                )
            unclear = len(set(options.values())) > 1 and not hemispheres and ("," in cell or len(marks) > 1)
            if value is None or unclear:
                problem = (
                    f"may be {' or '.join(f'{v:g}' for v in options.values())}; "
                    "say which mark is decimal with --decimal"
                    if unclear
                    else "is not a number; correct it, or name it with --missing"
                )
                raise InputError(f"{self.place(int(np.argmax(codes == code)), column)}: {distinct[code]!r} {problem}")
            values[code] = options.get(",", value) if hemispheres and "," in cell else value  # no angle has thousands
        return values[codes]

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks that the columns of numbers use beyond doubt."""
        sample = self.cells.iloc[:: len(self.cells) // 2000 + 1]
        text = [
            k for k in range(len(self.names)) if not pd.api.types.is_numeric_dtype(sample[k]) and self.is_numeric(k)
        ]
        angles = "".join(
            str(cell) for k in text if role_of(self.names[k]) in ("lon", "lat", "colat") for cell in sample[k]
        )
        in_angles = {mark for mark in ".," if mark in angles}  # no angle has thousands
        return in_angles | decimal_marks(str(cell) for k in text for cell in sample[k])


def read_table(
    source: PathLike | pd.DataFrame | xr.Dataset | xr.DataArray | Table,
    *,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    wanted: Collection[str] = (),
) -> Table:
    """Read delimited text, GSLIB, xlsx or netCDF, or wrap a DataFrame or an xarray object.

    Parameters
    ----------
    delimiter, decimal, encoding, sheet
        Found from the file unless given. Where a file is ambiguous, the error names the one to give.
    wanted
        Names of columns, which help to find the header.
    """
    checks.choice("decimal", decimal, (None, ".", ","))
    if isinstance(source, Table):
        return source
    if isinstance(source, pd.DataFrame):
        frame = source.reset_index(drop=all(name is None for name in source.index.names), allow_duplicates=True)
        return _from_frame("the table", frame, decimal)
    if isinstance(source, xr.DataArray):
        source = source.to_dataset(name=source.name or "value")
    if isinstance(source, xr.Dataset):
        return _from_dataset("the dataset", source, wanted)
    if (kind := file_kind(source)) == "netcdf":
        return _from_dataset(str(source), open_netcdf(source), wanted)
    lines = read_lines(source, encoding) if kind == "text" else []
    try:
        layout = _workbook_layout(source, sheet, wanted) if kind == "workbook" else gslib_layout(lines)
        if layout is None:
            rows, delimiter = split_rows(lines, delimiter)
            layout = find_layout(rows, wanted, strict=delimiter == " ")
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    index = pd.Index([row.line for row in layout.rows], name="line" if kind == "text" else "row")
    cells = pd.DataFrame([row.cells for row in layout.rows], index, range(len(layout.names)), dtype=object)
    return Table(str(source), layout.names, cells, layout.units, layout.has_header, decimal, delimiter)


def _workbook_layout(path: PathLike, sheet: str | None, wanted: Collection[str]) -> Layout:
    import openpyxl  # slow to import

    def rows(page: Any) -> list[Row]:
        page.reset_dimensions()  # some writers declare too small a size
        cells = ([_cell_text(cell) for cell in row] for row in page.iter_rows(values_only=True))
        return [Row(line, row, row[0].startswith(("# ", "% "))) for line, row in enumerate(cells, 1) if any(row)]

    try:
        with open(path, "rb") as file, warnings.catch_warnings(action="ignore", category=UserWarning):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            pages = {page.title: rows(page) for page in book.worksheets if sheet or page.sheet_state == "visible"}
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(f"this is not a readable xlsx workbook: {error}") from None
    layouts, failure = {}, InputError("the workbook is empty")
    for title in pages if sheet is None else [checks.choice("sheet", sheet, pages)]:
        width = max((len(row.cells) for row in pages[title]), default=0)
        try:
            padded = [row._replace(cells=row.cells + [""] * (width - len(row.cells))) for row in pages[title]]
            layouts[title] = find_layout(padded, wanted, strict=False)
        except InputError as error:
            failure = error
    placed = {
        title: layout
        for title, layout in layouts.items()
        if sum(role_of(name) in COORDINATES for name in layout.names) >= 2
    }
    if len(candidates := placed or layouts) > 1:
        raise InputError(f"the sheets {list(candidates)} all hold tables; choose one with --sheet")
    if not candidates:
        raise failure
    return next(iter(candidates.values()))


def _cell_text(cell: Any) -> str:
    """A number gets an exponent, so that no decimal mark elsewhere can change its meaning."""
    if isinstance(cell, float) and len(readings(repr(cell))) > 1:
        return f"{cell!r}e0"
    return "" if cell is None else str(cell).strip()


def _from_frame(source: str, frame: pd.DataFrame, decimal: str | None = None) -> Table:
    cells = frame.set_axis(range(frame.shape[1]), axis=1).set_axis(pd.RangeIndex(len(frame), name="row"))
    return Table(source, [str(name) for name in frame.columns], cells, decimal=decimal)


def _from_dataset(source: str, dataset: xr.Dataset, wanted: Collection[str]) -> Table:
    """One row for each place. Variables that also vary in time or depth are left out, lest they be mixed."""
    dataset = dataset.squeeze()
    variables = {str(name): variable for name, variable in dataset.variables.items()}
    standard = {name: str(variable.attrs.get("standard_name")) for name, variable in variables.items()}
    places = [name for name in variables if role_of(name) in COORDINATES or standard[name] in ("longitude", "latitude")]
    places = places or [name for name in variables if name in wanted]
    sizes = {dim: dataset.sizes[dim] for name in places for dim in variables[name].dims}
    if not sizes:
        raise InputError(
            f"{source}: no variable holds coordinates; name them with --lon and --lat among {list(variables)}"
        )
    columns, units, left_out = {}, [], {}
    for name, variable in variables.items():
        extra = [dim for dim in variable.dims if dim not in sizes]
        if len(extra) == 1 and name.upper().startswith("B_NEC") and variable.sizes[extra[0]] == 3:
            parts = {f"{name}_{axis}": variable.isel({extra[0]: k}) for k, axis in enumerate("NEC")}
        elif extra or not (variable.dims or name in places):
            if name in dataset.data_vars and set(sizes) <= set(variable.dims) and not name.endswith(("bnds", "bounds")):
                left_out[name] = f"{name} varies along {extra} as well as with place; select one step with xarray"
            continue
        else:
            parts = {standard[name] if name in places and not role_of(name) and name not in wanted else name: variable}
        columns.update({own: part.set_dims(sizes).values.ravel() for own, part in parts.items()})
        units += [str(variable.attrs.get("units", ""))] * len(parts)
    table = _from_frame(source, pd.DataFrame(columns))
    table.units, table.left_out = units, left_out
    return table
