"""Mesh files, through meshio."""

import contextlib
import io
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..geometry.mesh import Mesh
from ..geometry.nodes import Nodes
from ..support import checks
from ..support.errors import InputError
from ..support.types import Array
from .files import PathLike, checked_output, existing, replacing
from .volumes import Volume

if TYPE_CHECKING:
    import meshio

# The formats that keep point data. Gmsh is binary because meshio 5.3.5 under NumPy 2 writes
# "np.float64(...)" into the point data of ASCII files.
MESH_FORMATS = {".vtu": "vtu", ".vtk": "vtk42", ".msh": "gmsh22", ".ply": "ply"}
_MESHIO_WEDGE = [0, 2, 1, 3, 5, 4]  # meshio swaps these corners on the way to VTK and back


def load_meshio(path: PathLike) -> "meshio.Mesh":
    """The file as a ``meshio.Mesh``."""
    import meshio  # slow to import

    file = existing(path)
    try:
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            return meshio.read(file, "gmsh" if file.suffix.lower() == ".msh" else None)
    except (Exception, SystemExit) as error:  # meshio exits on a bad file, or passes on any parser's error
        reason = "" if isinstance(error, SystemExit) else f": {error}"
        raise InputError(f"{file} is not a mesh file that meshio can read{reason}") from None


def from_meshio(source: "meshio.Mesh", drop_unused: bool = False) -> tuple[Mesh, dict[str, Array]]:
    """The triangles, with quadrilaterals split in two, and the point data."""
    split = {"triangle": [[0, 1, 2]], "quad": [[0, 1, 2], [0, 2, 3]]}
    others = {block.type for block in source.cells if block.dim == 2} - set(split)
    if others:
        raise InputError(f"the mesh has cells of type {sorted(others)}; only triangles and quadrilaterals are read")
    blocks = [block.data[:, split[block.type]].reshape(-1, 3) for block in source.cells if block.type in split]
    if not blocks:
        raise InputError(
            f"the mesh has no triangles, only {sorted({block.type for block in source.cells}) or 'points'}"
        )
    triangles = np.vstack(blocks)
    used = np.arange(len(source.points))
    if drop_unused:
        used, triangles = np.unique(triangles, return_inverse=True)
    fields = {name: np.array(values, float)[used] for name, values in source.point_data.items() if ":" not in name}
    fields = {name: values[:, 0] if values.shape[1:] == (1,) else values.T for name, values in fields.items()}
    return Mesh(source.points[used], triangles.reshape(-1, 3)), fields


def read_mesh(path: PathLike, *, drop_unused: bool = False) -> Mesh:
    """Read a planar or spherical mesh. `read_fields` gives its point data too.

    Parameters
    ----------
    path
        A file in any format that meshio reads.
    drop_unused
        Whether to drop vertices in no triangle, which mesh generators often leave. Otherwise they are an error.

    Returns
    -------
    Mesh
        Quadrilaterals are split in two.
    """
    source = load_meshio(path)
    try:
        return from_meshio(source, drop_unused)[0]
    except InputError as error:
        raise InputError(f"{path}: {error}" + ("; pass drop_unused=True" if "unused" in str(error) else "")) from None


def flattened(fields: Mapping[str, ArrayLike], size: int) -> dict[str, Array]:
    """One array for each field, and name_0, name_1, ... for the rows of a stack."""
    flat: dict[str, Array] = {}
    for name, values in fields.items():
        stack = checks.stack(name, values, size)
        rows = (
            {name: stack} if stack.ndim == 1 else {f"{name}_{k}": row for k, row in enumerate(stack.reshape(-1, size))}
        )
        if clash := set(rows) & set(flat):
            raise InputError(f"two fields would both be called {clash.pop()!r}")
        flat.update(rows)
    return flat


def _require_plain_names(fields: Mapping[str, ArrayLike], suffix: str) -> None:
    for name in fields:
        if not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII) or (suffix == ".ply" and name in ("x", "y", "z")):
            raise InputError(
                "a field in a mesh file needs a name of letters, digits and underscores, and not x, "
                f"y or z; got {name!r}"
            )


def save_meshio(path: PathLike, mesh: Nodes, fields: Mapping[str, ArrayLike], suffix: str) -> None:
    """Write in place."""
    import meshio  # slow to import

    _require_plain_names(fields, suffix)
    point_data = {name: np.array(values) for name, values in flattened(fields, mesh.n_vertices).items()}
    tags = {
        f"gmsh:{kind}": [np.ones(len(mesh.triangles), int)] for kind in ("physical", "geometrical") if suffix == ".msh"
    }
    content = meshio.Mesh(np.array(mesh.points), [("triangle", np.array(mesh.triangles))], point_data, tags)
    meshio.write(path, content, MESH_FORMATS[suffix], binary=True)


def save_volume(path: PathLike, volume: Volume, fields: Mapping[str, Array]) -> None:
    """Write a VTU file of prisms in place. The fields have the points of one depth, then of the next."""
    import meshio  # slow to import

    _require_plain_names(fields, ".vtu")
    points = volume.points.reshape(-1, 3)
    point_data = flattened({**fields, "depth": np.repeat(volume.depths, len(volume.surface))}, len(points))
    cells = ("wedge", volume.cells[:, _MESHIO_WEDGE]) if len(volume.depths) > 1 else ("triangle", volume.faces)
    meshio.write(path, meshio.Mesh(points, [cells], point_data), "vtu", binary=True)


def from_volume(source: "meshio.Mesh", levels: int, radius: float | None) -> tuple[Mesh, dict[str, Array]]:
    """The surface of what `save_volume` wrote for so many `levels` of depth, and the point data."""
    surface = source.points[: len(source.points) // levels]
    surface = surface * [1, 1, 0] if radius is None else radius * surface / np.linalg.norm(surface, axis=1)[:, None]
    cells = source.cells[0].data
    triangles = cells if levels == 1 else cells[: len(cells) // (levels - 1), _MESHIO_WEDGE[3:]]
    fields = {name: np.array(values, float) for name, values in source.point_data.items() if name != "depth"}
    return Mesh(surface, triangles), fields


def write_mesh(path: PathLike, mesh: Nodes, **fields: ArrayLike) -> None:
    """Write a mesh, with any fields as point data.

    Parameters
    ----------
    path
        A .vtu, .vtk, .msh or .ply file.
    mesh
        The mesh. Other nodes are written with their Delaunay triangles.
    **fields
        Arrays with one value for each vertex. A stack becomes ``name_0``, ``name_1`` and so on.

    Notes
    -----
    Gmsh files are binary, because meshio 5.3.5 under NumPy 2 writes ASCII ones that cannot be read.
    """
    suffix = checked_output(path, MESH_FORMATS)
    with replacing(path) as temporary:
        save_meshio(temporary, mesh, fields, suffix)
