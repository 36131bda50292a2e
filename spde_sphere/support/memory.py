"""Refuse a job before it allocates more than the machine has."""

import os

import psutil

from .errors import InputError, TooLargeError

LIMIT_VARIABLE = "SPDE_SPHERE_MEMORY_GB"


def available_memory() -> float:
    """Bytes that this process may still allocate."""
    free = float(psutil.virtual_memory().available)
    if limit := os.environ.get(LIMIT_VARIABLE):
        try:
            free = min(free, float(limit) * 1e9 - psutil.Process().memory_info().rss)
        except ValueError:
            raise InputError(f"{LIMIT_VARIABLE} must be a number of gigabytes, got {limit!r}") from None
    return max(free, 0.0)


def require_memory(size: float, job: str, advice: str) -> None:
    """Raise `TooLargeError` with the estimate unless `size` bytes are free."""
    if size > 1e7 and size > (free := available_memory()):
        raise TooLargeError(
            f"{job} needs about {size / 1e9:,.2f} GB of memory and {free / 1e9:,.2f} GB are free; {advice}"
        )


def batches(count: int, item_bytes: float, *, budget: float = 2.5e8, least: int = 1) -> list[slice]:
    """Cut `count` items into nearly equal slices of about `budget` bytes."""
    size = max(least, int(budget // max(item_bytes, 1)))
    return even_slices(count, -(-count // size))


def even_slices(count: int, parts: int) -> list[slice]:
    """Cut `count` items into at most `parts` slices, none empty."""
    parts = min(parts, count)
    return [slice(count * part // parts, count * (part + 1) // parts) for part in range(parts)]
