"""Vector magnetic data: Swarm text tables, and the CDF, CSV and netCDF that VirES exports."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..observations.green import COMPONENTS
from ..observations.magnetic import MagneticData
from ..support import checks
from ..support.errors import DataWarning, InputError, warn
from ..support.types import Array
from . import vires
from .cells import Table
from .names import simplified
from .points import Column, Columns
from .pooling import warn_of_pooling
from .table import Source, TableOptions, read_table

# The usual names of each component in spherical axes, the corrected one first.
_NAMES = {
    "r": ("dbr", "br", "bradial", "bradius"),
    "theta": ("dbtheta", "btheta", "bt"),
    "phi": ("dbphi", "bphi", "bp"),
}
_BARE_TABLE = ["t", "r", "theta", "phi", *["B_r", "B_theta", "B_phi"] * 3, "dB_r", "dB_theta", "dB_phi"]
_LARGEST_RADIUS = 1e5  # km, far beyond any magnetic survey: a larger radius is in metres


def read_swarm(
    source: Source,
    *,
    sigma: ArrayLike | Sequence[str] | None = None,
    components: Sequence[str] = COMPONENTS,
    values: Sequence[str | int] | None = None,
    lon: Column = None,
    lat: Column = None,
    colat: Column = None,
    radius: Column = None,
    time: str | int | bool | None = None,
    missing: Sequence[float | str] = (),
    keep_sentinels: bool = False,
    **options: Unpack[TableOptions],
) -> tuple[MagneticData, ...]:
    """Read vector magnetic measurements.

    A table with corrected columns (``dB_r``, ...) gives those. VirES's vectors are north, east and centre, so
    B_r = -C, B_theta = -N and B_phi = E; ``B_NEC`` is read, or else the only residual, ``B_NEC_res_<model>``. Rows
    whose ``Flags_B`` or ``Flags_q`` is 255 hold no measurement, and are dropped with a warning.

    Parameters
    ----------
    source : path, DataFrame or Dataset
        Anything that `read_table` takes.
    sigma : float, array or sequence of str, optional
        The standard deviation of the errors in nT, for all components; or the name of a column for each component.
    components : sequence of {"r", "theta", "phi"}
        The components to read.
    values : str or sequence of str or int, optional
        The name of one of VirES's vectors, or a column for each component, in nT. A column is taken to be in
        spherical axes, unless its name says north, east or centre.
    lon, lat, colat : str or int, optional
        The columns of the geocentric angles, in degrees, by name or by number from 1.
    radius : str or int, optional
        The column of distances from the Earth's centre, in km or, if they exceed 100,000, in metres.
    time : str, int or True, optional
        The column of times, or True for the only one.
    missing, keep_sentinels, **options
        As for `read_points`.

    Returns
    -------
    tuple of MagneticData
        One for each of the `components`, with radii in km.

    Notes
    -----
    Text tables have the radius in km, the colatitude, the longitude and ``B_r``, ``B_theta`` and ``B_phi``. VirES's
    CDF, netCDF and CSV, the objects of viresclient, and Swarm's zipped products are read too. Flags other than 255 are
    for you to filter.
    """
    wanted = [name for name in (*(values or ()), lon, lat, colat, radius) if isinstance(name, str)]
    columns = magnetic_columns(read_table(source, wanted=wanted, **options), missing, keep_sentinels)
    return magnetic_data(columns, sigma, components, values, radius, time=time, lon=lon, lat=lat, colat=colat)


def magnetic_columns(table: Table, missing: Sequence[float | str], keep_sentinels: bool) -> Columns:
    """Name the columns of a bare Swarm table, and unpack VirES's vectors."""
    if not table.has_header and len(table.names) == len(_BARE_TABLE):
        table = replace(table, names=_BARE_TABLE)
    return Columns(vires.with_components(table), missing, keep_sentinels)


def magnetic_data(
    columns: Columns,
    sigma: ArrayLike | Sequence[str] | None,
    components: Sequence[str],
    values: Sequence[str | int] | None,
    radius: Column,
    *,
    time: str | int | bool | None = None,
    **coordinates: Column,
) -> tuple[MagneticData, ...]:
    """See `read_swarm`."""
    table = columns.table
    components = [checks.choice("component", name, COMPONENTS) for name in _listed(components)]
    value_names = _value_names(table, components, values)
    sigma_names = _sigma_names(sigma, components)
    sites = _sites(columns, radius, time, coordinates)
    measured = _measured(table)
    datasets = []
    for k, component in enumerate(components):
        column, sign = _find_component(table, component, value_names[k])
        arrays = {**sites, "values": sign * columns.read(f"B_{component}", column)}
        if sigma_names:
            arrays["sigma"] = columns.numbers(table.column(sigma_names[k]))
        arrays = columns.complete(arrays, among=measured)
        errors = arrays.pop("sigma") if sigma_names else _kept_errors(sigma, columns)
        datasets.append(MagneticData(**arrays, sigma=errors, component=component))
    if datasets and "time" not in sites:
        places = {name: arrays[name] for name in ("lon", "lat", "radius")}
        warn_of_pooling(table, places, columns.rows, columns.used.values())
    return tuple(datasets)


