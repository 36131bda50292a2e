"""Map ocean temperature from Argo floats with nothing set by hand, and score it on every tenth row.

python examples/ocean_temperature.py argo_2016.csv
"""

import matplotlib.pyplot as plt
import numpy as np
from _shared import parser

import spde_sphere as ss
from spde_sphere import io, plot


def main() -> None:
    """Run the example."""
    arguments = parser(__doc__)
    arguments.add_argument("data")
    arguments.add_argument("--value", default="temp100")
    arguments.add_argument("--level", type=int, default=7)
    options = arguments.parse_args()
    data, mesh = io.read_points(options.data, value=options.value), ss.icosphere(level=options.level)
    held = np.arange(len(data)) % 10 == 0

    result = ss.fit(mesh, data[~held])
    print(result)
    posterior = result.posterior
    mean, std = posterior.predict(lon=data.lon[held], lat=data.lat[held])
    test = ss.Validation(data.values[held], mean, np.hypot(std, result.sigma))
    print(f"{held.sum():,} held-out rows:", ", ".join(f"{name} {value:.3f}" for name, value in test.scores.items()))
    average = posterior.average(ss.Box(west=-170, east=-120, south=-5, north=5))
    print(f"average over the Nino 3.4 box: {average.mean:.2f} +- {average.std:.2f}")

    figure, informed = plt.figure(figsize=(13, 8.5), layout="constrained"), posterior.explained_variance > 0.25
    maps = {
        "mean, where data constrain it": np.where(informed, posterior.mean, np.nan),
        "standard deviation": posterior.std,
    }
    for k, (title, field) in enumerate(maps.items()):
        plot.mollweide(mesh, field, title=title, label="°C", ax=figure.add_subplot(2, 2, k + 1, projection="mollweide"))
    plot.variogram(
        ss.fit_variogram(ss.variogram(data[~held], max_distance=1500), ss.Matern), ax=figure.add_subplot(2, 2, 3)
    )
    plot.calibration(test, ax=figure.add_subplot(2, 2, 4))
    plot.save(figure, options.output / "ocean_temperature.png")
    print(f"wrote {options.output / 'ocean_temperature.png'}")


if __name__ == "__main__":
    main()
