"""Whatever the layout and the unit, krige is about as good as dense kriging with the true model."""

import layouts
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import rms

import spde_sphere as ss
from spde_sphere.automatic import priors


def assert_near_the_best(result, case):
    mean, std = result.predict(**case.targets)
    assert rms(mean - case.truth) < 1.25 * rms(case.best - case.truth)
    assert np.mean(np.abs(mean - case.truth) < 1.96 * std) >= 0.85


@pytest.fixture
def as_many(monkeypatch):
    """Few data take the route of many."""
    monkeypatch.setattr(priors, "MOST_DENSE", 100)


@settings(max_examples=8)
@given(st.sampled_from(list(layouts.SHAPES)), st.sampled_from(list(layouts.SETTINGS)), st.integers(0, 1000))
def test_any_layout_with_no_mesh(shape, setting, seed):
    case = layouts.drawn(shape, setting, seed)
    assert_near_the_best(ss.krige(case.data), case)


@pytest.mark.parametrize(("shape", "setting"), list(zip(layouts.SHAPES, layouts.SETTINGS, strict=True)))
def test_any_layout_by_neighbours_and_on_the_mesh_of_its_posterior(shape, setting, as_many, monkeypatch):
    monkeypatch.setattr(priors, "MOST_WITHOUT_MESH", 100)
    case = layouts.drawn(shape, setting, seed=1)
    result = ss.krige(case.data)
    assert_near_the_best(result, case)
    assert isinstance(result.prior.mesh, ss.Mesh) and not isinstance(result.mesh, ss.Mesh)
    if result.transform is None:
        assert_near_the_best(result.posterior, case)


def section(rng):
    """Twelve casts, 500 m deep, along 300 km, with a range of 150 km by 150 m."""
    casts = [(along, down) for along in np.linspace(0, 300, 12) for down in np.linspace(5, 500, 30)]
    places = np.vstack([casts, rng.uniform([0, 5], [300, 500], (200, 2))])
    return layouts.case(places / 150, len(casts), rng, {"x": 1000 * places[:, 0], "y": places[:, 1]})


@pytest.mark.parametrize("most", [100, 3000])
def test_a_section_a_thousand_times_longer_than_deep(rng, most, monkeypatch):
    monkeypatch.setattr(priors, "MOST_DENSE", most)
    case = section(rng)
    result = ss.krige(case.data)
    assert_near_the_best(result, case)
    assert 500 < result.prior.model.components[0].anisotropy.ratio < 2000


def test_a_section_on_its_own_mesh_is_fitted_by_fit(rng):
    case = section(rng)
    result = ss.fit(ss.mesh_for(case.data), case.data, anisotropy="global", subgrid=True)
    assert_near_the_best(result.posterior, case)


@pytest.mark.parametrize("setting", ["far from the origin", "the date line"])
def test_a_far_target_or_a_stray_station_changes_nothing_for_the_others(setting, as_many):
    case = layouts.drawn("even", setting, seed=2)
    far = layouts.coordinates(np.array([[1500.0, -700.0]]), setting)
    result = ss.krige(case.data)
    alone = result.predict(**case.targets)
    together = result.predict(**{name: np.append(axis, far[name]) for name, axis in case.targets.items()})
    np.testing.assert_allclose(np.array(together)[:, :-1], alone, rtol=1e-7)
    assert together.std[-1] == pytest.approx(np.sqrt(result.prior.model.variance), rel=0.2)  # and the unknown mean

    places = {name: np.append(axis, far[name]) for name, axis in case.data.places.keywords.items()}
    with_stray = ss.krige(ss.PointData(**places, values=np.append(case.data.values, 0.5))).predict(**case.targets)
    assert rms((with_stray.mean - alone.mean) / alone.std) < 0.15
    assert with_stray.std.mean() == pytest.approx(alone.std.mean(), rel=0.1)


@pytest.mark.parametrize("most", [100, 3000])
def test_std_is_smooth_where_there_are_no_data(most, monkeypatch):
    monkeypatch.setattr(priors, "MOST_DENSE", most)
    result = ss.krige(layouts.drawn("even", "the date line", seed=3).data)
    line = np.column_stack([np.linspace(5, 40, 700), np.linspace(2, 9, 700)])
    std = result.predict(**layouts.coordinates(line, "the date line")).std
    assert np.ptp(std[100:]) < 0.03 * std[-1]
    assert np.abs(np.diff(std)).max() < 0.03 * std[-1]


def test_exact_stations_in_one_city_are_honoured(rng):
    lon = np.append(rng.uniform(5, 15, 200), rng.normal(13.4, 0.03, 8))
    lat = np.append(rng.uniform(47, 55, 200), rng.normal(52.5, 0.02, 8))
    data = ss.PointData(lon=lon, lat=lat, values=np.sin(lon) * np.cos(lat) + 0.05 * rng.normal(size=208))
    mean, std = ss.krige(data, noise=0.0, fixed={"range": 300.0, "variance": 1.0}).predict(lon=lon, lat=lat)
    np.testing.assert_allclose(mean, data.values, atol=1e-5)
    assert std.max() < 1e-3