def _listed(names: Sequence[str | int] | int) -> Sequence[str | int]:
    return [names] if isinstance(names, str | int) else names


def _sites(
    columns: Columns, radius: Column, time: str | int | bool | None, coordinates: dict[str, Column]
) -> dict[str, Array]:
    sites = columns.coordinates(**coordinates)
    if (found := columns.find("radius", radius)) is None or "lon" not in sites:
        raise InputError(
            f"{columns.table.source}: magnetic data need longitude, latitude and the distance from the Earth's "
            f"centre; give --radius among {columns.table.listing}"
        )
    radii = columns.read("radius", found)
    sites["radius"] = np.where(radii > _LARGEST_RADIUS, radii / 1000, radii)
    if time is not None and time is not False:
        sites["time"] = columns.times(time)
    return sites


def _measured(table: Table) -> Array:
    """Which rows hold a measurement. The others are counted in a warning."""
    unmeasured = vires.unmeasured(table)
    count = f"{unmeasured.sum()} of {len(unmeasured)} rows with no measurement (Flags_B or Flags_q 255, or zeros)"
    if unmeasured.all():
        raise InputError(f"{table.source}: there are {count}")
    if unmeasured.any():
        first = f"{table.cells.index.name} {table.cells.index[unmeasured.argmax()]}"
        warn(f"{table.source}: dropped {count}, the first at {first}", DataWarning)
    return ~unmeasured


def _kept_errors(sigma: ArrayLike | Sequence[str] | None, columns: Columns) -> Array | None:
    """Errors that were given for every row of the table lose the rows that the values lost."""
    if sigma is None:
        return None
    errors = checks.floats("sigma", sigma)
    return errors[columns.rows] if errors.shape == (len(columns.table.cells),) else errors


def _value_names(table: Table, components: Sequence[str], values: Sequence[str | int] | None) -> Sequence[Column]:
    """What the user named for each component: a column, a vector, or nothing."""
    if values is None:
        return [None] * len(components)
    names = _listed(values)
    if len(names) == 1 and _is_vector(table, names[0]):
        return [names[0]] * len(components)
    if len(names) != len(components):
        raise InputError(f"lengths differ: {len(names)} value columns for the components {list(components)}")
    return names


def _sigma_names(sigma: object, components: Sequence[str]) -> list[str]:
    """The column of each component's errors, if `sigma` names columns."""
    if isinstance(sigma, str):
        return [sigma] * len(components)
    if not isinstance(sigma, list | tuple) or not all(isinstance(name, str) for name in sigma):
        return []
    if len(sigma) != len(components):
        raise InputError(f"lengths differ: {len(sigma)} sigma columns for the components {list(components)}")
    return list(sigma)


def _is_vector(table: Table, name: Column) -> bool:
    return str(name).casefold() in map(str.casefold, vires.vectors_in(table.names))


def _find_component(table: Table, component: str, given: Column) -> tuple[int, float]:
    """A component's column, and the sign that turns it into spherical axes."""
    axis, sign = vires.AXES[component]
    if given is not None and not _is_vector(table, given):
        column = table.column(given)
        part = vires.component_of(table.names[column])
        if part and part[1] != axis:
            raise InputError(
                f"{table.source}: B_{component} is along {axis}, but {table.names[column]!r} is along {part[1]}"
            )
        return column, sign if part else 1.0
    simple = [simplified(name).removesuffix("nt") for name in table.names]
    usual = next((name for name in _NAMES[component] if name in simple and given is None), None)
    if usual is not None:
        found = [k for k, own in enumerate(simple) if own == usual]
    else:
        found = vires.vector_columns(table, str(given or vires.default_vector(table)), axis)
    if len(found) > 1:
        numbers = [k + 1 for k in found]
        raise InputError(f"{table.source}: columns {numbers} all hold B_{component}; choose by number with --value")
    if not found:
        raise InputError(
            f"{table.source}: cannot tell which column holds B_{component}; choose with --value among {table.listing}"
        )
    return found[0], 1.0 if usual else sign
