"""From the options to a prior or posterior, and from there to realizations."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..estimation.fit import FitResult, fit
from ..fields.field import Field
from ..fields.prior import Prior
from ..geometry.mesh import Mesh
from ..io.ensembles import stream_ensemble
from ..io.models import load_model, save_model
from ..models.base import Model
from ..models.spde import Matern
from ..observations.data import Data
from ..simulation.histogram import Histogram
from ..support.errors import InputError
from ..support.seeds import entropy
from .options import Options, dask_client
from .output import Output


@dataclass
class Job:
    """One run: what the options say of the model, and what to tell and record."""

    options: Options
    summary: list[str] = field(default_factory=list)
    metadata: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        options = self.options
        self.model: Model | None = None
        self.noise: Any = options.noise
        self.trend: Any = "auto"
        self._result: FitResult | None = None
        self.fixed = {name: getattr(options, name) for name in ("range", "variance") if getattr(options, name)}
        if options.model:
            if self.fixed or options.nu:
                raise InputError("give --model, or --range, --variance and --nu; not both")
            self.model, saved, trend, _ = load_model(options.model)
            self.noise, self.trend = (
                saved if self.noise is None and not isinstance(saved, tuple) else self.noise,
                trend or "auto",
            )
        elif len(self.fixed) == 2:
            self.model = Matern(nu=options.nu or 1.0, **self.fixed)
        self.metadata.update(command=options.command, input=options.data, seed=options.seed)

    @property
    def length(self) -> float | None:
        """The range, if it is known before a fit."""
        known = getattr(self.model, "range", self.fixed.get("range"))
        return None if known is None else float(np.median(known))

    def condition(self, mesh: Mesh, data: list[Data], mean: Any, **prior_options: Any) -> Field:
        """Fit whatever is unknown, and condition. A `mean` of None is estimated."""
        data = [
            each.replace(sigma=self.noise) if each.sigma is None and self.noise is not None else each for each in data
        ]
        anisotropy, trend = getattr(self.options, "anisotropy", None), self.trend if mean is None else None
        prior_options["mean"] = 0.0 if mean is None else mean
        name = (
            f"level-{mesh.level} icosphere"
            if mesh.level is not None
            else "planar mesh"
            if mesh.radius is None
            else "spherical mesh"
        )
        self.summary.append(f"mesh: {name}, {mesh.n_vertices:,} vertices about {mesh.spacing:.3g} apart")
        if self.model is not None and all(each.sigma is not None for each in data) and not anisotropy:
            trend = "constant" if isinstance(trend, str) and trend == "auto" else trend
            result: Field = Prior(mesh, self.model, trend=trend, **prior_options).condition(*data)
            self.summary.append(f"model: {self.model}")
        elif self.options.model:
            raise InputError(
                f"{self.options.model} gives the model whole, so it takes --noise or --sigma, and no --anisotropy"
            )
        elif not data:
            raise InputError("with no data to fit, give --range and --variance, --model, or --training")
        else:
            if mean is None:
                del prior_options["mean"]
            fitted = fit(
                mesh, *data, nu=self.options.nu, fixed=self.fixed, anisotropy=anisotropy, trend=trend, **prior_options
            )
            self._result, self.model, result, trend = fitted, fitted.model, fitted.posterior, fitted.trend
            self.noise = self.noise if fitted.sigma is None else fitted.sigma
            self.summary.append("fitted: " + repr(fitted).split("\n  note:")[0])
        self.trend = trend
        parameters = {
            name: value for name in ("range", "variance", "nu") if np.isscalar(value := getattr(self.model, name, None))
        }
        named = trend if trend is None or all(isinstance(term, str) for term in trend) else "covariates"
        self.metadata.update(
            model=repr(self.model), **parameters, noise=self.noise, trend=named, mesh=name, radius=mesh.radius
        )
        if np.isscalar(mean):
            self.metadata["mean"] = mean
        return result

    def finish(
        self, source: Field, output: Output, label: str, *, moments: bool, histogram: Histogram | None = None
    ) -> list[str]:
        """Compute and write the results, and return the summary."""
        options, results = self.options, {}
        count = getattr(options, "count", 0)
        if count:
            settings = self._ensemble_settings(histogram)
            with dask_client(options.scheduler) as client:
                if output.suffix == ".zarr":
                    stream_ensemble(
                        options.output,
                        source,
                        count,
                        seed=options.seed,
                        client=client,
                        metadata=self.metadata,
                        **settings,
                    )
                    self.summary.append(f"wrote {count:,} realizations on the mesh to {options.output}")
                else:
                    self.metadata["seed"] = seed = entropy(options.seed)
                    fields = (source.simulate if settings else source.sample)(
                        count, seed=seed, client=client, **settings
                    )
                    results["realizations"] = (output.operator @ fields.T).T
                    self.summary.append(f"drew {count:,} realizations with seed {seed}")
        if output.suffix != ".zarr":
            self.summary.append(
                output.write({**(output.moments(source) if moments else {}), **results}, self.metadata, label)
            )
        if options.save_model and self.model is not None:
            saved: Model | FitResult = self._result or self.model
            save_model(options.save_model, saved, sigma=self.noise, metadata={"seed": self.metadata["seed"]})
            self.summary.append(f"wrote the model to {options.save_model}")
        return self.summary

    def _ensemble_settings(self, histogram: Histogram | None) -> dict[str, Any]:
        if histogram is None:
            if self.options.bounded:
                raise InputError("--bounded needs --training")
            return {}
        self.metadata.update(training=self.options.training, match=self.options.match, bounded=self.options.bounded)
        return {"histogram": histogram, "match": self.options.match, "bounds": self.options.bounded}
