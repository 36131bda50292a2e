import numpy as np
import pytest
import xarray as xr

import spde_sphere as ss
from spde_sphere import gis, io
from spde_sphere.gis.rasters import Raster
from spde_sphere.gis.systems import LON_LAT

pyproj = pytest.importorskip("pyproj")
rasterio = pytest.importorskip("rasterio")

EAST, NORTH = {"units": "degrees_east"}, {"units": "degrees_north"}
ROTATED = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 39.25,
    "grid_north_pole_longitude": -162.0,
}
SYSTEMS = [  # each with the middle of a region where it is used, and a step in its own unit
    ("EPSG:4326", (10, 50), 0.1),
    ("EPSG:4326", (180, -17), 0.1),
    ("EPSG:4326", (0, 0), 1 / 120),
    ("EPSG:4326", (-70, -40), 0.25),
    ("EPSG:32633", (15, 60), 2000),
    ("EPSG:3035", (10, 52), 5000),
    ("EPSG:3031", (0, -89.9), 5000),
    ("EPSG:2263", (-74, 41), 3000),
    ("+proj=lcc +lat_1=25 +lat_2=60 +lat_0=42.5 +lon_0=-100 +x_0=400000 +datum=WGS84", (-95, 40), 4000),
    (pyproj.CRS.from_cf(ROTATED).to_wkt(), (12, 48), 0.11),
]


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def known(lon, lat):
    """A function of place that tells neighbouring cells apart, and east from north."""
    lon, lat = np.radians(lon), np.radians(lat)
    return 1e4 * (np.cos(lat) * (np.cos(lon) + 2 * np.sin(lon)) + 5 * np.sin(lat))


def write_tiff(values, crs="EPSG:4326", corner=(10, 50), step=1.0, name="r.tif", driver="GTiff", **options):
    transform = options.pop("transform", rasterio.Affine(step, 0, corner[0], 0, -step, corner[1]))
    height, width = values.shape
    with rasterio.open(name, "w", driver, width, height, 1, crs, transform, values.dtype, **options) as raster:
        raster.write(values, 1)
    return name


def write_grid(values, lon, lat, encoding=None, **more):
    coordinates = {"lon": ("lon", lon, EAST), "lat": ("lat", lat, NORTH), **more}
    xr.Dataset({"h": ((*more, "lat", "lon"), values)}, coordinates).to_netcdf("r.nc", encoding={"h": encoding or {}})
    return "r.nc"


def write_at_random(rng, crs, x, y, values, as_netcdf):
    across, along = rng.choice([-1, 1], 2)
    x, y, values = x[::across], y[::along], values[::along, ::across]
    if not as_netcdf:
        dx, dy = np.diff(x).mean(), np.diff(y).mean()
        transform = rasterio.Affine(dx, 0, x[0] - dx / 2, 0, dy, y[0] - dy / 2)
        if rng.random() < 0.3:  # rows that run from west to east
            transform, values = rasterio.Affine(0, dx, transform.c, dy, 0, transform.f), values.T
        is_plain = transform.a > 0 > transform.e and not crs.is_derived  # all that the format of Erdas holds
        name, driver = ("r.img", "HFA") if is_plain else ("r.tif", "GTiff")
        return write_tiff(values, crs.to_wkt(), name=name, driver=driver, transform=transform)
    mapping = crs.to_cf()
    if rng.random() < 0.5 and crs.to_epsg() != 2263:  # CF's parameters alone
        del mapping["crs_wkt"]
    if crs.is_projected:
        unit, scale = ("US_survey_foot", 1) if crs.to_epsg() == 2263 else [("m", 1), ("km", 1000)][rng.integers(2)]
        x, y = x / scale, y / scale
        mapping |= {name: mapping[name] / scale for name in ("false_easting", "false_northing")}
        attributes = [{"standard_name": f"projection_{name}_coordinate", "units": unit} for name in "xy"]
    elif crs.is_derived:
        attributes = [{"standard_name": f"grid_{name}", "units": "degrees"} for name in ("longitude", "latitude")]
    else:
        attributes, west = [EAST, NORTH], rng.choice([-180, 0])
        x = (x - west) % 360 + west
    kind = rng.choice(["f4", "f8"])
    axes = {"i": ("i", x.astype(kind), attributes[0]), "j": ("j", y.astype(kind), attributes[1])}
    dataset = xr.Dataset({"h": (("j", "i"), values, {"grid_mapping": "map"}), "map": ((), 0, mapping)}, axes)
    dataset = dataset.sortby("i") if rng.random() < 0.3 else dataset
    dataset.transpose(*rng.permutation(["i", "j"])).to_netcdf("r.nc")
    return "r.nc"


