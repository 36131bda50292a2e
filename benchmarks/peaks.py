"""Compare the peak memory in each row of a run with that in the same row of the manual."""

import re
from collections.abc import Iterable
from pathlib import Path

MANUAL = Path(__file__).parents[1] / "docs"
SLACK = 1.15  # as a ratio: the manual rounds to two digits, and threads vary in what they hold at once
INTERPRETER = 0.1  # GB by which the interpreter and its libraries vary between versions

_MEASURED = re.compile(r"\d (s|GB)\b")
_GIGABYTES = re.compile(r"([\d.]+) GB")


def peaks(rows: Iterable[str]) -> dict[str, float]:
    """The first figure in GB of each table row, by the cells that come before any measurement and so name its job."""
    found = {}
    for line in rows:
        if line.startswith("|") and (figure := _GIGABYTES.search(line)):
            cells = [cell.strip() for cell in line.strip().strip("|").split("|")]
            first = next(index for index, cell in enumerate(cells) if _MEASURED.search(cell))
            found[", ".join(cells[:first])] = float(figure[1])
    return found


def documented_peaks() -> dict[str, float]:
    """Those of all pages."""
    return peaks(line for page in sorted(MANUAL.rglob("*.md")) for line in page.read_text("utf-8").splitlines())


def complaints(rows: Iterable[str], documented: dict[str, float]) -> list[str]:
    """A sentence for each row that took more memory than is documented, or that the manual lacks."""
    return [
        f'"{job}" took {peak:g} GB, and the manual '
        + (f"says {documented[job]:g} GB" if job in documented else "has no such row")
        for job, peak in peaks(rows).items()
        if job not in documented or peak > SLACK * documented[job] + INTERPRETER
    ]
