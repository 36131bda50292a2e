"""`krige` with no option: on real data beside GPBoost, inside wide gaps, at depths, and on a million points."""

import numpy as np
import pandas as pd
from harness import data_file, measure, random_places, row, timed
from scipy import special
from scipy.spatial import cKDTree

import spde_sphere as ss

SMALL = ("meuse", "jura", "sic2004", "sic2004_release", "sic97", "kola", "na_rainfall")
LARGE = ("us_precip", "station_tmax", "glacier", "quakes", "lucas", "argo", "rio", "airs", "baja")
LEVELS = np.arange(0.005, 1, 0.01)  # twice the mean pinball loss at these is the CRPS
INTERVALS = (0.25, 0.75, 0.025, 0.975)
MOST_EXACT = 1000  # data, above which GPBoost takes 20 Vecchia neighbours
SHARE_OF_GAPS = 0.15
# The sides of the blocks that are cut out, in degrees. Those of rio are strips as wide as its flight lines are apart.
GAPS = {"baja": (0.5, 0.5), "argo": (10.0, 10.0), "rio": (0.0095, 360.0)}
DEPTHS = {"temp100": 100.0, "temp150": 150.0, "temp200": 200.0}


def split(name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    table = pd.read_csv(data_file(f"scoreboard/{name}.csv"))
    return table[table.test == 0], table[table.test == 1]


def covariates(table: pd.DataFrame) -> pd.DataFrame:
    return table.iloc[:, 2:].drop(columns=["value", "test"])


def places(table: pd.DataFrame) -> dict[str, pd.Series]:
    return {name: table[name] for name in table.columns[:2]}


def scored(truth: pd.Series, mean: np.ndarray, quantiles: np.ndarray) -> dict[str, float]:
    """`quantiles` are those at LEVELS and then at INTERVALS."""
    gaps = truth.to_numpy() - quantiles
    inner, outer = (np.mean((low >= 0) & (high <= 0)) for low, high in gaps[len(LEVELS) :].reshape(2, 2, -1))
    losses = gaps[: len(LEVELS)] * (LEVELS[:, None] - (gaps[: len(LEVELS)] < 0))
    return {"rmse": np.sqrt(np.mean((mean - truth) ** 2)), "crps": 2 * losses.mean(), "50": inner, "95": outer}


def predicted(result: ss.Kriging, **at: object) -> tuple[np.ndarray, np.ndarray]:
    return result.predict(**at).mean, result.quantiles([*LEVELS, *INTERVALS], **at)


def kriged(training: pd.DataFrame, test: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    result = ss.krige(ss.PointData(**places(training), values=training.value, covariates=covariates(training)))
    return predicted(result, **places(test), covariates=covariates(test))


def load_kernels() -> None:
    where = random_places(700)
    ss.krige(ss.PointData(**where, values=np.sin(where["lat"] / 9)), nu=1, scales=1).sample(**where)


def ours(name: str) -> tuple[float, dict[str, float]]:
    training, test = split(name)
    load_kernels()
    return timed(lambda: scored(test.value, *kriged(training, test)))


def peer(name: str, nu: float) -> tuple[float, dict[str, float]]:
    """Maximum likelihood with an unknown constant and linear covariates, on chordal distances on the sphere."""
    import gpboost

    def points(table: pd.DataFrame) -> np.ndarray:
        if "x" in table:
            return table[["x", "y"]].to_numpy(float)
        lon, lat = np.radians(table[["lon", "lat"]].to_numpy().T)
        return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])

    def terms(table: pd.DataFrame) -> np.ndarray:
        return np.column_stack([np.ones(len(table)), covariates(table)])

    def work() -> dict[str, float]:
        options = {"gp_approx": "vecchia", "num_neighbors": 20} if len(training) > MOST_EXACT else {}
        model = gpboost.GPModel(gp_coords=points(training), cov_function="matern", cov_fct_shape=nu, **options)
        model.fit(y=training.value.to_numpy(float, copy=True), X=terms(training))
        found = model.predict(gp_coords_pred=points(test), X_pred=terms(test), predict_var=True)
        normal = special.ndtri([*LEVELS, *INTERVALS])[:, None]
        return scored(test.value, found["mu"], found["mu"] + normal * np.sqrt(found["var"]))

    training, test = split(name)
    return timed(work)


def beside_gpboost(names: tuple[str, ...]) -> list[str]:
    """GPBoost makes one fit and prediction, with nu = 0.5."""
    rows, ratios = [], []
    for name in names:
        run, other = measure(ours, name, repeats=1), measure(peer, name, 0.5, repeats=1)
        errors = (f"{run.answer[key]:.4g} / {other.answer[key]:.4g}" for key in ("crps", "rmse"))
        covers = (f"{run.answer[key]:.1%} / {other.answer[key]:.1%}" for key in ("50", "95"))
        ratios.append(run.seconds / other.seconds)
        rows.append(row(name, f"{len(split(name)[0]):,}", *errors, *covers, f"{run.seconds:.2g} / {other.seconds:.2g}"))
    return [*rows, row("geometric mean of the ratios", *[""] * 5, f"{np.exp(np.mean(np.log(ratios))):.2f}")]


