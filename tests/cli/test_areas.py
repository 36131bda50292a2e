"""A layer of polygons as the input."""

from io import StringIO

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import xarray as xr

import spde_sphere as ss
from spde_sphere import gis

CRS = "EPSG:32632"
GIVEN = "--range 4000 --variance 4"


@pytest.fixture(autouse=True)
def districts(in_empty_folder):
    x, y = (each.ravel() for each in np.meshgrid(500_000 + 1000.0 * np.arange(5), 5e6 + 1000.0 * np.arange(4)))
    shapes = shapely.box(x, y, x + 1000, y + 1000)
    shapes[0] = shapely.MultiPolygon([shapes[0], shapely.box(497_000, 5e6, 498_000, 5_000_500)])
    table = {"name": [f"d{k}" for k in range(20)], "income": 10 + np.sin(x / 1500) + np.cos(y / 1300)}
    layer = geopandas.GeoDataFrame(table, geometry=shapes, crs=CRS)
    layer.to_file("d.gpkg")
    return layer


def printed_table(printed):
    return pd.read_csv(StringIO(printed.out))


def test_a_map_of_exact_averages_covers_the_polygons_and_gives_them_back(run, districts):
    printed = run("krige d.gpkg --noise 0 --range 4000 --nu 1 --regions d.gpkg --save-model m.json -o -")
    assert "read 20 polygons" in printed.err
    np.testing.assert_allclose(printed_table(printed)["mean"], districts.income, atol=0.01 * districts.income.std())
    run("krige d.gpkg --noise 0 --model m.json --grid 500 -o m.nc")
    mean = xr.load_dataset("m.nc")["mean"]
    assert mean.x.min() < 497_500 and mean.y.max() > 5_003_500


def test_the_options_of_reading_pick_the_polygons_that_the_library_is_given(run, districts):
    districts.loc[3, "income"] = -1
    districts.assign(year=[2020] * 2 + [2021] * 18).to_crs(4326).to_file("d.geojson", COORDINATE_PRECISION=12)
    pd.DataFrame({"x": [500_200, 503_400], "y": 5_000_700}).to_csv("at.csv", index=False)
    reading = f"--value income --select year=2021 --missing=-1 --crs {CRS}"
    found = printed_table(run(f"krige d.geojson {reading} {GIVEN} --noise 0.1 --at at.csv -o -"))
    data = gis.area_data(districts.drop([0, 1, 3]), "income", sigma=0.1)
    posterior = ss.Prior(ss.Plane(), ss.Matern(range=4000.0, variance=4.0), trend="constant").condition(data)
    np.testing.assert_allclose([found["mean"], found["std"]], posterior.predict(x=found.x, y=found.y), atol=0.01)


def test_a_raster_covariate_is_averaged_over_each_polygon(run, districts, rng):
    heights = rng.uniform(0, 1, (8, 10))
    layout = {"height": 8, "width": 10, "count": 1, "dtype": "float64", "crs": CRS}
    with rasterio.open("h.tif", "w", transform=rasterio.Affine(500, 0, 500_000, 0, -500, 5_004_000), **layout) as file:
        file.write(heights, 1)
    averages = heights[::-1].reshape(4, 2, 5, 2).mean(axis=(1, 3)).ravel()
    districts.assign(income=3 + 20 * averages)[1:].to_file("d.gpkg")
    run(f"krige d.gpkg {GIVEN} --noise 0.1 --covariate h=h.tif --like h.tif -o m.tif")
    with rasterio.open("m.tif") as result:
        np.testing.assert_allclose(result.read(1), 3 + 20 * heights, atol=0.01)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"geometry": shapely.Polygon()}, "", "feature 3 is empty"),
        ({"income": "<3"}, "--value income", "some are limits"),
        ({}, "--with name", "holds polygons"),
    ],
)
def test_mistakes_are_named(change, options, message, run, districts):
    districts = districts.astype({"income": str})
    for column, value in change.items():
        districts.loc[2, column] = value
    districts.to_file("d.gpkg")
    assert message in run(f"krige d.gpkg {options} -o m.nc", status=1).err
