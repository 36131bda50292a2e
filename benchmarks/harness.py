"""Run each contestant in a process of its own, and collect its time, peak memory and answer."""

import multiprocessing
import os
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import spde_sphere as ss

Job = Callable[..., list[str]]


class Run(NamedTuple):
    """One measurement."""

    seconds: float
    gigabytes: float
    answer: Any

    def __str__(self) -> str:
        return f"{self.seconds:,.3g} s, {self.gigabytes:.2g} GB" if self.seconds < 1000 else f"{self.seconds:,.0f} s"


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    """The seconds that a call takes, and its result."""
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def _child(function: Callable[..., tuple[float, Any]], arguments: tuple[Any, ...], backend: str) -> Run:
    os.environ["SPDE_SPHERE_BACKEND"] = backend
    warnings.simplefilter("ignore", ss.SpdeSphereWarning)
    seconds, answer = function(*arguments)
    # Unlike ru_maxrss, this peak is not inherited from the parent.
    peak = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmHWM"))
    return Run(seconds, int(peak.split()[1]) * 1024 / 1e9, answer)


def measure(
    function: Callable[..., tuple[float, Any]], *arguments: Any, backend: str = "scipy", repeats: int = 3
) -> Run:
    """`function` prepares, warms up on a small case, and returns `timed` of the work. Short work is repeated."""

    def once() -> Run:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            return pool.submit(_child, function, arguments, backend).result()

    first = once()
    return (
        first if first.seconds > 5 else min([first, *(once() for _ in range(repeats - 1))], key=lambda run: run.seconds)
    )


def with_cholmod(function: Callable[..., tuple[float, Any]], *arguments: Any) -> str:
    """The same measurement on the other back end."""
    return (
        str(measure(function, *arguments, backend="cholmod"))
        if "cholmod" in ss.available_backends()
        else "not installed"
    )


def row(*cells: Any) -> str:
    """A row of a Markdown table."""
    return f"| {' | '.join(map(str, cells))} |"


def agree(name: str, gap: float, limit: float) -> str:
    """Stop unless two answers agree."""
    if not gap <= limit:
        raise SystemExit(f"the answers disagree: {name} is {gap:.3g}, over {limit:g}")
    return f"{name} {gap:.2g}"


def data_file(name: str) -> Path:
    """A file of real data; see docs/data.md."""
    if "SPDE_SPHERE_DATA" not in os.environ:
        raise FileNotFoundError(f"SPDE_SPHERE_DATA does not name the folder that holds {name}")
    return Path(os.environ["SPDE_SPHERE_DATA"]) / name


def random_places(count: int, seed: int = 0) -> dict[str, np.ndarray]:
    """Evenly scattered over the sphere."""
    random = np.random.default_rng(seed)
    return {"lon": random.uniform(-180, 180, count), "lat": np.degrees(np.arcsin(random.uniform(-1, 1, count)))}


def random_points(count: int) -> ss.PointData:
    """A smooth field of unit variance, with noise."""
    places = random_places(count)
    values = 2**0.5 * np.sin(np.radians(9 * places["lon"])) + np.random.default_rng(1).normal(0, 0.3, count)
    return ss.PointData(**places, values=values, sigma=0.3)
