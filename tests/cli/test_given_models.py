"""A run that gives a whole model gives the numbers of release 1258f90, which given_models.json holds.

To record them, run this file in an empty folder with that release first on the path.
"""

import contextlib
import json
import shlex
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from spde_sphere import io
from spde_sphere.cli.dispatch import dispatch

RECORD = Path(__file__).with_name("given_models.json")
PLANE = "plane.csv --value v --range 6 --variance 2"
GLOBE = "globe.csv --value v --range 9000 --variance 2 --noise 0.3"
COMMANDS = (
    f"krige {PLANE} --noise 0.3 --quantiles 0.1 --above 1 --at plane.csv -o r.csv",
    f"krige {PLANE} --sigma error --nu 2 --covariate height --at plane.csv -o r.csv",
    f"krige {PLANE} --noise 0.1 --transform log --at plane.csv -o r.csv",
    f"krige {PLANE} --noise 0.3 --mean 1 --spacing 1 --at plane.csv -o r.csv",
    f"krige {PLANE} --noise 0.3 --spacing 0.8 --at plane.csv -o r.csv",
    f"krige {PLANE} --noise 0.3 --time day --timescale 3 --times 1,5 --grid 4 -o r.csv",
    "krige plane.csv --value count --family poisson --range 6 --variance 1 --at plane.csv -o r.csv",
    f"krige {GLOBE} --grid 60 -o r.csv",
    f"krige {GLOBE} --level 3 --barrier land --at globe.csv -o r.csv",
    f"simulate {GLOBE} -n 2 --seed 1 --at globe.csv -o r.csv",
    f"simulate {GLOBE} --level 3 -n 2 --seed 1 -o r.zarr",
    f"simulate {GLOBE} --level 3 --training globe.csv -n 2 --seed 1 -o r.zarr",
)


def numbers(command):
    """A few of each column of the command's results."""
    rng = np.random.default_rng(5)
    x, y, noise, height = rng.uniform(0, 10, (4, 40))
    values = np.exp(np.sin(x / 2) + noise / 20)
    table = {"v": values, "error": 0.1 + noise / 30, "height": height, "day": np.arange(40) % 4}
    pd.DataFrame({"x": x, "y": y, **table, "count": rng.poisson(values)}).to_csv("plane.csv", index=False)
    pd.DataFrame({"lon": 36 * x, "lat": 16 * y - 80, "v": values}).to_csv("globe.csv", index=False)
    with contextlib.redirect_stdout(sys.stderr):
        assert dispatch(shlex.split(command)) == 0
    if command.endswith(".zarr"):
        return io.open_ensemble("r.zarr").realizations[:, ::200].tolist()
    results = pd.read_csv("r.csv", comment="#").filter(regex="^(mean|std|q0|above|realizations)")
    return results[:: len(results) // 3].to_numpy().T.tolist()


@pytest.mark.parametrize("command", COMMANDS)
def test_a_whole_model_gives_the_released_numbers(command):
    np.testing.assert_allclose(numbers(command), json.loads(RECORD.read_text())[command], rtol=1e-6, atol=1e-7)


if __name__ == "__main__":
    lines = []
    for index, command in enumerate(COMMANDS):
        Path(str(index)).mkdir()
        with contextlib.chdir(str(index)):
            rounded = [[float(f"{value:.10g}") for value in column] for column in numbers(command)]
        lines.append(f"{json.dumps(command)}:\n  {json.dumps(rounded)}")
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
