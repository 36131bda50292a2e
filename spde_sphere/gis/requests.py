"""The quantities that a map can hold, and their names."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..geometry.sites import Located
from ..support import checks
from ..support.types import Array, Seed
from .subjects import Subject


@dataclass(frozen=True)
class Request:
    """The quantities wanted: the mean and `std`, `quantiles`, the chances of values `above` some, and realizations."""

    moments: bool = True
    quantiles: Sequence[float] = ()
    above: Sequence[float] = ()
    count: int = 0
    seed: Seed = None

    def __post_init__(self) -> None:
        for name in ("quantiles", "above"):
            object.__setattr__(
                self, name, list(dict.fromkeys(checks.finite(name, getattr(self, name)).ravel().tolist()))
            )
        levels = np.array(self.quantiles)
        checks.require("quantiles", levels, (levels > 0) & (levels < 1), "between 0 and 1")
        checks.integer("count", self.count, 0)

    def __len__(self) -> int:
        """The number of maps."""
        return 2 * self.moments + len(self.quantiles) + len(self.above) + self.count

    def compute(self, subject: Subject, where: Located) -> dict[str, Array]:
        """The quantities by name, with the places on their last axes."""
        predictor, noise = subject.predictor, not subject.is_rate
        results: dict[str, Array] = {}
        if self.moments:
            results["mean"], results["std"] = predictor.predict(**where)
        if self.quantiles:
            found = predictor.quantiles(self.quantiles, noise=noise, **where)
            results.update(zip(map(_quantile_name, self.quantiles), found, strict=True))
        for threshold in self.above:
            results[_chance_name(threshold)] = predictor.exceedance(threshold, noise=noise, **where)
        if self.count:
            results["realizations"] = predictor.sample(self.count, seed=self.seed, noise=False, **where)
        return results

    def attributes(self, quantity: str | None, units: str | None) -> dict[str, dict[str, str]]:
        """CF's long name and units for every result."""
        measured = quantity or "the field"
        stated = {"units": units} if units else {}
        descriptions = {
            "mean": f"mean of {measured}",
            "std": f"standard deviation of {measured}, without the noise of a measurement",
            "realizations": f"realizations of {measured}",
            **{_quantile_name(level): f"{100 * level:g}% quantile of {measured}" for level in self.quantiles},
        }
        chances = {
            _chance_name(threshold): {"long_name": f"probability of {measured} above {threshold:.12g}", "units": "1"}
            for threshold in self.above
        }
        return {name: {"long_name": text, **stated} for name, text in descriptions.items()} | chances


def _quantile_name(level: float) -> str:
    return f"q{np.format_float_positional(level)}"


def _chance_name(threshold: float) -> str:
    return f"above_{threshold:.12g}"
