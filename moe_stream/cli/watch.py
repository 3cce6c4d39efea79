"""--watch and --until-width: answer again whenever the files change."""

import contextlib
import io
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import click

from moe_stream.accumulator import Accumulator
from moe_stream.cli import terminal
from moe_stream.cli.answers import conclude
from moe_stream.cli.inquiry import Inquiry
from moe_stream.cli.live import can_redraw, live
from moe_stream.cli.looks import Looks, Reading
from moe_stream.cli.options import Gate
from moe_stream.cli.queries import Query
from moe_stream.cli.replies import reply_to
from moe_stream.cli.request import Request
from moe_stream.cli.watched_files import WatchedFiles
from moe_stream.errors import InputError, MoeStreamError, NotEnoughDataError
from moe_stream.inference.catalog import DEFAULT_METHOD, ESTIMATORS, METHODS
from moe_stream.results.formatting import group_text
from moe_stream.results.ranking import Ranking
from moe_stream.results.result import answer_of
from moe_stream.text import listed, printable

POLL_SECONDS = 0.05
INTERRUPTED = 130


def follow(request: Request, inquiry: Inquiry, aim: float | None, gate: Gate, *, as_json: bool) -> None:
    """Follow the files until every interval is at most `aim` wide, or until Ctrl-C. Then print the result."""
    options, traits = inquiry.options, inquiry.traits
    if not METHODS[options["method"]].default:
        raise click.UsageError(f"--watch needs an anytime interval, and so goes with --method {DEFAULT_METHOD} only.")
    if aim is not None and options["alternative"] != "two-sided":
        raise click.UsageError("A one-sided interval has no width. Drop --alternative or --until-width.")
    if inquiry.particulars.pairs and as_json:
        raise click.UsageError("A watch prints a JSON line for each group, not each pair. Drop --pairs or --json.")
    inquiry = replace(inquiry, options=options | {"anytime": True})
    files = WatchedFiles(request, quantiles=traits.needs_grid, needs_covariates=traits.needs_covariates)
    looks, asked, started = Looks(aim), list[Query](), False
    with contextlib.suppress(KeyboardInterrupt), _shown(looks, files.paths, as_json=as_json) as show:
        while not looks.done:
            if not files.changed():
                time.sleep(POLL_SECONDS)
                continue
            try:
                with contextlib.redirect_stderr(io.StringIO()):  # A progress bar would tear the view.
                    state, notes = files.read()
                latest = inquiry.queries(state)
                readings = [reading for query in latest for reading in _readings(query, aim, gate)]
                asked, started = latest, True
                looks.add(readings, notes)
            except MoeStreamError as error:
                # Files that never read well most likely mean a mistyped name, and waiting will not mend that.
                if not (started or files.has_empty_file() or files.changed()):
                    raise
                looks.trouble = str(error)
            show()
    _conclude(looks, asked, gate, as_json=as_json, pairs=inquiry.particulars.pairs)


def _readings(query: Query, aim: float | None, gate: Gate) -> list[Reading]:
    subject = query.subject
    try:
        reply = reply_to(query, gate)
    except (NotEnoughDataError, InputError) as error:
        # More labels may mend even an InputError, such as a covariate that is constant in the first few.
        return [Reading(query.title, subject.n_labeled, problem=str(error))]
    result, plan = reply.result, None
    if isinstance(result, Ranking):
        return [
            Reading(group_text(r.group), r.n_labeled, r.result, None, r.problem or "", f"rank {r._ranks}", r.to_dict())
            for r in result.rows
        ]
    if aim is not None and isinstance(subject, Accumulator) and ESTIMATORS[query.call].has_plan:
        plan = answer_of(subject.plan, width=aim, **query.arguments)
    standing = f"gate: {reply.verdict}" if reply.verdict else ""
    return [Reading(query.title, result.n_labeled, result, plan, standing=standing, record=reply.records()[0])]


@contextlib.contextmanager
def _shown(looks: Looks, paths: Sequence[str], *, as_json: bool) -> Iterator[Callable[[], None]]:
    if as_json or not can_redraw():
        yield _Log(looks, as_json=as_json).write
    else:
        with live(looks, f"Watching {listed(paths, 3)}. Ctrl-C stops.") as redraw:
            yield redraw


class _Log:
    """One line for each answer that has changed, and each note when it first stands."""

    def __init__(self, looks: Looks, *, as_json: bool) -> None:
        self._looks, self._as_json = looks, as_json
        self._readings: dict[str, Reading] = {}
        self._notes: list[str] = []

    def write(self) -> None:
        looks = self._looks
        if looks.done:
            return  # The conclusion prints this look in full.
        for reading in looks.readings:
            before = self._readings.get(reading.title)
            if reading.result and not (before and before.record == reading.record):
                if self._as_json:
                    terminal.show_json(reading.record)
                else:
                    terminal.show(printable(reading.line(looks.aim)))
        notes = [f"waiting: {looks.trouble}"] * bool(looks.trouble) + [text for _, text in looks.remarks()]
        terminal.note(note for note in notes if note not in self._notes)
        self._readings, self._notes = {reading.title: reading for reading in looks.readings}, notes


def _conclude(looks: Looks, asked: Sequence[Query], gate: Gate, *, as_json: bool, pairs: bool) -> None:
    if not asked:
        raise InputError(looks.trouble or "Stopped before there were any rows to estimate from.")
    terminal.note(looks.notes)
    conclude(asked, Gate() if looks.trouble else gate, as_json=as_json, pairs=pairs)
    if looks.trouble:
        raise InputError(f"{looks.trouble} The result above is from before that.")
    if looks.aim is not None:
        terminal.tell(f"{'Reached' if looks.done else 'Stopped short of'} the aim, a width of {looks.aim:g}.")
        if not looks.done:
            raise click.exceptions.Exit(INTERRUPTED)
