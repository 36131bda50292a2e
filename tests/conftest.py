import os
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from hypothesis import settings

import spde_sphere as ss

os.environ.setdefault("MPLBACKEND", "Agg")
if "SPDE_SPHERE_DATA" in os.environ:  # some tests work in a folder of their own
    os.environ["SPDE_SPHERE_DATA"] = str(Path(os.environ["SPDE_SPHERE_DATA"]).resolve())
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def no_downloads():
    with mock.patch("spde_sphere.datasets.real._SERVER", "tests-never-download://"):
        yield


@pytest.fixture(params=["scipy", "cholmod"])
def backend(request):
    if request.param not in ss.available_backends():
        assert not os.environ.get("SPDE_SPHERE_REQUIRE_CHOLMOD"), "CHOLMOD is required, but does not import"
        pytest.skip("scikit-sparse is not installed")
    return request.param


@pytest.fixture(scope="session")
def real():
    if "SPDE_SPHERE_DATA" not in os.environ:
        assert not os.environ.get("SPDE_SPHERE_REQUIRE_DATA"), "the real data are required, but not there"
        pytest.skip("SPDE_SPHERE_DATA does not name the folder of real data; see docs/data.md")
    return Path(os.environ["SPDE_SPHERE_DATA"]).resolve()


@pytest.fixture
def rng():
    return np.random.default_rng(20)
