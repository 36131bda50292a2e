"""From held-out data to the calibration of each member, and to its weight in the blend."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize, special
from scipy.spatial import cKDTree

from ..estimation.folds import folds_at_every_distance
from ..estimation.validation import splits
from ..estimation.validation_results import completed
from ..fields.distributions import Distributions, NormalDistributions, crps, shares_of
from ..fields.prior import Prior
from ..geometry.tracks import lie_on_tracks
from ..inference.vecchia.neighbourhoods import distinct_rows
from ..models.base import leaves
from ..observations.points import PointData
from ..support.errors import UndeterminedTrendError, UnseenClassWarning
from ..support.types import Array
from .calibration import Calibration, Estimates
from .choice import Choice
from .member import Member
from .observations import Observations
from .priors import prior_to_hold_out
from .rate_member import member_for
from .series import excerpt
from .structures import ellipse_of

_FOLDS = 8  # so that the data that are kept lie nearly as close together as all do
_ENOUGH = 6000  # held-out values, which fix the width of an interval to a few percent at every distance
_ENOUGH_STATIONS = 300  # that are held out, since all the values of one share the error of its lasting offset
_LEVELS = 20  # of the CRPS by which members are weighed
_USUAL_SHARPNESS = 5.0  # at which a member whose interval is a fifth narrower than another's counts three times as much
_LEAST_WEIGHT = 0.1  # a member with less changes the map too little to be worth its time


class HeldOut(NamedTuple):
    """The rows of one data set that a fold held out: as given, as a member sees them, and what it made of them."""

    position: int  # of the data set
    data: PointData
    scores: PointData
    estimates: Estimates


def blended(observations: Observations, choices: Sequence[Choice], priors: Sequence[Sequence[Prior]]) -> Choice:
    """Calibrate each of the choices, and weigh them. All predict the same held-out places."""
    if len(choices) == 1 and all(data.likelihood is not None for data in observations.datasets):
        return replace(choices[0], calibrations=(None,) * len(observations.datasets))
    observations = excerpt(observations)
    folds, count = _folds(observations, priors[0][0])
    members, tables, widths, observed = [], [], [], np.empty(0)
    is_local = priors[0][0].options.neighbours is not None and observations.is_gaussian  # few data cannot tell where
    for choice, prior in zip(choices, priors, strict=True):
        last, held = _hold_out(observations, choice, prior, folds, count)
        calibrations = {name: _calibration(observations, choice, name, held) for name in observations.variables}
        members.append(replace(choice, calibrations=tuple(calibrations[name] for name in observations.names)))
        first = [each for each in held if observations.names[each.position] == observations.variables[0]]
        if len(choices) > 1 and last is not None and first:
            calibration = members[-1].calibrations[0]
            parts = [
                (last.distributions(index, estimates, calibration, last.likelihood_of(index, data)), data)
                for index, data, _, estimates in first
            ]
            tables.append(np.hstack([part.quantile_table(_LEVELS)[1] for part, _ in parts]))
            widths += [np.hstack([part.width for part, _ in parts])] if is_local else []
            observed = _measured(parts)
    if len({table.shape for table in tables}) != 1 or len(tables) < len(members):
        return members[0]
    is_local &= not any(member.is_of_rates for member in members)
    weights, sharpness, usual = _stacked(np.array(tables), observed, np.array(widths) if is_local else None)
    members = [replace(member, sharpness=sharpness) for member in members]
    weights *= usual >= min(_LEAST_WEIGHT, usual.max())
    shares = (weights / weights.sum()).tolist()
    is_kept = weights > 0
    is_kept[0] |= all(member.is_of_rates for member, share in zip(members, shares, strict=True) if share)  # to lead
    if not shares[0] or observations.is_gaussian:  # a hurdle then gives the chance of zero
        is_kept |= [member.presence is not None for member in members]
    return Choice.blend(
        [replace(member, weight=share) for member, share, keep in zip(members, shares, is_kept, strict=True) if keep]
    )


def _folds(observations: Observations, prior: Prior) -> tuple[Array, int]:
    """The fold of each row, and how many of the folds are enough.

    A place is held out with all of its rows. But targets also lie in the gaps of a profile or a record, so a quarter of
    the rows of such data are held out each by itself.
    """
    points, shape = observations.points, next(leaves(prior.model))
    if (ellipse := ellipse_of(shape)) is not None and ellipse.is_strong:
        points = np.vstack([shape.nearness(data.sites, observations.radius) for data in observations.datasets])
    variables = [
        np.full(len(data), observations.variables.index(name))
        for data, name in zip(observations.datasets, observations.names, strict=True)
    ]
    first, place = distinct_rows(points)
    fewest = min(len(observations.values(name)) for name in observations.variables)
    count = max(_FOLDS, fewest // (3 * _ENOUGH))
    enough = _ENOUGH * (2 if lie_on_tracks(cKDTree(points[first])) else 1)  # the errors along a track are much alike
    folds = folds_at_every_distance(points[first], count)[place]
    folds = np.where(folds < 0, -1, (folds + np.concatenate(variables)) % count)
    if observations.steps is not None or observations.depths is not None:
        generator = np.random.default_rng(0)
        is_alone = (generator.random(len(first)) < 1 / 4)[place]
        folds = np.where(is_alone, generator.integers(count, size=len(folds)), folds)
    share = max(enough / fewest, _ENOUGH_STATIONS / len(first) * observations.are_series)
    return folds, min(math.ceil(count * share), count)


def _hold_out(
    observations: Observations, choice: Choice, priors: Sequence[Prior], folds: Array, count: int
) -> tuple[Member | None, list[HeldOut]]:
    """Predict each fold from the rest. The member of the last fold comes too, for its way back to the data's units."""
    member, found = None, []
    priors = [prior_to_hold_out(observations, prior) for prior in priors]
    for kept, held in splits(observations.datasets, folds, count):
        if not all(kept):
            continue
        try:
            member = member_for(Observations(kept, observations.radius), choice, priors)
        except UndeterminedTrendError:
            continue
        with warnings.catch_warnings(action="ignore", category=UnseenClassWarning):
            for index, data in enumerate(held):
                scores = member.scores_of(index, data)
                found += [HeldOut(index, data, scores, member.estimates_of(index, scores))] if len(data) else []
    return member, found


