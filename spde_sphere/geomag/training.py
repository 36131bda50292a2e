"""A prior for the radial field from one training image or an ensemble of them."""

from typing import Any, NamedTuple

import numpy as np

from ..estimation.spectra import fit_spectrum
from ..fields.prior import Prior
from ..geometry.harmonics import HarmonicTransform, resolved_degree
from ..geometry.nodes import Nodes
from ..models.base import Model
from ..models.spde import Markov, Matern
from ..models.tabulated import PowerSpectrum
from ..observations.linear import zero_mean
from ..simulation.histogram import Histogram
from ..support import checks
from ..support.errors import InputError
from ..support.types import Array
from .coefficients import GaussCoefficients, coefficient_index

MODELS = ("spectrum", "markov", "matern")
_TRENDS = {None: [], "dipole": [0, 1, 2], "latitude": [int(coefficient_index(n, 0)) for n in (1, 2, 3, 4)]}
_TAPERS = 20  # after so many, the spectrum has fallen by a billion
_WINDOW = 10.0  # over the image's typical degree, in radians: a window then holds some hundred independent values
_WINDOW_DEGREES = 5.0  # over its width in radians: beyond, a Gaussian window passes under 4e-6
_LEAKAGE = 0.1  # of the variance of a harmonic: about what a local variance moves to lower degrees
_LEAST_VARIANCE = 0.05  # of the average: where the image is blank, the data must still be able to say otherwise


class Training(NamedTuple):
    """What `training_prior` learns from training images.

    Attributes
    ----------
    prior : Prior
        The prior of the radial field.
    histogram : Histogram
        The images' pooled histogram, with their spectrum, for `simulate`.
    fields : array
        The radial field of each image at the vertices, in nT.
    """

    prior: Prior
    histogram: Histogram
    fields: Array


def training_prior(
    mesh: Nodes,
    training: GaussCoefficients,
    *,
    model: str = "spectrum",
    trend: str | None = None,
    taper: float = 2.0,
    local_variance: bool | float = False,
    keep_spectrum: bool = True,
    stretch: bool = True,
    **prior_options: Any,
) -> Training:
    """Learn the statistics of training images at the mesh's radius, with no monopole.

    Parameters
    ----------
    mesh
        Nodes over the whole sphere of the sources, with its radius in km.
    training
        One model or a stack. Truncate it to the degree that the mesh resolves.
    model
        "spectrum" has the covariance sum of (n + 1) / (2n + 1) R_n P_n(cos angle) for the mean Lowes spectrum
        R_n, on a mesh of any size. "markov" and "matern" are the sparse models of the same variance closest to it.
    trend
        "dipole", or "latitude" for the zonal terms to degree 4: the images' average of those terms becomes the
        prior's mean, and the covariance describes the rest.
    taper
        Beyond the last degree, the spectrum falls by a factor e in this many degrees.
    local_variance
        Let the variance follow the images' own from place to place, so that continents differ from oceans. A number
        is the standard deviation in km of the Gaussian window that smooths their squares. True takes ten radii over
        the images' typical degree.
    keep_spectrum
        Whether the histogram carries the images' spectrum, so that `simulate` reproduces both.
    stretch
        Whether that histogram may be widened or narrowed where the data contradict the images' power, as for
        `Histogram`. An image whose dipole is stronger than the Earth's would otherwise pass the excess on to the
        degrees of which the data say nothing. False holds realizations to the images' own values.
    **prior_options
        These are passed to `Prior`.

    Returns
    -------
    Training
        The prior, the histogram, and the images at the vertices.

    See Also
    --------
    Diagnostics : Compares an ensemble with its training image.

    Notes
    -----
    The Gaussian draws of a sparse model have some power beyond the image's last degree. On over 20,000 nodes,
    "spectrum" takes any number of satellite data, but other data cost memory in the square of their number.
    `local_variance` makes the iterative solver several times slower.

    References
    ----------
    Otzen, Finlay and Hansen (2022), Direct sequential simulation for spherical linear inverse problems, Computers and
    Geosciences 160.

    Examples
    --------
    >>> from spde_sphere import icosphere
    >>> dipole = GaussCoefficients([-30_000.0, 0.0, 0.0])
    >>> prior, histogram, fields = training_prior(icosphere(2), dipole)
    >>> round(float(np.sqrt(histogram.spectrum[1])), -3)  # the rms of the radial field
    35000.0
    """
    if not isinstance(training, GaussCoefficients):
        raise InputError(
            f"training must be GaussCoefficients (see io.read_coefficients and analyse), got {type(training).__name__}"
        )
    radius = mesh.require_sphere("a training prior")
    rows = training.rows
    terms = [index for index in _TRENDS[checks.choice("trend", trend, _TRENDS)] if index < rows.shape[1]]
    average = np.zeros(rows.shape[1])
    average[terms] = rows[:, terms].mean(axis=0)
    mean = GaussCoefficients(average, radius=training.radius).radial_field(mesh)
    fields = training.radial_field(mesh)

    variances = radial_spectrum(GaussCoefficients(rows - average, radius=training.radius), radius)
    covariance = model_of_spectrum(variances, model, radius, taper)
    if local_variance is not False:
        relative = relative_variance(mesh, fields - mean, variances, local_variance, mesh)
        covariance = with_local_variance(covariance, relative)
    prior = Prior(mesh, covariance, mean, constraints=zero_mean(mesh), **prior_options)
    spectrum = radial_spectrum(training, radius) if keep_spectrum else None
    histogram = Histogram(fields, mesh.areas, spectrum=spectrum, stretch=stretch and keep_spectrum)
    return Training(prior, histogram, fields)


