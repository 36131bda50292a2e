import gstools
import numpy as np
import pytest
from reference import places

import spde_sphere as ss


def test_great_circle_variogram_matches_gstools(rng):
    where, values, edges = places(rng, 800), rng.normal(size=800), np.array([0, 300, 500, 2000, 9000, 20_100.0])
    ours = ss.variogram(ss.PointData(**where, values=values), bins=edges)
    _, theirs, counts = gstools.vario_estimate(
        (where["lat"], where["lon"]), values, edges / 6371.2, latlon=True, return_counts=True
    )
    np.testing.assert_array_equal(ours.counts, counts)
    np.testing.assert_allclose(ours.semivariance, theirs, rtol=1e-12)


def test_directional_variogram_matches_gstools_and_covariance_the_pairs(rng):
    (x, y), values, edges = rng.uniform(0, 10, (2, 400)), rng.normal(3, 1, 400), np.linspace(0.5, 4, 6)
    data = ss.PointData(x=x, y=y, values=values)
    theirs = gstools.vario_estimate((x, y), values, edges, angles=np.radians(30), angles_tol=np.radians(15))[1]
    np.testing.assert_allclose(
        ss.variogram(data, bins=edges, direction=30, tolerance=15).semivariance, theirs, rtol=1e-12
    )
    distance, centred = np.hypot(x - x[:, None], y - y[:, None]), values - values.mean()
    pairs, ours = (distance >= edges[1]) & (distance < edges[2]), ss.variogram(data, bins=edges)
    assert (ours.covariance[1], ours.distance[1]) == pytest.approx(
        (np.outer(centred, centred)[pairs].mean(), distance[pairs].mean())
    )


@pytest.mark.parametrize(("direction", "count"), [(0, 1), (90, 1), (135, 1), (45, 0)])
def test_directions_on_the_sphere(direction, count):
    corner = ss.PointData(lon=[179.5, -178.5, 179.5], lat=[60, 60, 61], values=[0, 1, 3])
    assert ss.variogram(corner, bins=[0, 500], direction=direction, tolerance=5).counts == [count]


@pytest.mark.parametrize("weights", ["cressie", "counts", "distance", "equal"])
@pytest.mark.parametrize(
    "model",
    [
        ss.Matern(range=900.0, nu=1.5, variance=4e9),
        ss.Power(slope=0.1, power=1.4),
        ss.Spherical(scale=400.0) + ss.Gaussian(scale=1500.0, variance=3.0),
    ],
    ids=repr,
)
def test_fits_recover_an_exact_curve(model, weights):
    distance = np.linspace(50, 3000, 30)
    curve = model.variogram(distance)
    empirical = ss.Variogram(distance, distance, curve + 0.1 * curve.max(), distance, np.arange(30) + 10, 6371.2)
    fit = ss.fit_variogram(empirical, model, weights=weights)
    np.testing.assert_allclose(fit.model.variogram(distance), curve, rtol=2e-3)
    assert fit.nugget == pytest.approx(0.1 * curve.max(), rel=2e-3)


@pytest.mark.parametrize("degree", [8, 17])
def test_spectrum_of_a_band_limited_field(degree, rng):
    from scipy.special import eval_legendre

    mesh, n, sizes = ss.icosphere(3, 1.0), np.arange(degree + 1), rng.normal(size=degree + 1)
    field = sizes @ eval_legendre(n[:, None], mesh.points @ [0.6, 0, 0.8])
    np.testing.assert_allclose(ss.spectrum(mesh, [field, 3 * field], degree), 5 * sizes**2 / (2 * n + 1), atol=1e-8)


@pytest.mark.parametrize(
    "model",
    [ss.Matern(range=1500.0, nu=1.7, variance=5.0), ss.Markov(scale=600.0, coefficients=[1, -1, 0.5], variance=2.0)],
    ids=repr,
)
def test_the_model_of_a_spectrum_is_recovered(model):
    fitted = ss.fit_spectrum(model.spectrum(60, 6371.2), type(model), nu=None)
    np.testing.assert_allclose(fitted.covariance([0, 300, 2000]), model.covariance([0, 300, 2000]), atol=1e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ss.variogram(ss.PointData(x=0, y=0, values=1)), "at least two values"),
        (lambda: ss.variogram(ss.PointData(x=[0, 0], y=0, values=1)), "one place"),
        (lambda: ss.variogram(ss.PointData(x=[0, 1], y=0, values=1), bins=[2, 1]), "ascending"),
        (lambda: ss.fit_variogram(ss.variogram(ss.PointData(x=range(50), y=0, values=1)), ss.Gaussian), "constant"),
    ],
)
def test_bad_variograms(call, message):
    with pytest.raises(ss.InputError, match=message):
        call()