@pytest.mark.parametrize("seed", range(40))
def test_a_known_function_of_place_is_read_back(seed):
    rng = np.random.default_rng(seed)
    name, middle, step = SYSTEMS[seed % len(SYSTEMS)]
    crs = pyproj.CRS(name)
    forward = pyproj.Transformer.from_crs(4326, crs, always_xy=True)
    counts = rng.integers(4, 9, 2)
    x, y = (at + step * (np.arange(n) - n / 2 + 0.5) for at, n in zip(forward.transform(*middle), counts, strict=True))
    values = known(*forward.transform(*np.meshgrid(x, y), direction="INVERSE"))
    file = write_at_random(rng, crs, x, y, values, as_netcdf=seed >= len(SYSTEMS))

    moved = np.meshgrid(x, y) + step * rng.uniform(-0.45, 0.45, (2, *values.shape))
    lon, lat = forward.transform(*moved, direction="INVERSE")
    np.testing.assert_array_equal(gis.raster_values(file, lon=lon, lat=lat), values)
    if crs.is_projected:
        np.testing.assert_array_equal(gis.raster_values(file, x=moved[0], y=moved[1], crs=name), values)
    lon, lat = forward.transform([x[0] - 0.6 * step, x[1]], [y[1], y[-1] + 0.6 * step], direction="INVERSE")
    assert np.isnan(gis.raster_values(file, lon=lon, lat=lat)).all()
    if file == "r.nc":  # the table of the file, and its grid as a template, lie at the same places
        data = io.read_points(file, value="h", crs="EPSG:4326")
        np.testing.assert_allclose(data.values, known(data.lon, data.lat), atol=0.05)
        grid = Raster(file, LON_LAT).grid
        centres = grid.system.convert(grid.centres.first, grid.centres.second, LON_LAT, "")
        np.testing.assert_allclose(known(*centres), values.ravel(), atol=0.05)


def test_global_grids_have_no_gap_at_a_pole_or_a_seam():
    gaussian = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(16)[0]))
    for lat in (gaussian, np.linspace(90, -90, 19), np.arange(-85.0, 90, 10)):
        for lon in (np.arange(0, 360, 0.1, "f4"), np.linspace(-180, 180, 37), np.linspace(0, 360, 7, endpoint=False)):
            file = write_grid(np.sign(lat)[:, None] + 0 * lon, lon, lat)
            seams = np.array([-180, 180, 0, 360, -0.05, -1e-14, -180 / 7])
            for pole in (90, -90):
                assert (gis.raster_values(file, lon=seams, lat=pole) == np.sign(pole)).all()


def test_uneven_and_curved_grids():
    file = write_grid(np.arange(6.0).reshape(2, 3), [0.0, 1, 5], [0.0, 1])
    np.testing.assert_array_equal(gis.raster_values(file, lon=[2.9, 3.1, 7.1], lat=1.0), [4, 5, np.nan])
    with pytest.raises(ss.InputError, match="unevenly spaced"):
        _ = Raster(file, LON_LAT).grid
    column, row = np.meshgrid(np.arange(5.0), np.arange(4.0))
    places = {"lon": 178 + column + 0.3 * row, "lat": 40 + row - 0.2 * column}
    curved = {"XLONG": (("j", "i"), places["lon"]), "XLAT": (("j", "i"), places["lat"])}
    xr.Dataset({"h": (("j", "i"), 10 * row + column), **curved}).to_netcdf("c.nc")
    np.testing.assert_array_equal(gis.raster_values("c.nc", **places), 10 * row + column)
    assert np.isnan(gis.raster_values("c.nc", lon=[0.0], lat=[0.0]))


def test_a_time_and_a_level_are_chosen_by_their_values():
    time = ("time", [0, 31, 31.25], {"units": "days since 2015-01-01"})
    file = write_grid(np.arange(6.0).reshape(3, 2, 1, 1) * np.ones((2, 2)), [0.0, 1], [0.0, 1], time=time, p=[850, 500])
    parts = {"h,time=2015-01,p=500": 1, "time=2015-02-01T06:00:p=850": 4, "3": 2, "h:4": 3}
    for part, expected in parts.items():
        assert gis.raster_values(f"{file}:{part}", lon=[0.0], lat=[0.0]) == expected
    mistakes = {
        "": "as r.nc:h,time=VALUE,p=VALUE",
        ":p=700": "p is never 700",
        ":t": "no variable 't'",
        ":7": "number 7",
    }
    for part, message in mistakes.items():
        with pytest.raises(ss.InputError, match=message):
            gis.raster_values(file + part, lon=[0.0], lat=[0.0])


