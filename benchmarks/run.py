"""Print the tables of docs/performance.md and docs/accuracy.md.

Name jobs to run only those. Needs Linux and an idle machine.
"""

import os
import platform
import sys
from importlib.metadata import version

import accuracy
import geomagnetic
import peers
import scale
from harness import row

TABLES = {
    ("job", "ours", "on CHOLMOD", "against", "ratio", "check"): [*peers.JOBS, *geomagnetic.RATIOS, *scale.RATIOS],
    ("job", "time and peak memory", "notes"): [*geomagnetic.SIZES, *scale.SIZES],
    ("level", "vertices", "data", "condition", "`std`", "10 realizations", "peak memory"): [scale.growth],
    ("", "KS distance", "excess kurtosis", "misfit, nT", "spread"): [accuracy.matching],
    ("prior", "RMSE, K", "95% intervals cover", "without the noise"): [accuracy.sea_surface],
}

if __name__ == "__main__":
    names = [job.__name__ for jobs in TABLES.values() for job in jobs]
    if unknown := set(sys.argv[1:]) - set(names):
        raise SystemExit(f"unknown jobs {sorted(unknown)}; there are {names}")
    versions = ", ".join(
        f"{name} {version(name)}" for name in ("numpy", "scipy", "numba", "gstlearn", "gstools", "glomar_gridding")
    )
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, {versions}")
    for header, jobs in TABLES.items():
        print("", row(*header), row(*["---"] * len(header)), sep="\n")
        for job in jobs:
            if job.__name__ in (sys.argv[1:] or names):
                try:
                    print(*job(), sep="\n", flush=True)
                except FileNotFoundError as error:
                    print(row(job.__name__, f"skipped: {error}"))
