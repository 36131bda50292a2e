"""Which block of unknowns stands for which model."""

from ..geometry.continuum import Continuum
from ..geometry.mesh import Mesh
from ..geometry.nodes import Nodes
from ..models.base import Model
from ..models.classical import Nugget
from ..models.pairwise import MAX_DENSE_NODES, require_dense_size
from ..models.resolution import warn_if_coarse
from ..models.spde import SpectralModel
from ..models.tabulated import PowerSpectrum
from ..support.errors import InputError
from .block import Block, BlockOptions
from .dense import DenseBlock
from .harmonic import HarmonicBlock
from .hidden_mesh import HiddenMesh
from .markov import MarkovBlock
from .meshless import MeshlessBlock
from .nugget import NuggetBlock
from .sums import SumBlock


def block_for(mesh: Nodes, model: Model, options: BlockOptions) -> Block:
    """The unknowns of a model on a mesh: sparse ones where both allow it."""
    if isinstance(mesh, Continuum):
        if options.barrier is not None or options.matrix_free or options.meshes:
            raise InputError("barrier, matrix_free and meshes need a prior on a Mesh")
        return MeshlessBlock(mesh, model, options)
    if isinstance(mesh, Mesh) and model.is_sparse and not options.dense:
        return _sparse_block(mesh, model, options)
    if options.barrier is not None or options.matrix_free:
        raise InputError("barrier and matrix_free need a sparse prior: a Matern or Markov model on a Mesh")
    if options.subgrid or options.meshes:
        raise InputError("subgrid and meshes need a sparse prior: a Matern or Markov model on a Mesh")
    if isinstance(model, PowerSpectrum) and mesh.n_vertices > MAX_DENSE_NODES and not options.dense:
        return HarmonicBlock(mesh, model, options.backend)
    require_dense_size(mesh.n_vertices)
    return DenseBlock(mesh, model, options.backend)


def warn_of_resolution(block: Block) -> None:
    """Warn of each Markov field whose mesh is too coarse for it."""
    if isinstance(block, MarkovBlock):
        warn_if_coarse(block.hidden.inner, block.model)
    for member in getattr(block, "members", ()):
        warn_of_resolution(member)


def _sparse_block(mesh: Mesh, model: Model, options: BlockOptions) -> Block:
    hidden = HiddenMesh(mesh, model, padding=options.padding)
    members: list[Block] = []
    for part, own in zip(model.components, options.meshes or [None] * len(model.components), strict=True):
        if isinstance(part, Nugget):
            members.append(NuggetBlock(mesh, part, options.backend, interpolated=options.shared_nugget))
        elif isinstance(part, SpectralModel):
            under = hidden if own is None else HiddenMesh(mesh, part, own, padding=options.padding)
            members.append(MarkovBlock(under, part, options))
    return members[0] if len(members) == 1 else SumBlock(mesh, members)