def small_sets() -> list[str]:
    """The scoreboard's sets of up to 1,400 data."""
    return beside_gpboost(SMALL)


def large_sets() -> list[str]:
    """The scoreboard's sets of 5,000 to 75,000 data."""
    return beside_gpboost(LARGE)


def wide_gaps() -> list[str]:
    """Blocks or whole lines are cut out of the training rows, and scored in thirds by their distance from the rest."""
    rows = []
    for name, sides in GAPS.items():
        table = split(name)[0]
        cells = np.unique(table[["lon", "lat"]].to_numpy() // sides, axis=0, return_inverse=True)[1].ravel()
        is_cut = (np.random.default_rng(0).random(cells.max() + 1) < SHARE_OF_GAPS)[cells]
        training, test = table[~is_cut], table[is_cut]
        mean, quantiles = kriged(training, test)
        points = [ss.nodes(**places(each)).points for each in (training, test)]
        thirds = np.array_split(np.argsort(cKDTree(points[0]).query(points[1])[0]), 3)
        covers = (scored(test.value.iloc[part], mean[part], quantiles[:, part])["95"] for part in thirds)
        found = scored(test.value, mean, quantiles)
        errors = (f"{found[key]:.4g}" for key in ("crps", "rmse"))
        rows.append(row(name, f"{len(test):,}", *errors, *(f"{each:.1%}" for each in covers)))
    return rows


def profiles(hidden: tuple[str, ...], used: tuple[str, ...]) -> tuple[float, dict[str, float]]:
    """Argo's temperatures of the `used` columns. In the test rows the `hidden` ones are left out, the first scored."""
    table = pd.read_csv(data_file("argo_2016.csv"))
    is_test = pd.read_csv(data_file("scoreboard/argo.csv")).test == 1
    rows = table.assign(test=is_test).melt(["lon", "lat", "test"], used)
    rows = rows[~(rows.test & rows.variable.isin(hidden))]
    data = ss.PointData(**places(rows), depth=rows.variable.map(DEPTHS), values=rows.value)
    at = {**places(table[is_test]), "depth": DEPTHS[hidden[0]]}
    load_kernels()
    return timed(lambda: scored(table[hidden[0]][is_test], *predicted(ss.krige(data), **at)))


def depths() -> list[str]:
    """Argo at 100, 150 and 200 m as one data set."""
    cases = {
        "150 m, between a float's other two depths": (("temp150",), tuple(DEPTHS)),
        "100 m, with whole floats hidden": (tuple(DEPTHS), tuple(DEPTHS)),
        "100 m, from the data at 100 m alone": (("temp100",), ("temp100",)),
    }
    runs = {label: measure(profiles, *case, repeats=1) for label, case in cases.items()}
    return [
        row(label, run, f"{run.answer['crps']:.4g}", f"{run.answer['rmse']:.4g}", f"{run.answer['95']:.1%}")
        for label, run in runs.items()
    ]


def many_points(count: int) -> tuple[float, float]:
    """Waves of many lengths with noise, mapped at as many places. The answer is the RMSE against the truth."""
    random = np.random.default_rng(0)
    waves = random.normal(size=(3, 40)) * np.geomspace(2, 400, 40)
    sizes = np.linalg.norm(waves, axis=0) ** -0.5

    def truth(where: dict[str, np.ndarray]) -> np.ndarray:
        directions = ss.nodes(**where).points / ss.EARTH_RADIUS
        return sum(size * np.sin(directions @ wave + size) for wave, size in zip(waves.T, sizes, strict=True))

    where, targets = random_places(count), random_places(count, seed=1)
    data = ss.PointData(**where, values=truth(where) + random.normal(0, 0.1, count))
    load_kernels()
    seconds, (mean, _) = timed(lambda: ss.krige(data).predict(**targets))
    return seconds, float(np.sqrt(np.mean((mean - truth(targets)) ** 2)))


def a_million_points() -> list[str]:
    """`krige` and the map with its `std`, beside the same for a tenth of the points."""
    tenth, whole = (measure(many_points, count) for count in (100_000, 1_000_000))
    note = f"{whole.seconds / tenth.seconds:.1f} times as long as a tenth of both; RMSE {whole.answer:.3f}, noise 0.1"
    return [row("`krige` on a million points, and the map with `std` at a million places", whole, note)]


SIZES = [a_million_points]
TABLES = {
    ("set", "data", "CRPS", "RMSE", "50% cover", "95% cover", "seconds"): [small_sets, large_sets],
    ("cut out of", "targets", "CRPS", "RMSE", "95% cover, nearest third", "middle", "farthest"): [wide_gaps],
    ("predicted", "time and peak memory", "CRPS", "RMSE", "95% cover"): [depths],
}
