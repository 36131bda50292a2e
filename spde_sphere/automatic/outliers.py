"""Values that are far out of line with their neighbours, as slips of the pen are."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from .member import Member

_FAR = 15.0  # median residuals nearby, which is ten standard deviations: heavy tails alone seldom go so far
_NEIGHBOURS = 32  # that give that median to about a fifth
_CANDIDATES = 1000  # of the largest residuals


class Outlier(NamedTuple):
    """A datum by its data set and its row there, and the value that the other data suggest."""

    dataset: int
    row: int
    expected: float


def outliers_of(member: Member) -> list[Outlier]:
    """The worst first.

    A transform hides a bad value, and the data's units exaggerate every large one, so the size of a residual is the
    geometric mean of the two. A bad value spoils its neighbours' residuals too, so only the largest around is taken.
    """
    found = []
    for index, (errors, variances) in enumerate(member.left_out or ()):
        scores = member.scores[index]
        if scores.likelihood is not None or len(scores) <= _NEIGHBOURS // 4:
            continue
        expected = member.back(index)(scores.values - errors)
        misses = member.observations.datasets[index].values - expected
        sizes = np.sqrt(np.abs(errors * misses) / variances) * (scores.sides == 0)
        rows = np.argsort(-sizes)[:_CANDIDATES]
        points = member.choice.model.nearness(scores.sites, member.observations.radius)
        around = sizes[cKDTree(points).query(points[rows], min(_NEIGHBOURS, len(points)))[1]]
        ratios = sizes[rows] / np.maximum(np.median(around, axis=1), np.median(sizes) or np.inf)
        is_outlier = (ratios > _FAR) & (sizes[rows] >= around[:, : _NEIGHBOURS // 4].max(axis=1))
        for ratio, row in zip(ratios[is_outlier], rows[is_outlier].tolist(), strict=True):
            found.append((-ratio, Outlier(index, row, float(expected[row]))))
    return [outlier for _, outlier in sorted(found)]
