"""Maps whose correlation goes round land."""

import numpy as np
import pytest
from reference import dense_covariance, krige, rms
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import spde_sphere as ss
from spde_sphere.automatic.barriers import barrier_prior, checked_barrier
from spde_sphere.automatic.observations import Observations
from spde_sphere.geometry.barriers import BarrierMesh

MODEL = ss.Matern(range=1.0, variance=2.0)


def middle(y):
    return 0.5 + 0.08 * np.sin(7 * y)


def isthmus(x, y):
    return np.abs(x - middle(y)) < 0.01


def truth(x, y):
    return np.sin(5 * x) * np.cos(4 * y) + np.where(x > middle(y), 1.5 + y, -1.0)


def stations(rng, count=150, **options):
    x, y = rng.random((2, count))
    x, y = x[~isthmus(x, y)], y[~isthmus(x, y)]
    return ss.PointData(x=x, y=y, values=truth(x, y) + 0.05 * rng.normal(size=len(x)), **options)


def near_the_shore():
    y, offset = np.meshgrid(np.linspace(0, 1, 50), np.outer([-1, 1], np.linspace(0.0101, 0.06, 10)))
    return {"x": middle(y) + offset, "y": y}


def prior_for(data, barrier, model=MODEL, radius=None, **options):
    return barrier_prior(Observations([data], radius), model, barrier, noise=0.05**2, trend="constant", **options)


def test_a_barrier_halves_the_error_near_the_shore(rng):
    data, where = stations(rng, sigma=0.05), near_the_shore()
    priors = prior_for(data, isthmus), ss.Prior(ss.Plane(), MODEL, trend="constant")
    parted, joined = (rms(prior.condition(data).predict(**where).mean - truth(**where)) for prior in priors)
    assert parted < joined / 2


def test_a_barrier_on_a_given_mesh_matches_the_textbook(rng):
    mesh, data = ss.planar_grid(*[np.linspace(0, 1, 12)] * 2), stations(rng, 30, sigma=0.05)
    prior = prior_for(data, isthmus, mesh=mesh)
    plain = ss.Prior(prior.mesh, MODEL, barrier=prior.mesh.barrier, trend="constant")
    expected = krige(prior.mesh, dense_covariance(plain), [data], trend=[np.ones(mesh.n_vertices)])
    assert plain.condition(data).mean == pytest.approx(expected.mean, abs=1e-6)
    assert not isthmus(mesh.x, mesh.y)[prior.mesh.barrier].all()


@pytest.mark.parametrize("seed", range(6))
def test_a_thin_ring_of_land_has_no_gap(seed):
    """On the sphere, anywhere, and far thinner than the gaps between the stations."""
    rng = np.random.default_rng(seed)
    cap = ss.Cap(lon=rng.uniform(-180, 180), lat=rng.uniform(-90, 90), angle=20.0)
    lake = ss.Cap(lon=cap.lon, lat=cap.lat, angle=rng.uniform(5, 12))

    def beyond_the_lake(**where):
        return np.degrees(lake.angle_to(ss.nodes(**where).points))

    def ring(**where):
        return (beyond_the_lake(**where) > 0) & (beyond_the_lake(**where) < 0.2)

    data = ss.PointData(**cap.places(120).keywords, values=np.zeros(120), sigma=0.05)
    mesh = prior_for(data, ring, ss.Matern(range=3000.0), radius=6371.2).mesh
    corners = mesh.triangles[~mesh.barrier[mesh.triangles].any(axis=1)]
    edges = coo_array((np.ones(corners.size), (corners.ravel(), np.roll(corners, 1, 1).ravel())), [mesh.n_vertices] * 2)
    basin, angles = connected_components(edges, directed=False)[1], np.degrees(lake.angle_to(mesh.points))
    assert not set(basin[angles == 0]) & set(basin[angles > 1])


def test_a_station_just_on_land_is_kept_and_reported(rng):
    far = stations(rng, 40, sigma=0.05)
    x = middle(0.5) + 0.008
    data = ss.PointData(x=[*far.x, x], y=[*far.y, 0.5], values=[*np.zeros(len(far)), 3.0], sigma=0.05)
    with pytest.warns(ss.DataWarning, match=f"1 of {len(data)} data lie inside the barrier.*index {len(far)}"):
        assert len(checked_barrier(Observations([data], None), isthmus, None)) == 1
    west, east = prior_for(data, isthmus).condition(data).predict(x=middle(0.5) + np.array([-0.012, 0.012]), y=0.5).mean
    assert abs(west) < 0.1 and east > 2.5


@pytest.mark.parametrize(
    ("barrier", "message"),
    [
        (lambda x, y: x > -1, "covers all"),
        ("land", "gis.barrier"),
        (np.zeros(5), "each vertex of mesh="),
        (lambda east, north: east, "True or False for each place"),
        (lambda **where: True, "True or False for each place"),
    ],
)
def test_bad_barriers_are_refused(barrier, message, rng):
    with pytest.raises(ss.InputError, match=message):
        checked_barrier(Observations([stations(rng)], None), barrier, None)


def test_krige_keeps_its_transform_and_calibration_with_a_barrier(rng):
    data, where = stations(rng, 80), near_the_shore()
    data = data.replace(values=np.exp(data.values))
    parted, joined = (ss.krige(data, barrier=barrier, scales=1, anisotropy=False) for barrier in (isthmus, None))
    assert parted.transform is not None and parted.choice.calibrations[0] is not None
    errors = [rms(each.predict(**where).mean - np.exp(truth(**where))) for each in (parted, joined)]
    assert errors[0] < errors[1] / 2


def test_a_closed_bay_reads_its_own_sea_and_not_a_nearer_one():
    mesh = ss.planar_grid(np.arange(20.0), np.arange(7.0))
    is_bay = (mesh.y == 3) & (mesh.x >= 6)
    mesh = BarrierMesh.of(mesh, (mesh.x > 3) & (mesh.x < 16) & ~is_bay)
    read = mesh.interpolation_matrix(x=[3.2, 6.2, 15.9], y=3.1) @ mesh.x
    assert read[0] <= 3 and read[1:].min() >= 15
