"""Spectra and local variances from training images, and weights from residuals."""

import numpy as np
import pytest
from reference import coarse, observe, places, rms, z_limit

import spde_sphere as ss
from spde_sphere import geomag, io
from spde_sphere.geomag import robust
from spde_sphere.latent import choice

pytestmark = coarse
MESH = ss.icosphere(4)
DEGREE = 30


@pytest.fixture(autouse=True)
def _by_transforms(monkeypatch):
    monkeypatch.setattr(choice, "MAX_DENSE_NODES", 0)


@pytest.fixture(scope="module")
def image():
    """Heavy tails and a flat spectrum: the north has five times the amplitude of the south."""
    white = np.random.default_rng(3).standard_t(4, MESH.n_vertices) * (3 + 2 * np.tanh(MESH.lat / 10))
    return geomag.analyse(MESH, 30 * white, DEGREE)


def band_ratios(fields, training):
    made, wanted = (np.add.reduceat(ss.spectrum(MESH, each, DEGREE), [1, 8, 16, 24]) for each in (fields, training))
    return made / wanted


@pytest.mark.parametrize("model", ["spectrum", "matern"])
def test_each_realization_has_the_images_spectrum_and_histogram(model, image):
    prior, histogram, training = geomag.training_prior(MESH, image, model=model, rescale=model == "matern")
    for field in prior.simulate(3, histogram=histogram, seed=1):
        assert np.abs(band_ratios(field, training) - 1).max() < 0.1
        assert histogram.distance(field, MESH.areas) < 0.005  # ten vertices
    if model == "matern":
        plain = geomag.training_prior(MESH, image, model=model, keep_spectrum=False).histogram
        assert np.abs(band_ratios(prior.simulate(3, histogram=plain, seed=1), training) - 1).max() > 0.3


def test_conditioned_realizations_keep_the_spectrum_the_data_and_their_spread(image, tmp_path, rng):
    prior, histogram, training = geomag.training_prior(MESH, image)
    data = observe(ss.MagneticData(**places(rng, 1000), radius=8000.0, values=0.0, sigma=0.5), MESH, training, rng)
    posterior = prior.condition(data)
    fields = posterior.simulate(12, histogram=histogram, seed=1)
    ensemble = geomag.Diagnostics(MESH, fields, training=training, data=data)
    assert np.abs(band_ratios(fields, training) - 1).max() < 0.15 and ensemble.histogram_distance() < 0.01
    assert abs(ensemble.misfits().mean() / 0.5 - 1) < 0.05
    assert 0.85 < rms(ensemble.std) / rms(posterior.mean - training) < 1.15
    stored = io.stream_ensemble(tmp_path / "fields.zarr", posterior, 2, seed=1, histogram=histogram, batch=1)
    np.testing.assert_allclose(stored.realizations[:], fields[:2], atol=1e-6)


@pytest.mark.parametrize("share", [0.3, 1.4])
def test_a_dipole_that_the_data_contradict_stretches_the_histogram_and_spares_the_high_degrees(share, image, rng):
    rough = image.radial_field(MESH)
    dipole = 1.4 * rms(rough) * np.sin(np.radians(MESH.lat))  # with two thirds of the power of all the rest
    blank = ss.MagneticData(**places(rng, 300), radius=12_000.0, values=0.0, sigma=0.05)
    data = observe(blank, MESH, rough + share * dipole, rng)
    excess = {}
    for stretch in (True, False):
        source = geomag.analyse(MESH, rough + dipole, DEGREE)
        prior, histogram, training = geomag.training_prior(MESH, source, stretch=stretch)
        fields = prior.condition(data).simulate(4, histogram=histogram, seed=1, match=6)
        ensemble = geomag.Diagnostics(MESH, fields, training=training, data=data)
        assert ensemble.misfits().mean() < 1.15 * 0.05
        assert not stretch or ensemble.histogram_distance(stretch=True) < 0.01 < ensemble.histogram_distance()
        excess[stretch] = np.abs(band_ratios(fields, training)[2:] - 1).max()
    assert excess[True] < 0.25 and excess[False] > 0.5


