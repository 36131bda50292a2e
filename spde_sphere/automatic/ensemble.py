"""Numbered realizations of an automatic map, which any process can make for any of the numbers."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ..geometry.sites import Located, Sites, Where
from ..support.cluster import map_tasks
from ..support.progress import progress
from ..support.types import Array, Client
from .kriging import Kriging


@dataclass(frozen=True, eq=False)
class KrigingEnsemble:
    """What `Kriging.sample` draws at the places `where` from the seed `entropy`, with the methods of an `Ensemble`."""

    result: Kriging
    entropy: int
    where: Located

    @property
    def shape(self) -> tuple[int, ...]:
        """That of one realization."""
        return Sites.of(Where(**self.where)).places.shape

    @property
    def width(self) -> int:
        """The values in one realization."""
        return math.prod(self.shape)

    def make(self, indices: range) -> Array:
        """The realizations with these numbers, one row each."""
        draws = self.result.sample(len(indices), seed=self.entropy, start=indices.start, **self.where)
        return draws.reshape(len(indices), -1)

    def stream(self, parts: Sequence[range], client: Client | None = None) -> Iterator[Array]:
        """`make` for each part, with a progress bar."""
        with progress(None, "realizations", sum(map(len, parts))) as bar:
            for fields in map_tasks(KrigingEnsemble.make, self, parts, client):
                bar.update(len(fields))
                yield fields
