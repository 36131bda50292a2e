"""Station series: `krige` with no option at new stations and in gaps, and a large network over ten years."""

import numpy as np
import pandas as pd
from harness import data_file, measure, row, timed
from scipy import signal, special

import spde_sphere as ss

SETS = ("ozone", "german_pm10", "croatia")
LEVELS = np.arange(0.005, 1, 0.01)  # twice the mean pinball loss at these is the CRPS
RUN = 14  # days
DAYS_MAPPED_ALONE = 12


def read(name: str) -> pd.DataFrame:
    table = pd.read_csv(data_file(f"scoreboard/{name}.csv"), parse_dates=["time"])
    station = table.groupby(list(table.columns[:2])).ngroup()
    return table.assign(station=station, day=(table.time - table.time.min()).dt.days)


def located(table: pd.DataFrame, *, timed: bool = True) -> dict:
    covariates = table.iloc[:, 2:].drop(columns=["time", "value", "test", "station", "day"])
    where = {name: table[name] for name in table.columns[:2]}
    return where | {"time": table.time if timed else None, "covariates": covariates}


def kriged(training: pd.DataFrame, *, timed: bool = True) -> ss.Kriging:
    return ss.krige(ss.PointData(**located(training, timed=timed), values=training.value))


def losses(quantiles: np.ndarray, truth: pd.Series) -> pd.Series:
    """The CRPS of each value."""
    gaps = truth.to_numpy() - quantiles
    return pd.Series(2 * np.mean(gaps * (LEVELS[:, None] - (gaps < 0)), axis=0), truth.index)


def at_new_stations(name: str) -> tuple[float, list[str]]:
    table = read(name)
    test = table[table.test == 1]

    def work() -> tuple[ss.Kriging, np.ndarray]:
        result = kriged(table[table.test == 0])
        return result, result.quantiles([*LEVELS, 0.025, 0.975], **located(test))

    seconds, (result, quantiles) = timed(work)
    rmse = np.sqrt(np.mean((result.predict(**located(test)).mean - test.value) ** 2))
    covered = np.mean((quantiles[-2] <= test.value) & (test.value <= quantiles[-1]))
    crps = losses(quantiles[:-2], test.value).mean()
    return seconds, [f"{crps:.4g}", f"{covered:.1%}", f"{rmse:.3g}", f"{result.validation.rmse:.3g}"]


def new_stations() -> list[str]:
    """Whole stations of each real series are held out."""
    runs = {name: measure(at_new_stations, name) for name in SETS}
    return [row(name, str(run), *run.answer) for name, run in runs.items()]


def in_time(training: pd.DataFrame, hidden: pd.DataFrame) -> np.ndarray:
    """Straight lines through each station's record, with the normal spread that suits the hidden values best."""
    mean = pd.Series(training.value.mean(), hidden.index)
    for station, own in training.sort_values("day").groupby("station"):
        wanted = hidden.day[hidden.station == station]
        mean[wanted.index] = np.interp(wanted, own.day, own.value)
    spread = np.sqrt(np.pi / 2) * np.mean(np.abs(mean - hidden.value))
    return mean.to_numpy() + spread * special.ndtri(LEVELS)[:, None]


def gap_scores(name: str, length: int) -> list[float]:
    """The CRPS of the series and of lines in time; then of the series and of each day alone, on some of the days."""
    table = read(name).query("test == 0")
    chances = np.random.default_rng(0).random((table.station.max() + 1, table.day.max() + 1))
    is_hidden = chances[table.station, (table.day + table.station % length) // length] < 0.1
    training, hidden = table[~is_hidden], table[is_hidden]
    ours = losses(kriged(training).quantiles(LEVELS, **located(hidden)), hidden.value)
    days = np.unique(hidden.day)
    alone = []
    for day in days[np.linspace(0, len(days) - 1, DAYS_MAPPED_ALONE).astype(int)]:
        wanted, result = hidden[hidden.day == day], kriged(training[training.day == day], timed=False)
        alone.append(losses(result.quantiles(LEVELS, **located(wanted, timed=False)), wanted.value))
    by_day = pd.concat(alone)
    return [
        ours.mean(),
        losses(in_time(training, hidden), hidden.value).mean(),
        ours[by_day.index].mean(),
        by_day.mean(),
    ]


def gaps() -> list[str]:
    """Values of the training stations are hidden, and predicted in three ways."""
    kinds = {"a tenth at random": 1, f"runs of {RUN} days": RUN}
    return [
        row(name, kind, *(f"{score:.3g}" for score in gap_scores(name, length)))
        for name in SETS
        for kind, length in kinds.items()
    ]


def large_network(days: int, stations: int = 1000, new: int = 200) -> tuple[float, float]:
    """A tenth of the values are missing. The answer is the share of the new stations' values in their 95% intervals."""
    random = np.random.default_rng(0)
    x, y, height = random.uniform(0, 1000, (3, stations + new))
    root = np.linalg.cholesky(np.exp(-np.hypot(x - x[:, None], y - y[:, None]) / 200) + 0.1 * np.eye(len(x)))
    level, slope = random.normal(size=(2, days, 1))
    fresh = random.normal(size=(days, len(x))) @ root.T + 2 * level + slope * height / 1000
    season = 8 * np.cos(2 * np.pi * np.arange(days)[:, None] / 365.25)
    values = signal.lfilter([0.8], [1, -0.6], fresh, axis=0) + season + root @ random.normal(size=len(x)) - height / 150
    day, station = np.nonzero(random.random((days, stations)) > 0.1)
    dates = np.datetime64("2001-01-01") + day
    data = ss.PointData(
        x=x[station], y=y[station], time=dates, covariates={"height": height[station]}, values=values[day, station]
    )
    where = {"x": x[stations:], "y": y[stations:], "covariates": {"height": height[stations:]}}
    seconds, (low, high) = timed(lambda: ss.krige(data).quantiles([0.025, 0.975], **where))
    return seconds, float(np.mean((low < values[:, stations:]) & (values[:, stations:] < high)))


def ten_years() -> list[str]:
    """A large network, beside the same for half of the days."""
    half, whole = (measure(large_network, days) for days in (1825, 3650))
    notes = (
        f"{whole.seconds / half.seconds:.2g} times as long as half of the days; 95% intervals cover {whole.answer:.1%}"
    )
    return [row("`krige`: 1,000 stations by 3,650 days, predicted at 200 new stations", str(whole), notes)]


SIZES = [ten_years]
TABLES = {
    ("series", "time and peak memory", "CRPS", "95% cover", "RMSE", "RMSE claimed"): [new_stations],
    ("series", "hidden", "CRPS", "lines in time", "CRPS on 12 days", "each of those days alone"): [gaps],
}
