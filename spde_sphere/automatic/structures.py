"""The models that `krige` tries, each made from a simpler one that was fitted before."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..estimation.variables import for_variables
from ..inference.laplace import has_likelihood
from ..models.anisotropy import Anisotropy
from ..models.base import Model, Sum, leaves
from ..models.classical import ClassicalMatern, Nugget
from ..models.coregionalization import Coregionalization
from ..models.depth import SpaceDepth
from ..models.spacetime import SpaceTime
from ..models.spde import Matern, MaternShape
from ..support.types import Array
from .fitting import Candidate, Fitter
from .observations import Datasets, Observations

_FIRST_RANGE = 0.25  # in extents, where no better guess is made
_STEPS_A_TIMESCALE = 2
_SHORTER = (4.0, 20.0, 100.0)  # the factors by which a second scale may start below the first
_LONGEST_START = 10  # times below the upper bound of the range
_FAR = 10  # times the first range: a start so far from it is fitted even if it looks worse
_ELLIPSE_STEP = 0.3  # in the logarithm of the ratio, for the slopes that show whether an ellipse is worth a fit
_LEFT = 1e-4  # of a correlated nugget, to keep it positive definite
_MILD = 1.0  # a logarithm of a ratio up to which those slopes give the ellipse well enough
_BANDS = 10  # of depth, each with as many data
_PSEUDO_DATA = 10  # of the usual spread in each band, which keep a thin one near that


def ellipse_of(model: Model) -> Anisotropy | None:
    """The one that all parts share."""
    return getattr(next(leaves(model)), "anisotropy", None)


def smoothness_of(model: Model) -> float:
    """The nu that all Matern parts share."""
    return next(part.nu for part in leaves(model) if isinstance(part, MaternShape))


def first_model(sample: Observations, scores: Datasets, nu: float, ellipse: Anisotropy | None) -> Model:
    """One Matern field to start from, in all the layers that the data have: times, depths and variables."""
    is_single = len(sample.variables) == 1
    is_plain = is_single and all(data.likelihood is None for data in scores)
    variance = float(np.var(np.concatenate([data.values for data in scores]))) if is_plain else 1.0
    length = _FIRST_RANGE * sample.lengths(ellipse)[0]
    model: Model = ClassicalMatern(range=length, nu=nu, variance=variance or 1.0, anisotropy=ellipse)
    if sample.steps is not None:
        model = SpaceTime(model, _STEPS_A_TIMESCALE * float(np.median(np.diff(sample.steps.numbers))))
    if sample.depths is not None:
        model = with_spreads_by_depth(SpaceDepth(model, float(np.ptp(sample.depths))), scores)
    if is_single or model.inner is None:
        return for_variables(model, scores)
    return Coregionalization(model, [str(name) for name in sample.variables])


def with_spreads_by_depth(model: Model, scores: Datasets) -> Model:
    """Scale each part in depth by how much the values vary in each of a few bands of depth."""
    if not any(isinstance(part, SpaceDepth) for part in model.components):
        return model
    if any(data.likelihood is not None for data in scores) or len({data.variable for data in scores}) > 1:
        return model
    depths, values = np.hstack([[data.sites.known_depths, data.values] for data in scores])
    edges = np.unique(np.quantile(depths, np.arange(_BANDS) / _BANDS, method="lower"))
    band = np.searchsorted(edges, depths, side="right") - 1
    counts = np.bincount(band)
    centres, means = np.bincount(band, depths) / counts, np.bincount(band, values) / counts
    squares = (values - np.interp(depths, centres, means)) ** 2
    if not squares.any():
        return model
    spreads = np.sqrt((np.bincount(band, squares / squares.mean()) + _PSEUDO_DATA) / (counts + _PSEUDO_DATA))
    changes = {"depths": tuple(centres), "factors": tuple(spreads)}
    parts = [part.replace(**changes) if isinstance(part, SpaceDepth) else part for part in model.components]
    return parts[0] if len(parts) == 1 else Sum(tuple(parts))


def _changed(model: Model, length: float, share: float) -> Model:
    """With every range and variance multiplied."""
    return model.mapped(lambda part: part.replace(range=length * part.range, variance=share * part.variance))  # type: ignore[attr-defined]


def with_second_scale(fitter: Fitter, best: Candidate, *, smoothness: bool) -> Candidate:
    """Fit from the likeliest start: a shorter part that takes some of the noise, a longer one, or one that lasts."""
    first, *others = best.model.components
    field = next(leaves(first))
    assert isinstance(field, MaternShape)
    shortest, longest = np.divide(fitter.lengths, field.range).tolist()
    far = (_changed(first, 0.8, 0.7), _changed(first, longest / _LONGEST_START, 0.5))
    pairs = [(_changed(first, 0.7, 0.7), _changed(first, min(5.0, longest), 0.5)), far]
    noise = np.mean([sigma**2 for sigma in best.noise if sigma is not None] or 0.0) / np.mean(first.variance)
    for factor in _SHORTER:
        shorter = max(1 / factor, 1.5 * shortest)
        pairs.append((_changed(first, shorter, float(np.clip(noise / 2, shorter, 0.5))), _changed(first, 1.5, 1.0)))
    if isinstance(first, SpaceTime):
        pairs += [(_changed(first, 1.0, 0.6), _changed(first.model, factor, 0.4)) for factor in (0.2, 1.0)]
    quieter = tuple(sigma and 0.8 * sigma for sigma in best.noise)
    starts = [best._replace(model=Sum((*pair, *others)), noise=quieter) for pair in pairs]

    is_plain = not has_likelihood(fitter.sample) and not isinstance(first, Coregionalization)
    fallback = len(starts) - 1 if isinstance(first, SpaceTime) else 0
    tried = {int(np.argmax([fitter.profile(start) for start in starts])) if is_plain else fallback}
    if is_plain and longest > _LONGEST_START * _FAR:  # the likelihood may then have two maxima
        tried.add(1)
    fits = [fitter.fit(starts[index], smoothness=smoothness) for index in tried]
    return max(fits, key=lambda found: found.log_likelihood)


def with_nugget(best: Candidate) -> Candidate:
    """A start with variation from place to place, which all the data of one place share. In depth it is a profile's."""
    first = best.model.components[0]
    noise = [sigma**2 for sigma in best.noise if sigma]
    nugget = Nugget(float(np.mean(noise)) / 2 if noise else 0.1 * float(np.mean(best.model.variance)))
    return best._replace(model=best.model + (first.replace(model=nugget) if isinstance(first, SpaceDepth) else nugget))


