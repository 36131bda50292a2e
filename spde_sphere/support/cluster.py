"""Spread independent tasks over a Dask cluster."""

import pickle
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from .errors import InputError
from .threads import limit_threads

_first_use = threading.Lock()


def map_tasks(function: Callable[[Any, Any], Any], shared: Any, items: Iterable[Any], client: Any) -> Iterator[Any]:
    """Yield ``function(shared, item)`` in order: here, or on the workers of a ``distributed.Client``.

    `shared` is one task of its own, so it reaches each worker once and stays there with whatever it has
    cached, and the scheduler can make it again when a worker dies. Every task runs on one thread, as Dask
    gives a worker one slot for each core. Few results wait at a time, so memory stays bounded.
    """
    if client is None:
        yield from (function(shared, item) for item in items)
        return
    if not hasattr(client, "submit") or not hasattr(client, "nthreads"):
        raise InputError(f"client must be a distributed.Client, from the extra spde_sphere[dask]; got {client!r}")
    holder = client.submit(_Holder, pickle.dumps(shared), pure=False)
    pending: deque[Any] = deque()
    window = 2 * max(sum(client.nthreads().values()), 1)
    try:
        for item in items:
            pending.append(client.submit(_run, function, holder, _Opaque(item), pure=False))
            if len(pending) > window:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        client.cancel([*pending, holder])


class _Opaque:
    """Keeps Dask from looking inside an argument."""

    def __init__(self, value: Any) -> None:
        self.value = value


class _Holder:
    """The shared object, which travels between workers as the bytes that it came in."""

    def __init__(self, payload: bytes) -> None:
        self.payload, self.value, self.warm = payload, None, False

    def __reduce__(self) -> tuple[Any, ...]:
        return _Holder, (self.payload,)


def _run(function: Callable[[Any, Any], Any], holder: _Holder, item: _Opaque) -> Any:
    with limit_threads(1):
        with _first_use:  # the first task builds the factor while the worker's other threads wait for it
            if not holder.warm:
                holder.value = pickle.loads(holder.payload)
                result = function(holder.value, item.value)
                holder.warm = True
                return result
        return function(holder.value, item.value)
