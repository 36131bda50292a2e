"""Geostatistics on the sphere: sparse priors, kriging and exact sequential simulation.

The public interface is what this module, `geomag`, `climate`, `io` and `plot` list in ``__all__``.
"""

from .fields.field import Estimate
from .fields.posterior import Posterior
from .fields.prior import Prior
from .geometry.coordinates import EARTH_RADIUS
from .geometry.graded import regional_mesh
from .geometry.icosphere import icosphere
from .geometry.lonlat_grid import Grid
from .geometry.mesh import Mesh, planar_grid
from .geometry.nodes import Nodes, nodes
from .geometry.quadrature_grids import equal_area_grid, gauss_legendre_grid
from .geometry.regions import Box, Cap
from .linalg.backends import available_backends
from .models.anisotropy import Anisotropy
from .models.base import Model, Sum
from .models.classical import (
    CardinalSine,
    ClassicalMatern,
    Cubic,
    Exponential,
    ExponentialSine,
    Gaussian,
    GeneralizedCauchy,
    GeneralizedExponential,
    Linear,
    Nugget,
    Power,
    RationalQuadratic,
    Spartan,
    Spherical,
    matern_length,
    matern_range,
)
from .models.spde import Markov, Matern
from .models.tabulated import CovarianceMatrix, PowerSpectrum
from .observations.errors import GroupBias, by_group
from .observations.linear import Constraint, LinearData, zero_mean
from .observations.magnetic import MagneticData
from .observations.points import CellData, PointData
from .simulation.histogram import Histogram
from .support.errors import (
    DataWarning,
    FitWarning,
    IllConditionedError,
    InputError,
    MatchWarning,
    ResolutionWarning,
    SpdeSphereWarning,
    TooLargeError,
)
from .support.threads import limit_threads
from .support.version import VERSION as __version__
