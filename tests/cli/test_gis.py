"""Results are read back with GDAL, which shares no code with the writers."""

from io import StringIO
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import shapely
import xarray as xr
from compliance import complaints

import spde_sphere as ss
from spde_sphere import io

DUTCH = "EPSG:28992"
GIVEN = "--range 900 --variance 4 --noise 0.05"
SURVEY = f"krige survey.csv --value zinc {GIVEN}"


def truth(x, y):
    return 10 + (x - 180_000) / 500 + np.sin((y - 330_000) / 300)


def write_raster(path, values, west, north, step, crs=DUTCH):
    layout = {"height": len(values), "width": len(values[0]), "count": 1, "dtype": "float64", "nodata": -9999.0}
    with rasterio.open(path, "w", crs=crs, transform=rasterio.Affine(step, 0, west, 0, -step, north), **layout) as file:
        file.write(np.asarray(values, float), 1)


def printed_table(printed):
    return pd.read_csv(StringIO(printed.out))


@pytest.fixture(autouse=True)
def survey(in_empty_folder, rng):
    x = rng.uniform(180_000, 181_000, 150)
    y = rng.uniform(330_000, 331_500, 150)
    table = pd.DataFrame({"x": x, "y": y, "zinc (ppm)": truth(x, y)})
    table.to_csv("survey.csv", index=False)
    return geopandas.GeoDataFrame(table[["zinc (ppm)"]], geometry=geopandas.points_from_xy(x, y), crs=DUTCH)


@pytest.mark.parametrize(("file", "address"), [("m.tif", "m.tif"), ("m.nc", "netcdf:m.nc:mean")])
def test_meuse_opens_in_its_place(file, address, run, real):
    command = f"krige {real}/meuse.csv --value zinc --crs {DUTCH} --range 900 --variance 1e5 --noise 99"
    run(f"{command} --grid 40 -o {file}")
    Path("at.csv").write_text("x,y\n179980,332260\n180620,330180\n")
    expected = printed_table(run(f"{command} --at at.csv -o -"))
    with rasterio.open(address) as raster:
        assert raster.crs.to_epsg() == 28992
        assert (raster.transform.a, raster.transform.e) == (40, -40)
        found = np.ravel(list(raster.sample(expected[["x", "y"]].to_numpy(), 1)))
    np.testing.assert_allclose(found, expected["mean"])
    assert found[0] > 3 * found[1]


@pytest.mark.parametrize(("file", "address"), [("m.tif", "m.tif"), ("m.nc", "netcdf:m.nc:mean")])
def test_a_region_across_the_date_line(file, address, run, rng):
    lon, lat = rng.uniform(176, 184, 150), rng.uniform(-20, -15, 150)
    pd.DataFrame({"lon": (lon + 180) % 360 - 180, "lat": lat, "v": lon + 3 * lat}).to_csv("fiji.csv", index=False)
    model = "--range 900 --variance 50 --noise 0.01"
    run(f"krige fiji.csv {model} --grid 0.25 --bounds 177 -19 -177 -16 -o {file}")
    with rasterio.open(address) as raster:
        assert raster.crs.to_epsg() == 4326
        assert raster.bounds == (177, -19, 183, -16)
        assert raster.res == (0.25, 0.25)
        found = np.ravel(list(raster.sample([(178.125, -16.375), (182.125, -18.625)], 1)))
    np.testing.assert_allclose(found, [178.125 - 3 * 16.375, 182.125 - 3 * 18.625], atol=0.1)


def test_bands_are_named_with_the_mean_first_and_keep_the_unit(run):
    run(f"{SURVEY} --crs {DUTCH} --quantiles 0.025 --above 11 --grid 100 -o m.tif")
    with rasterio.open("m.tif") as raster:
        assert raster.descriptions == ("mean", "std", "q0_025", "above_11")
        assert raster.units == ("ppm", "ppm", "ppm", "1")


def test_a_plain_planar_result_serves_both_old_programs_and_gdal(run):
    run(f"{SURVEY} --grid 40 -o m.nc")
    mesh, fields, _ = io.read_fields("m.nc")
    assert xr.load_dataset("m.nc")["mean"].dims == ("node",)
    assert set(np.diff(np.unique(mesh.x))) == {40}
    with rasterio.open("netcdf:m.nc:mean_grid") as raster:
        assert raster.res == (40, 40)
        np.testing.assert_array_equal(np.ravel(list(raster.sample(mesh.points[::50, :2]))), fields["mean"][::50])


