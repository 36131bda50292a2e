"""Layers of polygons as data."""

import geopandas
import numpy as np
import pytest
import shapely

import spde_sphere as ss
from spde_sphere import gis


def layer(geometries=None, crs="EPSG:32631", **columns):
    if geometries is None:
        ring = shapely.box(0, 0, 3e4, 3e4) - shapely.box(1e4, 1e4, 2e4, 2e4)
        islands = shapely.box(3e4, 0, 4e4, 1e4) | shapely.box(3e4, 2e4, 5e4, 3e4)
        geometries = [ring, shapely.box(1e4, 1e4, 2e4, 2e4), islands, shapely.Point(4e4, 1.5e4).buffer(4e3)]
    return geopandas.GeoDataFrame({"rate": [1.0, 4.0, 2.0, -1.0], **columns}, geometry=geometries, crs=crs)


@pytest.mark.parametrize("crs", [None, "EPSG:4326"])
def test_a_map_of_exact_polygon_averages_gives_them_back(crs, tmp_path):
    layer().to_file(path := tmp_path / "districts.gpkg")
    data = gis.area_data(path, "rate", sigma=0.0, crs=crs)
    prior = ss.Prior(ss.Sphere(6371e3) if crs else ss.Plane(), ss.ClassicalMatern(range=3e4, nu=1.0), trend="constant")
    found = gis.averages(prior.condition(data), path, crs=data.crs)["mean"]
    assert data.crs == (crs or "EPSG:32631")
    assert np.abs(found - data.values).max() < 0.01 * data.values.std()


def test_attributes_give_errors_covariates_and_times():
    frame = layer(error=["0.5", "1", "2", " "], soil=list("abab"), height=[1, 2, 3, 4], day=["2020-01-02"] * 4)
    with pytest.warns(ss.DataWarning, match="dropped 1 of 4"):
        data = gis.area_data(frame, "rate", sigma="error", covariates=["soil", "height"], time="day")
    assert data.sigma.tolist() == [0.5, 1, 2]
    assert {name: each.tolist() for name, each in data.covariates.items()} == {"soil": list("aba"), "height": [1, 2, 3]}
    assert (data.time == np.datetime64("2020-01-02")).all()
    assert data.x[:2] == pytest.approx(1.5e4, rel=1e-3)


@pytest.mark.parametrize("hollow", [shapely.Polygon(), None, shapely.Polygon([(0, 0), (1, 1), (2, 2)])], ids=str)
def test_an_empty_polygon_is_named(hollow):
    with pytest.raises(ss.InputError, match="feature 3 is"):
        gis.area_data(layer([shapely.box(0, 0, 1, 1)] * 2 + [hollow, shapely.box(1, 0, 2, 1)]), "rate")


@pytest.mark.parametrize(
    ("values", "message"),
    [("rat", "no attribute 'rat'; it has rate, name"), ("name", "feature 2: name is 'b'"), ([1, 2], "4 polygons")],
)
def test_bad_values_are_refused(values, message):
    with pytest.raises(ss.InputError, match=message):
        gis.area_data(layer(name=["1", "b", "c", "d"]), values)
