"""What a raster's file must answer, whichever library reads it, and how a user names one band of it."""

import re
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol, Self

from ..io.files import PathLike, file_and_part
from ..support.errors import InputError
from ..support.types import Array
from .axes import RasterAxis


@dataclass(frozen=True)
class BandAddress:
    """``climate.nc:tas,time=2015-03,nodata=-99``: a `file`, the `names` of a variable or band, and steps to `select`.

    ``nodata=`` adds to the `missing` values, and ``nodata=none`` keeps those that only look like a mark for none.
    """

    file: Path
    names: tuple[str, ...] = ()
    select: Mapping[str, str] = field(default_factory=dict)
    missing: tuple[float, ...] = ()
    keep_sentinels: bool = False

    @classmethod
    def of(cls, source: PathLike) -> Self:
        """Commas or colons part the items."""
        file, part = file_and_part(source)
        head, *settings = re.split(r"(?:^|[,:])\s*(?=[^\W\d][\w.-]*=)", part or "")
        pairs = [setting.partition("=")[::2] for setting in settings]
        voids = [value for name, value in pairs if name == "nodata"]
        try:
            missing = tuple(float(value) for value in voids if value != "none")
        except ValueError:
            raise InputError(f"{source}: nodata must be a number or none") from None
        select = {name: value for name, value in pairs if name != "nodata"}
        numbered = re.fullmatch(r"([^ ]+)[,:](\d+)", head)
        return cls(file, numbered.groups() if numbered else (head,) * bool(head), select, missing, "none" in voids)


@dataclass(frozen=True)
class Band:
    """`read` gives the numbers as they are stored in a block of rows and columns, NaN where the file declares none."""

    read: Callable[[slice, slice], Array]
    scale: float = 1.0
    offset: float = 0.0


class RasterFile(Protocol):
    """The `crs` that a file states, and its `shape`.

    Its cells lie along the `axes` east and north, or else those are None and `locate` finds them.
    """

    crs: str | None
    shape: tuple[int, int]
    axes: tuple[RasterAxis, RasterAxis] | None

    def locate(self, east: Array, north: Array, turn: float | None) -> tuple[Array, Array]:
        """The row and the column of each place, or -1, in a raster that has no `axes`."""

    def band(self) -> AbstractContextManager[Band]:
        """The band that was asked for. It is an error if that could be any of several."""
