"""Which terms make up the mean."""

from collections.abc import Sequence

import numpy as np

from ..latent.trend import Trend
from ..observations.areas import AreaData
from ..observations.points import PointData
from ..support.errors import UndeterminedTrendError
from .observations import Datasets, Observations

_FEWEST = 30  # data that can speak for terms of place
_INFLATED = 5.0  # the least factor by which least squares overrates such terms, since it ignores the correlation
_FLAT = 0.9  # the cosine of the angle from its centre up to which a region has a slope, as it has when projected


def default_trend(datasets: Sequence[PointData]) -> tuple[str, ...]:
    """A constant, and a shrunk effect of each covariate, of the depth and of the time, which may be a curve."""
    names = [name for data in datasets for name in data.covariates]
    names += ["depth"] * all(data.depth is not None for data in datasets)
    names += ["time"] * all(data.time is not None for data in datasets)
    classes = {name for data in datasets for name, values in data.covariates.items() if values.dtype.kind == "U"}
    averaged = {name for data in datasets if isinstance(data, AreaData) for name in data.covariates}
    straight = classes | averaged  # the average of a curve is not the curve of the average
    return "constant", *(f"shrunk({name})" if name in straight else f"curve({name})" for name in sorted(set(names)))


def with_terms_of_place(sample: Observations, scores: Datasets, trend: Sequence[str]) -> list[str]:
    """The trend with a slope for a region, or with terms in latitude for both hemispheres; empty if not worth a fit."""
    if not sample.is_gaussian or len(sample.variables) > 1 or len(sample) < _FEWEST:
        return []
    if sample.radius is None:
        richer = ["linear", *trend[1:]]
    else:
        directions = sample.points / sample.radius
        centre = directions.mean(axis=0)
        south, north = np.quantile(directions[:, 2], [0.05, 0.95])
        lon, lat = np.degrees([np.arctan2(centre[1], centre[0]), np.arctan2(centre[2], np.hypot(*centre[:2]))])
        is_region = np.min(directions @ centre) > _FLAT * np.linalg.norm(centre)
        if not is_region and not south < -0.5 < 0.5 < north:
            return []
        richer = [*trend, f"slope({lon:.8g}, {lat:.8g})" if is_region else "latitude"]

    values = np.concatenate([data.values for data in scores])
    parsed = [Trend.parse(sample.domain, terms) for terms in (trend, richer)]
    before, after = (np.var(each.residuals(scores, values - values.mean())) for each in parsed)
    try:
        parsed[1].flat.orthonormal_basis(np.vstack([parsed[1].flat.seen_by(data) for data in scores]))
    except UndeterminedTrendError:  # the places lie on a line
        return []
    return richer if after < before * len(sample) ** (-2 * _INFLATED / len(sample)) else []
