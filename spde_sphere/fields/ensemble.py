"""A recipe for numbered realizations, which any process can follow for any of them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..linalg.factor import transposed
from ..simulation import matching
from ..support.cluster import map_tasks
from ..support.memory import batches, even_slices, require_memory
from ..support.progress import progress
from ..support.seeds import Streams
from ..support.types import Array
from .simulate import Sequential

if TYPE_CHECKING:
    from .field import Field

_LARGEST_SWEPT = 3_000_000  # vertices; fixed, so that a seed gives the same field on every machine


@dataclass(eq=False)
class Recipe:
    """Gaussian draws if there are no `targets`, else sequential simulation with `rounds` of matching."""

    source: "Field"
    entropy: int
    targets: list[matching.Target] = field(default_factory=list)
    rounds: int = 0

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_sequential"}

    @property
    def sweeps(self) -> bool:
        """Whether the sequential sweep applies; if not, Gaussian draws take its place."""
        too_large = self.source.mesh.n_vertices > _LARGEST_SWEPT and not self.source._datasets
        return bool(self.targets) and not too_large and not self.source._latent.shared

    @cached_property
    def _sequential(self) -> Sequential:
        return Sequential(self.source._solution, self.source._replicate, self.targets)

    def make(self, indices: range) -> Array:
        """The realizations with these numbers, one row each."""
        streams = Streams(self.entropy, indices)
        fields = self._sequential.deviations(streams) if self.sweeps else transposed(self.source._draw(streams))
        fields += self.source.mean
        if not self.targets:
            return fields
        return matching.match(fields, self.targets, self.rounds, self._sequential if self.source._datasets else None)

    def stream(self, parts: Sequence[range], client: Any = None) -> Iterator[Array]:
        """`make` for each part, with a progress bar."""
        with progress(None, "realizations", sum(map(len, parts))) as bar:
            for fields in map_tasks(Recipe.make, self, parts, client):
                bar.update(len(fields))
                yield fields

    def collect(self, indices: range, client: Any = None) -> Array:
        """All the realizations in one array."""
        size, count = self.source.mesh.n_vertices, len(indices)
        job = f"{count:,} realizations of {size:,} vertices"
        advice = "ask for fewer, or stream them to disk with spde_sphere.io.stream_ensemble"
        require_memory(8.0 * size * (count + 6 * min(count, 1 + 3.4e8 // (8 * size))), job, advice)
        parts = batches(count, 8 * size, budget=3.4e8)
        if client is not None and hasattr(client, "nthreads"):
            parts = even_slices(count, max(len(parts), 2 * sum(client.nthreads().values())))
        made = self.stream([indices[part] for part in parts], client)
        if len(parts) == 1:
            (fields,) = made
            return fields
        fields = np.empty((count, size))
        for part, batch in zip(parts, made, strict=True):
            fields[part] = batch
        return fields
