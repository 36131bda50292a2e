import numpy as np
import pandas as pd
import pytest

import spde_sphere as ss
from spde_sphere import io
from spde_sphere.observations.systems import require_one_system

pyproj = pytest.importorskip("pyproj")

UTM = pyproj.CRS(32632)
ON_THE_MERIDIAN = {"x": [500_000.0, 500_000.0], "y": [0.0, 110_530.16], "v": [1.0, 2.0]}  # 9 E, at 0 and 1 N


def degrees(source, **options):
    data = io.read_points(source, crs="EPSG:4326", **options)
    return np.array([data.lon, data.lat])


def assert_on_the_meridian(source, **options):
    np.testing.assert_allclose(degrees(source, **options), [[9, 9], [0, 1]], atol=1e-5)


@pytest.mark.parametrize(
    ("mapping", "attributes"),
    [
        ({"spatial_ref": UTM.to_wkt()}, {}),
        ({"epsg_code": "EPSG:32632"}, {}),
        ({"EPSG": np.int32(32632)}, {}),
        ({"grid_mapping_name": "utm", "proj4": "+proj=utm +zone=32 +datum=WGS84"}, {}),
        (None, {"proj4": "+proj=utm +zone=32 +datum=WGS84"}),
    ],
)
def test_a_definition_is_found_wherever_programs_put_it(mapping, attributes):
    dataset = pd.DataFrame(ON_THE_MERIDIAN).to_xarray().assign_attrs(attributes)
    if mapping:
        dataset = dataset.assign(utm=((), 0, mapping), wgs=((), 0, {"grid_mapping_name": "latitude_longitude"}))
        dataset["v"].attrs["grid_mapping"] = "wgs: lat lon utm: x y"
    assert_on_the_meridian(dataset)


def test_one_standard_parallel_keeps_its_origin():
    cone = {"standard_parallel": 25.0, "longitude_of_central_meridian": -95.0, "latitude_of_projection_origin": 40.0}
    dataset = pd.DataFrame({"x": [0.0, 1], "y": 0.0, "v": 1.0}).to_xarray()
    dataset["cone"] = ((), 0, {"grid_mapping_name": "lambert_conformal_conic", **cone})
    np.testing.assert_allclose(degrees(dataset)[:, 0], [-95, 40])
    del dataset["cone"].attrs["standard_parallel"]
    with pytest.warns(ss.DataWarning, match="needs the attribute 'standard_parallel'"):
        assert io.read_points(dataset).crs is None


def test_x_and_y_beside_degrees_keep_their_own_system():
    dataset = pd.DataFrame(ON_THE_MERIDIAN | {"lon": 9.0, "lat": [0.0, 1]}).to_xarray().assign(crs=((), 0, UTM.to_cf()))
    assert io.read_points(dataset, value="v").crs is None
    assert io.read_points(dataset, value="v", x="x", y="y").crs == UTM
    assert io.read_points(dataset, value="v", crs="EPSG:3857").x[0] == pytest.approx(1_001_875.4, abs=1)


def test_a_sidecar_names_the_system_of_a_table(tmp_path):
    pd.DataFrame(ON_THE_MERIDIAN).to_csv(tmp_path / "t.csv", index=False)
    (tmp_path / "t.prj").write_text(UTM.to_wkt("WKT1_ESRI"))
    assert_on_the_meridian(tmp_path / "t.csv")
    (tmp_path / "t.prj").write_text("a project")
    with pytest.raises(ss.InputError, match=r"cannot be read from .*t\.prj"):
        io.read_points(tmp_path / "t.csv")


def test_headings_say_that_coordinates_are_in_another_unit():
    for east, north, metres in (("x (km)", "y (km)", 1000), ("X_km", "Y_km", 1000), ("x [ft]", "y [ft]", 0.3048)):
        data = io.read_points(pd.DataFrame({east: [500.0], north: [100.0], "v": 1.0}), crs="EPSG:32632")
        np.testing.assert_allclose([data.x[0], data.y[0]], [500 * metres, 100 * metres])


def test_degrees_of_other_kinds_and_planets():
    table = pd.DataFrame({"lon": [10.0], "lat": [50.0], "v": 1.0})
    assert io.read_points(table, crs="EPSG:4807").lat[0] == pytest.approx(45, abs=0.01)  # grads
    assert io.read_points(table, crs="IAU_2015:49901").lon[0] == pytest.approx(-10)  # westward
    assert io.read_points(table, crs="IAU_2015:49910").x[0] == pytest.approx(3_396_190 * np.radians(10))


def test_data_sets_must_agree_on_their_system():
    def at(crs, **place):
        return ss.PointData(**(place or {"x": [5e5], "y": [5e6]}), values=[1.0], crs=crs)

    require_one_system([at("EPSG:32632"), at(None), at(UTM.to_wkt()), at("EPSG:25832")])
    require_one_system([at("EPSG:4326", lon=[350], lat=[50]), at("EPSG:4258", lon=[350], lat=[50])])
    with pytest.raises(ss.InputError, match="different reference systems, WGS 84 / UTM zone 32N and ETRS89"):
        require_one_system([at("EPSG:32632"), at("EPSG:3035")])
    with pytest.raises(ss.InputError, match="different reference systems"):
        require_one_system([at("EPSG:4326", lon=[0], lat=[50]), at("IAU_2015:49900", lon=[0], lat=[50])])
