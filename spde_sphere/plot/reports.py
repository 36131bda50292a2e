"""One page of HTML with the maps, the checks of the model, and the choices made. It needs no other file."""

from base64 import b64encode
from collections.abc import Sequence
from html import escape

import xarray as xr
from scipy.special import ndtri

from ..automatic.account import main_effects
from ..fields.effects import effects_of
from ..geometry.coordinates import EARTH_RADIUS
from ..gis.mapping import to_dataset
from ..gis.subjects import Source, Subject
from ..gis.systems import ReferenceSystem
from ..io.files import PathLike, checked_output, replacing
from ..support.errors import InputError
from ..support.version import VERSION
from . import charts
from .datasets import sheet_of
from .effects import effects_figure
from .evidence import VariogramComparison, validation_of
from .panels import Sheet, as_png
from .style import Figure, figure_of, literal, new_figure

REPORT_FORMATS = (".html", ".htm")

_DPI = 110
_DPI_OF_A_WIDE_MAP = 150  # at which one fills the page
_LEVELS = (0.5, 0.8, 0.95)
_LEAST_TAIL = 1e-9  # keeps the residual of a wild datum finite, at six
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"  # a browser then runs and fetches nothing
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff; }
body { max-width: 68em; margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere; }
h2 { margin-top: 1.6em; border-bottom: 1px solid #ccc; }
img { max-width: 100%; }
figure { margin: 1em 0; }
figcaption, footer { color: #555; font-size: 0.9em; }
th, td { text-align: left; vertical-align: top; padding: 0.15em 1.5em 0.15em 0; }
th { white-space: nowrap; }
.warning { border-left: 4px solid #d80; padding-left: 0.7em; }
"""


def report(source: Source, path: PathLike, *, maps: xr.Dataset | None = None, title: str = "") -> None:
    """Write one self-contained page with the maps, the cross-validation, the variogram and the choices made.

    Parameters
    ----------
    source
        The result of `krige` or `fit`, or a `Posterior`.
    path
        The file, ending in ``.html``.
    maps
        What `gis.to_dataset` gives for the same source; by default the mean and std around the data. A trend with
        covariates needs it.
    title
        The heading; by default the name of what was measured.
    """
    checked_output(path, REPORT_FORMATS)
    subject = Subject.of(source)
    sheet = sheet_of(to_dataset(source) if maps is None else maps, subject.data)
    write_report(path, subject, sheet, title or subject.quantity or "Kriging", subject.account)


def write_report(
    path: PathLike,
    subject: Subject,
    sheet: Sheet | None,
    title: str,
    account: Sequence[tuple[str, str]],
    warnings: Sequence[str] = (),
) -> None:
    """`report`, from its parts. Every text is escaped."""
    parts = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n<h1>{escape(title)}</h1>",
        *(f'<p class="warning">{escape(text)}</p>' for text in warnings),
        *([] if sheet is None else ["<h2>Maps</h2>", _maps(sheet)]),
        "<h2>Choices</h2>",
        _table(account),
        *_effects(subject),
        "<h2>Cross-validation</h2>",
        _validation(subject),
        "<h2>Variogram</h2>",
        _variogram(subject),
        f"<footer>Made with spde_sphere {VERSION}.</footer>\n</body>\n</html>\n",
    ]
    with replacing(path) as temporary:
        temporary.write_text("\n".join(parts), encoding="utf-8", errors="backslashreplace")


def _table(rows: Sequence[tuple[str, str]]) -> str:
    lines = (f"<tr><th>{escape(name)}</th><td>{escape(text)}</td></tr>" for name, text in rows)
    return "\n".join(["<table>", *lines, "</table>"])


def _figure(figure: Figure, name: str, caption: str, dpi: int = _DPI) -> str:
    image = f'<img alt="{escape(name)}" src="data:image/png;base64,{b64encode(as_png(figure, dpi)).decode()}">'
    return f"<figure>{image}<figcaption>{escape(caption)}</figcaption></figure>"


def _maps(sheet: Sheet) -> str:
    caption = "Coloured discs are the data, on the scale of their map. Black dots mark only their places."
    if any(panel.name == "std" for panel in sheet.panels()):
        caption += " The standard deviation is that of the field: it leaves out the noise of a new measurement."
    if sheet.view.has_bar_beside:
        return _figure(sheet.figure(), "maps", caption)
    return _figure(sheet.figure(columns=1), "maps", caption, _DPI_OF_A_WIDE_MAP)


def _effects(subject: Subject) -> list[str]:
    if subject.kriging is not None:
        found = main_effects(subject.kriging.members)
    else:
        problem = subject.field.problem
        found = [("the field", effect) for effect in effects_of(problem.solution)] if problem.data else []
    if not found:
        return []
    caption = (
        "How each covariate moves the result from its average, with a 95% interval. Beyond the range that is shown, a "
        "curve stays level and a straight response goes on."
    )
    return ["<h2>Effects of the covariates</h2>", _figure(effects_figure(found), "effects of the covariates", caption)]


def _validation(subject: Subject) -> str:
    try:
        held, method = validation_of(subject)
    except InputError as error:
        return f"<p>There is none: {escape(str(error))}.</p>"
    units = f" {subject.units}" if subject.units else ""
    rows = [
        ("method", method),
        ("rms error", f"{held.rmse:.4g}{units}; the values' own standard deviation is {held.observed.std():.4g}"),
        *((f"{level:.0%} intervals", f"hold {held.coverage(level):.1%} of the values") for level in _LEVELS),
    ]
    figure = new_figure(12.0, 4.0)
    first, second, third = figure.subplots(1, 3)
    name = subject.data.sites.variable if subject.data else None
    charts.cross_validation(held, label=name or "", ax=first).set_title("predictions")
    charts.calibration(held, ax=second).set_title("calibration")
    charts.residuals(ndtri(held.probabilities.clip(_LEAST_TAIL, 1 - _LEAST_TAIL)), ax=third).set_title("residuals")
    caption = (
        "Each value against what was predicted without it; how often the intervals hold it, where a curve below the "
        "diagonal means that they are too narrow; and its normal score in its predicted distribution."
    )
    return _table(rows) + "\n" + _figure(figure, "cross-validation and calibration", caption)


def _variogram(subject: Subject) -> str:
    try:
        comparison = VariogramComparison.of(subject)
    except InputError as error:
        return f"<p>There is none: {escape(str(error))}.</p>"
    ax = charts.variogram(comparison.empirical)
    ax.plot(comparison.distance, comparison.curve, color="C1", label="model, with the noise")
    radius = subject.field.mesh.radius
    unit = (
        ReferenceSystem.assumed(False, subject.crs).length_unit if radius is None else "km" * (radius == EARTH_RADIUS)
    )
    ax.set(xlabel=literal(f"distance ({unit})" if unit else "distance"), ylim=(0, 1.05 * ax.dataLim.y1 or None))
    ax.legend(loc="best")
    caption = (
        "The data less their trend, after any transform, in all directions. Dense clusters are thinned, and a series "
        "is taken at its fullest step. A likelihood heeds short distances most, so the curve may leave the points."
    )
    return _figure(figure_of(ax), "variogram", caption)
