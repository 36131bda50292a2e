import csv
import json
import runpy

import cftime
import meshio
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from reference import ROOT, places

import spde_sphere as ss
from spde_sphere import io
from spde_sphere.io.csv_writer import write_csv
from spde_sphere.io.files import replacing
from spde_sphere.io.meshes import MESH_FORMATS

SPHERE, PLANE, STORED = ss.icosphere(2), ss.planar_grid(range(4), range(3)), ROOT / "tests" / "io" / "format_1"


@pytest.mark.parametrize("suffix", MESH_FORMATS)
@pytest.mark.parametrize("mesh", [SPHERE, PLANE], ids=repr)
def test_every_mesh_format_keeps_point_data(suffix, mesh, tmp_path, rng, capfd):
    path, field = tmp_path / f"m{suffix}", rng.normal(size=mesh.n_vertices)
    io.write_mesh(path, mesh, height=field)
    back, fields, _ = io.read_fields(path)
    np.testing.assert_array_equal([*back.points.T, fields["height"]], [*mesh.points.T, field])
    np.testing.assert_array_equal(io.read_mesh(path).triangles, mesh.triangles)
    assert back.radius == mesh.radius and b"np.float64" not in path.read_bytes() and capfd.readouterr() == ("", "")


def test_the_shipped_meshes_are_what_their_script_writes():
    for name, mesh in runpy.run_path(ROOT / "meshes" / "write_meshes.py")["meshes"]().items():
        np.testing.assert_allclose(
            np.sort(io.read_mesh(ROOT / "meshes" / name).points, 0), np.sort(mesh.points, 0), atol=1e-8
        )


def test_foreign_and_broken_mesh_files(tmp_path):
    points = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [9, 9, 0.0]]
    meshio.write_points_cells(tmp_path / "quad.vtu", points, [("quad", [[0, 1, 2, 3]])])
    meshio.write_points_cells(tmp_path / "line.vtu", points, [("line", [[0, 1]])])
    (tmp_path / "bad.vtu").write_text("<no")
    assert io.read_mesh(tmp_path / "quad.vtu", drop_unused=True).areas.sum() == pytest.approx(1)
    for name, message in {"quad": "unused.*drop_unused", "line": "no triangles", "bad": "not a mesh file"}.items():
        with pytest.raises(ss.InputError, match=message):
            io.read_mesh(tmp_path / f"{name}.vtu")


@pytest.mark.parametrize(
    ("domain", "suffix"),
    [
        (SPHERE, ".nc"),
        (SPHERE, ".vtu"),
        (PLANE, ".nc"),
        (ss.Grid.regular(30.0), ".nc"),
        (ss.Grid(lon=[0, 1, 3], lat=[5, 0], lat_bounds=[9, 1, -1]), ".nc"),
        (ss.Grid(lon=[[0, 2], [1, 3]], lat=[[0, 0], [2, 3]]), ".nc"),
        (ss.gauss_legendre_grid(4), ".nc"),
    ],
    ids=repr,
)
def test_ensembles_load_back_whole(domain, suffix, tmp_path, rng):
    shape = domain.shape if isinstance(domain, ss.Grid) else (domain.n_vertices,)
    fields, metadata = (
        {"mean": rng.normal(size=shape), "runs": rng.normal(size=(3, *shape))},
        {"seed": 2**62 + 1, "note": "a --> <b>"},
    )
    io.write_fields(tmp_path / f"r{suffix}", domain, fields, metadata=metadata)
    back = io.read_fields(tmp_path / f"r{suffix}")
    np.testing.assert_equal(back.fields, fields)
    assert back.metadata == {"version": ss.__version__, **metadata}
    assert back.domain == domain if isinstance(domain, ss.Grid) else np.array_equal(back.domain.areas, domain.areas)


TIMES = {
    "numbers": np.array([0.5, 2, 2001.25]),
    "datetime64": np.array(["1500-01-01", "2001-02-03T04:05:06", "2300-01-01"], "datetime64[s]"),
    "360_day": np.array([cftime.Datetime360Day(1, 2, day, 12) for day in (28, 29, 30)]),
    "standard": np.array([cftime.DatetimeGregorian(2000, month, 1) for month in (1, 2, 3)]),
}


