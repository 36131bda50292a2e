"""Which solver takes which system.

The choice depends on the system alone, never on free memory, threads or the count of draws, so that a seed gives the
same realization everywhere.
"""

from ..geometry.layers import Steps
from ..latent.meshless import MeshlessBlock
from ..models.pairwise import MAX_DENSE_NODES
from ..observations.reduction import floored_sigma, reduced_rank
from .at_data import AtDataSolver
from .factored import FactoredSolver
from .magnetic.solver import MagneticSolver, split_by_height
from .multigrid.solver import MultigridSolver, takes_multigrid
from .series.solver import SeriesSolver, is_station_series
from .solver import MeshSolver, Solver, System
from .stepwise.solver import StepwiseSolver, fits_one_factor
from .unfactored import UnfactoredSolver, has_factor
from .vecchia.solver import NeighbourSolver, takes_neighbours

# Dense data of rank r cost the factored solver 16 r bytes and about r^2 operations for each vertex and each datum.
_LOW_RANK = 2000  # all that satellites see of the core, and cheap to draw from however many data there are
_MOST_OPERATIONS = 4e11  # about half a minute
_MOST_BYTES = 1.2e10
_MOST_EXACT_BYTES = _MOST_BYTES  # for a likelihood; with no factor, each pair of data costs 40


def solver_for(system: System) -> Solver:
    """Solve a system in the way that suits it."""
    if isinstance(system.latent, MeshlessBlock):
        if is_station_series(system.latent, system.datasets):
            return SeriesSolver(system.latent, system)
        is_many = sum(map(len, system.datasets)) > MAX_DENSE_NODES and takes_neighbours(system.datasets)
        if is_many or (system.latent.options.neighbours and system.datasets):
            return NeighbourSolver(system.latent, system)
        return AtDataSolver(system.latent, system)
    mesh = system.latent.mesh
    if isinstance(mesh, Steps):
        is_small = fits_one_factor(system.latent, system.datasets)
        return FactoredSolver(system) if is_small else StepwiseSolver(system, mesh)
    if takes_multigrid(system):
        return MultigridSolver(system)
    if should_iterate(system):
        return MagneticSolver(system, direct_solver, is_huge=is_huge(system))
    return direct_solver(system)


def direct_solver(system: System) -> MeshSolver:
    """Solve a system on a mesh without iterating."""
    return FactoredSolver(system) if has_factor(system.latent) else UnfactoredSolver(system)


def should_iterate(system: System) -> bool:
    """Whether there are magnetic data that would cost a direct solver too much."""
    magnetic = [data for data, _ in split_by_height(system)[0]]
    if not magnetic:
        return False
    if not has_factor(system.latent):
        return True
    rank, vertices = _rank(system), system.latent.mesh.n_vertices
    operations = rank**2 * (vertices + sum(map(len, magnetic)))
    return (rank > _LOW_RANK and operations > _MOST_OPERATIONS) or 16 * rank * vertices > _MOST_BYTES


def is_huge(system: System) -> bool:
    """Whether a direct solver lacks the memory for the magnetic data, so that their likelihood must be estimated."""
    if has_factor(system.latent):
        return 16 * _rank(system) * system.latent.mesh.n_vertices > _MOST_EXACT_BYTES
    return 40 * sum(map(len, system.datasets)) ** 2 > _MOST_EXACT_BYTES


def _rank(system: System) -> int:
    mesh, magnetic = system.latent.mesh, [data for data, _ in split_by_height(system)[0]]
    sigmas = [floored_sigma(data, mesh, system.amplitude) for data in magnetic]
    return reduced_rank(magnetic, sigmas, mesh, system.amplitude)
