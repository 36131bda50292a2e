from datetime import datetime
from importlib.resources import files

import numpy as np
import ppigrf
import pytest
import scipy.sparse as sp
from reference import coarse, places

import spde_sphere as ss

MESH = ss.icosphere(3)
PRIOR = ss.Prior(MESH, ss.Matern(range=9000.0))
DATE = datetime(2020, 1, 1)


@pytest.mark.parametrize("component", [0, 1, 2])
def test_forward_model_matches_ppigrf_at_level_4(component, rng):
    mesh, anywhere = ss.icosphere(4, 3480.0), places(rng, 100)
    lon, lat = (
        np.append(anywhere["lon"], [30, -100, *mesh.lon[[5, 900]]]),
        np.append(anywhere["lat"], [90, -90, *mesh.lat[[5, 900]]]),
    )
    radius = rng.uniform(6700, 6900, len(lon))

    def igrf(radius, lon, lat):  # ppigrf divides by zero at a pole
        return np.squeeze(
            ppigrf.igrf_gc(
                radius, np.clip(90 - lat, 1e-7, 180 - 1e-7), lon, DATE, coeff_fn=str(files("ppigrf") / "IGRF14.shc")
            )
        )

    data = ss.MagneticData(lon=lon, lat=lat, radius=radius, values=0.0, component=["r", "theta", "phi"][component])
    predicted = data.forward(mesh, igrf(3480.0, mesh.lon, mesh.lat)[0])
    assert np.abs(predicted - igrf(radius, lon, lat)[component]).max() < 0.05


@coarse
def test_a_mesh_too_coarse_for_the_altitude_names_the_level_that_is_enough(rng):
    model, data = (
        ss.Matern(range=9000.0, variance=100.0**2),
        ss.MagneticData(**places(rng, 20), radius=6700.0, values=0.0, sigma=0.1),
    )
    for level in (3, 4):
        with pytest.warns(ss.ResolutionWarning, match="quadrature error.*exceeds the noise of 0.1; use level 5"):
            ss.Prior(ss.icosphere(level), model).condition(data)
    meshes = ss.icosphere(4), ss.icosphere(5)
    errors = [data.forward(mesh, np.full(mesh.n_vertices, 100.0)) - 100 * (6371.2 / 6700) ** 2 for mesh in meshes]
    assert np.abs(errors[1]).max() < 0.1 < np.std(errors[0])


def test_errors_are_carried_through_cell_means(rng):
    ships, sigma = rng.integers(4, size=50), rng.uniform(0.1, 1, 50)
    data = ss.PointData(**places(rng, 50), values=rng.normal(size=50), sigma=sigma, bias=ss.GroupBias(ships, 0.5))
    grid = ss.Grid.regular(60.0)
    cells = data.to_cells(grid)
    members = grid.cell_of(lon=data.lon, lat=data.lat) == cells.kept[:, None]
    means = members / members.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(cells.values, means @ data.values)
    np.testing.assert_allclose(
        cells.errors.covariance(), means @ (np.diag(sigma**2) + 0.25 * (ships == ships[:, None])) @ means.T
    )
    assert cells.counts.sum() == 50 and cells[1:].counts.sum() == 50 - cells.counts[0]


def test_missing_observations_are_dropped_with_one_warning():
    values = np.ma.masked_equal([1.0, -1.0, np.nan, 4.0, 9.96921e36, 6.0], -1.0)
    with pytest.warns(ss.DataWarning, match="dropped 4 of 6 .* 1 of them with an undeclared fill") as caught:
        data = ss.PointData(lon=[0, 1, 2, np.nan, 4, 5], lat=10, values=values, sigma=np.arange(6.0) + 1)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert (list(data.values), list(data.lon), list(data.sigma), list(data.kept)) == ([1, 6], [0, 5], [1, 6], [0, 5])
    with pytest.warns(ss.DataWarning, match="dropped 1 of 2"):
        assert ss.LinearData(sp.eye_array(2, 642), values=[np.nan, 1], sigma=1).forward(MESH, np.arange(642)) == [1]