@pytest.mark.parametrize("times", TIMES.values(), ids=TIMES)
@pytest.mark.parametrize(
    ("domain", "suffix"), [(PLANE, ".nc"), (PLANE, ".vtu"), (ss.Grid.regular(90.0), ".nc")], ids=repr
)
def test_a_series_loads_back_whole(domain, suffix, times, tmp_path, rng):
    shape = domain.shape if isinstance(domain, ss.Grid) else (domain.n_vertices,)
    leading = {"lasting": (), "mean": (3,), "runs": (2, 3)}
    fields = {name: rng.normal(size=(*sizes, *shape)) for name, sizes in leading.items()}
    io.write_fields(tmp_path / f"r{suffix}", domain, fields, times=times, units={"mean": "K"})
    back = io.read_fields(tmp_path / f"r{suffix}")
    np.testing.assert_equal(back.fields, fields)
    assert list(back.times) == list(times) and back.times.dtype.kind == times.dtype.kind and back.units == {"mean": "K"}


def test_a_series_as_a_table_and_bad_times(tmp_path, rng):
    runs = rng.normal(size=(2, 3, 12))
    io.write_fields(tmp_path / "r.csv", PLANE, {"x2": 2 * PLANE.x, "runs": runs}, times=TIMES["360_day"])
    table = pd.read_csv(tmp_path / "r.csv", comment="#")
    assert (table.x2 == 2 * table.x).all()
    np.testing.assert_allclose(table.runs_1[table.time == "0001-02-30T12:00:00"], runs[1, 2])
    for times, message in [
        ([1, 2], r"shape \(2, 12\)"),
        ([1, 1, 2], "ascending"),
        (["a", "b", "c"], "numbers, or dates"),
    ]:
        with pytest.raises(ss.InputError, match=message):
            io.write_fields(tmp_path / "r.nc", PLANE, {"runs": runs}, times=times)


def test_a_planar_raster_comes_back_on_its_mesh(tmp_path):
    x, y = xr.DataArray([0.0, 10, 30], dims="x"), xr.DataArray([5.0, 2], dims="y")
    time = xr.DataArray([1.0, 2], dims="time")
    xr.Dataset({"height": x + time * y, "crs": 0}, {"x": x, "y": y, "time": time}).to_netcdf(tmp_path / "r.nc")
    mesh, fields, _ = stored = io.read_fields(tmp_path / "r.nc")
    np.testing.assert_equal(fields, {"height": mesh.x + stored.times[:, None] * mesh.y})
    assert mesh.shape == (2, 3)


def test_other_tools_open_the_files(tmp_path):
    import pyvista
    import uxarray

    for suffix in (".nc", ".vtu", ".csv"):
        io.write_fields(tmp_path / f"r{suffix}", SPHERE, {"height": SPHERE.lat}, metadata={"seed": 4}, units="m")
    dataset = uxarray.open_dataset(tmp_path / "r.nc", tmp_path / "r.nc")
    assert (dataset.uxgrid.n_face, dataset["height"].dims) == (320, ("n_node",))
    assert xr.load_dataset(tmp_path / "r.nc").height.attrs["units"] == "m"
    surface = pyvista.read(tmp_path / "r.vtu")
    assert (
        np.array_equal(surface["height"], SPHERE.lat)
        and json.loads(bytes(surface.field_data["spde_sphere"]))["metadata"]["seed"] == 4
    )
    assert (
        np.array_equal(io.read_points(tmp_path / "r.csv").values, SPHERE.lat)
        and "# seed: 4" in (tmp_path / "r.csv").read_text()
    )