@pytest.mark.parametrize(
    "options",
    [
        f"--crs {DUTCH} --grid 100 --quantiles 0.5 --above=-1",
        "--crs EPSG:32631 --grid 100",
        "--grid 100",
        "--bounds 180000 330000 181000 331000 --grid 100",
        "--on-mesh",
        "--at survey.csv",
        f"--crs {DUTCH} --at survey.csv",
    ],
)
def test_every_kind_of_netcdf_follows_cf(options, run):
    run(f"{SURVEY} {options} -o m.nc")
    assert [text for text in complaints("m.nc") if "not a valid cf_role" not in text] == []  # it knows no UGRID
    assert xr.load_dataset("m.nc")["std"].attrs["units"] == "ppm"


def test_the_same_points_give_the_same_map_from_any_format(run, survey):
    survey.to_file("s.gpkg")
    survey.to_crs(4326).to_file("s.geojson", COORDINATE_PRECISION=12)
    survey.to_parquet("s.parquet")
    maps = []
    for source in (f"survey.csv --crs {DUTCH}", "s.gpkg", "s.parquet", f"s.geojson --crs {DUTCH}"):
        run(f"krige {source} {GIVEN} --grid 100 -o m.nc")
        maps.append(xr.load_dataset("m.nc")["mean"])
    for other in maps[1:]:
        np.testing.assert_allclose(other, maps[0], atol=1e-4)


def test_targets_and_templates_in_another_system_are_converted(run, survey):
    survey[:5].to_crs(4326).to_file("at.gpkg")
    found = printed_table(run(f"{SURVEY} --crs {DUTCH} --at at.gpkg -o -"))
    np.testing.assert_allclose(found["mean"], survey["zinc (ppm)"][:5], atol=0.1)
    to_utm = pyproj.Transformer.from_crs(DUTCH, 32631, always_xy=True)
    east, north = np.round(to_utm.transform(180_300, 331_000))
    write_raster("like.tif", np.ones((8, 6)), east, north, 50, "EPSG:32631")
    run(f"{SURVEY} --crs {DUTCH} --like like.tif -o m.tif")
    with rasterio.open("like.tif") as like, rasterio.open("m.tif") as result:
        assert (result.crs, result.transform, result.shape) == (like.crs, like.transform, like.shape)
        place = to_utm.transform(*result.xy(6, 1), direction="INVERSE")
        assert result.read(1)[6, 1] == pytest.approx(truth(*place), abs=0.1)


