from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import zarr
from scipy import special

import spde_sphere as ss
from spde_sphere import io
from spde_sphere.io import ensembles

AT = {"x": [1.5, 6.0, 30.0], "y": [2.0, 7.5, 30.0]}


@pytest.fixture(autouse=True)
def survey(in_empty_folder, rng):
    x, y = rng.uniform(0, 10, (2, 60))
    field = np.sin(x / 2) + np.cos(y / 3)
    tested = rng.integers(20, 50, 60)
    table = pd.DataFrame({"x": x, "y": y, "lead": np.exp(field + rng.normal(0, 0.1, 60)), "tested": tested})
    table = table.assign(zinc=field + rng.normal(0, 0.1, 60), ill=rng.binomial(tested, special.expit(field)))
    table.to_csv("s.csv", index=False)
    pd.DataFrame(AT).to_csv("at.csv", index=False)
    return pd.read_csv("s.csv")


def results(run, options, command="krige"):
    printed = run(f"{command} s.csv --at at.csv -o - {options}")
    return pd.read_csv(StringIO(printed.out)), printed.err


def test_with_no_option_it_is_the_library_s_krige_and_the_choice_can_be_saved(run):
    table, summary = results(run, "--value lead --quantiles 0.025,0.5 --above 2 --save-model m.json --report r.html")
    expected = ss.krige(io.read_points("s.csv", value="lead"))
    assert list(table) == ["x", "y", "mean", "std", "q0.025", "q0.5", "above_2"]
    columns = [*expected.predict(**AT), *expected.quantiles([0.025, 0.5], **AT), expected.exceedance(2.0, **AT)]
    np.testing.assert_allclose(table.to_numpy().T[2:], columns)
    assert f"RMSE {expected.validation.rmse:.4g}" in summary
    assert "std leaves the noise out" in summary
    assert Path("r.html").read_text().count("<img") == 3
    again, _ = results(run, "--value lead --model m.json")
    np.testing.assert_allclose(again["std"], table["std"])
    draws, _ = results(run, "--value lead --model m.json -n 2 --seed 4", "simulate")
    np.testing.assert_allclose(draws.to_numpy().T[2:], expected.sample(2, seed=4, **AT))


def test_the_format_of_the_output_does_not_change_the_realizations(run, monkeypatch):
    command = "simulate s.csv --value lead -n 3 --seed 1"
    run(f"{command} --save-model m.json -o r.vtu")
    expected = io.read_fields("r.vtu").fields["realizations"]
    monkeypatch.setattr(ensembles, "_LARGEST_BATCH", 2)
    run(f"{command} -o r.zarr")
    np.testing.assert_allclose(io.open_ensemble("r.zarr").realizations[:], expected, rtol=1e-6)
    assert expected.min() > 0 and io.load_model("m.json").choice.transforms[0] is not None
    zarr.open_group("r.zarr").update_attributes({"done": 2, "slot": 1})["realizations"][2] = 0  # as if it was killed
    run(f"{command} --model m.json -o r.zarr")
    stored = io.open_ensemble("r.zarr")
    np.testing.assert_allclose([stored.realizations[2], stored.mean], [expected[2], expected.mean(axis=0)], rtol=1e-6)


@pytest.mark.parametrize(
    ("option", "argument"),
    [("--nu 2", {"nu": 2.0}), ("--range 5", {"fixed": {"range": 5.0}}), ("--noise 0.1", {"noise": 0.1})],
)
def test_an_option_fixes_what_it_names_and_leaves_the_transform_and_the_calibration(option, argument, run):
    table, _ = results(run, f"--value lead {option} --save-model m.json")
    expected = ss.krige(io.read_points("s.csv", value="lead"), **argument)
    np.testing.assert_allclose([table["mean"], table["std"]], expected.predict(**AT), rtol=1e-6)
    choice = io.load_model("m.json").choice
    assert choice.transforms[0] is not None and choice.calibrations[0] is not None


def test_local_ellipses_keep_the_transform(run):
    table, _ = results(run, "--value lead --anisotropy local --spacing 1 --save-model m.json")
    np.testing.assert_allclose(table["mean"][:2], np.exp(np.sin([0.75, 3.0]) + np.cos([2 / 3, 2.5])), rtol=0.25)
    choice = io.load_model("m.json").choice
    assert choice.transforms[0] is not None and np.ptp(choice.model.anisotropy.angle) > 0


