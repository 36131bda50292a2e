import numpy as np
import pytest
from reference import coarse

import spde_sphere as ss

MESH = ss.planar_grid(range(70), range(70))
FIELDS = ss.Prior(MESH, ss.Matern(range=16.0, nu=2.0, anisotropy=ss.Anisotropy(1.67, 20.0))).sample(6, seed=1)


def sample(field):
    known = np.random.default_rng(0).random(len(field)) < 0.2
    return ss.PointData(x=MESH.x[known], y=MESH.y[known], values=field[known], sigma=0.01)


@pytest.mark.parametrize(
    "estimator",
    [
        lambda field: ss.anisotropy_from_variograms(
            sample(field), max_distance=12.0, model=ss.ClassicalMatern(range=1.0, nu=2.0)
        ),
        lambda field: ss.anisotropy_from_gradients(MESH, field),
        lambda field: ss.fit(MESH, sample(field), nu=2.0, anisotropy="global").model.anisotropy,
    ],
    ids=["variograms", "gradients", "likelihood"],
)
def test_each_estimator_recovers_the_ellipse(estimator):
    found = [estimator(field) for field in FIELDS]
    assert np.mean([each.ratio for each in found]) == pytest.approx(1.67, rel=0.15)
    assert np.mean([each.angle for each in found]) == pytest.approx(20.0, abs=5.0)


@coarse
@pytest.mark.filterwarnings("ignore::spde_sphere.FitWarning")  # perfectly straight layers ask for an endless ellipse
def test_likelihood_joins_the_same_layer_across_boreholes(rng):
    mesh = ss.planar_grid(range(60), range(24))
    truth, known = mesh.y / 5 + np.sin(mesh.y / 2 + mesh.x / 9), mesh.x % 10 == 2
    data = ss.PointData(x=mesh.x[known], y=mesh.y[known], values=rng.normal(truth[known], 0.075))
    found = ss.fit(mesh, data, anisotropy="global").model.anisotropy
    assert found.angle == pytest.approx(-np.degrees(np.arctan(2 / 9)), abs=5.0)


@coarse
def test_local_ellipses_follow_folded_layers(rng):
    mesh = ss.planar_grid(range(80), range(40))
    truth, known = np.sin((mesh.y - 6 * np.sin(mesh.x / 10)) / 2), rng.random(3200) < 0.15
    result = ss.fit(
        mesh, ss.PointData(x=mesh.x[known], y=mesh.y[known], values=truth[known], sigma=0.01), anisotropy="local"
    )
    assert np.median(np.abs(result.model.anisotropy.angle - np.degrees(np.arctan(0.6 * np.cos(mesh.x / 10))))) < 5


@coarse
@pytest.mark.parametrize(("name", "by_global", "by_local"), [("columns", 0.973, 0.980), ("random", 0.967, 0.975)])
def test_marmousi(real, name, by_global, by_local, monkeypatch):
    from spde_sphere.estimation import fit

    truth, mesh = np.loadtxt(real / "marmousi.txt").ravel() / 5500, ss.planar_grid(range(384), range(122))
    known = (
        mesh.x % 10 == 2
        if name == "columns"
        else np.isin(np.arange(len(truth)), np.loadtxt(real / "marmousi_random_cells.txt"))
    )
    stationary, follow = [], fit.follow_structure  # the local fit begins with the global one
    monkeypatch.setattr(fit, "follow_structure", lambda posterior: stationary.append(posterior) or follow(posterior))
    local = ss.fit(mesh, ss.PointData(x=mesh.x[known], y=mesh.y[known], values=truth[known]), anisotropy="local")
    filled = ss.gradient_curvature(np.where(known, truth, np.nan).reshape(mesh.shape), 10, classes=16, seed=1).mean(
        axis=0
    )
    for field, least in ((stationary[0].mean, by_global), (local.posterior.mean, by_local), (filled.ravel(), 0.89)):
        assert np.corrcoef(field[~known], truth[~known])[0, 1] >= least