def test_a_raster_gives_a_covariate_and_its_gaps_stay_empty(run, survey, rng):
    heights = rng.uniform(0, 500, (15, 10))
    x, y = survey.geometry.x, survey.geometry.y
    own = heights[((331_500 - y) // 100).astype(int), ((x - 180_000) // 100).astype(int)]
    pd.DataFrame({"x": x, "y": y, "height": own, "temp": 15 - 0.0065 * own}).to_csv("t.csv", index=False)
    heights[2, 3] = -9999
    write_raster("terrain.tif", heights, 180_000, 331_500, 100)
    run(f"krige t.csv --value temp {GIVEN} --covariate height=terrain.tif --like terrain.tif -o m.tif")
    with rasterio.open("m.tif") as result:
        assert result.crs.to_epsg() == 28992
        np.testing.assert_allclose(result.read(1), np.where(heights < 0, np.nan, 15 - 0.0065 * heights), atol=1e-6)


def test_polygons_mask_and_average(run):
    shapes = [shapely.box(180_100, 330_100, 180_500, 330_700), shapely.Point(180_600, 331_100).buffer(250)]
    geopandas.GeoDataFrame({"name": ["field", "wood"]}, geometry=shapes, crs=DUTCH).to_crs(4326).to_file("p.geojson")
    table = printed_table(run(f"{SURVEY} --crs {DUTCH} --regions p.geojson -o -"))
    run(f"{SURVEY} --crs {DUTCH} --mask p.geojson --grid 10 -o m.nc")
    fine = xr.load_dataset("m.nc")["mean"]
    inside = [shapely.contains_xy(shape, *np.meshgrid(fine.x, fine.y)) for shape in shapes]
    assert np.mean(fine.notnull().to_numpy() != (inside[0] | inside[1])) < 1e-3
    assert list(table.name) == ["field", "wood"]
    np.testing.assert_allclose(table.area, shapely.area(shapes), rtol=1e-3)
    np.testing.assert_allclose(table["mean"], [np.nanmean(fine.to_numpy()[part]) for part in inside], atol=0.005)


def test_a_barrier_parts_two_waters(run):
    Path("two.csv").write_text("x,y,v\n400,500,5\n0,0,0\n1000,1000,0\n")
    Path("at.csv").write_text("x,y\n600,500\n200,500\n")
    geopandas.GeoSeries([shapely.box(460, -900, 540, 1900)], crs=DUTCH).to_file("dam.gpkg")
    command = "krige two.csv --range 600 --variance 9 --noise 0.1 --mean 0 --spacing 20 --at at.csv -o -"
    across, beside = printed_table(run(f"{command} --barrier dam.gpkg"))["mean"]
    assert across < 0.2 * beside
    assert printed_table(run(command))["mean"][0] > 0.9 * beside / 1.5


def test_a_barrier_keeps_the_automatic_choice(run, rng):
    x, y = rng.uniform(0, 460, 60) + 540 * (np.arange(60) % 2), rng.uniform(0, 1000, 60)
    values = np.exp(np.sin(y / 150) + 3 * (x > 500) + rng.normal(0, 0.1, 60))
    pd.DataFrame({"x": x, "y": y, "v": values}).to_csv("two.csv", index=False)
    Path("at.csv").write_text("x,y\n455,470\n545,470\n")
    geopandas.GeoSeries([shapely.box(460, -9000, 540, 9000)], crs=DUTCH).to_file("dam.gpkg")
    io.write_mesh("m.vtu", ss.planar_grid(np.arange(-10, 1041, 30.0), np.arange(0, 1001, 100.0)))
    more = "--range 900 --save-model m.json"
    found = printed_table(run(f"krige two.csv --barrier dam.gpkg --mesh m.vtu {more} --at at.csv -o -"))
    np.testing.assert_allclose(found["mean"], [1, np.exp(3)], rtol=0.3)
    choice = io.load_model("m.json").choice
    assert choice.transforms[0] is not None and choice.calibrations[0] is not None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--mask lines.gpkg", "is a LineString where a polygon is expected"),
        ("--at lines.gpkg", "LineString"),
        ("--regions lines.gpkg:counties", "no layer 'counties'"),
        ("--mask land", "name that system with --crs"),
        ("--mask sea", "a mask is land, ocean, hull or a file"),
        (f"--crs {DUTCH} --mask ocean", "nothing is left to map"),
        ("--crs Atlantis", "must name a reference system"),
        ("--bounds 180000 181000 330000 331500", "their order is west, south, east, north"),
        ("--like survey.csv", "raster"),
        ("--covariate x", "give a raster"),
    ],
)
def test_mistakes_are_named(options, message, run):
    geopandas.GeoSeries([shapely.LineString([(0, 0), (1, 1)])], crs=DUTCH).to_file("lines.gpkg")
    assert message in run(f"{SURVEY} {options} -o m.csv", status=1).err
    assert not Path("m.csv").exists()


def test_a_map_of_the_sea_suggests_its_mask_and_keeps_to_it(run, rng):
    sea = {"lon": rng.uniform(-30, -19, 200), "lat": rng.uniform(10, 25, 200), "sst": rng.normal(size=200)}
    pd.DataFrame(sea).to_csv("sea.csv", index=False)
    command = f"krige sea.csv {GIVEN} --bounds -30 10 0 25 --grid 1 -o m.nc"
    assert "--mask ocean would" in run(command).out
    assert "--mask" not in run(f"{command} --mask ocean").out
    mean = xr.load_dataset("m.nc")["mean"].sel(lat=20.5)
    assert mean.sel(lon=-18.5).notnull() and mean.sel(lon=slice(-16, 0)).isnull().all()
