"""Print the tables of docs/figures.md. Needs Linux and an idle machine.

A job is a function that returns rows. Each module of this folder lists its own: in RATIOS or SIZES for those two
tables, or in TABLES, a dict from a table's header to its jobs.
A job fails if it takes more memory than the manual says.
"""

import argparse
import importlib
import os
import platform
import sys
import time
import traceback
from importlib import metadata
from pathlib import Path

from harness import Job, row
from peaks import complaints, documented_peaks

RATIO_HEADER = ("job", "ours", "on CHOLMOD", "against", "ratio", "check")
SIZE_HEADER = ("job", "time and peak memory", "notes")
PACKAGES = ("numpy", "scipy", "numba", "gstlearn", "gstools", "glomar_gridding", "gpboost")


def all_tables() -> dict[tuple[str, ...], list[Job]]:
    """The jobs of every module, by the header of their table."""
    tables: dict[tuple[str, ...], list[Job]] = {RATIO_HEADER: [], SIZE_HEADER: []}
    for path in sorted(set(Path(__file__).parent.glob("*.py")) - {Path(__file__)}):
        module = importlib.import_module(path.stem)
        tables[RATIO_HEADER] += getattr(module, "RATIOS", [])
        tables[SIZE_HEADER] += getattr(module, "SIZES", [])
        for header, jobs in getattr(module, "TABLES", {}).items():
            tables.setdefault(header, []).extend(jobs)
    return tables


def machine() -> str:
    """The cores and the versions."""
    found = (f"{name} {each.version}" for name in PACKAGES for each in metadata.distributions(name=name))
    return ", ".join([f"{os.cpu_count()} cores", platform.machine(), f"Python {platform.python_version()}", *found])


def passes(job: Job) -> bool:
    """Print a job's rows, or why there are none. One failure should not cost the rest of a long run."""
    start, rows = time.perf_counter(), []
    try:
        rows = job()
        print(*rows, sep="\n", flush=True)
    except (FileNotFoundError, ModuleNotFoundError) as error:
        print(row(job.__name__, f"skipped: {error}"), flush=True)
    except (Exception, SystemExit) as error:
        traceback.print_exc()
        print(row(job.__name__, f"FAILED: {error}"), flush=True)
        return False
    print(f"{job.__name__} took {time.perf_counter() - start:.0f} s", file=sys.stderr)
    faults = complaints(rows, documented_peaks())
    for fault in faults:
        print(f"FAILED the check of memory: {fault}", file=sys.stderr)
    return not faults


def main() -> int:
    """Run the jobs that are asked for, and return the number that failed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", help="names of jobs or of their modules (default: all)")
    parser.add_argument("--list", action="store_true", help="name and describe the jobs, and run none")
    options = parser.parse_args()
    tables = all_tables()
    every_job = [job for jobs in tables.values() for job in jobs]
    if unknown := set(options.jobs) - {name for job in every_job for name in (job.__name__, job.__module__)}:
        parser.error(f"unknown jobs {sorted(unknown)}; see --list")
    chosen = [job for job in every_job if not options.jobs or {job.__name__, job.__module__} & set(options.jobs)]
    if options.list:
        for job in chosen:
            print(f"{job.__module__:14}{job.__name__:22}{(job.__doc__ or ' ').splitlines()[0]}")
        return 0
    print(machine())
    failures = 0
    for header, jobs in tables.items():
        if own := [job for job in jobs if job in chosen]:
            print("", row(*header), row(*["---"] * len(header)), sep="\n", flush=True)
            failures += sum(not passes(job) for job in own)
    return failures


if __name__ == "__main__":
    sys.exit(main())
