"""Ensembles larger than memory, in Zarr.

A batch is written first, then the running moments into the spare one of two slots, and last the count that
makes both valid. So a run may be killed at any moment, and the next goes on from the last count.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from ..automatic.ensemble import KrigingEnsemble
from ..automatic.kriging import Kriging
from ..climate.compliance import global_attributes
from ..fields.field import Field
from ..geometry.continuum import has_vertices
from ..geometry.coordinates import latitudes, longitudes
from ..geometry.layers import Variables
from ..geometry.nodes import Nodes
from ..geometry.sites import Located, checked_covariates
from ..simulation.ensemble import Ensemble
from ..simulation.request import Bounds, HistogramLike, matched_ensemble
from ..support import checks
from ..support.errors import InputError
from ..support.seeds import entropy
from ..support.stores import Store
from ..support.types import Array, Client, Seed
from ..support.version import VERSION
from .files import PathLike
from .netcdf_fields import DEPTH_ATTRIBUTES, PLACE_ATTRIBUTES, node_coordinates
from .records import (
    NEWEST_FORMAT,
    Json,
    checked_depths,
    checked_times,
    decoded_times,
    encoded_times,
    format_version,
    plain,
    require_known_version,
)

if TYPE_CHECKING:
    import zarr

FORMAT = "spde_sphere ensemble"
_CHUNK_VALUES = 2**22  # 32 MB, which suits disks and object stores alike
_BATCH_BYTES = 2.5e8
_LARGEST_BATCH = 256  # realizations: more are no faster, and a killed run would lose them
_SAME_DRAW = 1e-5  # of its standard deviation: another machine or back end differs by less


class _Ensemble(NamedTuple):
    realizations: "zarr.Array"
    done: int
    mean: Array
    variance: Array
    metadata: Json


class StoredEnsemble(_Ensemble):
    """An ensemble in a Zarr store. It unpacks as its first five attributes.

    Attributes
    ----------
    realizations : zarr.Array
        Read on demand. The shape is (count, vertices), with an axis between them for the times, the
        depths or the variables, as far as there are any.
    done : int
        How many have been written.
    mean, variance : array
        Of those. The variance divides by `done` - 1; each is NaN while there are too few.
    metadata : dict
        What the store was written with, and its ``count``, ``match`` and ``seed``.
    times : array or None
        The times of a series.
    depths : array or None
        The depths of a field in three dimensions.
    """

    times: Array | None = None
    depths: Array | None = None


class _Axes(NamedTuple):
    """What the values of one realization are of."""

    mesh: Nodes
    times: Array | None
    depths: Array | None = None
    variables: tuple[str, ...] | None = None


def stream_ensemble(
    path: PathLike,
    field: Field | Kriging,
    count: int,
    *,
    seed: Seed = None,
    histogram: HistogramLike | Mapping[str, HistogramLike] | None = None,
    match: int = 3,
    bounds: Bounds = None,
    batch: int | None = None,
    client: Client | None = None,
    metadata: Mapping[str, object] | None = None,
    units: str | None = None,
    storage_options: Mapping[str, object] | None = None,
    mesh: Nodes | None = None,
    times: ArrayLike | None = None,
    depths: ArrayLike | None = None,
    covariates: Mapping[str, ArrayLike] | None = None,
) -> StoredEnsemble:
    """Write the realizations of ``field.sample``, or with a `histogram` of ``field.simulate``, batch by batch.

    The same call again resumes an interrupted run, and ends with the values of an uninterrupted one. A store
    that holds anything else is refused and left as it is.

    Parameters
    ----------
    path
        A folder, or a URL that fsspec knows.
    field
        A `Prior` or a `Posterior`; or the result of `krige`, whose realizations are in the units of its data.
    count
        The number of realizations.
    seed, histogram, match, bounds, client
        As for `simulate`. A resumed run takes a seed of None from the store.
    batch
        Realizations in memory at a time; by default about 250 MB of them.
    metadata
        Anything that JSON can hold, and NumPy's numbers and arrays.
    units
        The units of the field.
    storage_options
        What fsspec needs to reach a URL. They are not stored.
    mesh, times, depths, covariates
        For the result of `krige`: the mesh at whose vertices it is drawn, the steps and depths if its data have any,
        and each covariate at the vertices. The steps and the depths are by default those of the data.

    Returns
    -------
    StoredEnsemble
        The finished store.

    Notes
    -----
    Before it resumes, a run checks that it reproduces the stored realization 0. ``xarray.open_zarr(path,
    consolidated=False)`` opens a store with its coordinates.
    """
    store = Store.at(path, storage_options)
    count = checks.integer("count", count, 1)
    stored: Json = dict(_open(store, "r").attrs) if store.holds() else {}
    seed = int(stored["seed"]) if stored and seed is None else entropy(seed)
    if bounds is not None and histogram is None:
        raise InputError("bounds need a histogram")
    ensemble: Ensemble | KrigingEnsemble
    if isinstance(field, Kriging):
        if histogram is not None:
            raise InputError(
                "a histogram is matched by a field on a mesh: pass the posterior of krige(data, mesh=mesh)"
            )
        axes = _kriging_axes(field, mesh, times, depths)
        ensemble = KrigingEnsemble(field, seed, _vertices(axes, covariates or {}))
    elif any(each is not None for each in (mesh, times, depths, covariates)):
        raise InputError("mesh, times, depths and covariates are for the result of krige; a field has its own")
    else:
        axes = _Axes(field.mesh, field.times, None, field.domain.names if isinstance(field.domain, Variables) else None)
        problem = field.problem
        ensemble = (
            Ensemble(problem, seed) if histogram is None else matched_ensemble(problem, seed, histogram, match, bounds)
        )
    if batch is None:
        batch = stored.get("batch", int(np.clip(_BATCH_BYTES // (8 * ensemble.width), 1, _LARGEST_BATCH)))
    settings = {
        "count": count,
        "vertices": axes.mesh.n_vertices,
        "seed": str(seed),
        "batch": checks.integer("batch", batch, 1),
        "match": None if histogram is None else int(match),
    }
    if changed := [f"{key} {stored[key]}, not {new}" for key, new in settings.items() if stored and stored[key] != new]:
        raise InputError(f"{store} holds another ensemble ({'; '.join(changed)}); choose another path")
    store.require_room(8.0 * ensemble.width * (count - stored.get("done", 0)), f"{count:,} realizations")
    if not stored:
        if isinstance(ensemble, KrigingEnsemble):
            ensemble.result.predict(**_vertices(axes, covariates or {}, slice(1)))  # so that a mistake leaves no store
        with store.building() as draft:
            notes = plain({"version": VERSION, **(metadata or {})})
            _create(draft.group("a"), axes, {**settings, "metadata": notes}, units)

    group = _open(store, "r+")
    made = _array(group, "realizations")
    if np.prod(made.shape[1:]) != ensemble.width or (
        stored.get("done") and not _repeats(ensemble, np.asarray(made[0]))
    ):
        raise InputError(
            f"{store} holds realizations of another model, other data or another histogram; choose another path"
        )
    _extend(group, ensemble, client)
    result = _read(group)
    _array(group, "mean")[:] = result.mean
    _array(group, "variance")[:] = result.variance
    return result


def open_ensemble(path: PathLike, *, storage_options: Mapping[str, object] | None = None) -> StoredEnsemble:
    """Open what `stream_ensemble` has written, finished or not.

    Parameters
    ----------
    path, storage_options
        As for `stream_ensemble`.

    Returns
    -------
    StoredEnsemble
        The realizations stay in the store until they are indexed.
    """
    return _read(_open(Store.at(path, storage_options), "r"))


def _kriging_axes(result: Kriging, mesh: Nodes | None, times: ArrayLike | None, depths: ArrayLike | None) -> _Axes:
    if not isinstance(mesh, Nodes) or not has_vertices(mesh):
        raise InputError(f"the result of krige is drawn at the vertices of a mesh, so give mesh=; got {mesh!r}")
    sites = result.data[0].sites
    if times is None and sites.times is not None:
        times = sites.times.labels[np.unique(sites.times.numbers, return_index=True)[1]]
    if depths is None and sites.depths is not None:
        depths = np.unique(sites.depths)
    return _Axes(
        mesh, None if times is None else checked_times(times), None if depths is None else checked_depths(depths)
    )


def _vertices(axes: _Axes, covariates: Mapping[str, ArrayLike], rows: slice = slice(None)) -> Located:
    """The keywords that ask for these vertices at each step and depth."""
    mesh = axes.mesh
    layers = {name: values for name, values in (("time", axes.times), ("depth", axes.depths)) if values is not None}
    *indices, vertices = np.meshgrid(
        *(np.arange(len(values)) for values in layers.values()), np.arange(mesh.n_vertices)[rows], indexing="ij"
    )
    where = {name: values[index] for (name, values), index in zip(layers.items(), indices, strict=True)}
    where.update({name: values[vertices] for name, values in node_coordinates(mesh).items()})
    known = checked_covariates(covariates)
    for name, values in known.items():
        if values.shape != (mesh.n_vertices,):
            raise InputError(f"the covariate {name!r} must have one value for each of {mesh.n_vertices:,} vertices")
    return cast(Located, {**where, "covariates": {name: values[vertices] for name, values in known.items()}})


def _array(group: "zarr.Group", name: str) -> "zarr.Array":
    return cast("zarr.Array", group[name])


def _repeats(ensemble: Ensemble | KrigingEnsemble, first: Array) -> bool:
    return np.allclose(ensemble.make(range(1)).ravel(), first.ravel(), rtol=0, atol=_SAME_DRAW * first.std())


def _extend(group: "zarr.Group", ensemble: Ensemble | KrigingEnsemble, client: Client | None) -> None:
    """Write the realizations that the store lacks."""
    notes: Json = dict(group.attrs)
    done, slot, count, batch = (notes[key] for key in ("done", "slot", "count", "batch"))
    mean, squares = np.asarray(_array(group, "moments")[slot])
    parts = [range(start, min(start + batch, count)) for start in range(done, count, batch)]
    for made in ensemble.stream(parts, client):
        fields = made.reshape(-1, *mean.shape)
        _array(group, "realizations")[done : done + len(fields)] = fields
        shift = fields.mean(axis=0) - mean
        share = len(fields) / (done + len(fields))
        squares += len(fields) * fields.var(axis=0) + done * share * shift**2  # Chan, Golub and LeVeque's update
        mean += share * shift
        done += len(fields)
        slot = 1 - slot
        _array(group, "moments")[slot] = np.array([mean, squares])
        group.update_attributes({"done": done, "slot": slot})


def _read(group: "zarr.Group") -> StoredEnsemble:
    notes: Json = dict(group.attrs)
    done = notes["done"]
    mean, squares = np.asarray(_array(group, "moments")[notes["slot"]])
    metadata = {**notes["metadata"], "count": notes["count"], "match": notes["match"], "seed": int(notes["seed"])}
    variance = squares / (done - 1 if done > 1 else np.nan)
    stored = StoredEnsemble(_array(group, "realizations"), done, mean if done else mean * np.nan, variance, metadata)
    if "cftime" in notes:
        axis = _array(group, "time")
        stored.times = decoded_times(np.asarray(axis[:]), axis.attrs, notes["cftime"])
    if "depth" in group:
        stored.depths = np.asarray(_array(group, "depth")[:])
    return stored


def _open(store: Store, mode: Literal["r", "r+"]) -> "zarr.Group":
    try:
        group = store.group(mode) if store.holds("zarr.json") else None
    except ValueError:  # an array, or damaged JSON
        group = None
    if group is None or group.attrs.get("format") != FORMAT:
        raise InputError(f"{store} is not an ensemble written by spde_sphere")
    require_known_version(store.address, group.attrs["format_version"], NEWEST_FORMAT)
    return group


def _create(group: "zarr.Group", axes: _Axes, settings: Json, units: str | None) -> None:
    """Lay out an empty store. Its attributes come last, so that no unfinished one passes for an ensemble."""
    mesh, times, depths, variables = axes
    places = {"x": mesh.x, "y": mesh.y}
    if mesh.radius is not None:
        places = {"lon": longitudes(mesh.points), "lat": latitudes(mesh.points)}

    def create(name: str, dims: dict[str, int], labels: Json, together: int = 1, fill: float = np.nan) -> "zarr.Array":
        """An array whose chunks hold `together` entries of the first dimension, and many of the last."""
        shape = tuple(dims.values())
        chunks = [together] + [1] * (len(shape) - 1)
        chunks[-1] = min(shape[-1], max(_CHUNK_VALUES // together, 1))
        if "node" in dims and name not in places:
            labels = {**labels, "coordinates": " ".join(places)}
        options: Json = {"dtype": "f8", "fill_value": fill, "compressors": None, "attributes": labels}
        return group.create_array(name, shape=shape, chunks=tuple(chunks), dimension_names=tuple(dims), **options)

    nodes = {"node": mesh.n_vertices}
    layers = {"time": times, "depth": depths, "variable": variables}
    dims = {name: len(labels) for name, labels in layers.items() if labels is not None} | nodes
    if variables is not None:
        settings = {**settings, "metadata": {"variables": list(variables), **settings["metadata"]}}
    linear, squared = ({"units": units}, {"units": f"({units})^2"}) if units else ({}, {})
    stack = {"realization": settings["count"], **dims}
    create("realizations", stack, {"long_name": "realizations", **linear}, min(settings["batch"], settings["count"]))
    create("moments", {"slot": 2, "moment": 2, **dims}, {"long_name": "running mean and sum of squares"}, fill=0.0)
    create("mean", dims, {"long_name": "mean of the realizations", **linear})
    create("variance", dims, {"long_name": "variance of the realizations", **squared})
    create("mesh_points", {"xyz": 3, **nodes}, {"long_name": "Cartesian position"})[:] = mesh.points.T
    for name, values in places.items():
        create(name, nodes, PLACE_ATTRIBUTES[name])[:] = values
    if times is not None:
        numbers, labels = encoded_times(times)
        create("time", {"time": len(times)}, labels)[:] = numbers
        settings = {**settings, "cftime": times.dtype == object}
    if depths is not None:
        create("depth", {"depth": len(depths)}, DEPTH_ATTRIBUTES)[:] = depths
    state = {"format": FORMAT, "format_version": format_version(times), "done": 0, "slot": 0}
    group.update_attributes({**global_attributes("ensemble"), **state, **settings})
