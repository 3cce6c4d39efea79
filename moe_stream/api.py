"""What the commands do, one call each: `read`, `sample`, `report` and `gate`. Keywords are the flags' names."""

import os
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from moe_stream import keywords
from moe_stream.accumulator import Accumulator
from moe_stream.campaign.campaign import Campaign
from moe_stream.config import Config
from moe_stream.errors import InputError, StateError, UsageError
from moe_stream.feeding.decisions import gather_by_decision, grouped_by_decision
from moe_stream.feeding.inputs import Gathered, Purpose, add_reading_notes, gather
from moe_stream.gates import Gate, worst
from moe_stream.grouped import Grouped
from moe_stream.keywords import finite_number, in_keywords, speaking_of_keywords
from moe_stream.labeling.sample import draw_sheet
from moe_stream.labeling.sheet import Sheet
from moe_stream.question import Question, answers_to, notes_of
from moe_stream.reading.spec import InputSpec
from moe_stream.results.notes import Note, warn_of
from moe_stream.states import EitherState
from moe_stream.storage.files import write_atomic
from moe_stream.store import store_of


def read(inputs: Any, *, into: Accumulator | Grouped | None = None, **flags: Any) -> Any:
    """An `Accumulator`, or with `by` a `Grouped`, of tables, logs, folders, states, campaigns or data frames.

    `inputs` is one of those, or a list. The keywords are the flags of `moe-stream update`, with underscores:

    - `label`, `experts`, `id`, `by`, `cluster` and the other roles take names or patterns. `experts=[]` is no experts.
    - `join` is a list, or a dict by name, of paths or data frames. Their columns are added by `id`.
    - `map`, `map_in`, `rename`, `extract` and `levels` are dicts, and `where` is a condition or a list of them.
    - `decision` and `threshold` group the rows by a classifier's decision, for `classifier()`.

    With `into`, the rows are added to that state, wholly or not at all, and it is returned. A row that it has had
    before gives only its label. What was noticed while reading is among the `notes` of the state's answers.

    >>> state = read({"gold": ["yes", "no", None], "judge": [0.9, 0.2, 0.7]}, label="gold", experts="judge")
    >>> state.n_labeled, state.n_unlabeled
    (2, 1)
    """
    with speaking_of_keywords():
        flags, from_config = _with_config("read", flags, (*keywords.INPUT, "decision", "threshold"))
        state_columns = () if into is None else store_of(_checked_state(into, "into=")).schema.names
        spec = InputSpec.of(inputs, flags, from_config, state_columns)
        decision, threshold = keywords.text("decision", flags.get("decision")), flags.get("threshold")
        if into is None:
            # With ids and nothing joined, the labels may be still to come. Otherwise their name is mistyped.
            purpose = Purpose(gets_more=True, label_may_be_absent=bool(spec.columns.id and not spec.files.joined))
            if decision is None and threshold is None:
                return _with_notes(gather(spec, purpose))
            return _with_notes(gather_by_decision(spec, decision, finite_number("threshold", threshold), purpose))
        if decision is not None or threshold is not None:
            raise UsageError("--decision makes a new state. To add to one later, group it with --by.")
        store = store_of(into)
        store.refuse_a_view()
        with store.lock:
            store.replace_with(store_of(_with_notes(gather(spec, Purpose(gets_more=True, keeps_columns=True), into))))
        return into


def sample(inputs: Any, n: int, **flags: Any) -> Sheet:
    """Draw the `n` rows to label next, or `n` of each group with `by`, or `n` whole clusters with `cluster`.

    `id` is required. Rows that have a `label`, here or in a `join`, are left out. `show` names what the labeler reads,
    `choices` and `instructions` are for a workbook, and `seed` fixes the order. The keywords for reading are `read`'s.

    >>> sample({"item": [1, 2, 3], "gold": [1, None, 0]}, 5, id="item", label="gold").to_frame()
       item  gold
    0     2  None
    """
    with speaking_of_keywords():
        flags, from_config = _with_config("sample", flags, (*keywords.SAMPLE_INPUT, *keywords.SHEET))
        keywords.check_usable({"n": n})
        sheet = draw_sheet(InputSpec.of(inputs, flags, from_config), n, flags)
    return replace(sheet, notes=tuple(Note(note.code, in_keywords(note.message)) for note in sheet.notes))


