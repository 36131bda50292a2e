"""Data to try things on: synthetic sets that need no network, and real files that are downloaded on request."""

from .real import credit, fetch, names
from .samples import Synthetic, synthetic

__all__ = ["Synthetic", "credit", "fetch", "names", "synthetic"]