def radial_spectrum(images: GaussCoefficients, radius: float) -> Array:
    """What each degree adds to the variance of the radial field, on average over the images."""
    n = np.arange(images.degree + 1)
    return (n + 1) / (2 * n + 1) * np.atleast_2d(images.lowes_spectrum(radius)).mean(axis=0)


def model_of_spectrum(variances: Array, model: str, radius: float, taper: float = 2.0) -> Model:
    """The covariance, of one of the kinds in `MODELS`, that stands for a spectrum."""
    if checks.choice("model", model, MODELS) == "spectrum":
        beyond = np.arange(1, _TAPERS * checks.positive("taper", taper))
        return PowerSpectrum(np.append(variances, variances[-1] * np.exp(-beyond / taper)))
    return fit_spectrum(variances, Markov if model == "markov" else Matern, radius=radius, variance=variances.sum())


def with_local_variance(model: Model, relative: Array) -> Model:
    """The model with its variance times `relative`.

    A field over its local standard deviation has some power in every low degree, 0 included. A spectrum without
    any there could not fit the data, so such degrees are filled.
    """
    variance = model.variance * relative
    if isinstance(model, PowerSpectrum):
        orders = 2 * np.arange(len(model.variances)) + 1
        largest_above = np.maximum.accumulate((model.variances / orders)[::-1])[::-1]
        model = PowerSpectrum(np.maximum(model.variances, _LEAKAGE * largest_above * orders))
    return model.replace(variance=variance)


def relative_variance(mesh: Nodes, fields: Array, variances: Array, window: bool | float, at: Nodes) -> Array:
    """The smoothed squares of zero-mean fields with the spectrum `variances`, over their average, on the nodes `at`."""
    if window is True:
        angle = _WINDOW / float(np.average(np.arange(len(variances)), weights=variances))
    else:
        angle = checks.positive("local_variance", window) / mesh.require_sphere("a local variance")
    degree = min(int(_WINDOW_DEGREES / angle), resolved_degree(mesh.n_vertices))
    transform = HarmonicTransform(mesh.lon, mesh.lat, degree)
    n = transform.degrees
    squares = np.mean(np.atleast_2d(fields) ** 2, axis=0)
    coefficients = np.exp(-n * (n + 1) * angle**2 / 2) * transform.adjoint(mesh.weights * squares)
    smooth = HarmonicTransform(at.lon, at.lat, degree).synthesis(coefficients)
    smooth = np.maximum(smooth, _LEAST_VARIANCE * np.average(squares, weights=mesh.areas))
    return smooth / np.average(smooth, weights=at.areas)
