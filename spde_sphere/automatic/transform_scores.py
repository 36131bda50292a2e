"""Which transform is best by the likelihood, and which by the errors in the data's units.

The likelihood rewards a strong transform for evening out the variance. A local calibration does that too, and without
the cost: a strong transform magnifies every error among the largest values. So both become members of the blend.
"""

from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.spatial import cKDTree

from ..estimation.transforms import BoxCox, Transform
from ..fields.distributions import crps
from ..inference.solution import Solution
from ..observations.points import sides_of
from ..support.types import Array
from .calibration import Spread
from .fitting import Candidate, Fitter, describe_gain
from .scaling import Name, Scaling
from .transformed import BackTransform, TransformedDistributions
from .transforming import candidates

_WORTH_A_TRANSFORM = 2.0  # in log likelihood, which is Akaike's price for its centre and its strength
_WORTH_IN_ERRORS = 1.01  # the factor by which a second member has to lower them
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


def is_bounded_by_zero(fitter: Fitter, best: Candidate, scaling: Scaling, name: Name) -> bool:
    """Whether the values are evidence that none can be negative.

    They are if several are zero; if kriging with no transform expects negative ones; or if they call for a transform
    beyond doubt, and a power of the values, which implies the bound, is about as likely as any.
    """
    values, sample = scaling.observations.measured(name, limits=True), scaling.sample.values(name)
    if values.min() < 0 or np.count_nonzero(values == 0) > 1:
        return bool(values.min() == 0)
    free, bounded = candidates(values, "auto"), candidates(values, "auto", is_bounded=True)
    options = [*free, *(option for option in bounded if isinstance(option, BoxCox))]
    solutions = fitter.solutions(best, [scaling.with_transform(name, option).scores for option in options])
    errors, variances = _left_out(solutions[0], scaling, name)
    std = np.sqrt(variances * np.mean(errors**2 / variances))
    if np.sum(special.ndtr((errors - sample) / std)) * len(scaling.observations.values(name)) / len(sample) > _MISSED:
        return True
    likelihoods = np.array([each.profiled() for each in solutions])
    of_powers, price = likelihoods[len(free) :].max(), np.log(len(sample))
    return bool(of_powers > likelihoods[0] + price and of_powers > likelihoods.max() - price)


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
    likelihoods = np.array([each.profiled() for each in solutions])

    # Nothing checks how a transform goes on below a detection limit, and any other power puts some values at zero.
    is_plausible = likelihoods > likelihoods.max() - np.log(len(points))
    has_non_detects = any(np.any(sides_of(data) < 0) for data in scaling.sample.of(name).datasets)
    if has_non_detects and BoxCox(0.0) in options and is_plausible[options.index(BoxCox(0.0))]:
        return [Proposal(BoxCox(0.0), "it is the rule for values below a limit, and none is clearly likelier")]

    is_none = np.array([option is None for option in options])
    merits = np.where(errors <= _NOT_MUCH_WORSE * errors.min(), likelihoods + _WORTH_A_TRANSFORM * is_none, -np.inf)
    likeliest = int(np.argmax(merits))
    closest = int(np.argmin(errors * np.where(np.arange(len(options)) == likeliest, 1.0, _WORTH_IN_ERRORS)))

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
    sides = np.concatenate([sides_of(data) for data in scaling.sample.of(name).datasets])
    errors[sides * errors < 0] = 0.0  # a prediction on the right side of a limit is not known to be wrong
    observed, transform, unit = scaling.sample.values(name), scaling.chosen[name], scaling.units[name]
    scale = np.sqrt(variances) * np.mean(np.abs(errors / np.sqrt(variances))[neighbours], axis=1)
    scale += _EVEN_SHARE * scale.mean()
    spread = Spread(np.ones(len(errors)), np.full(len(errors), _TAIL))
    scale *= np.quantile((np.abs(errors) / scale)[sides == 0], 0.8) / spread.errors(special.ndtri(0.9))
    centre = (observed if transform is None else transform.forward(observed)) - unit * errors
    back = BackTransform.of(transform, (None, None), observed)
    found = TransformedDistributions(centre, unit * scale, 0 * scale, spread, back)
    rmse = np.sqrt(np.mean((found.moments()[0] - observed) ** 2))
    return float(np.sqrt(crps(*found.quantile_table(_LEVELS), observed).mean() * rmse))
