"""Ensembles larger than memory, in Zarr.

A batch is written first, then the running moments into the spare one of two slots, and last the count that
makes both valid. So a run may be killed at any moment, and the next goes on from the last count.
"""

import os
import shutil
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..fields.ensemble import Recipe
from ..fields.field import Field
from ..geometry.coordinates import latitudes, longitudes
from ..support import checks
from ..support.errors import InputError, TooLargeError
from ..support.extras import import_extra
from ..support.seeds import entropy
from ..support.types import Array, Seed
from ..support.version import VERSION
from .fields import require_known_version
from .files import PathLike

FORMAT, FORMAT_VERSION = "spde_sphere ensemble", 1
_CHUNK_VALUES = 2**22


class StoredEnsemble(NamedTuple):
    """The `realizations` as a lazy Zarr array, how many are `done`, their `mean` and `variance`, and `metadata`."""

    realizations: Any
    done: int
    mean: Array
    variance: Array
    metadata: dict[str, Any]


def stream_ensemble(
    path: PathLike,
    field: Field,
    count: int,
    *,
    seed: Seed = None,
    histogram: Any = None,
    match: int = 3,
    bounds: Any = None,
    batch: int | None = None,
    client: Any = None,
    metadata: dict[str, Any] | None = None,
) -> StoredEnsemble:
    """Write the realizations of ``field.sample``, or with a `histogram` of ``field.simulate``, batch by batch.

    The same call again resumes an interrupted run, and ends with the values of an uninterrupted one. A store
    that holds anything else is refused and left as it is.

    Parameters
    ----------
    batch
        Realizations in memory at a time; by default about 250 MB of them.
    seed, histogram, match, bounds, client
        As for `simulate`. A resumed run takes a seed of None from the store.
    """
    size, count, resuming = field.mesh.n_vertices, checks.integer("count", count, 1), Path(path).exists()
    stored = dict(_open(path, "r").attrs) if resuming else {}
    seed = int(stored["seed"]) if resuming and seed is None else entropy(seed)
    batch = checks.integer(
        "batch", stored.get("batch", int(np.clip(2.5e8 // (8 * size), 1, 256))) if batch is None else batch, 1
    )
    if histogram is None and bounds is not None:
        raise InputError("bounds need a histogram")
    recipe = Recipe(field, seed) if histogram is None else field._recipe(seed, histogram, match, bounds)
    settings = {
        "count": count,
        "vertices": size,
        "seed": str(seed),
        "batch": batch,
        "match": None if histogram is None else match,
    }
    if changed := [
        f"{key} {stored[key]}, not {value}" for key, value in settings.items() if resuming and stored[key] != value
    ]:
        raise InputError(f"{path} holds another ensemble ({'; '.join(changed)}); choose another path")
    needed, folder = 8.0 * size * (count - stored.get("done", 0)), Path(path).absolute().parent
    if needed > (free := shutil.disk_usage(folder).free):
        raise TooLargeError(
            f"{count:,} realizations need {needed / 1e9:,.1f} GB of disk and {free / 1e9:,.1f} GB are free"
        )
    if not resuming:
        _create(Path(path), field, {**settings, "metadata": {"version": VERSION, **(metadata or {})}})

    group = _open(path, "r+")
    done, realizations = group.attrs["done"], group["realizations"]
    if done and not np.allclose(recipe.make(range(1))[0], first := realizations[0], rtol=0, atol=1e-5 * first.std()):
        raise InputError(
            f"{path} holds realizations of another model, other data or another histogram; choose another path"
        )
    mean, squares = group["moments"][group.attrs["slot"]]
    for fields in recipe.stream(
        [range(start, min(start + batch, count)) for start in range(done, count, batch)], client
    ):
        realizations[done : done + len(fields)] = fields
        shift, share = fields.mean(axis=0) - mean, len(fields) / (done + len(fields))
        squares += len(fields) * fields.var(axis=0) + done * share * shift**2  # Chan, Golub and LeVeque's update
        mean += share * shift
        done, slot = done + len(fields), 1 - group.attrs["slot"]
        group["moments"][slot] = np.array([mean, squares])
        group.update_attributes({"done": done, "slot": slot})
    result = open_ensemble(path)
    group["mean"][:], group["variance"][:] = result.mean, result.variance
    return result


def open_ensemble(path: PathLike) -> StoredEnsemble:
    """A finished or unfinished store. The variance divides by `done` - 1, and is NaN before that is positive."""
    group = _open(path, "r")
    done, (mean, squares) = group.attrs["done"], group["moments"][group.attrs["slot"]]
    metadata = {
        **group.attrs["metadata"],
        **{key: group.attrs[key] for key in ("count", "match")},
        "seed": int(group.attrs["seed"]),
    }
    return StoredEnsemble(group["realizations"], done, mean, squares / (done - 1 if done > 1 else np.nan), metadata)


def _open(path: PathLike, mode: str) -> Any:
    zarr = import_extra("zarr", "zarr")
    if (
        not (Path(path) / "zarr.json").is_file()
        or (group := zarr.open(str(path), mode=mode)).attrs.get("format") != FORMAT
    ):
        raise InputError(f"{path} is not an ensemble written by spde_sphere")
    require_known_version(path, group.attrs["format_version"], FORMAT_VERSION)
    return group


def _create(path: Path, field: Field, settings: dict[str, Any]) -> None:
    """Build the empty store beside its place, then move it there."""
    zarr, mesh, size = import_extra("zarr", "zarr"), field.mesh, field.mesh.n_vertices
    with tempfile.TemporaryDirectory(prefix=f".{path.name}.", dir=path.absolute().parent) as folder:
        attributes = {"format": FORMAT, "format_version": FORMAT_VERSION, "done": 0, "slot": 0, **settings}
        group = zarr.create_group(os.path.join(folder, "store"), attributes=attributes)

        def create(name: str, dims: dict[str, int], leading: tuple[int, ...] = (), fill: float = np.nan) -> Any:
            chunks = (*leading, min(size, max(_CHUNK_VALUES // int(np.prod(leading)), 1)))
            shape = (*dims.values(), size)
            return group.create_array(
                name,
                shape=shape,
                chunks=chunks,
                dtype="f8",
                fill_value=fill,
                compressors=None,
                dimension_names=(*dims, "node"),
            )

        create("realizations", {"realization": settings["count"]}, (min(settings["batch"], settings["count"]),))
        create("moments", {"slot": 2, "moment": 2}, (1, 1), 0.0)
        create("mean", {})
        create("variance", {})
        create("mesh_points", {"xyz": 3}, (1,))[:] = mesh.points.T
        places = (
            {"x": mesh.x, "y": mesh.y}
            if mesh.radius is None
            else {"lon": longitudes(mesh.points), "lat": latitudes(mesh.points)}
        )
        for name, values in places.items():
            create(name, {})[:] = values
        os.rename(os.path.join(folder, "store"), path)
