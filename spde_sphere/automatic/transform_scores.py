"""Which transform is best by the likelihood, and which by the errors in the data's units.

The likelihood rewards a strong transform for evening out the variance. A local calibration does that too, and without
the cost: a strong transform magnifies every error among the largest values. So both become members of the blend.
"""

from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.spatial import cKDTree

from ..estimation.transforms import Transform
from ..fields.distributions import crps
from ..inference.solution import Solution
from ..support.types import Array
from .calibration import Spread
from .fitting import Candidate, Fitter, describe_gain
from .scaling import Name, Scaling
from .transformed import BackTransform, TransformedDistributions

_WORTH_A_TRANSFORM = 2.0  # in log likelihood, which is Akaike's price for its centre and its strength
_WORTH_IN_ERRORS = 1.01  # the factor by which a transform has to lower them
_NOT_MUCH_WORSE = 1.06  # the likelihood chooses among those
_NEIGHBOURS = 16  # whose errors give the local scale
_EVEN_SHARE = 0.002  # of the scale, which keeps it from zero
_TAIL = 0.7  # typical of real errors once they are scaled locally
_LEVELS = 20  # of the CRPS
_MISSED = 3.0  # negative values that a model expects, so that seeing none has a chance of 5%


class Proposal(NamedTuple):
    """A transform, and what speaks for it."""

    transform: Transform | None
    reason: str


def crowd_against_zero(fitter: Fitter, best: Candidate, scaling: Scaling, name: Name) -> bool:
    """Whether no value is negative, although several are zero or kriging with no transform would expect some."""
    values = scaling.observations.values(name)
    if values.min() < 0 or np.count_nonzero(values == 0) > 1:
        return bool(values.min() == 0)
    sample = scaling.sample.values(name)
    (solution,) = fitter.solutions(best, [scaling.with_transform(name, None).scores])
    errors, variances = _left_out(solution, scaling, name)
    std = np.sqrt(variances * np.mean(errors**2 / variances))
    return bool(np.sum(special.ndtr((errors - sample) / std)) * len(values) / len(sample) > _MISSED)


def best_transforms(fitter: Fitter, best: Candidate, scaling: Scaling, name: Name) -> list[Proposal]:
    """The best by the likelihood, and the best by the errors if that is another. All are tried under one covariance."""
    options = scaling.options(name)
    if len(options) == 1:
        return [Proposal(options[0], "")]
    scalings = [scaling.with_transform(name, option) for option in options]
    solutions = fitter.solutions(best, [each.scores for each in scalings])
    points = np.vstack(
        [best.model.nearness(data.sites, fitter.prior.mesh.radius) for data in scaling.sample.of(name).datasets]
    )
    neighbours = cKDTree(points).query(points, min(_NEIGHBOURS + 1, len(points)))[1][:, 1:]
    errors = np.array([_error(*pair, name, neighbours) for pair in zip(solutions, scalings, strict=True)])
    likelihoods = np.array([each.evidence(restricted=True).profiled for each in solutions])

    # A transform that implies a bound has to beat no transform by the price of the information criterion.
    is_none = np.array([option is None for option in options])
    guesses = np.array([scaling.implies_limit(name, option) for option in options]) & is_none[0]
    is_open = ~guesses | (likelihoods > likelihoods[0] + np.log(len(points)))
    merits = likelihoods + _WORTH_A_TRANSFORM * (is_none + guesses / 2)  # zero is a centre that costs nothing
    likeliest = int(np.argmax(np.where(is_open & (errors <= _NOT_MUCH_WORSE * errors[is_open].min()), merits, -np.inf)))
    is_open &= ~guesses | guesses[likeliest]
    closest = int(np.argmin(np.where(is_open, errors * np.where(is_none, 1.0, _WORTH_IN_ERRORS), np.inf)))

    def proposal(index: int) -> Proposal:
        gain, lowered = likelihoods[index] - likelihoods[0], 1 - errors[index] / errors[0]
        reason = describe_gain(gain) if index == likeliest and gain > 0 else f"it lowers the errors by {lowered:.0%}"
        return Proposal(options[index], reason if is_none[0] and index else "")

    return [proposal(index) for index in dict.fromkeys([likeliest, closest])]


def _left_out(solution: Solution, scaling: Scaling, name: Name) -> Array:
    found = solution.left_out()
    assert found is not None
    parts = list(zip(*map(scaling.sample.split, found), strict=True))
    return np.hstack([parts[index] for index in scaling.sample.indices(name)])


def _error(solution: Solution, scaling: Scaling, name: Name, neighbours: Array) -> float:
    """The geometric mean of the CRPS and the RMSE, with each datum left out and its interval scaled locally."""
    errors, variances = _left_out(solution, scaling, name)
    observed, transform, unit = scaling.sample.values(name), scaling.chosen[name], scaling.units[name]
    scale = np.sqrt(variances) * np.mean(np.abs(errors / np.sqrt(variances))[neighbours], axis=1)
    scale += _EVEN_SHARE * scale.mean()
    spread = Spread(np.ones(len(errors)), np.full(len(errors), _TAIL))
    scale *= np.quantile(np.abs(errors) / scale, 0.8) / spread.errors(special.ndtri(0.9))
    centre = (observed if transform is None else transform.forward(observed)) - unit * errors
    back = BackTransform.of(transform, (None, None), observed)
    found = TransformedDistributions(centre, unit * scale, 0 * scale, spread, back)
    rmse = np.sqrt(np.mean((found.moments()[0] - observed) ** 2))
    return float(np.sqrt(crps(*found.quantile_table(_LEVELS), observed).mean() * rmse))