def test_awkward_but_valid_input_just_works():
    lon, lat, values = [180, -180, 540, 0, 77, 359.5], [10, 10, 10, 90, 90, -90], [1, 2, 3, 0.5, 0.5, -1]
    plain = PRIOR.condition(
        ss.PointData(lon=[180, 0, 0], lat=[10, 90, -90], values=[2, 0.5, -1], sigma=np.sqrt([1 / 3, 1 / 2, 1]) / 2)
    )
    for convert in (list, np.float32, lambda given: np.broadcast_to(np.array(given, float), 6)):
        data = ss.PointData(lon=convert(lon), lat=convert(lat), values=convert(values), sigma=0.5)
        np.testing.assert_allclose(PRIOR.condition(data).mean, plain.mean, atol=1e-12)
    twice = PRIOR.condition(ss.PointData(lon=[7, 367], lat=3, values=2.0, sigma=0))
    assert twice.predict(lon=7, lat=3).mean == pytest.approx(2.0, abs=1e-9)
    precise = PRIOR.condition(ss.PointData(lon=[7, 7], lat=3, values=[1.0, 2.0], sigma=1e-9))
    assert precise.predict(lon=7, lat=3).mean == pytest.approx(1.5, abs=1e-6)


def test_inputs_are_neither_changed_nor_shared():
    lon, values = np.array([370.0, 20.0]), np.array([1.0, 2.0])
    data = ss.PointData(lon=lon, lat=[0, 0], values=values, sigma=1)
    assert list(lon) == [370, 20] and values.flags.writeable
    values[:] = 0
    assert list(data.values) == [1, 2]


def point(**changes):
    return ss.PointData(**{"lon": [0, 10], "lat": [0, 10], "values": [1, 2], "sigma": 1} | changes)


def satellite(radius):
    return PRIOR.condition(ss.MagneticData(lon=0, lat=0, radius=radius, values=1, sigma=1))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: point(lat=[0, 120]), "lat must be .* got 120 at index 1.*swapped"),
        (lambda: point(lon=[5e5, 6e5], lat=[4.6e6, 4.7e6]), r"4.7e\+06.*projected"),
        (lambda: point(values=[1, 2, 3]), "lengths differ: lon has 2, lat has 2, values has 3"),
        (lambda: point(sigma=[1, -0.5]), "sigma must be .* got -0.5 at index 1"),
        (lambda: point(values=[1, np.inf]), "values must be finite, got inf"),
        (lambda: point(values=["a", "b"]), "values must be real numbers"),
        (lambda: point(x=[0, 1]), "give lon= and lat=, or x= and y="),
        (lambda: point(lon=[0, 50], lat=90, sigma=0), "two different exact values at one place.* 1 at index 0 and 2"),
        (lambda: point(bias=ss.GroupBias(["a", "b"], {"a": 1})), "no value is given for the group 'b'"),
        (
            lambda: PRIOR.condition(point(lon=[1, 2, 3, 2], lat=[40, 41, 40, 40.3], values=[0, 0, 0, 1], sigma=0)),
            "finer mesh",
        ),
        (lambda: PRIOR.condition(point(sigma=None)), "no sigma"),
        (lambda: PRIOR.condition([point()]), "separate arguments"),
        (lambda: satellite(450.0), "radius must be above .* 6371.2, got 450.*altitude"),
        (lambda: satellite(6.8e6), "metres"),
        (
            lambda: ss.MagneticData(lon=0, lat=0, radius=7e3, values=1, component="z"),
            "component must be one of .* got 'z'",
        ),
        (lambda: PRIOR.condition(ss.LinearData(np.eye(3), values=0, sigma=1)), "3 columns.*642 vertices"),
        (lambda: point().forward(MESH, np.zeros(5)), r"one value a vertex \(642\)"),
    ],
)
def test_bad_data(call, message):
    with pytest.raises(ss.InputError, match=message):
        call()


@pytest.mark.parametrize("dense", [False, True])
def test_exact_data_sets_must_agree_where_they_overlap(dense):
    prior, first = ss.Prior(MESH, PRIOR.model, dense=dense), point(lon=[0, 50], lat=10, values=[1, 2], sigma=0)
    with pytest.raises(ss.InputError, match="at one place.* 2 at index 1 and 3 at index 0 of a later data set"):
        prior.condition(first, point(lon=[410, 90], lat=10, values=[3, 4], sigma=0))
    for agreeing in (point(lon=50, lat=10, values=2, sigma=0), point(lon=50, lat=10, values=3, sigma=1)):
        assert first.forward(MESH, prior.condition(first, agreeing).mean) == pytest.approx([1, 2], abs=1e-5)