def report(
    state: Accumulator | Grouped | Campaign,
    path: str | os.PathLike[str],
    *,
    of: str = "mean",
    title: str | None = None,
    metric_name: str | None = None,
    target: float | None = None,
    **options: Any,
) -> None:
    """Write an answer, with plots, as one HTML page. It takes the options of the command that `of` names.

    `metric_name` is what the page calls the figure. A `target` is drawn as a line, and the headline says how the answer
    stands against it, by the verdict of `gate(fail_under=target)`.
    """
    from moe_stream.reporting import write
    from moe_stream.reporting.framing import Framing

    with speaking_of_keywords():
        given = {"title": title, "metric_name": metric_name, "target": target}
        keywords.check_usable(given)
        framing = Framing.of(given)
        question, state = _question("report", of, keywords.REPORTED, options), _asked_state(state, "report")
        write.check_report(question, keywords.path("path", path), framing)
        if of == "classifier":
            state = grouped_by_decision(state, question.own.get("decision"), question.own.get("threshold"))
        page, answers = write.page_of(state, question, keywords.text("title", title), framing)
        try:
            write_atomic(path, page)
        except StateError as error:
            raise InputError(str(error)) from None
    warn_of(notes_of(answers), stacklevel=2)


def gate(
    state: Accumulator | Grouped | Campaign,
    *,
    of: str = "mean",
    fail_under: float | None = None,
    fail_over: float | None = None,
    **options: Any,
) -> str:
    """Whether a "mean", a "quantile" or a "diff" of `groups=(a, b)` is shown to be within these bounds.

    The answer is "met", "failed", "inconclusive" (more labels may settle it) or "in-doubt" (a warning stands). With
    groups it is "met" only if each group and the overall mean are, and otherwise the worst of their verdicts.

    >>> state = read({"gold": [1] * 90 + [0] * 10}, label="gold", experts=[])
    >>> [gate(state, fail_under=bound) for bound in (0.8, 0.9, 0.99)]
    ['met', 'inconclusive', 'failed']
    """
    with speaking_of_keywords():
        keywords.check_usable({"fail_under": fail_under, "fail_over": fail_over})
        question = _question("gate", of, keywords.GATED, options)
        if not (bounds := Gate(finite_number("fail_under", fail_under), finite_number("fail_over", fail_over))):
            raise UsageError("A gate needs a bound. Pass --fail-under, --fail-over, or both.")
        answers = answers_to(question.calls(_asked_state(state, "gate")), bounds)
    warn_of(notes_of(answers), stacklevel=2)
    return worst(answer.verdict for answer in answers if answer.verdict).word


def _with_config(
    function: str, flags: Mapping[str, Any], known: Collection[str]
) -> tuple[dict[str, Any], Collection[str]]:
    """The keywords with the settings of a `config` file added, and the names of those settings."""
    keywords.check_known(flags, (*known, "config"), function)
    given = {keyword: value for keyword, value in flags.items() if value is not None}
    path = keywords.path("config", given.pop("config", ""))
    defaults = Config.read(path).defaults(known, given) if path else {}
    keywords.check_usable(defaults | given)
    return defaults | given, defaults.keys()


def _with_notes(gathered: Gathered) -> EitherState:
    add_reading_notes(gathered.state, list(map(in_keywords, gathered.notes_with_repeats)))
    return gathered.state


def _question(function: str, of: str, names: Collection[str], options: Mapping[str, Any]) -> Question:
    """`label_range` may also be called `range`, as its flag is."""
    options = {"label_range" if keyword == "range" else keyword: value for keyword, value in options.items()}
    own = [keyword for name in names for keyword in keywords.QUESTIONS[name]]
    keywords.check_known(options, {*keywords.INTERVAL, *own}, function)
    keywords.check_usable(options | {"of": of})
    return Question.of(keywords.one_of("of", of, names), options)


def _asked_state(state: Any, taker: str) -> EitherState:
    return state.state() if isinstance(state, Campaign) else _checked_state(state, taker)


def _checked_state(state: Any, taker: str) -> EitherState:
    if isinstance(state, Campaign):
        raise UsageError("To add rows to a campaign, call its update, or use: moe-stream campaign add")
    if not isinstance(state, Accumulator | Grouped):
        raise UsageError(
            f"{taker} takes an Accumulator or a Grouped, not a {type(state).__name__}. "
            "Get one from moe_stream.read or moe_stream.load."
        )
    return state
