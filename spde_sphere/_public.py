"""The names that the package offers at its top level."""

from .automatic.choice import Choice
from .automatic.krige import krige
from .automatic.kriging import Kriging
from .automatic.meshes import mesh_for
from .estimation.anisotropy import anisotropy_from_gradients, anisotropy_from_variograms
from .estimation.cross_variogram import cross_variogram
from .estimation.fit import FitResult, fit
from .estimation.leave_one_out import leave_one_out
from .estimation.penalty import PCPrior
from .estimation.scores import classification_scores, scores
from .estimation.space_time_variogram import SpaceTimeVariogram, space_time_variogram
from .estimation.spectra import fit_spectrum, spectrum
from .estimation.transforms import Asinh, BoxCox, NormalScore, Transform
from .estimation.validation import cross_validate, rank_models
from .estimation.validation_results import CrossValidation, Validation
from .estimation.variogram import Variogram, variogram
from .estimation.variogram_fit import VariogramFit, fit_variogram
from .fields.field import Field
from .fields.posterior import Posterior
from .fields.predictor import Estimate
from .fields.prior import Prior
from .fields.response import Response
from .fields.total import Total
from .geometry.continuum import Plane, Sphere
from .geometry.coordinates import EARTH_RADIUS
from .geometry.graded import regional_mesh
from .geometry.icosphere import icosphere
from .geometry.lonlat_grid import Grid
from .geometry.mesh import Mesh, planar_grid
from .geometry.nodes import Nodes, nodes
from .geometry.quadrature_grids import equal_area_grid, gauss_legendre_grid
from .geometry.regions import Box, Cap, Region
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
from .models.coregionalization import Coregionalization
from .models.depth import SpaceDepth
from .models.spacetime import SpaceTime
from .models.spde import Markov, Matern
from .models.tabulated import CovarianceMatrix, PowerSpectrum
from .observations.areas import AreaData
from .observations.data import Data
from .observations.errors import GroupBias, by_group
from .observations.likelihoods import Binomial, Gamma, Likelihood, NegativeBinomial, Poisson, StudentT, Tweedie
from .observations.linear import Constraint, LinearData, zero_mean
from .observations.magnetic import MagneticData
from .observations.points import CellData, PointData
from .simulation.gradient_curvature import gradient_curvature
from .simulation.histogram import Histogram
from .simulation.turning_bands import turning_bands
from .support.errors import (
    ConvergenceError,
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

__all__ = [
    "EARTH_RADIUS",
    "Anisotropy",
    "AreaData",
    "Asinh",
    "Binomial",
    "Box",
    "BoxCox",
    "Cap",
    "CardinalSine",
    "CellData",
    "Choice",
    "ClassicalMatern",
    "Constraint",
    "ConvergenceError",
    "Coregionalization",
    "CovarianceMatrix",
    "CrossValidation",
    "Cubic",
    "Data",
    "DataWarning",
    "Estimate",
    "Exponential",
    "ExponentialSine",
    "Field",
    "FitResult",
    "FitWarning",
    "Gamma",
    "Gaussian",
    "GeneralizedCauchy",
    "GeneralizedExponential",
    "Grid",
    "GroupBias",
    "Histogram",
    "IllConditionedError",
    "InputError",
    "Kriging",
    "Likelihood",
    "Linear",
    "LinearData",
    "MagneticData",
    "Markov",
    "MatchWarning",
    "Matern",
    "Mesh",
    "Model",
    "NegativeBinomial",
    "Nodes",
    "NormalScore",
    "Nugget",
    "PCPrior",
    "Plane",
    "PointData",
    "Poisson",
    "Posterior",
    "Power",
    "PowerSpectrum",
    "Prior",
    "RationalQuadratic",
    "Region",
    "ResolutionWarning",
    "Response",
    "SpaceDepth",
    "SpaceTime",
    "SpaceTimeVariogram",
    "Spartan",
    "SpdeSphereWarning",
    "Sphere",
    "Spherical",
    "StudentT",
    "Sum",
    "TooLargeError",
    "Total",
    "Transform",
    "Tweedie",
    "Validation",
    "Variogram",
    "VariogramFit",
    "__version__",
    "anisotropy_from_gradients",
    "anisotropy_from_variograms",
    "available_backends",
    "by_group",
    "classification_scores",
    "cross_validate",
    "cross_variogram",
    "equal_area_grid",
    "fit",
    "fit_spectrum",
    "fit_variogram",
    "gauss_legendre_grid",
    "gradient_curvature",
    "icosphere",
    "krige",
    "leave_one_out",
    "limit_threads",
    "matern_length",
    "matern_range",
    "mesh_for",
    "nodes",
    "planar_grid",
    "rank_models",
    "regional_mesh",
    "scores",
    "space_time_variogram",
    "spectrum",
    "turning_bands",
    "variogram",
    "zero_mean",
]
