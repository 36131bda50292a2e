"""The lasting field and the other patterns, by the exact likelihood of the record given all else.

The record bears on the patterns through their values at the stations alone. So one pass over it reduces it to as many
independent readings of those values, and the search costs nothing for each step.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...inference.series.border import Border
from ...inference.series.chain import inverse_root
from ...inference.series.changes import Changes
from ...models.base import Model
from ...models.series import Lasting, Pattern
from ...support.types import Array
from .fields import Network

_FIELDS = ((0.5, 0.5),)  # the smoothness, and the first range in extents
_ROUNDING = 1e-12  # of the greatest information on the patterns


class PatternFit(NamedTuple):
    """The fitted patterns, and the values less their trend and local patterns."""

    patterns: tuple[Pattern, ...]
    anomalies: Array


def fit_patterns(
    network: Network, changes: Changes, local: Sequence[Pattern], common: Sequence[Pattern], columns: Array
) -> PatternFit:
    """Give a spatial model to each `local` pattern, starting from any that it has.

    The columns are the values and then the terms of the trend, with one row a datum.
    """
    count, patterns = len(network.stations), [*local, *common]
    courses = [pattern.courses(changes.table.times) for pattern in patterns]
    sizes = [np.sqrt(np.mean(each**2)) for each in courses]  # so that all unknowns are in the unit of the values
    pattern_of = np.repeat(np.arange(len(patterns)), [each.shape[1] for each in courses])
    roots = [(np.eye(count) if index < len(local) else np.ones((count, 1))) / sizes[index] for index in pattern_of]
    border = Border(changes, roots, np.hstack(courses))
    explained = changes.explain(columns)

    # The readings are ``mixing.T @ unknowns`` plus errors of variance one.
    strengths, axes = np.linalg.eigh(border.information)
    kept = strengths > _ROUNDING * strengths[-1]
    mixing = axes[:, kept] * np.sqrt(strengths[kept])
    readings = (axes[:, kept] / np.sqrt(strengths[kept])).T @ border.gather(explained.pull)
    unread = columns.T @ changes.weights(columns, explained) - readings.T @ readings

    def solve(covariances: list[Array]) -> tuple[float, Array, Array, Array, Array]:
        in_space = [each + pattern.variance for each, pattern in zip(covariances, local, strict=True)]
        in_space += [np.full((1, 1), pattern.variance) for pattern in common]
        prior = linalg.block_diag(*(in_space[index] * sizes[index] ** 2 for index in pattern_of))
        root = inverse_root(mixing.T @ prior @ mixing + np.eye(len(readings)))
        white, pulls = root @ readings, mixing @ root.T
        gram = unread + white.T @ white
        spread = inverse_root(gram[1:, 1:])
        mix = np.append(1.0, -spread.T @ (spread @ gram[1:, 0]))
        loss = mix @ gram @ mix / 2 - np.log(root.diagonal()).sum() - np.log(spread.diagonal()).sum()
        taken = pulls @ np.column_stack([white @ mix, white[:, 1:] @ spread.T])
        return float(loss), pulls, taken, mix, prior @ taken[:, 0]

    def loss(covariances: list[Array]) -> tuple[float, list[Array]]:
        value, pulls, taken, *_ = solve(covariances)
        gradients = [np.zeros((count, count)) for _ in local]
        for field, index in enumerate(pattern_of[pattern_of < len(local)]):
            own = border.owner == field
            gradients[index] += (pulls[own] @ pulls[own].T - taken[own] @ taken[own].T) * sizes[index] ** 2 / 2
        return value, gradients

    typical = float(changes.model.model.variance)
    guesses = [network.first_guess(typical / size**2, _FIELDS) for size in sizes[: len(local)]]
    starts: list[Model] = [pattern.model or guess for pattern, guess in zip(local, guesses, strict=True)]
    models = network.best_models(guesses, starts, loss)
    *_, mix, unknowns = solve([network.covariance(model) for model in models])
    for field, index in enumerate(pattern_of):  # what all stations share is left in the level, to be found there again
        if not isinstance(patterns[index], Lasting):
            unknowns[border.owner == field] -= unknowns[border.owner == field].mean()
    fitted = (*(replace(pattern, model=model) for pattern, model in zip(local, models, strict=True)), *common)
    anomalies = columns @ mix - border.at_data(unknowns[:, None])[:, 0]
    return PatternFit(fitted, anomalies)
