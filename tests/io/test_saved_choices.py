"""Choices that an earlier release saved give the map that they gave then, which each file holds as its metadata."""

from pathlib import Path

import numpy as np
import pytest
from saved_choices import CASES

import spde_sphere as ss
from spde_sphere import io


@pytest.mark.parametrize(
    "path",
    sorted(Path(__file__).parent.glob("format_*/choice_*.json")),
    ids=lambda path: f"{path.parent.name}-{path.stem}",
)
def test_a_saved_choice_gives_the_quantiles_of_its_release(path):
    stored = io.load_model(path)
    data, at = CASES[path.stem.removeprefix("choice_")]()
    found = ss.krige(*data, choice=stored.choice).quantiles([0.1, 0.5, 0.9], **at)
    np.testing.assert_allclose(found, stored.metadata["quantiles"], rtol=1e-5, atol=1e-6)
