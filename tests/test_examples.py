import importlib
import re
import sys

import numpy as np
import pytest
from PIL import Image
from reference import ROOT, rms, z_limit

from spde_sphere import io


@pytest.fixture
def example(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    return importlib.import_module


@pytest.fixture
def run(example, monkeypatch, tmp_path, capsys):
    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments), "--output", str(tmp_path)])
        example(name).main()
        assert np.std(Image.open(tmp_path / f"{name}.png")) > 10
        return capsys.readouterr().out

    return run


def after(text, words):
    return float(re.search(re.escape(words) + r"\D*?([\d.]+)", text)[1])


no_opengl = pytest.mark.filterwarnings("ignore:OpenGL is missing")


@no_opengl
def test_core_field_without_arguments_says_that_it_simulates(run, tmp_path):
    text = run("core_field", "--count", 40, "--level", 4)
    assert "synthetic" in text and 5.5 < after(text, "misfit of 40 realizations:") < 6.5
    assert after(text, "KS distance") < 0.01 and 85 < after(text, "cover the truth") < 95
    assert io.read_fields(tmp_path / "core_field.nc").fields["realizations"].shape == (40, 2562)


@no_opengl
def test_core_field_from_swarm(run, real):
    text = run("core_field", real / "swarm_a_2018.txt", "--training", real / "dynamo_snapshot.dat", "--count", 10)
    assert after(text, "misfit of the mean") < 5.2 and after(text, "KS distance") < 0.015
    assert 0.75 < after(text, "cannot see") < 1.25


@no_opengl
def test_spde_simulation(run):
    assert all(after(line, "within") < 0.02 for line in run("spde_simulation").splitlines()[:2])


def test_the_synthetic_study_shows_the_published_findings(example, real):
    module, count = example("core_synthetic"), 1000
    posterior, ensemble = module.study(real / "swarm_a_2018.txt", real / "dynamo_snapshot.dat", count, seed=1)
    assert 1.9 < rms(ensemble.residuals()) < 2.1
    assert np.max(np.abs(ensemble.mean - posterior.mean) / posterior.std) * np.sqrt(count) < z_limit(1891)
    correlation = module.degree_correlation(ensemble.mesh, ensemble.mean, ensemble.training[0])
    assert correlation[1:15].min() > 0.9 and correlation[22:].max() < 0.5
    spectra = ensemble.spectra()
    assert spectra.mean[20:].sum() < 0.05 * spectra.training[20:].sum()
    assert 0.9 < spectra.realizations[:, 20:].mean() / spectra.training[20:].mean() < 1.15  # the taper aliases in
    assert posterior.std.std() < 0.1 * posterior.std.mean()


def test_core_direct(run, real):
    text = run("core_direct", real / "dynamo_snapshot.dat", "--count", 100)
    assert 1.9 < after(text, "residuals") < 2.1 and after(text, "correlation") > 0.8


def test_core_swarm(run, real):
    text = run("core_swarm", real / "swarm_a_2018.txt", "--count", 20, "--level", 4)
    assert text.count("misfit") == 3 and after(text, "misfit") < 5.2


@pytest.mark.usefixtures("real")
def test_lithosphere(run):
    text = run("lithosphere", "--level", 6, "--degree", 40, "--places", 3000, "--altitude", 1200, "--count", 2)
    assert "synthetic" in text and after(text, "KS distance") <= 0.02 and 0.95 < after(text, "over the noise") < 1.05


@pytest.mark.filterwarnings("ignore::spde_sphere.ResolutionWarning")
def test_two_sources_runs_at_a_small_size(run):
    assert after(run("two_sources", "--level", 4, "--data", 300), "intervals: core") > 80


def test_two_sources_are_separated_with_honest_intervals(example):
    truth, joint, alone = example("two_sources").study(seed=3, count=600)
    for covered in joint.mesh.split(np.abs(truth - joint.mean) < 1.645 * joint.std).values():
        assert 0.85 <= covered.mean() <= 0.95
    core = joint.mesh.split(truth)["core"]
    assert rms(joint.mesh.split(joint.mean)["core"] - core) < rms(alone.mean - core)


def test_sst_infilling(run, real, tmp_path):
    text = run("sst_infilling", real / "hadsst4_2014_03.nc", real / "hadcrut5_uncertainty_2014_03.nc", "--members", 3)
    assert "1,341 cells observed, 2,592 filled" in text and 0.2 < after(text, "global mean") < 0.6
    assert io.read_fields(tmp_path / "sst_infilling.nc").fields["ensemble"].shape == (3, 1, 36, 72)


@pytest.mark.filterwarnings("ignore::spde_sphere.ResolutionWarning")
def test_sst_record_gains_from_other_months(run, real, tmp_path):
    text = run("sst_record", real / "ersst5_2010_2020.nc", "--years", 1, "--level", 3, "--cells", 60, "--members", 2)
    assert after(text, "together: RMSE") < 0.9 * after(text, "alone: RMSE") and after(text, "cover") > 0.9
    assert (tmp_path / "sst_record.zarr" / "ensemble").is_dir()


@pytest.mark.filterwarnings("ignore::spde_sphere.SpdeSphereWarning")
def test_secular_variation_resembles_chaos(run, real):
    files = real / "gvo_swarm_12month_sv.csv", real / "CHAOS-7_core.shc"
    text = run("secular_variation", *files, "--level", 3, "--last-year", 2016, "--every", 4)
    assert after(text, "misfit of the mean") < 1.5 and after(text, "to degree 12:") > 0.7


def test_ocean_temperature_is_accurate_and_calibrated(run, real):
    text = run("ocean_temperature", real / "argo_2016.csv")
    assert after(text, "rmse") <= 1.19 and 0.93 <= after(text, "coverage") <= 0.97


def test_loaloa(run, real):
    text = run("loaloa", real / "loaloa.csv", "--step", 0.2)
    assert 0.85 < after(text, "quantile residuals") < 1.15 and 0 < after(text, "probability,") < 5


def test_jura(run, real):
    text = run("jura", real / "jura_prediction.csv", real / "jura_validation.csv", "--step", 0.2)
    assert after(text, "with nickel and zinc: mean absolute error") <= 0.43 < after(text, "alone: mean absolute error")


@pytest.mark.filterwarnings("ignore::spde_sphere.ResolutionWarning")
@pytest.mark.filterwarnings("ignore::spde_sphere.FitWarning")  # the layers there are all but straight
def test_marmousi_on_a_corner(run, real, tmp_path):
    corner = np.loadtxt(real / "marmousi.txt")[:24, :36]
    np.savetxt(tmp_path / "corner.txt", corner)
    np.savetxt(tmp_path / "cells.txt", np.random.default_rng(0).permutation(corner.size)[: corner.size // 10])
    text = run("marmousi", tmp_path / "corner.txt", tmp_path / "cells.txt")
    isotropic, local = (re.findall(name + r" +([\d.]+)", text) for name in ("isotropic", "local ellipses"))
    assert len(local) == 2
    assert all(float(better) > max(float(plain), 0.9) for plain, better in zip(isotropic, local, strict=True))
