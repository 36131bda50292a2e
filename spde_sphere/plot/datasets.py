"""Pictures of maps in an xarray Dataset."""

import xarray as xr

from ..geometry.lonlat_grid import Grid
from ..gis.systems import ReferenceSystem
from ..io.files import PathLike, checked_output
from ..io.grid_mappings import system_of
from ..io.netcdf_fields import depth_axis_of, domain_and_fields, time_axis_of
from ..io.records import RECORD_NAME, decoded_times, parse_record
from ..observations.points import PlacedData
from ..support import checks
from ..support.errors import InputError
from .panels import Sheet, in_system
from .style import Figure


def dataset(
    maps: xr.Dataset | xr.DataArray,
    *,
    data: PlacedData | None = None,
    time: str | float | None = None,
    pole: str | None = None,
    limits: tuple[float, float] | None = None,
    cmap: str | None = None,
) -> Figure:
    """Draw up to six maps side by side, in the view that suits their extent.

    Parameters
    ----------
    maps
        The result of `gis.to_dataset` or `climate.infill`, some of its variables, or any other maps on a grid.
    data
        The measurements. They are discs in the colours of the mean, and dots on maps of other quantities.
    time
        One step of a series: a number, or the beginning of a date, such as "2015-03". By default the first
        variable is drawn at six steps, on one colour scale; if it has depths, at six of those.
    pole
        "north" or "south", for a polar view.
    limits, cmap
        As for `mollweide`.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each variable, realization, step or depth.

    Notes
    -----
    A colour scale holds the map, and all but the most extreme data; an arrow on its bar says that some values lie
    beyond. It diverges, with even ticks about zero, only for signed anomalies. Maps share a scale if they have one unit
    and a like range. Counts are divided by their trials or exposures, and coastlines are left off maps under about 20
    km across.
    """
    sheet = sheet_of(maps, data, pole, limits, cmap)
    return (sheet if time is None else sheet.at(time)).figure()


def animate(
    maps: xr.Dataset | xr.DataArray,
    path: PathLike,
    *,
    data: PlacedData | None = None,
    pole: str | None = None,
    limits: tuple[float, float] | None = None,
    cmap: str | None = None,
) -> None:
    """Write a series as an animation, with a frame for each step and colour scales that hold still.

    Parameters
    ----------
    maps
        As for `dataset`, with a time axis.
    path
        The file, ending in ``.gif``.
    data, pole, limits, cmap
        As for `dataset`. Each frame shows the data of its own step.
    """
    checked_output(path, [".gif"])
    sheet_of(maps, data, pole, limits, cmap).animate(path)


def sheet_of(
    maps: xr.Dataset | xr.DataArray,
    data: PlacedData | None,
    pole: str | None = None,
    limits: tuple[float, float] | None = None,
    cmap: str | None = None,
) -> Sheet:
    """The maps, ready to be drawn."""
    if not isinstance(maps, xr.Dataset | xr.DataArray):
        raise InputError(f"maps must be an xarray Dataset, such as that of gis.to_dataset; got {type(maps).__name__}")
    whole = maps.to_dataset(name=maps.name or "values") if isinstance(maps, xr.DataArray) else maps
    record = parse_record("the dataset", whole.attrs.get(RECORD_NAME, ""))
    domain, arrays = domain_and_fields(whole, record)
    place_dimensions = 2 if isinstance(domain, Grid) else 1
    axis, depths = time_axis_of(arrays, place_dimensions), depth_axis_of(arrays, place_dimensions)
    is_geographic = isinstance(domain, Grid) or domain.radius is not None
    crs = None if is_geographic else system_of(whole)
    system = ReferenceSystem.assumed(is_geographic, None) if crs is None else ReferenceSystem.named(crs)
    return Sheet(
        domain,
        {name: array.to_numpy() for name, array in arrays.items()},
        quantity=str(whole.attrs.get("quantity") or (data and data.sites.variable) or ""),
        units={name: str(array.attrs["units"]) for name, array in arrays.items() if "units" in array.attrs},
        times=None if axis is None else decoded_times(axis, axis.attrs) if "units" in axis.attrs else axis.to_numpy(),
        data=None if data is None else in_system(data, system),
        crs=system.crs,
        pole=checks.choice("pole", pole, (None, "north", "south")),
        limits=limits,
        cmap=cmap,
        depths=None if depths is None else depths.to_numpy(),
    )
