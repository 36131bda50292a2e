"""A non-stationary model from maps of ellipses."""

import numpy as np
import xarray as xr
from scipy.spatial import cKDTree

from ..geometry.coordinates import unit_vectors
from ..geometry.nodes import Nodes
from ..models.anisotropy import Anisotropy
from ..models.classical import matern_range
from ..models.spde import Matern
from ..support import checks
from ..support.errors import InputError
from ..support.threads import thread_count
from .arrays import grid_of, horizontal_dimensions, mask_fill_values


def ellipse_model(
    ellipses: xr.Dataset, mesh: Nodes, *, nu: float | None = None, convention: str | None = None
) -> Matern:
    """A `Matern` model whose range, variance and anisotropy at each vertex follow the ellipses.

    ``Prior(mesh, model)`` is sparse on a mesh. On other nodes, or with ``dense=True``, it is the dense
    covariance of Paciorek and Schervish. Each vertex takes a distance-weighted mean of the logarithms of the
    nine nearest usable cells, which also fills masked cells and those whose fit failed.

    Parameters
    ----------
    ellipses
        From `estimate_ellipses`, or any maps of ``lx``, ``ly``, ``standard_deviation`` and, if rotated,
        ``angle`` in degrees or ``theta`` in radians. Cells whose ``quality`` or ``qc_code`` is not 0 are skipped.
    nu
        The smoothness; by default the one the ellipses were fitted with.
    convention
        What ``lx`` and ``ly`` measure: "range", or one of `matern_range`. GloMarGridding's files, known by
        their ``v_shape``, are "karspeck"; all others "range".
    """
    dims, required = horizontal_dimensions(ellipses), ("lx", "ly", "standard_deviation")
    if missing := [name for name in required if name not in ellipses]:
        raise InputError(f"the ellipses lack {missing}; they have {list(ellipses.data_vars)}")
    names = [name for name in (*required, "angle", "theta", "quality", "qc_code") if name in ellipses]
    clean, grid = (
        mask_fill_values(ellipses[names].to_dataarray("variable", "the ellipses").squeeze()),
        grid_of(ellipses),
    )
    if clean.ndim != 3:
        raise InputError(f"the ellipses must be single maps, got the dimensions {dict(ellipses[names].sizes)}")
    maps = dict(zip(names, np.asarray(clean.transpose("variable", *dims), float).reshape(len(names), -1), strict=True))
    usable = np.isfinite(list(maps.values())).all(axis=0) & (maps.get("quality", maps.get("qc_code", 0)) == 0)
    if not usable.any():
        raise InputError("no cell has a usable ellipse")
    lx, ly, std = (checks.positive_field(name, maps[name][usable]) for name in required)
    angle = np.broadcast_to(maps.get("angle", np.degrees(maps.get("theta", 0.0))), usable.shape)[usable]

    fitted = float(ellipses["v_shape"] if "v_shape" in ellipses else ellipses.attrs.get("nu", nu or 1.0))
    convention = convention or ellipses.attrs.get("length_convention", "karspeck" if "v_shape" in ellipses else "range")
    size = (
        np.sqrt(lx * ly) if convention == "range" else matern_range(np.sqrt(lx * ly), nu=fitted, convention=convention)
    )
    logarithms = np.column_stack([np.log(size), np.log(std), *Anisotropy(lx / ly, angle).components])

    tree = cKDTree(unit_vectors(*(values.ravel()[usable] for values in grid.centres.values())))
    ranks = np.arange(min(9, len(size))) + 1
    distance, nearest = tree.query(mesh.points / mesh.require_sphere("an ellipse model"), ranks, workers=thread_count())
    weights = (distance**2 + (np.radians(grid.resolution) / 2) ** 2) ** -2
    local = np.einsum("vk,vkp->pv", weights / weights.sum(axis=1, keepdims=True), logarithms[nearest])
    anisotropy = Anisotropy.from_components(*local[2:])
    return Matern(
        range=np.exp(local[0]), nu=fitted if nu is None else nu, variance=np.exp(2 * local[1]), anisotropy=anisotropy
    )
