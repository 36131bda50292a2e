"""The same jobs on an idle machine, and while other processes keep every core busy."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from harness import agree, measure, random_places, random_points, row, timed

import spde_sphere as ss

MOST_SLOWDOWN = 3.0  # a fair share of the cores would give 2
SPIN = "import os, sys\nwhile os.getppid() == int(sys.argv[1]): sum(range(10**6))"  # it ends with its parent


@contextmanager
def busy_cores() -> Iterator[None]:
    """One spinning process for each core."""
    spinners = [subprocess.Popen([sys.executable, "-c", SPIN, str(os.getpid())]) for _ in os.sched_getaffinity(0)]
    try:
        yield
    finally:
        for spinner in spinners:
            spinner.kill()
            spinner.wait()


def automatic_map(count: int) -> np.ndarray:
    """Choose a model, and predict."""
    return ss.krige(random_points(count)).predict(**random_places(2000, seed=1)).mean


def fit_at_data(count: int) -> np.ndarray:
    """Fit a model with no mesh, and predict."""
    return ss.fit(ss.Sphere(), random_points(count)).posterior.predict(**random_places(2000, seed=1)).mean


def fit_on_mesh(count: int) -> np.ndarray:
    """Fit a model on a mesh, and give the map's uncertainty."""
    return ss.fit(ss.icosphere(5), random_points(count)).posterior.std


def warm_run(job: Callable[[int], np.ndarray], count: int) -> tuple[float, np.ndarray]:
    """Time a job after a smaller one."""
    job(count // 4)
    return timed(lambda: job(count))


def slowdown(title: str, job: Callable[[int], np.ndarray], count: int) -> str:
    """A row of the table."""
    idle = measure(warm_run, job, count)
    with busy_cores():
        busy = measure(warm_run, job, count)
    ratio = busy.seconds / idle.seconds
    check = agree("greatest difference", float(np.abs(busy.answer - idle.answer).max()), 1e-6)
    verdict = f"{ratio:.2g} times as long{'' if ratio <= MOST_SLOWDOWN else f', OVER {MOST_SLOWDOWN:g}'}"
    return row(f"{title} of {count:,} points, with every core busy", busy, "", f"idle, {idle}", verdict, check)


def busy_machine(count: int = 2000) -> list[str]:
    """How much other work slows the jobs that consist of many small dense matrices."""
    return [
        slowdown("`krige`", automatic_map, count),
        slowdown("`fit` with no mesh", fit_at_data, count // 2),
        slowdown("`fit` on a mesh", fit_on_mesh, count),
    ]


RATIOS = [busy_machine]
