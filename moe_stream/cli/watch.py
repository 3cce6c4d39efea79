"""--watch and --until-width: answer again whenever the files change."""

import contextlib
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import click

from moe_stream.accumulator import Accumulator
from moe_stream.cli import terminal
from moe_stream.cli.live import can_redraw, live
from moe_stream.cli.looks import Look, Looks
from moe_stream.cli.printout import conclude
from moe_stream.errors import InputError, MoeStreamError, NotEnoughDataError, UsageError
from moe_stream.feeding.watch.files import WatchedFiles
from moe_stream.gates import NO_GATE, Gate
from moe_stream.inference.catalog import DEFAULT_METHOD, ESTIMATORS
from moe_stream.question import Call, Question
from moe_stream.reading.spec import InputSpec
from moe_stream.results.formatting import group_text
from moe_stream.results.notes import READING
from moe_stream.results.ranking import Ranking
from moe_stream.results.result import answer_of
from moe_stream.text import listed, printable

POLL_SECONDS = 0.05
INTERRUPTED = 130


def follow(spec: InputSpec, name: str, given: dict[str, Any], gate: Gate, *, as_json: bool) -> None:
    """Follow the files until every interval is at most --until-width wide, or until Ctrl-C. Then print the result."""
    aim = given.get("until_width")
    if spec.scheduler is not None:
        raise UsageError("--watch follows the files on this machine. Leave out --scheduler.")
    if given["method"] != DEFAULT_METHOD:
        raise UsageError(f"--watch needs an anytime interval, and so goes with --method {DEFAULT_METHOD} only.")
    question = Question.of(name, given | {"anytime": True})
    if aim is not None and given["alternative"] != "two-sided":
        raise UsageError("A one-sided interval has no width. Drop --alternative or --until-width.")
    if question.lists_pairs and as_json:
        raise UsageError("A watch prints a JSON line for each group, not each pair. Drop --pairs or --json.")
    files, looks, calls = WatchedFiles(spec, question.purpose), Looks(aim), list[Call]()
    with contextlib.suppress(KeyboardInterrupt), _shown(looks, files.paths, as_json=as_json) as show:
        started = False
        while not looks.done:
            if not files.changed():
                time.sleep(POLL_SECONDS)
                continue
            try:
                state, notes = files.read()
                new_calls = question.calls(state)
                latest = [look for call in new_calls for look in _looks(call, aim, gate)]
                calls, started = new_calls, True
                looks.add(latest, notes)
            except UsageError:
                raise
            except MoeStreamError as error:
                # Files that never read well most likely mean a mistyped name, and waiting will not fix that.
                if not (started or files.has_empty_file() or files.changed()):
                    raise
                looks.trouble = str(error)
            show()
    _conclude(looks, calls, gate, as_json=as_json, pairs=question.lists_pairs)


def _looks(call: Call, aim: float | None, gate: Gate) -> list[Look]:
    subject = call.subject
    try:
        answer = call.answer(gate)
    except (NotEnoughDataError, InputError) as error:
        # More labels may fix even an InputError, such as a covariate that is constant in the first few.
        return [Look(call.title, subject.n_labeled, problem=str(error))]
    result, plan = answer.result, None
    if isinstance(result, Ranking):
        return [
            Look(group_text(r.group), r.n_labeled, r.result, None, r.problem or "", f"rank {r._ranks}", r.to_dict())
            for r in result.rows
        ]
    if aim is not None and call.together:
        plan = call.together.plans(aim)[call.keys["group"]]
    elif aim is not None and isinstance(subject, Accumulator) and ESTIMATORS[call.method].has_plan:
        plan = answer_of(subject.plan, width=aim, **call.arguments)
    standing = f"gate: {answer.verdict}" if answer.verdict else ""
    return [Look(call.title, result.n_labeled, result, plan, standing=standing, record=answer.records()[0])]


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
        self._latest: dict[str, Look] = {}
        self._notes: list[str] = []

    def write(self) -> None:
        looks = self._looks
        if looks.done:
            return  # The conclusion prints this look in full.
        for look in looks.latest:
            before = self._latest.get(look.title)
            if look.result and not (before and _answer_in(before) == _answer_in(look)):
                if self._as_json:
                    terminal.show_json(look.record)
                else:
                    terminal.show(printable(look.line(looks.aim)))
        notes = [f"waiting: {looks.trouble}"] * bool(looks.trouble) + [text for _, text in looks.all_notes()]
        terminal.note(note for note in notes if note not in self._notes)
        self._latest, self._notes = {look.title: look for look in looks.latest}, notes


def _answer_in(look: Look) -> dict[str, Any]:
    """A note from reading, such as one on half a line, does not make a new answer."""
    return look.record | {"notes": [note for note in look.record.get("notes", ()) if note["code"] != READING]}


def _conclude(looks: Looks, calls: Sequence[Call], gate: Gate, *, as_json: bool, pairs: bool) -> None:
    if not calls:
        raise InputError(looks.trouble or "Stopped before there were any rows to estimate from.")
    terminal.note(looks.notes)
    conclude(calls, NO_GATE if looks.trouble else gate, as_json=as_json, pairs=pairs)
    if looks.trouble:
        raise InputError(f"{looks.trouble} The result above is from before that.")
    if looks.aim is not None:
        terminal.tell(f"{'Reached' if looks.done else 'Stopped short of'} the aim, a width of {looks.aim:g}.")
        if not looks.done:
            raise click.exceptions.Exit(INTERRUPTED)
