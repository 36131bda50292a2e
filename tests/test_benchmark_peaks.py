"""The check of peak memory that each run of the benchmarks makes."""

import runpy
from pathlib import Path

PEAKS = runpy.run_path(str(Path(__file__).parents[1] / "benchmarks" / "peaks.py"))


def test_a_row_is_faulted_if_it_outgrows_the_manual_or_is_missing_from_it():
    manual = ["| cells | 20 s, 3.8 GB | a peer, 14 GB |", "| 9 | 1,000 | 40 s | 7 GB |", "| 9 | 10 | 38 s | 2 GB |"]
    documented = PEAKS["peaks"]([*manual, "Prose with 1 GB.", "| accuracy | 0.9 |"])
    assert documented == {"cells": 3.8, "9, 1,000": 7.0, "9, 10": 2.0}
    assert not PEAKS["complaints"](["| cells | 34 s, 4 GB | a peer, 99 GB |", "| 9 | 10 | 1 s | 1 GB |"], documented)
    assert PEAKS["complaints"](["| cells | 20 s, 6.5 GB | |", "| new | 1 s, 1 GB |"], documented) == [
        '"cells" took 6.5 GB, and the manual says 3.8 GB',
        '"new" took 1 GB, and the manual has no such row',
    ]


def test_the_manual_has_peaks_to_compare_with():
    assert len(PEAKS["documented_peaks"]()) > 10
