"""One HTML page for a team. Intervals and weights are drawn in CSS, so that names stay text and wrap on a phone."""

import datetime
import math
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import resources

import jinja2
from markupsafe import Markup

from moe_stream.chunks.schema import Schema
from moe_stream.reporting.charts import Chart
from moe_stream.reporting.findings import ExpertDetails, ReportText
from moe_stream.reporting.forecast import Curve, width_plot
from moe_stream.reporting.sections import PLAIN, Unit
from moe_stream.results.formatting import whole
from moe_stream.results.notes import Note
from moe_stream.text import printable
from moe_stream.version import __version__

COLORS = ("#1660b8", "#c2570c", "#17806d", "#8a4fbf", "#b8336a", "#7a6a00")
GREY = "#78828d"


@dataclass(frozen=True)
class Contents:
    """From the top of the page down. `unit` is that of the curves' widths."""

    findings: ReportText
    experts: ExpertDetails
    curves: Sequence[Curve] = ()
    unit: Unit = PLAIN
    charts: Sequence[Chart] = ()


@dataclass(frozen=True)
class Provenance:
    """`remarks` are notes with no code: on the files that were read, and on groups that have no answer."""

    schema: Schema
    anytime: bool
    finite_pool: bool
    notes: Sequence[Note]
    remarks: Sequence[str]


def render(contents: Contents, provenance: Provenance, title: str | None) -> str:
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.filters["whole"] = whole
    environment.tests["infinite"] = math.isinf
    findings, curves, results = contents.findings, contents.curves, contents.findings.results
    colors = COLORS if provenance.schema.group_key else (COLORS[0], GREY)
    sizes = [(8.4, 3.0), (3.6, 2.8)] if curves else []
    return environment.from_string(resources.files(__package__).joinpath("report.html").read_text("utf-8")).render(
        title=title or findings.title,
        date=datetime.date.today(),
        findings=findings,
        first=results[0],
        n_labeled=sum(result.n_labeled for result in results),
        n_rows=sum(result.n_labeled + result.n_unlabeled for result in results),
        effective_labels=sum(result.effective_labels for result in results),
        experts=contents.experts,
        charts=contents.charts,
        provenance=provenance,
        schema=provenance.schema,
        warnings=[note for note in provenance.notes if note.serious],
        notes=[note.message for note in provenance.notes if not note.serious] + list(provenance.remarks),
        legend=list(zip((curve.name for curve in curves), colors, strict=False)),
        plots=[Markup(width_plot(curves, colors, inches, contents.unit)) for inches in sizes],
        version=__version__,
    )
