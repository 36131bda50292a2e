"""Run compiled kernels on all cores without oversubscribing BLAS.

Kernels release the GIL and run on plain Python threads. Unlike numba's own thread pool, that is safe
after a fork and when the caller has threads of its own.
"""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from numba.core.dispatcher import Dispatcher
from numba.extending import register_jitable
from threadpoolctl import ThreadpoolController

from .checks import integer
from .kernel_cache import Recipe, compile_on_demand
from .memory import even_slices

Item = TypeVar("Item")
Result = TypeVar("Result")

# Nothing takes a kernel's address, so none needs a C entry point, which takes time to compile.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_FAST_MATH = {"contract", "reassoc", "nsz"}
# Of a matrix of order 3,000 or so. Its factorization takes about as long as BLAS's threads then wait on a busy machine.
_LEAST_THREADED_ENTRIES = 10**7

_local = threading.local()
_lock = threading.Lock()
_blas_limits: list[Any] = []


def kernel(function: Callable[..., object]) -> Dispatcher:
    """Compile a function on its first call, and keep it on disk."""
    return compile_on_demand(function, **_OPTIONS)


def fast_kernel(function: Callable[..., object]) -> Dispatcher:
    """A `kernel` that may reorder sums and fuse products, which lets loops vectorize. NaN keeps its meaning."""
    return compile_on_demand(function, **_OPTIONS, fastmath=_FAST_MATH)


def bare_kernel(function: Callable[..., object]) -> Dispatcher:
    """A `fast_kernel` that allocates and returns no array. It counts no references, so it compiles much sooner."""
    return compile_on_demand(function, **_OPTIONS, fastmath=_FAST_MATH, _nrt=False)


def strict_kernel(function: Callable[..., object]) -> Dispatcher:
    """A `bare_kernel` that rounds exactly as it is written."""
    return compile_on_demand(function, **_OPTIONS, _nrt=False)


def subroutine(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function that only kernels call. It is compiled into each of them, with their options."""
    function.recipe = Recipe(function, {})  # type: ignore[attr-defined]
    return register_jitable(error_model="numpy")(function)


def thread_count() -> int:
    """Threads to use: `limit_threads`, else OMP_NUM_THREADS, else the cores this process may run on."""
    if limit := getattr(_local, "limit", 0):
        return limit
    if (setting := os.environ.get("OMP_NUM_THREADS", "")).isdigit() and int(setting):
        return int(setting)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def _limit_blas(count: int) -> Iterator[None]:
    # The setting is global and callers may leave in any order, so the last one out restores the first's.
    with _lock:
        _blas_limits.append(_controller().limit(limits=count, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            _blas_limits.pop().restore_original_limits()


def serial_blas(entries: int = 0) -> AbstractContextManager[None]:
    """Keep BLAS to one thread inside a ``with`` block, unless the block works on a matrix of very many `entries`.

    OpenBLAS's threads wait for each other by spinning, many times in each call. Where other processes keep the cores
    busy, each wait lasts a time slice of the scheduler, and a small factorization takes over ten times as long as on
    one thread. The threads of `map_threads` sleep while they wait, so they stay in use.
    """
    return _limit_blas(1) if entries < _LEAST_THREADED_ENTRIES else nullcontext()


def notice_new_libraries() -> None:
    """Call this after importing a library that brings its own BLAS, so that later limits apply to it too."""
    _controller.cache_clear()


@contextmanager
def limit_threads(count: int) -> Iterator[None]:
    """Limit the threads, those of BLAS included, inside a ``with`` block.

    Parameters
    ----------
    count
        The most threads that may run.

    Returns
    -------
    context manager
        It restores the earlier limit when the block ends.
    """
    previous = getattr(_local, "limit", 0)
    _local.limit = integer("count", count, 1)
    try:
        with _limit_blas(count):
            yield
    finally:
        _local.limit = previous


def map_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Apply `function` to the items on all threads, each with single-threaded BLAS."""
    items = list(items)
    workers = min(thread_count(), len(items))
    if workers <= 1:
        return [function(item) for item in items]
    with _limit_blas(1):
        pool = ThreadPoolExecutor(workers, initializer=lambda: setattr(_local, "limit", 1))
        try:
            return list(pool.map(function, items))
        finally:
            pool.shutdown(cancel_futures=True)


def map_slices(function: Callable[[slice], Result], count: int, *, least: int = 1) -> list[Result]:
    """Give each thread one slice of ``range(count)``, of `least` items or more."""
    return map_threads(function, even_slices(count, max(1, min(thread_count(), count // least))))
