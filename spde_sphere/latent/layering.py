"""The unknowns of models in space and time, and of several variables, from those of their spatial parts."""

from dataclasses import replace

import numpy as np

from ..geometry.continuum import Continuum
from ..geometry.layers import Layers, Steps, Variables
from ..geometry.nodes import Nodes
from ..geometry.times import Times
from ..models.base import Model, extensions, leaves
from ..models.coregionalization import variables_of
from ..models.depth import changes_with_depth
from ..models.series import StationSeries
from ..models.spacetime import SpaceTime, changes_with_time
from ..support.errors import InputError
from .block import Block, BlockOptions
from .choice import block_for
from .kronecker import ChangingBlock, KroneckerBlock
from .meshless import MeshlessBlock
from .sums import SumBlock
from .variables import variables_block


def domain_for(mesh: Nodes, model: Model, times: Times | None) -> Nodes:
    """The mesh, with a layer for each step or each variable if the model asks for that."""
    names = variables_of(model)
    if times is not None and not changes_with_time(model):
        raise InputError(f"times need a model that changes with time, such as SpaceTime({model}, timescale=...)")
    if not isinstance(mesh, Continuum) and (changes_with_depth(model) or (names and changes_with_time(model))):
        raise InputError(
            "a mesh has layers for times or for several variables, but not for both, nor for depth; use Sphere() or "
            "Plane() in place of the mesh"
        )
    if not isinstance(mesh, Continuum) and any(isinstance(part, StationSeries) for part in extensions(model)):
        raise InputError("a StationSeries is solved at its stations; use Sphere() or Plane() in place of the mesh")
    if names:
        return Variables(mesh, names)
    if isinstance(mesh, Continuum) or not changes_with_time(model):
        return mesh
    if times is None:
        raise InputError(f"{model} changes with time, so a prior on a mesh needs times=")
    return Steps(mesh, times)


def latent_for(domain: Nodes, model: Model, options: BlockOptions) -> Block:
    """The unknowns of any model on what `domain_for` gave."""
    if not isinstance(domain, Layers):
        return block_for(domain, model, options)
    if isinstance(domain.mesh, Continuum):
        return MeshlessBlock(domain, model, options)
    if isinstance(domain, Variables):
        return variables_block(domain, model, options)
    members: list[Block] = []
    meshes = iter(options.meshes)
    for part in model.components:
        own = tuple(next(meshes) for _ in leaves(part)) if options.meshes else ()
        is_independent = isinstance(part, SpaceTime) and not part.timescale
        inner = block_for(
            domain.mesh, part.inner or part, replace(options, meshes=own, shared_nugget=not is_independent)
        )
        if isinstance(part, SpaceTime) and isinstance(domain, Steps):
            members.append(ChangingBlock(domain, inner, part))
        else:
            members.append(KroneckerBlock(domain, inner, np.ones((domain.count, 1))))
    return members[0] if len(members) == 1 else SumBlock(domain, members)