@pytest.mark.parametrize(("void", "kind"), [(-32768, "i2"), (-9999, "f4"), (65535, "u2"), (1e20, "f8"), (-999.9, "f4")])
def test_undeclared_voids_are_no_value(void, kind):
    heights = np.arange(100, 116).reshape(4, 4).astype(kind)
    heights[0, 0] = void
    for file in (write_tiff(heights), write_grid(heights, 10.5 + np.arange(4), 49.5 - np.arange(4), {"_FillValue": 7})):
        with pytest.warns(ss.DataWarning, match="as no value"):
            assert np.isnan(gis.raster_values(file, lon=[10.5], lat=[49.5]))
        if void < 1e20:
            assert gis.raster_values(f"{file}:nodata=none", lon=[10.5], lat=[49.5]) == heights[0, 0]
        assert np.isnan(gis.raster_values(f"{file}:nodata=101", lon=[11.5], lat=[49.5]))


def test_a_large_raster_is_judged_by_samples():
    heights = np.random.default_rng(0).integers(0, 30, (1100, 1000), "i2")
    heights[700:705, 500:520] = np.arange(100).reshape(5, 20) + 40  # the only hill, with a real 99 at (702, 519)
    heights[5, 5] = -9999
    file = write_tiff(heights, corner=(0, 0), step=0.01)
    with pytest.warns(ss.DataWarning, match="took -9999 as no value"):
        np.testing.assert_array_equal(gis.raster_values(file, lon=[5.195, 0.055], lat=[-7.025, -0.055]), [99, np.nan])


def test_a_real_depth_is_no_void_and_a_doubt_is_an_error():
    depths = -np.arange(990, 1006, dtype="i2").reshape(4, 4)
    assert gis.raster_values(write_tiff(depths), lon=[11.5], lat=[47.5]) == -999
    depths[2:] = -999
    depths[0, 0] = -1010
    with pytest.raises(ss.InputError, match=r"r\.tif:nodata=-999"):
        gis.raster_values(write_tiff(depths), lon=[11.5], lat=[47.5])


def test_a_raster_that_names_no_system():
    file, dutch = write_tiff(np.ones((4, 4)), None, (4, 54)), {"x": [155000.0], "y": [463000.0], "crs": "EPSG:28992"}
    with pytest.raises(ss.InputError, match="look like degrees"):
        gis.raster_values(file, **dutch)
    with open("r.prj", "w") as sidecar:
        sidecar.write(pyproj.CRS(4326).to_wkt("WKT1_ESRI"))
    assert gis.raster_values(file, **dutch) == 1
    with pytest.raises(ss.InputError, match="unknown system"):
        gis.raster_values(write_tiff(np.ones((4, 4)), None, (155e3, 463e3), name="m.tif"), lon=[5.0], lat=[52.0])


def test_other_planets():
    values = np.arange(8.0).reshape(2, 4)
    degrees = write_tiff(values, "IAU_2015:49900", (-180, 90), 90.0)
    metres = write_tiff(values, "IAU_2015:49910", (-2e6, 1e6), 1e6, name="m.tif")
    for file in (degrees, metres):
        for crs in (None, "IAU_2015:49900"):
            assert list(gis.raster_values(file, lon=[5.0, -5], lat=[5.0, -5], crs=crs)) == [2, 5]
    with pytest.raises(ss.InputError, match="different planets"):
        gis.raster_values(degrees, x=[5e5], y=[5e6], crs="EPSG:32632")
    with pytest.raises(ss.InputError, match="those of the Earth"):
        gis.contains("land", lon=[0.0], lat=[0.0], crs="IAU_2015:49900")


def test_a_new_map_takes_the_place_of_all_that_was_kept_beside_the_old(tmp_path):
    stale = ["m.tif", "m.tif.ovr", "m.tif.aux.xml", "m.tif.msk", "m.tfw", "m.aux"]
    others = ["m.shp", "m.prj", "m2.tif.ovr"]
    for name in stale + others:
        (tmp_path / name).write_text("earlier")
    axes = {"lon": np.arange(170, 170.05, 1 / 120, "f4"), "lat": [0.0, 1]}
    gis.write_geotiff("m.tif", xr.DataArray(np.ones((2, len(axes["lon"]))), axes, ("lat", "lon")))
    assert {path.name for path in tmp_path.iterdir()} == {"m.tif", *others}