def test_text_never_becomes_a_formula(tmp_path):
    attacks = ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "\t=1", "a;=1", "a\r=1", 'a",=1']
    with (tmp_path / "t.csv").open("w", newline="") as file:
        write_csv(file, [("=name", [*attacks, "-1.5"]), ("v", -np.ones(10))], {"input": "a,=1;+2\n=3"})
    with (tmp_path / "t.csv").open(newline="") as file:
        rows = list(csv.reader(file))
    assert (
        [row[0].replace("'", "") for row in rows[2:]] == [*attacks, "-1.5"]
        and rows[2][1] == "-1.0"
        and len(rows[0]) == 1
    )
    assert not any(row[0].strip().startswith(tuple("=+-@")) for row in rows[:-1])


def test_a_failed_write_leaves_the_earlier_file(tmp_path):
    (tmp_path / "r.nc").write_text("earlier")
    with pytest.raises(KeyboardInterrupt), replacing(tmp_path / "r.nc") as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.parametrize(
    "model",
    [
        ss.Matern(range=1 / 3 + SPHERE.areas, nu=1.5, anisotropy=ss.Anisotropy(2.0, SPHERE.lon)),
        ss.Markov(scale=700.0, coefficients=[1, -1, 0.5]) + ss.Nugget(0.1) + ss.Spartan(scale=500.0, rigidity=1.0),
        ss.Linear(slope=2.0),
        ss.PowerSpectrum([1, 2, 3]) + ss.CovarianceMatrix(np.eye(162)),
    ],
    ids=repr,
)
def test_models_survive_json(model, tmp_path):
    io.save_model(tmp_path / "m.json", model)
    np.testing.assert_array_equal(io.load_model(tmp_path / "m.json").model.matrix(SPHERE), model.matrix(SPHERE))


def test_a_saved_fit_gives_the_same_posterior_and_later_formats_are_refused(tmp_path, rng):
    mesh, where, path = ss.icosphere(4), places(rng, 200), tmp_path / "m.json"
    values = mesh.interpolate(ss.Prior(mesh, ss.Matern(range=5000.0)).sample(seed=1)[0], **where) + rng.normal(
        0, 0.3, 200
    )
    result = ss.fit(mesh, ss.PointData(**where, values=values))
    io.save_model(path, result)
    model, sigma, trend, metadata = io.load_model(path)
    again = ss.Prior(mesh, model, trend=trend).condition(ss.PointData(**where, values=values, sigma=sigma))
    assert np.array_equal(again.mean, result.posterior.mean) and metadata["standard_errors"] == result.standard_errors
    path.write_text(path.read_text().replace('"format_version": 1', '"format_version": 4'))
    with pytest.raises(ss.InputError, match="format version 4.*upgrade"):
        io.load_model(path)


def test_files_of_format_1_still_open():
    stored = io.load_model(STORED / "model.json")
    assert (
        repr(stored.model)
        == "Matern(range=800, nu=1.5, variance=2, anisotropy=Anisotropy(ratio=2, angle=30)) + Nugget(variance=0.1)"
    )
    for name in ("mesh.nc", "mesh.vtu", "grid.nc"):
        _, fields, metadata = io.read_fields(STORED / name)
        assert list(fields["runs"].ravel()) == list(range(24)) and metadata["seed"] == 7
    ensemble = io.open_ensemble(STORED / "ensemble.zarr")
    assert ensemble.done == 3 and np.allclose(ensemble.variance, ensemble.realizations[:].var(axis=0, ddof=1))


def test_files_of_format_2_still_open():
    times = [cftime.Datetime360Day(2001, 2, day) for day in (29, 30)]
    for name in ("mesh.nc", "mesh.vtu", "grid.nc"):
        stored = io.read_fields(STORED.with_name("format_2") / name)
        np.testing.assert_array_equal(stored.fields["runs"].reshape(3, 2, 12), np.arange(72).reshape(3, 2, 12))
        assert list(stored.times) == times and stored.units == {"runs": "K"} and stored.metadata["seed"] == 7
    assert stored.domain.box.north == 9


def test_covariance_from_netcdf(tmp_path):
    xr.Dataset({"covariance": (("a", "b"), np.eye(3)), "std": ("a", np.ones(3))}).to_netcdf(tmp_path / "c.nc")
    assert np.array_equal(io.read_covariance(tmp_path / "c.nc"), np.eye(3))
