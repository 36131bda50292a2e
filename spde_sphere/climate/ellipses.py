"""A non-stationary model from maps of ellipses."""

from collections.abc import Hashable

import numpy as np
import xarray as xr
from scipy.spatial import cKDTree

from ..geometry.coordinates import EARTH_RADIUS, unit_vectors
from ..geometry.nodes import Nodes
from ..models.anisotropy import Anisotropy
from ..models.classical import matern_range
from ..models.spde import Matern
from ..support import checks
from ..support.cf import is_degrees
from ..support.errors import InputError
from ..support.threads import thread_count
from ..support.types import Array
from .arrays import mask_fill_values
from .coordinates import grid_of, horizontal_dimensions

_NEIGHBOURS = 9  # a cell and the ring around it
_MAPS = ("lx", "ly", "r", "standard_deviation", "angle", "theta", "quality", "qc_code")
_GLOMAR_NAMES = {"Lx", "Ly", "R", "v_shape", "qc_code", "number_of_iterations"}  # any one marks a file of theirs
_KILOMETRES_IN = {"km": 1.0, "kilometres": 1.0, "kilometers": 1.0, "m": 1e-3, "metres": 1e-3, "meters": 1e-3}


def ellipse_model(
    ellipses: xr.Dataset, mesh: Nodes, *, nu: float | None = None, convention: str | None = None
) -> Matern:
    """Make a `Matern` model whose range, variance and anisotropy at each vertex follow maps of ellipses.

    ``Prior(mesh, model)`` is sparse on a mesh. On other nodes, or with ``dense=True``, it is the dense
    covariance of Paciorek and Schervish. Each vertex takes a distance-weighted mean of the logarithms of the
    nine nearest usable cells, which also fills masked cells and those whose fit failed.

    Parameters
    ----------
    ellipses
        From `estimate_ellipses` or GloMarGridding's ``EllipseBuilder``, or any maps of ``standard_deviation``;
        of ``lx`` and ``ly``, or ``R`` for circles; and, if rotated, of ``angle`` in degrees or ``theta`` in
        radians. Lengths are in the unit of the mesh's radius, unless their ``units`` say km, m, or degrees of
        longitude and latitude. Cells whose ``quality`` or ``qc_code`` is not 0 are skipped.
    mesh
        The nodes on which the model is wanted.
    nu
        The smoothness. By default it is the one that the ellipses were fitted with, or 1 if they do not say:
        ``EllipseBuilder`` does not, so pass its ``v``.
    convention
        What the lengths measure: "range", or one of `matern_range`. GloMarGridding's files, known by the names
        of their variables, are "karspeck"; all others "range".

    Returns
    -------
    Matern
        Its parameters have one value for each vertex.

    See Also
    --------
    estimate_ellipses : Learns the ellipses, after Karspeck and others (2012).

    Notes
    -----
    Prefer the rotated form of ``EllipseBuilder``. In the unrotated one, version 1.2.2 puts the longer axis in ``Lx``
    even where it runs north, and the file does not show where.

    References
    ----------
    Paciorek and Schervish (2006), Spatial modelling using a new class of nonstationary covariance functions,
    Environmetrics 17.
    """
    radius = mesh.require_sphere("an ellipse model")
    grid = grid_of(ellipses)
    maps = _usable_cells(ellipses)
    lon, lat = (values.ravel()[maps["cell"]] for values in grid.centres.values())
    size, shape = _lengths(maps, lat, radius, grid.resolution)

    fitted = float(ellipses["v_shape"].item() if "v_shape" in ellipses else ellipses.attrs.get("nu", nu or 1.0))
    usual = "karspeck" if _GLOMAR_NAMES & set(ellipses.variables) else "range"
    convention = convention or ellipses.attrs.get("length_convention", usual)
    if convention != "range":
        size = np.asarray(matern_range(size, nu=fitted, convention=convention))
    std = checks.positive_field("standard_deviation", maps["standard_deviation"].to_numpy())
    logarithms = np.column_stack([np.log(size), np.log(std), *shape.log_vector])

    ranks = np.arange(min(_NEIGHBOURS, len(size))) + 1
    distance, nearest = cKDTree(unit_vectors(lon, lat)).query(mesh.points / radius, ranks, workers=thread_count())
    weights = (distance**2 + (np.radians(grid.resolution) / 2) ** 2) ** -2
    local = np.einsum("vk,vkp->pv", weights / weights.sum(axis=1, keepdims=True), logarithms[nearest])
    anisotropy = Anisotropy.from_log_vector(*local[2:])
    return Matern(
        range=np.exp(local[0]), nu=fitted if nu is None else nu, variance=np.exp(2 * local[1]), anisotropy=anisotropy
    )


