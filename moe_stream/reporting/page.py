"""One HTML page for a team. Intervals and weights are drawn in CSS, so that names stay text and wrap on a phone."""

import datetime
import math
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import resources

import jinja2

from moe_stream.chunks.schema import Schema
from moe_stream.reporting.charts import Chart
from moe_stream.reporting.findings import ReportText
from moe_stream.reporting.framing import Framing
from moe_stream.reporting.judges import JudgeDetails, gain_of, has_gain
from moe_stream.results.formatting import whole
from moe_stream.results.notes import Note
from moe_stream.text import printable
from moe_stream.version import __version__


@dataclass(frozen=True)
class Contents:
    """From the top of the page down."""

    findings: ReportText
    judges: JudgeDetails
    charts: Sequence[Chart] = ()
    forecast: Chart | None = None


@dataclass(frozen=True)
class Provenance:
    """`problems` say why some groups have no answer, and `reading` what was noticed in the files."""

    schema: Schema
    anytime: bool
    finite_pool: bool
    notes: Sequence[Note]
    problems: Sequence[str]
    reading: Sequence[str]


def render(contents: Contents, provenance: Provenance, title: str | None, framing: Framing) -> str:
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.filters["whole"] = whole
    environment.tests["infinite"] = math.isinf
    environment.tests["a_gain"] = has_gain
    findings, results = contents.findings, contents.findings.results
    return environment.from_string(resources.files(__package__).joinpath("report.html").read_text("utf-8")).render(
        title=title or findings.title,
        date=datetime.date.today(),
        findings=findings,
        first=results[0],
        n_labeled=sum(result.n_labeled for result in results),
        n_rows=sum(result.n_labeled + result.n_unlabeled for result in results),
        gain=gain_of(findings.compared or results),
        framing=framing,
        judges=contents.judges,
        forecast=contents.forecast,
        charts=contents.charts,
        provenance=provenance,
        schema=provenance.schema,
        warnings=[note for note in provenance.notes if note.serious],
        notes=[note.message for note in provenance.notes if not note.serious] + list(provenance.problems),
        version=__version__,
    )
