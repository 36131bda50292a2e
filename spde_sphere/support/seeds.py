"""One random stream for each realization, whatever the batch, thread or worker that draws it."""

from dataclasses import dataclass

import numpy as np

from .checks import integer
from .threads import map_threads
from .types import Array, Seed


def entropy(seed: Seed) -> int:
    """The integer behind a seed. A generator is advanced by one draw."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**63))
    return integer("seed", seed, 0)


@dataclass(frozen=True)
class Streams:
    """The random streams of the realizations numbered `indices`."""

    entropy: int
    indices: range

    @classmethod
    def of(cls, seed: Seed, count: int, start: int = 0) -> "Streams":
        """Check the arguments that every simulator shares."""
        start = integer("start", start, 0)
        return cls(entropy(seed), range(start, start + integer("count", count, 0)))

    def __len__(self) -> int:
        return len(self.indices)

    def __getitem__(self, part: slice) -> "Streams":
        return Streams(self.entropy, self.indices[part])

    def generators(self, purpose: int = 0) -> list[np.random.Generator]:
        """One generator for each realization. Different purposes are independent."""
        sequences = (np.random.SeedSequence(self.entropy, spawn_key=(k, purpose)) for k in self.indices)
        return [np.random.Generator(np.random.SFC64(sequence)) for sequence in sequences]

    def normal(self, size: int, purpose: int = 0) -> Array:
        """Standard normal values, one row for each realization."""
        values = np.empty((len(self), size))
        pairs = zip(self.generators(purpose), values, strict=True)
        map_threads(lambda pair: pair[0].standard_normal(out=pair[1]), pairs)
        return values
