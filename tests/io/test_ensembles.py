import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from distributed import Client, LocalCluster
from reference import places

import spde_sphere as ss
from spde_sphere import climate, io
from spde_sphere.cli.dispatch import dispatch
from spde_sphere.simulation.ensemble import Ensemble
from spde_sphere.simulation.request import matched_ensemble
from spde_sphere.support.cluster import map_tasks

SETUP = """
import spde_sphere as ss
from scipy import stats
prior = ss.Prior(ss.icosphere(4), ss.Matern(range=4000.0))
field = prior.condition(ss.PointData(lon=[0, 50, 90], lat=[0, 10, -40], values=[1, -1, 0.5], sigma=0.1))
options = {"histogram": ss.Histogram(stats.laplace(scale=0.7)), "seed": 5}
"""


@pytest.fixture(scope="module")
def job():
    names = {}
    exec(SETUP, names)
    return names["field"], names["options"]


def test_a_killed_run_resumes_to_the_same_values(job, tmp_path):
    (field, options), path = job, tmp_path / "killed.zarr"
    code = f"{SETUP}\nss.io.stream_ensemble({str(path)!r}, field, 300, batch=3, **options)"
    with subprocess.Popen([sys.executable, "-c", code]) as process:
        while process.poll() is None and not (path.exists() and io.open_ensemble(path).done >= 9):
            time.sleep(0.01)
        process.kill()
    assert process.returncode == -signal.SIGKILL and 0 < io.open_ensemble(path).done < 300
    resumed = io.stream_ensemble(path, field, 300, histogram=options["histogram"])
    whole = io.stream_ensemble(tmp_path / "whole.zarr", field, 300, batch=3, **options)
    np.testing.assert_array_equal(
        [*resumed.realizations[:], resumed.mean, resumed.variance], [*whole.realizations[:], whole.mean, whole.variance]
    )
    fields = field.simulate(300, **options)
    np.testing.assert_allclose(
        [*whole.realizations[:], whole.mean, whole.variance],
        [*fields, fields.mean(0), fields.var(0, ddof=1)],
        atol=1e-7,
    )
    np.testing.assert_array_equal(xr.open_zarr(path, consolidated=False)["mean"], whole.mean)


def test_a_store_of_something_else_is_left_alone(job, tmp_path):
    field, path = job[0], tmp_path / "e.zarr"
    before = io.stream_ensemble(path, field, 4, seed=1).realizations[:]
    for target, source, seed, message in [
        (path, field, 2, "seed 1, not 2"),
        (path, field.prior, 1, "another model"),
        (tmp_path, field, 1, "not an ensemble"),
    ]:
        with pytest.raises(ss.InputError, match=message):
            io.stream_ensemble(target, source, 4, seed=seed)
    np.testing.assert_array_equal(io.open_ensemble(path).realizations[:], before)
    with pytest.raises(ss.TooLargeError, match="GB of disk"):
        io.stream_ensemble(tmp_path / "huge.zarr", field, 10**12)


