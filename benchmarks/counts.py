"""Counts, zeros and detection limits: `krige` with no option on real surveys, and on many presences and absences."""

import numpy as np
import pandas as pd
from harness import data_file, measure, row, timed
from likelihoods import true_field
from scipy import stats

import spde_sphere as ss

SETS = {"gambia": ss.Binomial, "yelloweye": ss.NegativeBinomial, "fulmar": ss.Tweedie}
LEVELS = np.arange(0.005, 1, 0.01)  # twice the mean pinball loss at these is the CRPS
HELD_OUT = 3000


def located(table: pd.DataFrame) -> dict:
    covariates = table.drop(columns=["x", "y", "value", "test", "trials"], errors="ignore")
    return {"x": table.x, "y": table.y, "covariates": covariates}


def trials(table: pd.DataFrame) -> dict:
    return {"trials": table.trials.to_numpy()} if "trials" in table else {}


def scored(name: str) -> tuple[float, list[str]]:
    table = pd.read_csv(data_file(f"scoreboard/{name}.csv"))
    training, test = table[table.test == 0], table[table.test == 1]
    data = ss.PointData(**located(training), values=training.value, likelihood=SETS[name](**trials(training)))
    at, truth = located(test) | trials(test), test.value.to_numpy()
    ss.krige(data[:700])
    seconds, result = timed(lambda: ss.krige(data))
    gaps = truth - result.quantiles(LEVELS, **at)
    low, high = (1 - result.exceedance(each, **at) for each in (data.likelihood.just_below(truth), truth))
    uniformity = stats.kstest(np.random.default_rng(0).uniform(low, high), "uniform").pvalue
    crps = 2 * np.mean(gaps * (LEVELS[:, None] - (gaps < 0)))
    rmse = np.sqrt(np.mean((result.predict(**at).mean - truth) ** 2))
    return seconds, [f"{crps:.4g}", f"{rmse:.4g}", f"{uniformity:.2f}"]


def count_surveys() -> list[str]:
    """The test rows of each real set, with the p-value for their randomized quantile residuals being uniform."""
    runs = {name: measure(scored, name) for name in SETS}
    return [row(name, run, *run.answer) for name, run in runs.items()]


def simulated(count: int, kind: str) -> tuple[float, float]:
    """The time of `krige`, and the error of the mapped mean over the spread of the true one."""
    random = np.random.default_rng(0)
    points = random.random((count + HELD_OUT, 2))
    columns = random.normal(size=(6 if kind == "presences" else 1, len(points)))
    latent = true_field(points, random) + columns[0] / 2 - columns[-1] ** 2 / 3
    likelihood = {
        "presences": ss.Binomial(),
        "counts": ss.NegativeBinomial(shape=1.5),
        "catches": ss.Tweedie(power=1.5, dispersion=2.0),
    }[kind]
    data = ss.PointData(
        x=points[:, 0],
        y=points[:, 1],
        values=likelihood.sample(latent, random),
        covariates={f"covariate {index}": values for index, values in enumerate(columns)},
        likelihood=type(likelihood)(),
    )
    ss.krige(data[: 2100 if kind == "presences" else 700])
    seconds, result = timed(lambda: ss.krige(data[:count]))
    rest, truth = data[count:], likelihood.mean(latent[count:])
    mapped = result.predict(x=rest.x, y=rest.y, covariates=rest.covariates).mean
    return seconds, float(np.sqrt(np.mean((mapped - truth) ** 2)) / truth.std())


def many_counts() -> list[str]:
    """Counts and catches with one covariate, and presences and absences with six."""
    sizes = {"counts": 1500, "catches": 1500, "presences": 15_000}
    runs = {kind: measure(simulated, count, kind) for kind, count in sizes.items()}
    return [row(f"{sizes[kind]:,} {kind}", run, f"{run.answer:.2f}") for kind, run in runs.items()]


TABLES = {
    ("survey", "time and peak memory", "CRPS", "RMSE", "p of uniform residuals"): [count_surveys],
    ("simulated", "time and peak memory", "RMSE of the mean over its spread"): [many_counts],
}
