from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import special, stats

import spde_sphere as ss
from spde_sphere import datasets, io
from spde_sphere.cli.arguments.sample import NAMES
from spde_sphere.datasets.samples import _SETS
from spde_sphere.datasets.waves import matern_series

made = cache(datasets.synthetic)


def truth_at(sample, name, *axes):
    where = {axis: xr.DataArray(sample.data[axis].to_numpy()) for axis in axes}
    return sample.truth[name].interp(where).to_numpy()


def test_the_waves_have_the_matern_correlation_and_persist_as_asked(rng):
    lags, draws = np.array([0.0, 0.2, 0.5, 1.0]), 1500
    points = np.outer(lags, [0.6, 0.0, 0.8])
    fields = np.array([matern_series(points, rng, range=1.0, steps=2, persistence=0.7) for _ in range(draws)])
    scaled = np.sqrt(8) * lags[1:]
    expected = np.outer([1.0, 0.7], [1.0, *scaled * special.k1(scaled)])
    assert np.mean(fields[:, :1, :1] * fields, axis=0) == pytest.approx(expected, abs=4 * np.sqrt(2 / draws))


@pytest.mark.parametrize("name", NAMES)
def test_a_set_follows_its_seed_and_says_that_it_is_synthetic(name, tmp_path):
    sample = made(name)
    assert sample.data.equals(datasets.synthetic(name).data)
    assert not sample.data.equals(datasets.synthetic(name, seed=1).data)
    truth = tmp_path / ("truth.shc" if name == "satellite" else "truth.nc")
    sample.write(tmp_path / "data.csv")
    sample.write_truth(truth)
    assert (tmp_path / "data.csv").read_text().startswith("# title: Synthetic")
    assert b"Synthetic" in truth.read_bytes() and "Synthetic" in repr(sample) + sample.data.attrs["title"]


def test_the_command_line_offers_every_set():
    assert list(NAMES) == list(_SETS)


@pytest.mark.parametrize(
    ("name", "file", "options"),
    [
        ("soil", "a.csv", {"value": "zinc", "covariates": ["river_distance", "soil"]}),
        ("stations", "a.csv", {"value": "temperature", "covariates": ["elevation"], "time": True}),
        ("survey", "a.csv", {"value": "fish", "covariates": ["water_depth"]}),
        ("record", "a.csv", {"time": True}),
        ("record", "a.nc", {"time": True}),
    ],
)
@pytest.mark.filterwarnings("ignore:.* rows with an empty")  # the gaps of the record
def test_a_written_set_reads_as_the_one_in_memory(name, file, options, tmp_path):
    made(name).write(tmp_path / file)

    def rows(source):
        data = io.read_points(source, **options)
        table = pd.DataFrame({**data.places.keywords, "time": data.time, "value": data.values})
        return table.sort_values(list(table), ignore_index=True)

    pd.testing.assert_frame_equal(rows(tmp_path / file), rows(made(name).data), check_dtype=False)


def test_soil_samples_are_skewed_and_scatter_about_the_truth():
    soil = made("soil")
    ratios = soil.data.zinc / truth_at(soil, "zinc", "x", "y")
    assert stats.skew(soil.data.zinc) > 1
    assert ratios.mean() == pytest.approx(1, abs=4 * 0.2 / np.sqrt(len(ratios))) and 0.16 < ratios.std() < 0.27


def test_stations_measure_the_truth_with_gaps():
    stations = made("stations")
    renamed = datasets.Synthetic(stations.data.rename(columns={"date": "time"}), stations.truth, "", 0)
    errors = stations.data.temperature - truth_at(renamed, "temperature", "time", "lon", "lat")
    assert 0.4 < errors.std() < 0.7  # 0.5, and what the grid misses of the terrain
    assert len(errors) / (50 * 60) == pytest.approx(0.92, abs=0.02)


def test_catches_follow_the_true_rate_and_are_often_zero():
    survey = made("survey")
    expected = survey.data.hours * truth_at(survey, "fish_per_hour", "x", "y")
    assert abs(survey.data.fish.sum() - expected.sum()) < 4 * np.sqrt(np.sum(expected + expected**2 / 3))
    assert 0.2 < np.mean(survey.data.fish == 0) < 0.6


def test_the_record_is_the_truth_with_noise_and_gaps():
    record = made("record")
    errors = record.data.anomaly - record.truth.anomaly
    assert float(errors.std()) == pytest.approx(0.2, abs=0.01) and record.truth.anomaly.notnull().all()
    assert 0.65 < errors.isnull().mean() < 0.85


def test_the_satellite_measures_the_written_truth(tmp_path):
    made("satellite").write(tmp_path / "swarm.csv")
    made("satellite").write_truth(tmp_path / "core.shc")
    table = pd.read_csv(tmp_path / "swarm.csv", comment="#")
    field = io.read_coefficients(tmp_path / "core.shc").field(lon=table.lon, lat=table.lat, radius=table.radius)
    errors = [data.values for data in io.read_swarm(tmp_path / "swarm.csv")] - np.reshape(field, (3, -1))
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(6.0, rel=4 / np.sqrt(2 * errors.size))


def test_mistakes_are_named(tmp_path):
    with pytest.raises(ss.InputError, match="one of 'soil'"):
        datasets.synthetic("meuse")
    with pytest.raises(ss.InputError, match="seed"):
        datasets.synthetic("soil", seed=-1)
    with pytest.raises(ss.InputError, match=r"one of \.csv"):
        made("soil").write(tmp_path / "soil.nc")
    assert not list(tmp_path.iterdir())
