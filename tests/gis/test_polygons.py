import numpy as np
import pytest

import spde_sphere as ss
from spde_sphere import gis, io
from spde_sphere.geometry.coordinates import unit_vectors

geopandas = pytest.importorskip("geopandas")
pyproj = pytest.importorskip("pyproj")
shapely = pytest.importorskip("shapely")

FIJI = [(177, -19), (-178, -19), (-178, -16), (177, -16)]


def layer(*shapes, crs=4326):
    return geopandas.GeoDataFrame(geometry=list(shapes), crs=crs)


def holds(shape, *places):
    lon, lat = np.array(places, float).T
    return list(gis.contains(layer(shape), lon=lon, lat=lat))


def circle(lon, lat, degrees, west):
    count = 360
    geod = pyproj.Geod(a=1.0, f=0.0)
    east, north, _ = geod.fwd([lon] * count, [lat] * count, np.arange(count) + 0.5, [np.radians(degrees)] * count)
    return np.column_stack([(np.array(east) - west) % 360 + west, north])


@pytest.mark.filterwarnings("ignore:.*the short way round")
@pytest.mark.parametrize("seed", range(12))
def test_a_ring_holds_the_same_places_and_area_wherever_it_lies(seed):
    rng = np.random.default_rng(seed)
    west = rng.choice([-180, 0])
    lon, lat = west + rng.uniform(-10, 10), [0, 50, 78, -70, 90, -88][seed % 6]
    outer, hole = (circle(lon, lat, degrees, west)[:: rng.choice([-1, 1])] for degrees in (30, 8))
    annulus = layer(shapely.Polygon(outer, [hole]))
    places = {"lon": rng.uniform(-180, 180, 4000), "lat": np.degrees(np.arcsin(rng.uniform(-1, 1, 4000)))}
    angle = np.degrees(np.arccos(unit_vectors(*places.values()) @ unit_vectors(np.array(lon), np.array(lat))))
    is_clear = np.minimum(abs(angle - 30), abs(angle - 8)) > 0.1
    np.testing.assert_array_equal(gis.contains(annulus, **places)[is_clear], ((angle > 8) & (angle < 30))[is_clear])
    area = gis.averages(ss.Prior(ss.Sphere(1.0), ss.Exponential(scale=1.0)), annulus)["area"][0]
    assert area == pytest.approx(2 * np.pi * (np.cos(np.radians(8)) - np.cos(np.radians(30))), rel=0.01)


def test_rings_across_the_date_line():
    places = (179, -17), (-179, -17), (180, -17), (-180, -17), (0, -17)
    assert holds(shapely.Polygon(FIJI), *places) == [True] * 4 + [False]
    seamed = [(177, -19), (180, -19), (-180, -19), (-178, -19), (-178, -16), (-180, -16), (180, -16), (177, -16)]
    assert holds(shapely.Polygon(seamed), *places) == [True] * 4 + [False]
    with pytest.warns(ss.DataWarning, match="the short way round"):
        assert holds(shapely.Polygon(FIJI[::-1]), *places) == [True] * 4 + [False]
    mixed = shapely.MultiPolygon([shapely.box(-170, 0, -160, 9), shapely.box(340, 0, 350, 9)])
    assert holds(mixed, (-165, 5), (-15, 5), (0, 5)) == [True, True, False]


@pytest.mark.parametrize(
    "shape",
    [
        shapely.box(-180, -90, 180, 90),
        shapely.box(-180, -23, 180, 23),
        shapely.box(0, -23, 360, 23, ccw=False),
        shapely.box(-100, -50, 100, 50),
        shapely.Polygon([(-170, 20), (0, 20), (170, 20), (170, -20), (-170, -20)]),
        shapely.Polygon([(-180, 5), (-60, 9), (60, 7), (180, 5), (180, -90), (-180, -90)]),
    ],
)
def test_wide_polygons_that_mean_what_they_say(shape):
    lon, lat = np.meshgrid(np.arange(2.5, 360, 10) + shape.bounds[0], np.arange(-87.5, 90, 5))
    np.testing.assert_array_equal(gis.contains(layer(shape), lon=lon, lat=lat), shapely.contains_xy(shape, lon, lat))


def test_a_shore_from_seam_to_seam_encloses_its_pole():
    shore = shapely.Polygon([(-180, -78), (-60, -64), (60, -67), (180, -78)])
    assert holds(shore, (0, -90), (100, -85), (0, -70), (0, -50)) == [True, True, True, False]


@pytest.mark.parametrize("name", ["a!b/maps.gpkg", "a!b/maps.shp", "wow!.shp", "#1;x?/a!.geojson", "a!/m.shp.zip"])
def test_marks_in_a_path_are_part_of_its_name(name, tmp_path):
    path = tmp_path / name
    path.parent.mkdir(exist_ok=True)
    suffix = "".join(path.suffixes)
    for shapes in ([shapely.box(0, 0, 2, 2)], [shapely.Point(1, 2), shapely.Point(3, 4)]):
        layer(*shapes).assign(v=7.0).to_file(tmp_path / f"plain{suffix}")
        for part in tmp_path.glob("plain.*"):
            part.replace(path.with_name(path.name.removesuffix(suffix) + "".join(part.suffixes)))
        if len(shapes) == 1:
            assert list(gis.contains(path, lon=[1.0, 3], lat=1.0)) == [True, False]
    assert list(io.read_points(path).lon) == [1, 3]


@pytest.mark.parametrize("name", ['LOCAL_CS["Undefined Cartesian SRS"]', "Undefined geographic SRS"])
def test_the_undefined_systems_of_a_geopackage_name_none(name, tmp_path):
    geographic = f'GEOGCS["{name}",DATUM["unknown",SPHEROID["unknown",6378137,298.257223563]],PRIMEM["Greenwich",0],'
    crs = name if "LOCAL" in name else geographic + 'UNIT["degree",0.0174532925199433]]'
    layer(shapely.Point(155e3, 463e3), crs=crs).assign(v=1.0).to_file(tmp_path / "p.gpkg")
    layer(shapely.box(150e3, 460e3, 160e3, 470e3), crs=crs).to_file(tmp_path / "m.gpkg")
    assert io.read_points(tmp_path / "p.gpkg").crs is None
    data = io.read_points(tmp_path / "p.gpkg", crs="EPSG:28992")
    assert (data.x, data.crs) == (155e3, "EPSG:28992")
    assert gis.contains(tmp_path / "m.gpkg", x=data.x, y=data.y, crs=data.crs)