@pytest.mark.parametrize("url", ["memory://tests/runs.zarr", "file://{}/my%20runs.zarr"])
def test_a_url_is_no_local_path(url, job, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    field, url = job[0], url.format(tmp_path)
    io.stream_ensemble(url, field, 4, seed=1, batch=2)
    zarr.open_group(url.replace("%20", " ")).update_attributes({"done": 2, "slot": 1})  # as if killed after a batch
    np.testing.assert_allclose(io.stream_ensemble(url, field, 4).mean, field.sample(4, seed=1).mean(axis=0), atol=1e-12)
    assert io.open_ensemble(url).done == 4 and os.listdir() == ["my runs.zarr"] * url.startswith("file")
    for other, message in [(url.rpartition("/")[0], "not an ensemble"), (Path("memory://a.zarr"), "not as a Path")]:
        with pytest.raises(ss.InputError, match=message):
            io.stream_ensemble(other, field, 4)


def test_a_store_is_labelled_for_xarray_whatever_zarr_is_set_to(job, tmp_path):
    field, path = job[0], tmp_path / "e.zarr"
    notes = {"range": np.float32(0.5), "sizes": {np.int64(1): np.arange(2)}, "day": np.datetime64("2001-01-01")}
    with zarr.config.set({"default_zarr_format": 2}):
        stored = io.stream_ensemble(path, field, np.int64(2), seed=np.int64(1), metadata=notes, units="K")
    assert stored.metadata.items() >= {"range": 0.5, "sizes": {"1": [0, 1]}, "day": "2001-01-01"}.items()
    dataset = xr.open_zarr(path, consolidated=False)
    assert set(dataset.realizations.coords) == {"lon", "lat"} and dataset["mean"].units == "K"
    np.testing.assert_array_equal([dataset.lon, dataset.lat], [field.mesh.lon, field.mesh.lat])
    with pytest.raises(ss.InputError, match="no folder"):
        io.stream_ensemble(tmp_path / "absent" / "e.zarr", field, 2)


@contextmanager
def two_workers():
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def client():
    with two_workers() as client:
        yield client


@pytest.fixture
def own_client():
    """For a test that kills a worker, which does not always come back."""
    with two_workers() as client:
        yield client


def test_each_worker_factors_once_and_uses_one_thread(job, client):
    def inspect(field, _):
        from spde_sphere.support.threads import thread_count

        time.sleep(0.1)
        return os.getpid(), vars(field.problem.solution).setdefault("mark", os.urandom(8)), thread_count()

    def jobs_held(dask_worker):
        from spde_sphere.support.workers import jobs_of

        return len(jobs_of(dask_worker).unpacked)

    def items():
        for item in range(18):
            if item % 6 == 5:  # a slow client: the workers idle, and Dask drops their spare copies
                while any(client.processing().values()):
                    time.sleep(0.05)
                client.amm.run_once()
                time.sleep(0.2)
            yield item

    seen = set(map_tasks(inspect, job[0], items(), client))
    assert len(seen) == len({pid for pid, _, _ in seen}) and {threads for _, _, threads in seen} == {1}
    assert set(client.run(jobs_held).values()) == {0}


def test_a_model_that_no_worker_can_import_is_sent_by_value(client):
    class Tent(ss.Exponential):
        def shape(self, lag):
            return np.exp(-2 * lag)

    prior = ss.Prior(ss.icosphere(1), Tent(scale=5000.0))
    np.testing.assert_allclose(prior.sample(4, seed=1, client=client), prior.sample(4, seed=1), atol=1e-10)


def test_time_steps_and_the_command_line_on_a_cluster(job, client, tmp_path, rng):
    grid = ss.Grid.regular(30.0)
    values = np.where(rng.random((5, *grid.shape)) < 0.5, rng.normal(size=(5, *grid.shape)), np.nan)
    field = xr.DataArray(values, {"time": pd.date_range("2000", periods=5), "lat": grid.lat, "lon": grid.lon})
    xr.testing.assert_allclose(
        *(climate.infill(field, job[0].prior, sigma=0.1, members=2, seed=1, client=each) for each in (None, client))
    )
    command = [
        "simulate",
        "--range",
        "4000",
        "--variance",
        "1",
        "--level",
        "4",
        "-n",
        "6",
        "--seed",
        "3",
        "--on-mesh",
        "-o",
    ]
    assert dispatch([*command, str(tmp_path / "r.nc"), "--scheduler", client.scheduler.address]) == 0
    np.testing.assert_allclose(
        io.read_fields(tmp_path / "r.nc").fields["realizations"], job[0].prior.sample(6, seed=3), atol=1e-10
    )


def test_the_result_is_the_serial_one_though_a_worker_is_killed(job, client):
    field, options = job
    ensemble, victim = (
        matched_ensemble(field.problem, 5, options["histogram"], 3),
        next(iter(client.run(os.getpid).values())),
    )
    made = []
    for batch in ensemble.stream([range(k, k + 4) for k in range(0, 80, 4)], client):
        made.append(batch)
        if len(made) == 3:
            os.kill(victim, signal.SIGKILL)
    serial = field.simulate(80, **options)
    np.testing.assert_allclose(np.vstack(made), serial, atol=1e-7)
    np.testing.assert_allclose(field.simulate(80, **options, client=client), serial, atol=1e-7)
    assert victim not in client.run(os.getpid).values()


def test_the_result_of_krige_is_streamed_at_the_vertices_for_each_step(tmp_path, rng):
    mesh, (x, y, height) = ss.planar_grid(range(4), range(3)), rng.uniform(0, 3, (3, 30))
    data = ss.PointData(x=x, y=y, time=np.arange(30) % 2, covariates={"h": height}, values=np.exp(height), sigma=0.1)
    model = ss.SpaceTime(ss.Matern(range=3.0), timescale=2.0)
    result = ss.krige(data, model=model, transform="log", trend=["constant", "h"], calibrate=False)
    for arguments, message in (({}, "give mesh="), ({"mesh": mesh}, "'h'"), ({"histogram": x}, "posterior")):
        with pytest.raises(ss.InputError, match=message):
            io.stream_ensemble(tmp_path / "k.zarr", result, 3, **arguments)
    assert not list(tmp_path.iterdir())
    stored = io.stream_ensemble(tmp_path / "k.zarr", result, 3, seed=1, batch=2, mesh=mesh, covariates={"h": mesh.y})
    x, y = np.tile(mesh.x, 2), np.tile(mesh.y, 2)
    expected = result.sample(3, seed=1, x=x, y=y, time=np.repeat([0, 1], 12), covariates={"h": y})
    np.testing.assert_allclose(stored.realizations[:], expected.reshape(3, 2, 12), rtol=1e-6)
    assert list(stored.times) == [0, 1]


def test_a_cluster_draws_a_transformed_map_as_one_process_does(client, tmp_path, rng):
    x, y = rng.uniform(0, 9, (2, 30))
    np.savetxt(tmp_path / "p.csv", np.c_[x, y, np.exp(np.sin(x))], delimiter=",", header="x,y,v", comments="")
    model = "--range 4 --variance 1 --noise 0.05 --transform log"
    command = ["simulate", str(tmp_path / "p.csv"), *f"{model} -n 3 --seed 1 --on-mesh".split()]
    cluster = ["--scheduler", client.scheduler.address]
    for name, more in (("a.nc", []), ("b.nc", cluster), ("c.zarr", cluster)):
        assert dispatch([*command, "-o", str(tmp_path / name), *more]) == 0
    serial, spread = (io.read_fields(tmp_path / name).fields["realizations"] for name in ("a.nc", "b.nc"))
    np.testing.assert_allclose([spread, io.open_ensemble(tmp_path / "c.zarr").realizations[:]], [serial] * 2, rtol=1e-6)
    assert serial.min() > 0


def iterated(solver, rng):
    """A posterior that is solved by iteration wherever it is sent."""
    if solver == "MagneticSolver":
        prior = ss.Prior(ss.icosphere(6), ss.PowerSpectrum(np.append(0, np.full(8, 1 / 8))))
        return prior.condition(ss.MagneticData(**places(rng, 40), radius=30_000.0, values=0.001, sigma=0.002))
    mesh, model = ss.icosphere(3), ss.Matern(range=8000.0)
    if solver == "MultigridSolver":
        return ss.Prior(mesh, model, iterative=True).condition(ss.PointData(**places(rng, 40), values=0.5, sigma=0.3))
    data = ss.PointData(**places(rng, 200), time=rng.integers(70, size=200), values=0.5, sigma=0.3)
    return ss.Prior(mesh, ss.SpaceTime(model, 3.0), times=np.arange(70)).condition(data)


@pytest.mark.filterwarnings("ignore::spde_sphere.ResolutionWarning")
@pytest.mark.parametrize("solver", ["MagneticSolver", "MultigridSolver", "StepwiseSolver"])
def test_an_iterated_ensemble_loses_a_worker_and_resumes_to_the_serial_one(solver, job, own_client, tmp_path, rng):
    field, path, client = iterated(solver, rng), tmp_path / "runs.zarr", own_client
    assert type(field.problem.solution.solver).__name__ == solver
    options, stream = {**job[1], "match": 1}, Ensemble.stream
    victim = next(iter(client.run(os.getpid).values()))

    def troubled(ensemble, parts, client):
        batches = stream(ensemble, parts, client)
        yield next(batches)
        os.kill(victim, signal.SIGKILL)
        yield from islice(batches, 3)
        raise KeyboardInterrupt

    with mock.patch.object(Ensemble, "stream", troubled), pytest.raises(KeyboardInterrupt):
        io.stream_ensemble(path, field, 6, batch=1, client=client, **options)
    assert io.open_ensemble(path).done == 4
    resumed = io.stream_ensemble(path, field, 6, client=client, **options)
    np.testing.assert_allclose(resumed.realizations[:], field.simulate(6, **options), atol=1e-6)
    assert victim not in client.run(os.getpid).values()
