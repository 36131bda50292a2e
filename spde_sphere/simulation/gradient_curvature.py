"""Directional Gradient-Curvature simulation (Zukovic and Hristopulos 2013) on a lattice."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ..support import checks
from ..support.errors import InputError
from ..support.seeds import Streams
from ..support.threads import kernel, map_threads
from ..support.types import Array, Seed

_DIRECTIONS = np.array([(0, 1), (1, 0), (1, 1), (1, -1), (1, 2), (2, 1), (1, -2), (2, -1)])  # (row, column)
_FEWEST_TERMS = 30  # differences, for a mean square worth aiming at
_MOST_CLASSES = 1000  # the votes take one array of the sample's shape for each
_GAPS_REACHED = 0.99  # the share that the default window reaches, so that one large hole does not set it
_REFUSALS_A_GAP = 4  # in a row; by then both moves of most gaps have been tried


def classify(values: Array, classes: int, low: float, high: float) -> Array:
    """The index of each value among equally wide classes from `low` to `high`; the outer two are open."""
    return np.clip((values - low) / (high - low) * classes, 0, classes - 1).astype(int)


def gradient_curvature(
    sample: ArrayLike,
    count: int = 1,
    *,
    classes: int = 16,
    directions: int = 4,
    weights: tuple[float, float] = (0.5, 0.5),
    window: int | None = None,
    tolerance: float = 1e-3,
    sweeps: int = 200,
    seed: Seed = None,
) -> Array:
    """Fill the gaps of a 2-D array so that it is as rough, in each direction, as its samples.

    Values are cut into classes. A gap starts at the most common class of the samples in its window. Then
    changes of one class are accepted while they lower the sum over directions of
    ``w1 (1 - G / G_sample)^2 + w2 (1 - C / C_sample)^2``, where G and C are the mean squared first and second
    differences of the class.

    Where a direction has fewer than 30 runs of adjacent samples, as across widely spaced columns, the
    shortest lag that has 30 is used and its mean is divided by the lag, as for a linear variogram. A term with
    no such lag is left out.

    Parameters
    ----------
    sample
        The values, of shape (rows, columns), with NaN in the gaps.
    count
        The number of realizations.
    classes
        The number of equally wide classes between the lowest and the highest sample.
    directions
        How many directions count: 2 for the axes, 4 with the diagonals, up to 8 with the knight's moves.
    weights
        The weights w1 and w2 of the gradient and of the curvature.
    window
        The half-width of the window, in cells. By default it is the least that reaches a sample from 99% of the gaps.
    tolerance
        The search stops when the objective falls below this, or when nothing changes any more.
    sweeps
        The most attempts for each gap, on average.
    seed
        An integer or a NumPy generator. None gives new realizations each time.

    Returns
    -------
    array (count, rows, columns)
        The samples themselves, and the centre of its class in each gap.

    See Also
    --------
    Field.simulate : Realizations of a model.

    Notes
    -----
    This is the directional gradient-curvature simulation of Zukovic and Hristopulos (2013). It needs no covariance
    model.
    """
    values = checks.floats("sample", sample)
    classes = checks.integer("classes", classes, 2, _MOST_CLASSES)
    known = np.isfinite(values)
    if values.ndim != 2 or len(np.unique(values[known])) < 2:
        raise InputError(f"sample must be a 2-D array with two or more different values, got shape {values.shape}")
    steps = _DIRECTIONS[: checks.integer("directions", directions, 1, len(_DIRECTIONS))]
    emphasis = checks.one_each("weights", weights, 2, "term")
    checks.require("weights", emphasis, emphasis >= 0, "zero or more")
    tolerance = checks.positive("tolerance", tolerance)
    sweeps = checks.integer("sweeps", sweeps, 0)
    low, high = values[known].min(), values[known].max()
    index = np.where(known, classify(np.where(known, values, low), classes, low, high), np.nan)
    targets = np.array([[_sample_mean(index, step, order) for order in (1, 2)] for step in steps])

    gaps = np.argwhere(~known)
    if window is None:
        window = int(np.quantile(ndimage.distance_transform_cdt(~known), _GAPS_REACHED, method="higher"))
    box = np.ones(2 * checks.integer("window", window, 0) + 1, np.int32)
    votes = (index == np.arange(classes)[:, None, None]).astype(np.int32)
    for axis in (1, 2):
        votes = ndimage.convolve1d(votes, box, axis=axis, mode="constant")
    votes = votes[:, ~known]

    def run(generator: np.random.Generator) -> Array:
        state = np.nan_to_num(index)
        state[~known] = np.argmax(votes + generator.random(votes.shape), axis=0)
        terms = [[_differences(state, step, order) for order in (1, 2)] for step in steps]
        sums, sizes = (np.array([[f(term**2) for term in pair] for pair in terms], float) for f in (np.sum, np.size))
        usable = (targets > 0) & (sizes > 0)
        goals = np.where(usable, targets * sizes, 1.0)
        _descend(state, gaps, steps, sums, goals, emphasis * usable, classes, tolerance, sweeps, generator)
        return np.where(known, values, low + (state + 0.5) * (high - low) / classes)

    return np.reshape(map_threads(run, Streams.of(seed, count).generators()), (count, *values.shape))


def _differences(array: Array, step: Array, order: int) -> Array:
    for _ in range(order):
        rows, columns = (max(size - abs(shift), 0) for size, shift in zip(array.shape, step, strict=True))
        here, there = (max(shift, 0) for shift in (-step[1], step[1]))
        array = array[step[0] : step[0] + rows, there : there + columns] - array[:rows, here : here + columns]
    return array


def _sample_mean(index: Array, step: Array, order: int) -> float:
    for lag in range(1, max(index.shape)):
        terms = _differences(index, lag * step, order)
        if np.isfinite(terms).sum() >= _FEWEST_TERMS:
            return float(np.nanmean(terms**2)) / lag
    return 0.0


@kernel
def _descend(
    state: Array,
    gaps: Array,
    steps: Array,
    sums: Array,
    goals: Array,
    weights: Array,
    classes: int,
    tolerance: float,
    sweeps: int,
    generator: np.random.Generator,
) -> None:
    """Greedy descent. `sums` of squared differences, by direction and order, are kept up to date."""
    objective = float(np.sum(weights * (1 - sums / goals) ** 2))
    trial = np.empty_like(sums)
    line = np.empty(5)  # the gap and two cells either side
    refusals = 0
    for _ in range(sweeps * len(gaps)):
        if objective < tolerance or refusals > _REFUSALS_A_GAP * len(gaps):
            return
        pick = int(generator.random() * 2 * len(gaps))
        row, column = gaps[pick // 2, 0], gaps[pick // 2, 1]
        change = 2.0 * (pick % 2) - 1
        refusals += 1
        if not 0 <= state[row, column] + change < classes:
            continue
        proposed = 0.0
        for d in range(len(steps)):
            for k in range(5):
                i, j = row + (k - 2) * steps[d, 0], column + (k - 2) * steps[d, 1]
                line[k] = state[i, j] if 0 <= i < state.shape[0] and 0 <= j < state.shape[1] else np.nan
            trial[d, 0], trial[d, 1] = sums[d, 0], sums[d, 1]
            for k in (1, 3):
                if not np.isnan(line[k]):
                    trial[d, 0] += 2 * change * (line[2] - line[k]) + 1
            for k in (1, 2, 3):
                curvature = line[k - 1] - 2 * line[k] + line[k + 1]
                effect = -2 * change if k == 2 else change
                if not np.isnan(curvature):
                    trial[d, 1] += effect * (2 * curvature + effect)
            for order in range(2):
                proposed += weights[d, order] * (1 - trial[d, order] / goals[d, order]) ** 2
        if proposed < objective:
            state[row, column] += change
            objective = proposed
            refusals = 0
            for d in range(len(steps)):
                sums[d, 0], sums[d, 1] = trial[d, 0], trial[d, 1]