def _usable_cells(ellipses: xr.Dataset) -> xr.Dataset:
    """The variables under lower-case names, along a dimension ``cell`` whose coordinate is the row-major index."""
    dims = horizontal_dimensions(ellipses)
    found = {str(name).lower(): array for name, array in ellipses.data_vars.items() if str(name).lower() in _MAPS}
    if "r" in found and not {"lx", "ly"} & set(found):
        found["lx"] = found["ly"] = found["r"]
    if missing := [name for name in ("lx", "ly", "standard_deviation") if name not in found]:
        raise InputError(f"the ellipses lack {missing}; they have {list(ellipses.data_vars)}")
    maps = xr.Dataset({name: ("cell", _one_map(array, dims), array.attrs) for name, array in found.items()})
    usable = (abs(maps.to_dataarray()) < np.inf).all("variable")
    for name in {"quality", "qc_code"} & set(found):  # GloMarGridding fills all its maps with the user's number
        usable &= (maps[name] == 0) & (maps["lx"] != 0)
    if not usable.any():
        raise InputError("no cell has a usable ellipse: all are missing, or have a quality code other than 0")
    return maps.assign_coords(cell=np.arange(usable.size)).isel(cell=usable.to_numpy())


def _one_map(array: xr.DataArray, dims: tuple[Hashable, Hashable]) -> Array:
    array = mask_fill_values(array).squeeze()
    if set(array.dims) != set(dims):
        raise InputError(f"the ellipses must be single maps, and {array.name} has the dimensions {dict(array.sizes)}")
    return np.asarray(array.transpose(*dims), float).ravel()


def _lengths(maps: xr.Dataset, lat: Array, radius: float, resolution: float) -> tuple[Array, Anisotropy]:
    """The geometric mean of each ellipse's axes, in the unit of the `radius`, and its shape on the ground."""
    lx, ly = (checks.positive_field(name, maps[name].to_numpy()) for name in ("lx", "ly"))
    units = str(maps["lx"].attrs.get("units", "")).lower()
    if units != str(maps["ly"].attrs.get("units", units)).lower():
        raise InputError(f"lx is in {units or 'no units'} and ly in {maps['ly'].attrs['units']}; give both in one unit")
    angle = _angle(maps)
    if not is_degrees(units):
        return np.sqrt(lx * ly) * _scale(units, radius), Anisotropy(lx / ly, angle)
    # A degree of longitude is shorter than one of latitude, which also turns the ellipse.
    shrink = np.cos(np.radians(np.minimum(np.abs(lat), 90 - resolution / 2)))
    cosine, sine = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    axes = np.array([[shrink * lx * cosine, -shrink * ly * sine], [lx * sine, ly * cosine]]).transpose(2, 0, 1)
    directions, lengths, _ = np.linalg.svd(radius * np.radians(axes))
    turned = np.degrees(np.arctan2(directions[:, 1, 0], directions[:, 0, 0]))
    return np.sqrt(lengths.prod(axis=1)), Anisotropy(lengths[:, 0] / lengths[:, 1], turned)


def _angle(maps: xr.Dataset) -> Array:
    """In degrees."""
    for name, usual in (("angle", "degrees"), ("theta", "radians")):
        if name in maps:
            units = str(maps[name].attrs.get("units"))
            units = units if is_degrees(units) or units.startswith("rad") else usual
            return maps[name].to_numpy() if is_degrees(units) else np.degrees(maps[name].to_numpy())
    return np.zeros(maps.sizes["cell"])


def length_units(radius: float) -> str | None:
    """The unit of distances on a sphere, if its `radius` is the Earth's in km or in m."""
    return next((name for name in ("km", "m") if abs(radius * _KILOMETRES_IN[name] / EARTH_RADIUS - 1) < 0.01), None)


def _scale(units: str, radius: float) -> float:
    """What turns lengths in these `units` into the mesh's."""
    own = length_units(radius)
    return _KILOMETRES_IN[units] / _KILOMETRES_IN[own] if own and units in _KILOMETRES_IN else 1.0
