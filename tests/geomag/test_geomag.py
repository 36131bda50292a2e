import numpy as np
import pytest
from chaosmagpy import model_utils
from reference import coarse, places, rms
from scipy import stats

import spde_sphere as ss
from spde_sphere import geomag, io


def random_model(rng, degree, *stack):
    n = np.sqrt(np.arange(degree * (degree + 2)) + 1).astype(int)
    return geomag.GaussCoefficients(1e4 * rng.normal(size=(*stack, len(n))) * 0.55**n / n)


@pytest.mark.filterwarnings("ignore:Input coordinates include the poles")
def test_synthesis_and_spectra_match_chaosmagpy(rng):
    model, where = random_model(rng, 40), places(rng, 400)
    where["lat"][:2], radius = [90, -90], np.append(rng.uniform(3480, 7000, 100), rng.uniform(6800, 6850, 300))
    theirs = np.array(model_utils.synth_values(model.values, radius, 90 - where["lat"], where["lon"]))
    np.testing.assert_allclose(model.field(**where, radius=radius) / rms(theirs, 0), theirs / rms(theirs, 0), atol=1e-8)
    np.testing.assert_allclose(
        model.lowes_spectrum(3480.0)[1:], model_utils.power_spectrum(model.values, 3480.0), rtol=1e-8
    )


@pytest.mark.parametrize(
    "mesh", [ss.gauss_legendre_grid(16, 3480.0), ss.icosphere(3, 3480.0), ss.equal_area_grid(900, 3480.0)], ids=repr
)
def test_analysis_inverts_synthesis(mesh, rng):
    model = random_model(rng, 15, 2)
    fields = model.radial_field(mesh)
    np.testing.assert_allclose(fields, model.field(lon=mesh.lon, lat=mesh.lat, radius=3480.0)[0], atol=1e-6)
    np.testing.assert_allclose(geomag.analyse(mesh, fields, 15).values, model.values, atol=1e-7)


def test_epochs_interpolate_by_the_order_of_the_pieces():
    years = np.arange(2000.0, 2005.0)
    model = geomag.GaussCoefficients((years[:, None] - 2000) ** 2 * [1, 2, 3], epochs=years, order=3)
    np.testing.assert_allclose([model.at(year).values[0] for year in (2000, 2002.5, 2004)], [0, 6.25, 16])
    with pytest.raises(ss.InputError, match="epoch 2010 is not covered.*2000 to 2004"):
        model.at(2010)


@coarse
@pytest.mark.parametrize("model", ["spectrum", "markov", "matern"])
@pytest.mark.parametrize("trend", [None, "dipole", "latitude"])
def test_training_prior_has_the_images_variance_and_no_monopole(model, trend, rng):
    mesh, images = ss.icosphere(3, 3480.0), random_model(rng, 8, 3)
    prior, histogram, fields = geomag.training_prior(mesh, images, model=model, trend=trend, taper=0.01)
    assert prior.model.variance == pytest.approx(
        np.mean((fields - prior.mean) ** 2 @ mesh.weights) / (4 * np.pi), rel=1e-6
    )
    assert histogram.distance(fields, mesh.areas) < 1e-12 and np.any(np.abs(prior.mean) > 1) == (trend is not None)
    assert np.abs(prior.sample(3, seed=1) @ mesh.weights).max() < 1e-5 * rms(fields)


def test_diagnostics_of_known_ensembles(rng):
    mesh = ss.icosphere(4, 3480.0)
    dipole = -1e5 * mesh.points[:, 2] / 3480
    flux = geomag.Diagnostics(mesh, [dipole, -dipole, np.where(mesh.lat > 60, -dipole, dipole)]).flux()
    through_cap = 1e-9 * 1e5 * np.pi * 1221.5**2
    np.testing.assert_allclose(flux, np.array([[1, 1, 0], [0, 0, 1]]) * through_cap, rtol=2e-3)

    fields = np.hstack([rng.normal(size=(4000, 6)), rng.gamma(3, size=(4000, 6))])
    marginals = geomag.Diagnostics(ss.icosphere(0), fields).marginals()
    assert marginals.divergence[:6].max() < stats.chi2.isf(1e-4, 28) / 8000
    exact = stats.norm(0, 3**0.5).entropy() - stats.gamma(3).entropy()
    assert 0.6 * exact < marginals.divergence[6:].mean() <= exact  # binning can only lose divergence
    np.testing.assert_allclose(marginals.maximum.reshape(2, 6).mean(axis=1), [0, 2], atol=0.25)

    ensemble = geomag.Diagnostics(mesh, [dipole, 3 * dipole], training=dipole)
    for curves in (ensemble.spectra(3), ensemble.variograms()):
        np.testing.assert_allclose(
            [*curves.realizations[:, 0], curves.mean[0]], np.array([1, 9, 4]) * curves.training[0]
        )
    densities = ensemble.histograms()
    assert densities.training.sum() * np.diff(densities.axis)[0] == pytest.approx(1)


@pytest.fixture(scope="module")
def swarm(real):
    return [io.read_swarm(real / f"swarm_{name}_2018.txt", sigma=6.0, components=["r"])[0] for name in "ab"]


def test_real_data_fit_predict_and_agree_with_igrf(real, swarm, backend):
    mesh = ss.icosphere(5, 3480.0)
    mean = ss.Prior(mesh, ss.Matern(range=820.0, variance=3.5e11), backend=backend).condition(swarm[0]).mean
    assert rms(swarm[0].forward(mesh, mean) - swarm[0].values) <= 5.2
    assert rms(swarm[1].forward(mesh, mean) - swarm[1].values) <= 5.4
    ours, igrf = geomag.analyse(mesh, mean, 13), io.read_coefficients(real / "IGRF14.shc").at(2018.37)
    assert np.corrcoef(ours.radial_field(mesh), igrf.radial_field(mesh))[0, 1] > 0.995


def test_dynamo_along_the_orbit_is_fitted_and_matched(real, swarm, rng):
    mesh, snapshot, orbit = ss.icosphere(6, 3480.0), io.read_coefficients(real / "dynamo_snapshot.dat"), swarm[0]
    target = ss.Histogram(snapshot.radial_field(mesh), mesh.areas)
    values = snapshot.field(lon=orbit.lon, lat=orbit.lat, radius=orbit.radius)[0] + rng.normal(0, 2, len(orbit))
    posterior = ss.Prior(mesh, ss.Matern(range=820.0, nu=1.0, variance=target.variance)).condition(
        orbit.replace(values=values, sigma=2.0)
    )
    fields = posterior.simulate(20, histogram=target, seed=1, match=3)
    misfit = rms(orbit.forward(mesh, fields) - values, axis=1)
    assert 1.9 <= misfit.min() <= misfit.max() <= 2.1
    assert max(target.distance(field, mesh.areas) for field in fields) <= 0.015
