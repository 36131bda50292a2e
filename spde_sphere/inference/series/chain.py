"""The Cholesky factor of a block tridiagonal matrix, whose blocks are made on demand and may differ in size."""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from math import isqrt
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ...support.errors import IllConditionedError
from ...support.memory import even_slices
from ...support.types import Array

ByStep = Callable[[int], Array]


class Chain:
    """A = L L', where ``own(t)`` is the block (t, t) of A, and ``link(t)`` the block (t + 1, t).

    Only the inverse of each diagonal block of L is stored. Right-hand sides are functions of the step too.
    """

    def __init__(self, count: int, own: ByStep, link: ByStep) -> None:
        self.count, self._link = count, link
        self.inverse_roots: list[Array] = []
        for step in range(count):
            block = own(step)
            if step:
                below = self.below(step - 1)
                block -= below @ below.T
            self.inverse_roots.append(inverse_root(block))
        self.log_determinant = -2 * float(sum(np.log(each.diagonal()).sum() for each in self.inverse_roots))

    def below(self, step: int) -> Array:
        """The block (step + 1, step) of L."""
        return self._link(step) @ self.inverse_roots[step].T

    def forward(self, columns: ByStep, steps: range, before: Array | None = None) -> Iterator[Array]:
        """The blocks of L^-1 times the columns, from the block `before` these steps."""
        for step in steps:
            block = columns(step) if before is None else columns(step) - self.below(step - 1) @ before
            before = self.inverse_roots[step] @ block
            yield before

    def solve(self, columns: ByStep) -> list[Array]:
        """The blocks of A^-1 times the columns."""
        blocks = list(self.forward(columns, range(self.count)))
        for step in reversed(range(self.count)):
            if step + 1 < self.count:
                blocks[step] -= self.below(step).T @ blocks[step + 1]
            blocks[step] = self.inverse_roots[step].T @ blocks[step]
        return blocks


class StepPosterior(NamedTuple):
    """A step's block of A^-1 times some columns, and its diagonal block of A^-1."""

    solved: Array
    covariance: Array


class WideSolve:
    """A^-1 B, for a B with so many columns that the result cannot be held.

    The steps are cut into stretches of about the square root of their count. Only the state of the sweeps at the ends
    of the stretches is kept, and a stretch is swept again when it is asked for. `gram` is B' A^-1 B.
    """

    def __init__(self, chain: Chain, columns: ByStep) -> None:
        self._chain, self._columns = chain, columns
        self._stretches = [range(chain.count)[part] for part in even_slices(chain.count, isqrt(chain.count))]
        self._before: list[Array | None] = [None]
        self._after: dict[int, StepPosterior | None] = {len(self._stretches) - 1: None}
        self._last_swept: tuple[int, dict[int, StepPosterior]] = (-1, {})
        self.gram = np.zeros((columns(0).shape[1],) * 2)
        for stretch in self._stretches:
            blocks = list(chain.forward(columns, stretch, self._before[-1]))
            stacked = np.vstack(blocks)
            self.gram += stacked.T @ stacked
            self._before.append(blocks[-1])

    def at(self, step: int) -> tuple[StepPosterior, StepPosterior | None]:
        """The result at a step, and at the one after it if there is any. Ask for neighbouring steps in a row."""
        index = bisect_right(self._stretches, step, key=lambda stretch: stretch.start) - 1
        for later in range(min(self._after), index, -1):
            self._swept(later)
        found = self._swept(index)
        return found[step], found.get(step + 1)

    def _swept(self, index: int) -> dict[int, StepPosterior]:
        last_index, found = self._last_swept
        if last_index == index:
            return found
        chain, stretch, after = self._chain, self._stretches[index], self._after[index]
        found = {} if after is None else {stretch.stop: after}
        blocks = list(chain.forward(self._columns, stretch, self._before[index]))
        for step in reversed(stretch):
            block, root = blocks.pop(), chain.inverse_roots[step]
            middle = np.eye(len(root))
            if after is not None:
                below = chain.below(step)
                block = block - below.T @ after.solved
                middle += below.T @ after.covariance @ below
            found[step] = after = StepPosterior(root.T @ block, root.T @ middle @ root)
        self._after[index - 1] = after
        self._last_swept = index, found
        return found


def inverse_root(matrix: Array) -> Array:
    """The inverse of the lower Cholesky factor."""
    if not matrix.size:
        return matrix
    root, failure = lapack.dpotrf(matrix, lower=True)
    if failure:
        raise IllConditionedError(
            "the covariance of the stations is not positive definite; give the weather a Nugget or a rougher model"
        )
    return lapack.dtrtri(root, lower=True, overwrite_c=True)[0]
