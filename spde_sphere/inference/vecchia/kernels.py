"""Many small kriging systems at once, and substitutions with the triangular matrix that their weights make.

The last axis of every working array runs over `LANES` systems, so that the processor solves them in step.
"""

import numpy as np

from ...support.threads import bare_kernel, subroutine
from ...support.types import Array

LANES = 32

# The columns of a site's features, under one product of the covariance. The tensor has six.
X, Y, Z, AMPLITUDE, TIME, DEPTH, VARIABLE, TENSOR, FEATURES = 0, 1, 2, 3, 4, 5, 6, 7, 13
# The tables of a product.
SPACE, IN_TIME, IN_DEPTH = 0, 1, 2
# Its flags: circles on a sphere, either factor above, sills or amplitudes, and ellipses on a sphere.
SPHERICAL, LAYERED, CURVED = 0, 3, 4

# A table is a cubic spline in the squared lag, whose knots are the floats with four bits of mantissa. So the upper bits
# of a squared lag are its row. The lowest knot stands for a lag of zero.
OCTAVES, KNOTS_AN_OCTAVE, LAST_KNOT = 96, 16, 4.0
DIAMETER = 2.0**-10  # of a sphere. The lag on it is this times the tangent of half the angle, which resolves antipodes
_LOWER_BITS = 48
_FIRST_ROW = (1023 + 2 - OCTAVES) * KNOTS_AN_OCTAVE

_LEAST_PIVOT = 1e-13  # of a neighbour's variance: with less of its own, it only repeats the others
_TABLE_ERROR = 1e-7  # of a variogram. As much noise keeps the errors of a table from making a matrix indefinite


@subroutine
def _multiply_by_table(table: Array, squares: Array, values: Array) -> None:
    for lane in range(LANES):
        square = min(squares[lane], LAST_KNOT)
        upper = np.float64(square).view(np.int64) >> _LOWER_BITS
        row = np.uint64(np.maximum(upper - _FIRST_ROW, 0))
        rest = square - np.int64(upper << _LOWER_BITS).view(np.float64)
        values[lane] *= ((table[row, 0] * rest + table[row, 1]) * rest + table[row, 2]) * rest + table[row, 3]


@subroutine
def _flat_lags(p: Array, q: Array, squares: Array, values: Array) -> None:
    for lane in range(LANES):
        x, y, z = p[X, lane] - q[X, lane], p[Y, lane] - q[Y, lane], p[Z, lane] - q[Z, lane]
        squares[lane], values[lane] = x * x + y * y + z * z, 1.0


@subroutine
def _curved_lags(p: Array, q: Array, squares: Array, values: Array) -> None:
    """The form of `models.cross.anisotropic_correlations`, through the adjugate of the mean tensor."""
    for lane in range(LANES):
        x, y, z = p[X, lane] - q[X, lane], p[Y, lane] - q[Y, lane], p[Z, lane] - q[Z, lane]
        xx, yy = p[TENSOR, lane] + q[TENSOR, lane], p[TENSOR + 1, lane] + q[TENSOR + 1, lane]
        zz, xy = p[TENSOR + 2, lane] + q[TENSOR + 2, lane], p[TENSOR + 3, lane] + q[TENSOR + 3, lane]
        xz, yz = p[TENSOR + 4, lane] + q[TENSOR + 4, lane], p[TENSOR + 5, lane] + q[TENSOR + 5, lane]
        a, b, c = yy * zz - yz * yz, xz * yz - xy * zz, xy * yz - xz * yy
        inverse = 1 / (xx * a + xy * b + xz * c)
        along = a * x * x + (xx * zz - xz * xz) * y * y + (xx * yy - xy * xy) * z * z
        across = b * x * y + c * x * z + (xy * xz - xx * yz) * y * z
        squares[lane], values[lane] = abs(along + 2 * across) * inverse, np.sqrt(inverse)


@subroutine
def _add_product(tables: Array, sills: Array, flags: Array, local: Array, matrix: Array, work: Array) -> None:
    """Add one product of the covariance to the lower triangles."""
    squares, values = work[0], work[1]
    for i in range(len(matrix)):
        for j in range(i + 1):
            p, q = local[i], local[j]
            if flags[CURVED]:
                _curved_lags(p, q, squares, values)
            else:
                _flat_lags(p, q, squares, values)
            if flags[SPHERICAL]:
                for lane in range(LANES):
                    squares[lane] /= abs(1 - squares[lane] / DIAMETER**2)
            _multiply_by_table(tables[SPACE], squares, values)
            for factor, column in ((IN_TIME, TIME), (IN_DEPTH, DEPTH)):
                if flags[factor]:
                    for lane in range(LANES):
                        squares[lane] = (p[column, lane] - q[column, lane]) ** 2
                    _multiply_by_table(tables[factor], squares, values)
            if flags[LAYERED]:
                for lane in range(LANES):
                    sill = sills[np.uint64(p[VARIABLE, lane]), np.uint64(q[VARIABLE, lane])]
                    values[lane] *= sill * p[AMPLITUDE, lane] * q[AMPLITUDE, lane]
            for lane in range(LANES):
                matrix[i, j, lane] += values[lane]


