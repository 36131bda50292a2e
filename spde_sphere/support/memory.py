"""Refuse a job before it allocates more than the machine has."""

import os
from collections.abc import Iterator
from pathlib import Path

import psutil

from .errors import InputError, TooLargeError

LIMIT_VARIABLE = "SPDE_SPHERE_MEMORY_GB"
_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# By controller, for cgroups 2 and 1: the file of the limit, and the entries of memory.stat that cannot be reclaimed.
_GROUP_FILES = {
    "": ("memory.max", ("anon", "shmem")),
    "memory": ("memory.limit_in_bytes", ("total_rss", "total_shmem")),
}


def available_memory() -> float:
    """Bytes that this process may still allocate."""
    free = min([float(psutil.virtual_memory().available), *_room_in_control_groups()])
    if limit := os.environ.get(LIMIT_VARIABLE):
        try:
            free = min(free, float(limit) * 1e9 - psutil.Process().memory_info().rss)
        except ValueError:
            raise InputError(f"{LIMIT_VARIABLE} must be a number of gigabytes, got {limit!r}") from None
    return max(free, 0.0)


def _room_in_control_groups() -> Iterator[float]:
    """Bytes left under each limit that a Linux container or batch job puts on this process."""
    for line in _read(_OWN_GROUPS).splitlines():
        _, controller, name = line.split(":", 2)
        if controller not in _GROUP_FILES:
            continue
        limit_file, held = _GROUP_FILES[controller]
        own = Path(name.lstrip("/"))
        for group in (own, *own.parents):
            folder = _GROUPS / controller / group
            if (limit := _read(folder / limit_file).strip()).isdigit():
                entries = map(str.split, _read(folder / "memory.stat").splitlines())
                yield float(limit) - sum(float(entry[1]) for entry in entries if entry[0] in held)


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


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
