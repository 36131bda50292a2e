"""One run of a command, from its model to its files."""

import os
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from ..automatic.kriging import Kriging
from ..estimation.fit_result import FitResult
from ..fields.field import Field
from ..geometry.mesh import Mesh
from ..gis.requests import Request
from ..gis.subjects import Source, Subject
from ..gis.targets import Targets
from ..io.models import save_model
from ..models.base import Model
from ..observations.data import Data
from ..plot.datasets import sheet_of
from ..plot.panels import Sheet
from ..plot.reports import write_report
from ..simulation.histogram import Histogram
from ..support.progress import progress
from ..support.seeds import entropy
from ..support.types import Array
from . import ensembles
from .arguments import Options
from .conditioning import Settings, condition
from .destinations import Results
from .domains import describe
from .output import Output


class Job(Settings):
    """The model as far as it is known, the lines of the `summary`, and the `metadata` that files record."""

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self.summary: list[str] = []
        self.metadata: dict[str, object] = {"command": options.command, "input": options.data, "seed": options.seed}
        self.account: list[tuple[str, str]] = []  # that of `krige`, in the terms of the input file
        self.saved: Model | FitResult | Kriging | None = None  # what --save-model writes

    def condition(
        self, mesh: Mesh, data: Sequence[Data], mean: float | None, covariates: Sequence[str] = (), **prior_options: Any
    ) -> Field:
        """Fit whatever is unknown on this mesh, and condition. A `mean` of None is estimated."""
        known = {} if mean is None else {"mean": mean}
        found = condition(self, mesh, self.with_noise(data), self.trend_with(covariates, mean), known | prior_options)
        self.saved = found.fit or found.model
        if found.fit is not None and found.fit.sigma is not None:
            self.noise = found.fit.sigma
        self.summary.append(f"mesh: {describe(mesh)}, {mesh.n_vertices:,} vertices about {mesh.spacing:.3g} apart")
        self.summary.append(found.summary)
        self.metadata.update(found.metadata, noise=self.noise, mesh=describe(mesh), radius=mesh.radius, **known)
        return found.field

    def finish(
        self,
        source: Source,
        output: Output,
        label: str,
        *,
        moments: bool,
        histogram: Histogram | None = None,
        units: str | None = None,
    ) -> list[str]:
        """Compute and write the results, and return the summary. `units` serve data that state none."""
        options = self.options
        subject = Subject.of(source)
        units = units or subject.units
        label = (subject.quantity or "rate") if subject.is_rate else label
        matching = ensembles.matching(options, histogram) if options.count else ensembles.Matching()
        if matching:
            self.metadata.update(training=options.training, match=options.match, bounded=options.bounded)
        output.targets = output.targets.about(subject)
        if options.blank:
            output.targets = output.targets.informed(subject)
        request = Request(moments, options.quantiles, options.above)

        @lru_cache(maxsize=1)  # since a report shows the results that were written, unless they came in blocks
        def results_at(targets: Targets) -> Results:
            fields = targets.spread(self._compute(request, subject, targets, matching))
            attributes = request.attributes(label, units)
            return Results(
                fields,
                attributes,
                targets.steps,
                self.metadata,
                label,
                subject.data,
                targets.levels,
                output.depth_units,
            )

        if output.suffix == ".zarr":
            self.summary.append(ensembles.stream(options, subject, output, matching, self.metadata, units))
        elif output.regions is not None:
            self.summary.append(output.write_averages(subject.predictor, self.metadata))
        else:
            self.summary.append(output.write(map(results_at, progress(output.blocks(), "steps"))))
        self.summary += output.advice()
        if subject.is_rate:
            self.summary.append(f"all results are of the {label} itself, and leave out the noise of a measurement")
        elif options.command == "krige" and subject.kriging is None:
            self.summary.append("std is that of the field, and leaves out the noise; quantiles take it in")
        if options.save_model:
            self._save_model(options.save_model)
        if options.report:
            if output.destination is None:
                sheet = sheet_of(output.map_of_regions(source), subject.data)
            else:
                sheet = output.destination.sheet(results_at(output.shown))
            self._report(subject, sheet, label)
        return self.summary

    def _compute(
        self, request: Request, subject: Subject, targets: Targets, matching: ensembles.Matching
    ) -> dict[str, Array]:
        fields = request.compute(subject, targets.where)
        if count := self.options.count:
            self.metadata["seed"] = seed = entropy(self.options.seed)
            fields["realizations"] = ensembles.draw(self.options, subject, targets, seed, matching)
            self.summary.append(f"drew {count:,} realization{'s' * (count > 1)} with seed {seed}")
        return fields

    def _save_model(self, path: str) -> None:
        assert self.saved is not None
        sigma = self.options.noise if isinstance(self.saved, Kriging) else self.noise
        save_model(path, self.saved, sigma=sigma, metadata={"seed": self.metadata["seed"]})
        self.summary.append(f"wrote the model to {path}")

    def _report(self, subject: Subject, sheet: Sheet, label: str) -> None:
        options = self.options
        account = [("input", self.summary[0]), *(self.account or subject.account)]
        title = f"{label} from {os.path.basename(options.data)}"
        write_report(options.report, subject, sheet, title, account, list(dict.fromkeys(options.warnings)))
        self.summary.append(f"wrote the report to {options.report}")