def with_ellipse(fitter: Fitter, best: Candidate, worth: float) -> Candidate:
    """The best ellipse, or `best` itself if its slopes promise a gain of well under `worth`."""

    def stretched(vector: Sequence[float] | Array) -> Candidate:
        ellipse = Anisotropy.from_log_vector(*map(float, vector))
        ellipse = Anisotropy(float(ellipse.ratio), float(ellipse.angle))
        model = best.model.mapped(
            lambda part: part.replace(anisotropy=ellipse) if isinstance(part, MaternShape) else part
        )
        return best._replace(model=model)

    if has_likelihood(fitter.sample):
        return fitter.fit(stretched([0.0, 0.0]), ellipse=True)
    centre = fitter.profile(best)
    ends = np.array(
        [[fitter.profile(stretched(side * _ELLIPSE_STEP * axis)) for side in (1, -1)] for axis in np.eye(2)]
    )
    slopes = (ends[:, 0] - ends[:, 1]) / (2 * _ELLIPSE_STEP)
    curvatures = np.maximum((2 * centre - ends.sum(axis=1)) / _ELLIPSE_STEP**2, np.abs(slopes) / (2 * _MILD) + 1e-9)
    step = slopes / curvatures
    return best if step @ slopes / 2 < worth / 2 else fitter.fit(stretched(step), ellipse=True)


def rescaled(best: Candidate, names: Sequence[str | None], factors: Mapping[str | None, float]) -> Candidate:
    """The same fit for values that are multiplied by a factor for each variable. `names` are those of the data sets."""
    if set(factors.values()) == {1.0}:
        return best
    parts: list[Model] = []
    for part in best.model.components:
        if isinstance(part, Coregionalization):
            scales = np.array([factors[name] for name in part.variables])
            parts.append(part.replace(sills=part.sills * np.outer(scales, scales)))
        else:
            parts.append(part.mapped(lambda leaf: leaf.replace(variance=leaf.variance * factors[names[0]] ** 2)))
    noise = tuple(sigma and sigma * factors[name] for sigma, name in zip(best.noise, names, strict=True))
    return best._replace(model=parts[0] if len(parts) == 1 else Sum(tuple(parts)), noise=noise)


def with_noise_apart(best: Candidate, names: Sequence[str | None]) -> Candidate:
    """Move what no other variable shares of a correlated nugget into the noise, which `std` leaves out."""
    *others, last = best.model.components
    if not (isinstance(last, Coregionalization) and isinstance(last.model, Nugget)):
        return best
    sills = last.sills * last.model.variance
    precision = np.linalg.inv(sills + np.diag(_LEFT * sills.diagonal()))
    own = 1 / precision.diagonal()
    own *= (1 - _LEFT) / np.linalg.eigvalsh(precision * np.sqrt(np.outer(own, own)))[-1]
    shared = Coregionalization(Nugget(1.0), last.variables, sills + np.diag(_LEFT * sills.diagonal() - own))
    noise = [
        float(np.hypot(sigma or 0.0, own[last.variables.index(str(name))] ** 0.5))
        for sigma, name in zip(best.noise, names, strict=True)
    ]
    return best._replace(model=Sum((*others, shared)), noise=tuple(noise))


def for_mesh(model: Model) -> Model:
    """The sparse models with the same parameters."""

    def sparse(part: Model) -> Model:
        if not isinstance(part, ClassicalMatern):
            return part
        return Matern(range=part.range, nu=part.nu, variance=part.variance, anisotropy=part.anisotropy)

    return model.mapped(sparse)