@subroutine
def _factor(matrix: Array, scales: Array) -> None:
    """Cholesky's method, in place, but for the last pivot. `scales` turns from least pivots into inverse roots."""
    for i in range(len(matrix)):
        row = matrix[i]
        for j in range(i + 1):
            above = matrix[j]
            for k in range(0, j - 3, 4):  # four terms at a time spare three loads and stores
                for lane in range(LANES):
                    first = row[k, lane] * above[k, lane] + row[k + 1, lane] * above[k + 1, lane]
                    second = row[k + 2, lane] * above[k + 2, lane] + row[k + 3, lane] * above[k + 3, lane]
                    scales[-1, lane] += first + second
            for k in range(j - j % 4, j):
                for lane in range(LANES):
                    scales[-1, lane] += row[k, lane] * above[k, lane]
            for lane in range(LANES):
                row[j, lane] = (row[j, lane] - scales[-1, lane]) * (scales[j, lane] if j < i else 1.0)
                scales[-1, lane] = 0.0
        for lane in range(LANES):
            scales[i, lane] = 1 / np.sqrt(row[i, lane]) if row[i, lane] > scales[i, lane] else 0.0


@bare_kernel
def regress(
    tables: Array,
    sills: Array,
    flags: Array,
    known: Array,
    noise: Array,
    targets: Array,
    index: Array,
    taper: Array,
    weights: Array,
    variances: Array,
    work: tuple[Array, Array, Array, Array],
) -> None:
    """Fill in the kriging weights of each target's neighbours, and the variance of its error.

    `known` and `targets` are features. An `index` of -1 is no neighbour. A neighbour counts as if it had further noise:
    its `taper` times the part of its variance that it does not share with the target.
    """
    local, matrix, scales, added = work
    size = index.shape[1]
    for start in range(0, len(index), LANES):
        count = min(LANES, len(index) - start)
        for i in range(size + 1):
            for j in range(i + 1):
                for lane in range(LANES):
                    matrix[i, j, lane] = 0.0
        for product in range(len(tables)):
            for lane in range(LANES):
                target = start + min(lane, count - 1)
                for i in range(size + 1):
                    features = known[max(index[target, i], 0), product] if i < size else targets[target, product]
                    for column in range(len(features)):
                        local[i, column, lane] = features[column]
            _add_product(tables[product], sills[product], flags[product], local, matrix, added)
        for lane in range(LANES):
            target = start + min(lane, count - 1)
            for i in range(size):
                total = matrix[i, i, lane] + noise[max(index[target, i], 0)]
                unshared = max(total - matrix[size, i, lane] ** 2 / matrix[size, size, lane], 0.0)
                added[i, lane] = (taper[target, i] + _TABLE_ERROR) * unshared
                matrix[i, i, lane] = total + added[i, lane]
                scales[i, lane] = _LEAST_PIVOT * total if index[target, i] >= 0 else np.inf
        _factor(matrix, scales)
        for i in range(size - 1, -1, -1):
            for lane in range(LANES):
                matrix[size, i, lane] *= scales[i, lane]
                matrix[size, size, lane] -= added[i, lane] * matrix[size, i, lane] ** 2
            for j in range(i):
                for lane in range(LANES):
                    matrix[size, j, lane] -= matrix[size, i, lane] * matrix[i, j, lane]
        for lane in range(count):
            variances[start + lane] = max(matrix[size, size, lane], 0.0)
            for i in range(size):
                weights[start + lane, i] = matrix[size, i, lane]


@bare_kernel
def fill_tensors(a: float, b: float, fading: float, lon: Array, lat: Array, features: Array) -> None:
    """Write half of each site's `models.anisotropy.tensors_from`, for an ellipse with the log vector (a, b)."""
    length = np.hypot(a, b) + 1e-100
    odd, even = np.sinh(length) / length, np.cosh(length) - 1
    for site in range(len(lon)):
        fade = min((90 - abs(lat[site])) / fading, 1.0)
        own_odd, own_even = (odd, even) if fade == 1 else (np.sinh(fade * length) / length, np.cosh(fade * length) - 1)
        sine, cosine = np.sin(np.radians(lon[site])), np.cos(np.radians(lon[site]))
        up, out = np.sin(np.radians(lat[site])), np.cos(np.radians(lat[site]))
        east, north = (-sine, cosine, 0.0), (-up * cosine, -up * sine, out)
        for entry, (i, j) in enumerate(((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))):
            along = (own_even + own_odd * a) * east[i] * east[j] + (own_even - own_odd * a) * north[i] * north[j]
            across = own_odd * b * (east[i] * north[j] + north[i] * east[j])
            features[site, TENSOR + entry] = ((i == j) + along + across) / 2


@bare_kernel
def drop_repeats(index: Array, taper: Array) -> None:
    """Keep each neighbour of a target once, with the least of its tapers."""
    for target in range(len(index)):
        for i in range(1, index.shape[1]):
            for j in range(i):
                if index[target, j] == index[target, i]:
                    taper[target, j] = min(taper[target, j], taper[target, i])
                    index[target, i] = -1
                    break


@bare_kernel
def substitute(index: Array, weights: Array, columns: Array, transposed: bool) -> None:
    """Divide columns in place by I - W, or by its transpose. Row i of W has `weights` at earlier rows `index`."""
    for step in range(len(index)):
        row = len(index) - 1 - step if transposed else step
        for i in range(index.shape[1]):
            if index[row, i] >= 0:
                source, sink = (row, index[row, i]) if transposed else (index[row, i], row)
                for column in range(columns.shape[1]):
                    columns[sink, column] += weights[row, i] * columns[source, column]
