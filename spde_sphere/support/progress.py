"""Progress bars."""

from collections.abc import Iterable
from typing import Any

from tqdm import tqdm


def progress(items: Iterable[Any] | None, description: str, total: int | None = None) -> Any:
    """A bar that appears after a second of work, and only on a terminal."""
    return tqdm(items, desc=description, total=total, disable=None, delay=1.0, leave=False)
