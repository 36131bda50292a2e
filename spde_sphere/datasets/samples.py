"""Synthetic data sets, each with the truth from which it was measured."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..geomag import GaussCoefficients
from ..io.coefficients import write_shc
from ..io.csv_writer import write_csv
from ..io.fields import with_record, write_netcdf
from ..io.files import PathLike, checked_output, replacing
from ..support import checks
from . import recipes

_SETS = {
    "soil": (recipes.soil, "zinc and copper in the soil of a flood plain"),
    "stations": (recipes.stations, "daily temperatures at weather stations"),
    "survey": (recipes.survey, "counts of fish from a trawl survey"),
    "record": (recipes.record, "monthly temperature anomalies on a global grid with gaps"),
    "satellite": (recipes.satellite, "measurements of the core's magnetic field from a satellite"),
}


@dataclass(frozen=True, eq=False, repr=False)
class Synthetic:
    """Made-up measurements, and the truth that a map of them should recover. `synthetic` makes one.

    Attributes
    ----------
    data : pandas.DataFrame or xarray.Dataset
        The measurements, as `io.read_points` or `io.read_swarm` takes them.
    truth : xarray.Dataset or GaussCoefficients
        The field without any error of measurement, and its covariates, on a grid.
    title : str
        What the set imitates. It says that the data are synthetic, and so does every file that is written.
    seed : int
        The seed that gave this draw.
    """

    data: Any
    truth: Any
    title: str
    seed: int

    def __repr__(self) -> str:
        return f"<{self.title}, seed {self.seed}>"

    def write(self, path: PathLike) -> None:
        """Write the measurements.

        Parameters
        ----------
        path
            A ``.csv`` file, or for the gridded record also a ``.nc`` file. CSV begins with lines of ``#`` comments.
        """
        self._write(path, self.data, self.title)

    def write_truth(self, path: PathLike) -> None:
        """Write the truth.

        Parameters
        ----------
        path
            A ``.nc`` or ``.csv`` file, or for the magnetic field a ``.shc`` file.
        """
        self._write(path, self.truth, f"{self.title}: the truth")

    def _write(self, path: PathLike, content: Any, title: str) -> None:
        suffix = checked_output(path, formats_for(content))
        metadata = {"title": title, "seed": self.seed}
        if suffix == ".shc":
            with replacing(path) as temporary:
                write_shc(temporary, content, epoch=2020.0)  # the format needs an epoch, and any will do
                temporary.write_text(f"# {title}, seed {self.seed}\n{temporary.read_text()}")
        elif suffix == ".nc":
            write_netcdf(path, with_record(content, metadata))
        else:
            with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
                write_csv(file, table_columns(content), metadata)


def formats_for(content: pd.DataFrame | xr.Dataset | GaussCoefficients) -> tuple[str, ...]:
    """The extensions of the files that can hold a set's data or its truth."""
    if isinstance(content, GaussCoefficients):
        return (".shc",)
    return (".nc", ".csv") if isinstance(content, xr.Dataset) else (".csv",)


def table_columns(content: pd.DataFrame | xr.Dataset) -> list[tuple[str, Any]]:
    """The named columns of a table, or of a grid with a row for each cell that has a value."""
    if isinstance(content, xr.Dataset):
        axes = [axis for axis in ("time", "lat", "lon", "y", "x") if axis in content.dims]
        content = content.to_dataframe(axes).dropna().reset_index()
    return [(str(name), cells.astype(str) if cells.dtype.kind == "M" else cells) for name, cells in content.items()]


def synthetic(name: str, *, seed: int = 0) -> Synthetic:
    """Make up realistic measurements of a known field. No file and no network are needed.

    Parameters
    ----------
    name
        Which set to make:

        ``"soil"``
            200 skewed samples of ``zinc`` and ``copper`` in ppm, with errors of 20%. The covariates are
            ``river_distance`` and the category ``soil``. ``x`` and ``y`` are in metres, and fit EPSG:32632.
        ``"stations"``
            60 days of ``temperature`` in degrees Celsius at 50 stations, with 8% of the values missing. The other
            columns are ``station``, ``lon``, ``lat``, ``elevation`` in metres, and ``date``. A station has a lasting
            offset of about 0.3 degrees, and a reading an error of 0.4.
        ``"survey"``
            400 overdispersed counts of ``fish``, many of them zero. The exposure is ``hours``, the covariate is
            ``water_depth`` in metres, and ``x`` and ``y`` are in km. The truth is ``fish_per_hour``.
        ``"record"``
            24 months of the temperature ``anomaly`` on a global grid of 5 degrees, with errors of 0.2 K. Most
            of the cells are empty. This set is an xarray Dataset, and the others are DataFrames.
        ``"satellite"``
            ``B_r``, ``B_theta`` and ``B_phi`` with errors of 6 nT, at 2,500 places ``lon``, ``lat`` and ``radius`` in
            km. The truth is the core field to degree 60, and the truth of another seed can be its training image.
    seed
        Another seed gives another truth, and other measurements of it.

    Returns
    -------
    Synthetic
        The measurements as ``data``, and the ``truth``.

    See Also
    --------
    fetch : Real data.

    Examples
    --------
    >>> soil = synthetic("soil")
    >>> list(soil.data.columns)
    ['x', 'y', 'zinc', 'copper', 'river_distance', 'soil']
    >>> soil.truth.zinc.shape
    (60, 80)
    """
    recipe, subject = _SETS[checks.choice("name", name, _SETS)]
    seed = checks.integer("seed", seed, 0)
    data, truth = recipe(np.random.default_rng(seed))
    title = f"Synthetic {subject}"
    for content in (data, truth):
        if isinstance(content, pd.DataFrame | xr.Dataset):
            content.attrs["title"] = title
    return Synthetic(data, truth, title, seed)