@pytest.mark.parametrize("model", ["spectrum", "matern"])
def test_local_variance_follows_the_image_and_can_fit_it(model, image, rng):
    prior, histogram, training = geomag.training_prior(MESH, image, model=model, local_variance=1000.0)
    north, south = MESH.lat > 30, MESH.lat < -30
    assert np.average(prior.model.variance, weights=MESH.areas) == pytest.approx(histogram.variance, rel=0.1)
    where = {**places(rng, 1000), "radius": 12_000.0}
    data = ss.MagneticData(**where, values=image.field(**where)[0], sigma=1e-3)
    assert rms(data.values - data.forward(MESH, prior.condition(data).mean)) < 1e-3
    fields = prior.simulate(4, histogram=histogram, seed=1)
    assert rms(fields[:, north]) / rms(fields[:, south]) == pytest.approx(
        rms(training[north]) / rms(training[south]), rel=0.25
    )


def test_bad_spectra_and_windows_are_refused(image):
    with pytest.raises(ss.InputError, match="not all zero from degree 1"):
        ss.Histogram([1.0, 2.0], spectrum=[1.0, 0.0])
    with pytest.raises(ss.InputError, match="needs spectrum="):
        ss.Histogram([1.0, 2.0], stretch=True)
    with pytest.raises(ss.InputError, match="local_variance"):
        geomag.training_prior(MESH, image, local_variance=-1.0)
    prior = ss.Prior(ss.nodes(x=[0, 1, 2], y=[0, 1, 0]), ss.Exponential(scale=1.0))
    with pytest.raises(ss.InputError, match="whole sphere"):
        prior.simulate(histogram=ss.Histogram([-1.0, 1.0], spectrum=[0, 1]))


@pytest.fixture
def survey(rng):
    prior = ss.Prior(ss.icosphere(3), ss.Matern(range=2500.0))
    truth = prior.sample(seed=1)[0]
    where = {**places(rng, 500), "radius": 8500.0, "values": 0.0}
    blanks = [ss.MagneticData(**where, sigma=sigma, component=name) for name, sigma in (("r", 0.002), ("phi", 0.01))]
    return prior, truth, [observe(blank, prior.mesh, truth, rng) for blank in blanks]


def test_noise_levels_allow_for_what_the_mean_has_fitted(survey):
    prior, _, data = survey
    unknown = [
        ss.MagneticData(lon=each.lon, lat=each.lat, radius=each.radius, values=each.values, component=each.component)
        for each in data
    ]
    posterior, noise, weights = geomag.reweight(prior, *unknown, huber=None)
    assert rms(data[0].values - data[0].forward(prior.mesh, posterior.mean)) < 0.8 * 0.002
    assert np.abs(noise / [0.002, 0.01] - 1).max() < z_limit(2) / np.sqrt(2 * 250)  # half of the freedom is left
    assert np.all(np.concatenate(weights) == 1)


def test_huber_weights_undo_most_of_the_harm_of_outliers(survey, monkeypatch):
    prior, truth, (radial, eastward) = survey
    is_outlier = np.arange(len(eastward)) % 20 == 0
    spoiled = eastward.replace(values=eastward.values + 0.5 * is_outlier)
    point = ss.PointData(lon=0.0, lat=0.0, values=prior.mesh.interpolate(truth, lon=0.0, lat=0.0), sigma=0.1)
    posterior, noise, (weights,) = geomag.reweight(prior, point, spoiled)
    clean = prior.condition(point, eastward).mean
    assert rms(posterior.mean - clean) < 0.2 * rms(prior.condition(point, spoiled).mean - clean)
    assert weights[is_outlier].max() < 0.05 and np.median(weights) == 1 and posterior.data[0].sigma == 0.1
    assert abs(noise[0] / 0.01 - 1) < z_limit(1) / np.sqrt(2 * 250)
    monkeypatch.setattr(robust, "_MOST_ROUNDS", 1)
    with pytest.raises(ss.ConvergenceError, match="still changed by"):
        geomag.reweight(prior, spoiled, fit_noise=False)
    for data, message in ((point, "needs MagneticData"), (radial[:3], "too few"), (radial.replace(sigma=0), "exact")):
        with pytest.raises(ss.InputError, match=message):
            geomag.reweight(prior, data)
