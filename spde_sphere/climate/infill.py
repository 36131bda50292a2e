"""From gappy maps or scattered observations to filled maps with their uncertainty."""

import os

import numpy as np
import xarray as xr

from ..fields.prior import Prior
from ..geometry.coordinates import EARTH_RADIUS
from ..geometry.graded import regional_mesh
from ..geometry.icosphere import icosphere, level_for_spacing
from ..geometry.lonlat_grid import Grid
from ..geometry.mesh import Mesh
from ..support import checks
from ..support.errors import InputError
from ..support.memory import require_memory
from ..support.seeds import entropy
from ..support.stores import Store
from ..support.types import Array, Client, Seed
from .arrays import Maps
from .joint_steps import krige_together
from .members import Members, stored_ensemble, write_beside
from .record import InfillRequest, Observations, Record
from .results import result_dataset
from .separate_steps import krige_each

_SPACING = 1.1  # in cells: a triangular lattice with this side has about one vertex for each square cell
_MAPS_A_STEP = 4  # besides the ensemble: the analysis, its uncertainty, the explained variance and the mask
_BYTES_A_VALUE = 16.0  # each is held twice while the steps are joined


def mesh_for(grid: Grid, radius: float = EARTH_RADIUS) -> Mesh:
    """Make a mesh with about one vertex for each cell of a grid.

    Parameters
    ----------
    grid
        The grid of the observations or of the result.
    radius
        The sphere's radius, in km by default.

    Returns
    -------
    Mesh
        An icosphere, or a regional mesh if the grid covers less than a quarter of the globe.
    """
    spacing = _SPACING * radius * np.radians(grid.resolution)
    if grid.box.solid_angle < np.pi:
        return regional_mesh(grid.box, spacing=spacing, radius=radius)
    return icosphere(level_for_spacing(spacing, radius), radius)


def infill(
    observations: Observations,
    prior: Prior,
    *,
    sigma: Maps | None = None,
    grid: Grid | None = None,
    mask: Maps | None = None,
    average: bool = True,
    constraint: float | None = 0.25,
    members: int = 0,
    seed: Seed = None,
    client: Client | None = None,
    store: str | os.PathLike[str] | None = None,
) -> xr.Dataset:
    """Krige every time step onto a grid.

    Under a spatial prior each step stands alone, and steps in a row with the same coverage and errors share one
    factor. Under a prior with `times` they inform each other, and the result has the prior's steps.

    Parameters
    ----------
    observations
        A gridded field, with or without time, on any grid that `grid_of` finds; as a Dataset with that one
        variable, it brings the bounds of its cells. Or a data set, or a dict of them by time, with `grid`.
        For a prior with times, a single data set must have its own ``time=``.
    prior
        Its `mean` gives simple kriging, and ``trend="constant"`` ordinary kriging. Under a spatial prior, a
        step whose data cannot determine the trend is NaN, with a warning. See `mesh_for`.
    sigma
        For a gridded field, the standard error of each cell, in the field's units: a number, a map or a map a step.
    grid
        The grid of the result; by default that of the observations.
    mask
        True where cells are wanted: one map, or one a step, as for sea ice. Gridded observations elsewhere
        are not used.
    average
        Whether cells, observed and predicted, are area averages or values at their centres. A dense prior on
        `Grid.nodes` takes centres.
    constraint
        The least share of the prior variance that the data must explain for a cell to count as constrained.
        None skips that, and the prior's factorization with it.
    members, seed
        The size and seed of an ensemble of Gaussian realizations.
    client
        A ``distributed.Client`` to spread the time steps over, or the realizations if the prior has times.
    store
        A new Zarr store for all results: a folder, or a URL that fsspec knows. The ensemble is streamed there, and the
        returned Dataset reads it on demand. An interrupted run leaves no store.

    Returns
    -------
    Dataset
        ``analysis`` and ``uncertainty``; ``explained_variance`` and ``constrained``; ``ensemble``; and
        ``global_mean``, by area over the wanted cells, with ``global_mean_uncertainty``. If the prior's times are
        dates, also ``annual_mean``, the plain mean of that over the ``steps_in_year``, with
        ``annual_mean_uncertainty``. All keep the units of the observations.
    """
    if not isinstance(prior, Prior):
        raise InputError(f"prior must be a Prior, such as Prior(mesh_for(grid), model); got {prior!r}")
    average = average and isinstance(prior.mesh, Mesh)
    constraint = None if constraint is None else checks.number("constraint", constraint)
    record = Record.of(observations, sigma, grid, mask, average)
    if prior.steps is not None:
        record = record.at(prior.steps)
    request = InfillRequest(
        grid=record.grid,
        cells=np.flatnonzero(record.keep.any(axis=0)),
        average=average,
        explain=constraint is not None,
        members=checks.integer("members", members, 0),
        entropy=entropy(seed),
    )
    target = None if store is None else Store.at(store)
    maps = len(record.keep) * (_MAPS_A_STEP + (0 if target else members))
    advice = "stream the ensemble with store=, or take fewer time steps a call"
    require_memory(_BYTES_A_VALUE * maps * record.grid.size, f"{maps:,} maps on {record.grid}", advice)

    def compute(ensemble: Members) -> dict[str, Array]:
        krige = _krige_separately if prior.steps is None else krige_together
        return krige(record, prior, request, ensemble, client)

    notes = {"model": repr(prior.model)} | ({"seed": str(request.entropy)} if members else {})
    if target is None:
        ensemble = Members.in_memory(record, members)
        results = compute(ensemble) | ({"ensemble": np.asarray(ensemble.values)} if members else {})
        return result_dataset(record, results, constraint).assign_attrs(notes)
    target.require_room(8.0 * record.keep.size * (_MAPS_A_STEP + members), "the results")
    with target.building() as draft:
        ensemble = Members.in_memory(record, 0)
        if members:
            ensemble = Members.in_store(draft, record, members, by_step=prior.steps is None)
        result = result_dataset(record, compute(ensemble), constraint).assign_attrs(notes)
        write_beside(draft, result)
    return result.assign(ensemble=stored_ensemble(target, record)) if members else result


def _krige_separately(
    record: Record, prior: Prior, request: InfillRequest, members: Members, client: Client | None
) -> dict[str, Array]:
    steps = []
    for number, step in enumerate(krige_each(record, prior.problem, request, client)):
        if request.members:
            members.put_step(number, step["ensemble"])
        steps.append({name: values for name, values in step.items() if name != "ensemble"})
    return {name: np.stack([step[name] for step in steps]) for name in steps[0]}