def test_limits_bound_the_map_and_its_quantiles(run, survey):
    survey.assign(cover=np.clip(50 + 60 * survey.zinc, 0, 100)).to_csv("s.csv", index=False)
    command = "--value cover --range 8 --variance 2500 --noise 5 --quantiles 0.001,0.999"
    free, bounded, above = (results(run, f"{command} {more}")[0] for more in ("", "--limits 0 100", "--limits 0 none"))
    assert free["q0.001"].min() < 0 and free["q0.999"].max() > 100
    assert (bounded["q0.001"].min(), bounded["q0.999"].max()) == (0, 100)
    assert above["q0.001"].min() == 0 and above["q0.999"].max() > 100


def test_a_known_mean_is_what_the_map_returns_to_far_from_the_data(run):
    table, summary = results(run, "--value zinc --mean 1.5 --range 5 --nu 2 --save-model m.json")
    assert table["mean"][2] == pytest.approx(1.5, abs=0.01) and "cross-validation" in summary
    assert results(run, "--value zinc --mean -1 --model m.json --spacing 1")[0]["mean"][2] == pytest.approx(
        -1, abs=0.01
    )


def test_a_model_that_was_saved_in_a_mild_month_maps_a_frosty_one(run, survey):
    survey.assign(april=6 + survey.zinc, january=survey.zinc - 3).to_csv("s.csv", index=False)
    april, _ = results(run, "--value april --save-model m.json")
    january, _ = results(run, "--value january --model m.json")
    np.testing.assert_allclose(january["mean"][:2], april["mean"][:2] - 9, atol=0.1)  # the places among the data


def test_a_slipped_decimal_point_is_named_by_its_line(run, survey):
    survey.loc[3, "zinc"], survey.loc[20, "zinc"] = np.nan, 40.0
    survey.to_csv("s.csv", index=False)
    _, summary = results(run, "--value zinc --range 8 --variance 1 --noise 0.1")
    assert "40 at s.csv, line 22, column 'zinc'" in summary


def test_a_whole_model_is_one_plain_matern_field(run):
    table, _ = results(run, "--value lead --range 5 --variance 2 --noise 0.3 --save-model m.json")
    prior = ss.Prior(ss.Plane(), ss.Matern(range=5.0, variance=2.0), trend="constant")
    expected = prior.condition(io.read_points("s.csv", value="lead", sigma=0.3)).predict(**AT)
    np.testing.assert_allclose([table["mean"], table["std"]], expected, rtol=1e-5)
    np.testing.assert_allclose(results(run, "--value lead --model m.json")[0], table)


def test_trials_give_proportions(run, survey):
    table, summary = results(run, "--value ill --trials tested --above 0.5")
    data = ss.PointData(x=survey.x, y=survey.y, values=survey.ill, likelihood=ss.Binomial(trials=survey.tested))
    expected = ss.krige(data)
    np.testing.assert_allclose(table["mean"], expected.predict(**AT).mean, rtol=1e-6)
    np.testing.assert_allclose(table["above_0.5"], expected.exceedance(0.5, noise=False, **AT), atol=1e-6)
    assert "proportion of ill" in summary


def test_a_second_variable_reaches_where_the_first_was_not_measured(run, survey):
    survey.assign(lead=survey.lead.where(survey.x < 4)).to_csv("s.csv", index=False)
    truth = np.exp(np.sin(6.0 / 2) + np.cos(7.5 / 3))
    table, _ = results(run, "--value lead --with zinc --transform log")
    assert table["mean"][1] == pytest.approx(truth, rel=0.2)
    assert table["std"][1] < 0.5 * results(run, "--value lead --transform log")[0]["std"][1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--value lead --covariate zinc", "at.csv"),
        ("--value lead --with lead", "lead"),
        ("--value lead --family poisson", "whole numbers"),
        ("--value ill --family poisson --trials tested", "--trials goes with --family binomial"),
        ("--value ill --trials tested --noise 1", "takes no --sigma and no --noise"),
        ("--value zinc --transform log", "above zero"),
        ("--value lead --limits 5 1", "limits"),
        ("--value lead --vertical-range 5", "name their column with --depth"),
        ("--value lead --times 3", "name its column of times with --time"),
    ],
)
def test_mistakes_are_named(options, message, run):
    assert message in run(f"krige s.csv --at at.csv -o - {options}", status=1).err
