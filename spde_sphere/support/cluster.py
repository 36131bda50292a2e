"""Spread independent tasks over a Dask cluster."""

import pickle
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from .errors import InputError
from .threads import limit_threads

_MOST_JOBS = 4  # that a worker remembers, should their clients vanish without releasing them

# Dask drops an idle worker's copy of a result at will, so what a job has built is kept outside its store.
_unpacked: dict[str, Any] = {}
_first_use = threading.Lock()


def map_tasks(function: Callable[[Any, Any], Any], shared: Any, items: Iterable[Any], client: Any) -> Iterator[Any]:
    """Yield ``function(shared, item)`` in order: here, or on the workers of a ``distributed.Client``.

    `shared` is one task of its own, so the scheduler can make it again when a worker dies. Each worker
    unpacks it once, and keeps it with whatever it has cached until the last result. Every task runs on one
    thread, as Dask gives a worker one slot for each core. Few results wait at a time, so memory stays bounded.
    """
    if client is None:
        yield from (function(shared, item) for item in items)
        return
    if not hasattr(client, "submit") or not hasattr(client, "nthreads"):
        raise InputError(f"client must be a distributed.Client, from the extra spde_sphere[dask]; got {client!r}")
    packed = client.submit(bytes, pickle.dumps(shared), pure=False)
    pending: deque[Any] = deque()
    window = 2 * max(sum(client.nthreads().values()), 1)
    try:
        for item in items:
            pending.append(client.submit(_run, function, _Opaque((packed.key, item)), packed, pure=False))
            if len(pending) > window:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        if client.status == "running":
            client.cancel([*pending, packed])
            client.run(_release, packed.key, on_error="ignore")


class _Opaque:
    """Keeps Dask from looking inside an argument."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _run(function: Callable[[Any, Any], Any], task: _Opaque, packed: bytes) -> Any:
    job, item = task.value
    with limit_threads(1):
        with _first_use:  # the first task builds the factor while the worker's other threads wait for it
            if (shared := _unpacked.get(job)) is None:
                for oldest in list(_unpacked)[: 1 - _MOST_JOBS]:
                    _release(oldest)
                _unpacked[job] = shared = pickle.loads(packed)
                return function(shared, item)
        return function(shared, item)


def _release(job: str) -> None:
    _unpacked.pop(job, None)