def _calibration(
    observations: Observations, choice: Choice, variable: str | None, held: Sequence[HeldOut]
) -> Calibration | None:
    own = [each for each in held if observations.names[each.position] == variable and each.scores.likelihood is None]
    if not own:
        return None
    scores = _measured([(NormalDistributions(*each.estimates[:3]), each.scores) for each in own])
    parameters = 2 * len(list(leaves(choice.model))) + 1
    freedom = parameters / len(observations.values(variable))
    estimates = Estimates.joined([each.estimates for each in own])
    if choice.presence is not None:
        is_amount = np.concatenate([each.data.values > 0 for each in own])
        scores, estimates = scores[is_amount], Estimates(*(each[is_amount] for each in estimates))
        freedom /= is_amount.mean()
    return Calibration.fit(scores, estimates, freedom)


def _measured(parts: Sequence[tuple[Distributions, PointData]]) -> Array:
    """The values of the data, with each censored one drawn from its distribution."""
    generator = np.random.default_rng(0)
    return np.concatenate(
        [completed(each, data, generator)[0] if data.is_censored else data.values for each, data in parts]
    )


def _stacked(tables: Array, observed: Array, widths: Array | None) -> tuple[Array, float, Array]:
    """The weights and the sharpness of the blend that has the least CRPS, and each member's mean share of it.

    Few data leave the weights nearly equal. Without `widths` they are the same at every target.
    """
    levels = (np.arange(_LEVELS)[:, None] + 0.5) / _LEVELS
    units = 1.0 if widths is None else widths.mean(axis=0) + widths.mean() / 100  # so that easy targets count too
    losses = crps(levels, tables.mean(axis=0), observed) / units
    count = losses.sum() ** 2 / np.sum(losses**2)  # the effective one, since a few large losses may rule

    def blend(numbers: Array) -> tuple[Array, float, Array]:
        weights = special.softmax(np.append(0.0, numbers[: len(tables) - 1]))
        if widths is None:
            return weights, 0.0, weights[:, None]
        sharpness = _USUAL_SHARPNESS * abs(float(numbers[-1]))
        return weights, sharpness, shares_of(weights, widths, sharpness)

    def cost(numbers: Array) -> float:
        weights, sharpness, shares = blend(numbers)
        loss = np.mean(crps(levels, np.sum(shares[:, None] * tables, axis=0), observed) / units)
        return float(count * np.log(loss) - np.log(weights).mean() + (sharpness / _USUAL_SHARPNESS) ** 2)

    start = np.zeros(len(tables) - (widths is None))
    best = optimize.minimize(cost, start, method="Powell", options={"xtol": 0.05, "ftol": 1e-4 / count})
    weights, sharpness, shares = blend(best.x)
    return weights, sharpness, shares.mean(axis=1)
