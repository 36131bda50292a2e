import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from spde_sphere import datasets


def test_a_map_of_the_sample_recovers_its_truth(run):
    assert "Synthetic" in run("sample soil -o soil.csv --truth truth.csv").out
    run("krige soil.csv --value zinc --covariate river_distance --at truth.csv -o map.csv")
    table = pd.read_csv("map.csv", comment="#")
    assert np.corrcoef(np.log(table["mean"]), np.log(table.zinc))[0, 1] > 0.85


def test_standard_output_gets_the_bare_table_of_that_seed(run):
    printed = run("sample survey --seed 3 -o -")
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(printed.out)), datasets.synthetic("survey", seed=3).data)
    assert "Synthetic" in printed.err


@pytest.mark.parametrize(
    ("command", "status", "cause"),
    [
        ("sample meuse -o a.csv", 2, "soil"),
        ("sample survey -o a.nc --truth b.nc", 1, "one of .csv"),
        ("sample survey -o a.csv --truth b.shc", 1, "one of .nc, .csv"),
        ("sample survey -o a.csv --truth ./a.csv", 1, "a file of its own"),
        ("sample survey -o nowhere/a.csv", 1, "no folder"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(command, status, cause, run):
    assert cause in run(command, status).err
    assert not list(Path().iterdir())
