"""A question as a command, a report or a gate asks it: of one state, or of each of its groups and then of them all."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

from moe_stream import keywords
from moe_stream.errors import InputError, NotEnoughDataError, UsageError
from moe_stream.feeding.decisions import gather_by_decision
from moe_stream.feeding.inputs import Gathered, Purpose, gather
from moe_stream.gates import NO_ESTIMATE, NO_GATE, Gate, Verdict, unbounded_label
from moe_stream.grouped import Grouped
from moe_stream.inference.catalog import DEFAULT_METHOD, ESTIMATORS, METHODS, Estimator
from moe_stream.keywords import QUESTIONS, flag_of
from moe_stream.reading.columns import choose
from moe_stream.reading.inputs import OnSource
from moe_stream.reading.spec import InputSpec
from moe_stream.results.audit import Audit
from moe_stream.results.comparison import Comparison
from moe_stream.results.estimate import Estimate
from moe_stream.results.formatting import group_text
from moe_stream.results.means import NoEstimate
from moe_stream.results.metrics import Metrics
from moe_stream.results.notes import INFORMING, READING, SERIOUS, Note, merged_note, serious_first
from moe_stream.results.ranking import Ranking
from moe_stream.results.result import answer_of
from moe_stream.results.trend import Trend
from moe_stream.states import EitherState
from moe_stream.store import store_of
from moe_stream.text import listed, suggestion

_DEFAULTS = {"method": DEFAULT_METHOD, "alternative": "two-sided", "anytime": False, "finite_pool": False}
_AIM = ("width", "effect", "power")


class AllMeans:
    """`Grouped.means`, and the `plans` for a width that go with them, asked once for all the groups' calls."""

    def __init__(self, state: Grouped, arguments: dict[str, Any]) -> None:
        self._ask = cache(partial(answer_of, state.means, **arguments))
        options = {name: value for name, value in arguments.items() if name != "ignore"}
        self.plans = cache(partial(state._plans, **options))

    def of_group(self, key: Hashable, **changes: Any) -> Estimate:
        entry: Estimate | NoEstimate = self._ask(**changes)._entry(key)
        if isinstance(entry, NoEstimate):
            raise NotEnoughDataError(entry.problem)
        return entry


@dataclass(frozen=True)
class Call:
    """One call of a method, on a state or on one of its groups."""

    subject: EitherState
    method: str
    arguments: dict[str, Any]
    """The method's, and the codes to `ignore`."""
    title: str = ""
    keys: dict[str, Any] = field(default_factory=dict)
    """What tells this result from the others in JSON."""
    name: str = ""
    """The same, for a row of a table."""
    together: AllMeans | None = None
    """Where a group's mean is looked up, since the groups are answered together."""

    def ask(self, **changes: Any) -> Any:
        if self.together:
            return self.together.of_group(self.keys["group"], **changes)
        return answer_of(getattr(self.subject, self.method), **self.arguments | changes)

    def about(self, message: str) -> str:
        return f"{self.title}: {message}" if self.title else message

    def answer(self, gate: Gate = NO_GATE) -> "Answer":
        result = self.ask()
        if not gate:
            return Answer(self, result)
        is_of_means = self.method in ("mean", "overall", "difference")
        if is_of_means and (note := unbounded_label(result, self.arguments, self._fewest_labels())):
            result = replace(result, notes=(*result.notes, note))
        return Answer(self, result, verdict=gate.verdict(self.ask(alternative="greater"), self.ask(alternative="less")))

    def fails_by_itself(self) -> bool:
        """Whether an InputError comes of this estimator on these rows, as for a covariate that is constant in them."""
        if self.method not in ESTIMATORS or self.method == "mean":
            return False
        arguments = {name: value for name, value in self.arguments.items() if name not in ("q", "outcome")}
        try:
            replace(self, method="mean", arguments=arguments).ask()
        except (InputError, NotEnoughDataError):
            return False
        return True

    def _fewest_labels(self) -> int | None:
        """For a difference, those of the group that has fewer."""
        if isinstance(self.subject, Grouped) and self.method == "difference":
            return min(self.subject[self.arguments[side]].n_labeled for side in "ab")
        return None


@dataclass(frozen=True)
class Answer:
    """With no `result`, `problem` says why. `verdict` is None where there is no gate."""

    call: Call
    result: Any = None
    problem: str = ""
    verdict: Verdict | None = None

    def records(self, *, pairs: bool = False) -> list[dict[str, Any]]:
        """Its JSON lines."""
        result, gate = self.result, {"gate": self.verdict.word} if self.verdict else {}
        if isinstance(result, Metrics):
            return [{"metric": metric} | each.to_dict() for metric, each in result.items()]
        parts: Sequence[Any] = [result] if result else []
        if isinstance(result, Audit | Comparison | Ranking | Trend):
            parts = result.pairs if pairs and isinstance(result, Ranking) else result.rows
        return [self.call.keys | part.to_dict() | gate for part in parts]


@dataclass(frozen=True)
class Question:
    """`name` is a key of `QUESTIONS`, and `own` holds those of its own keywords that were given.

    `options` go to the state's method as they are, apart from the codes to `ignore`.
    """

    name: str
    options: dict[str, Any]
    own: dict[str, Any]

    @classmethod
    def of(cls, name: str, given: Mapping[str, Any]) -> "Question":
        """Keywords that are no question's are passed over."""
        given = {keyword: keywords.typed(keyword, value) for keyword, value in given.items() if value is not None}
        options = _DEFAULTS | {keyword: given[keyword] for keyword in (*keywords.INTERVAL, *_AIM) if keyword in given}
        options["ignore"] = _note_codes(given.get("ignore"))
        own = {keyword: given[keyword] for keyword in keywords.OWN if keyword in given and keyword not in _AIM}
        question = cls(name, options, own)
        question._check_options()
        question._check_own_keywords()
        if name == "plan":
            question._check_aim()
        return question

    @property
    def traits(self) -> Estimator:
        """A question that is no estimator of its own is about means."""
        return ESTIMATORS.get(self.name, ESTIMATORS["mean"])

    @property
    def purpose(self) -> Purpose:
        """That of a state which is built for this question alone."""
        return Purpose(quantiles=self.traits.needs_grid, needs_covariates=self.traits.needs_covariates)

    @property
    def lists_pairs(self) -> bool:
        return bool(self.own.get("pairs"))

    def gather(self, spec: InputSpec, on_source: OnSource) -> Gathered:
        if self.name == "classifier":
            return gather_by_decision(
                spec, self.own.get("decision"), self.own.get("threshold"), self.purpose, on_source
            )
        return gather(spec, self.purpose, on_source=on_source)

    def options_for(self, state: EitherState) -> dict[str, Any]:
        """With the state's own names for the partial experts and the outcome, and what a campaign implies."""
        options, implied = dict(self.options), store_of(state).implied_options
        if self.name == "trend":  # Each period is looked at once, and has far fewer labels than a width would take.
            implied = {name: value for name, value in implied.items() if name != "anytime"}
        if METHODS[options["method"]].default:
            options |= {
                name: options.get(name) or implied[name] for name in ("anytime", "label_range") if name in implied
            }
        elif implied.get("anytime"):
            raise UsageError(f"A campaign with a width needs an anytime interval, and so --method {DEFAULT_METHOD}.")
        if named := choose(
            "--partial", keywords.texts("partial", self.own.get("partial")), state.experts, "the experts"
        ):
            options["partial"] = named
        if outcome := keywords.texts("outcome", self.own.get("outcome")):
            found = choose("--outcome", outcome, state.covariates, "--covariates, which must list it")
            if len(found) != 1:
                raise UsageError("name one column.", "--outcome")
            options["outcome"] = found[0]
        return options

    def calls(self, state: EitherState) -> list[Call]:
        """One about all groups together; or one for each, and last the overall answer where there is one."""
        options, own = self.options_for(state), self.own
        if "cost" in own or "budget" in own:
            costs = _costs(state, own.get("cost", {}))
            return [Call(state, "plan", options | {"costs": costs, "budget": own.get("budget")})]
        if self.name == "rank":
            lower_is_better = own.get("lower_is_better", False)
            return [Call(_grouped(state, "rank"), "rank", options | {"lower_is_better": lower_is_better})]
        if self.name == "diff":
            a, b = _two_groups(_grouped(state, "diff"), own["groups"])
            return [Call(state, "difference", options | {"a": a, "b": b})]
        if self.name == "trend":
            store_of(state).required_periods("trend")
            settings = {name: own[name] for name in ("window", "alert_under", "alert_over") if name in own}
            return [Call(state, "trend", options | settings)]
        if self.name == "classifier":
            return [Call(state, "classifier", options)]
        qs = own.get("q", 0.5) if self.name == "quantile" else ()
        calls = _group_calls(state, self.name, options, list(qs) if isinstance(qs, Iterable) else [qs])
        if "shares" in own:
            options = options | {"shares": _shares(_grouped(state, "--shares"), own["shares"])}
        if isinstance(state, Grouped) and self.name in ESTIMATORS and self.traits.has_overall:
            calls.append(Call(state, "overall", options, "overall", {"group": None}, "overall"))
        return calls

    def _check_options(self) -> None:
        options = self.options
        method = METHODS[keywords.one_of("method", options["method"], METHODS)]
        for keyword in "anytime", "finite_pool", "label_range", "partial":
            if (options | self.own).get(keyword) and not method.default:
                raise UsageError(f"{flag_of(keyword)} goes with --method {DEFAULT_METHOD} only.")
        if "planned_labels" in options and not options["anytime"]:
            raise UsageError("--planned-labels goes with --anytime.")
        if self.name == "rank" and options["alternative"] != "two-sided":
            raise UsageError("A ranking tests each pair both ways. Drop --alternative.")
        if self.name == "audit" and not method.uses_experts:
            raise UsageError(f"--method {options['method']} uses no expert, so there is none to audit. Drop it.")

    def _check_own_keywords(self) -> None:
        for keyword in self.own:
            if keyword not in QUESTIONS[self.name]:
                other = next(name for name, own in QUESTIONS.items() if keyword in own)
                raise UsageError(f"{flag_of(keyword)} goes with --of {other}, not with --of {self.name}.")
        if self.name == "diff" and "groups" not in self.own:
            raise UsageError("Name the two groups, as in --groups new,old.")

    def _check_aim(self) -> None:
        given = self.options | self.own
        if sum(aim in given for aim in ("width", "effect", "budget")) != 1:
            raise UsageError("Give one aim: --width for the interval, --effect for a test, or a --budget.")
        if "power" in given and "effect" not in given:
            raise UsageError("--power goes with --effect.")
        if "effect" not in given and given["alternative"] != "two-sided":
            raise UsageError("A one-sided interval has no width. Drop --alternative, or plan for an --effect.")


def answers_to(calls: Sequence[Call], gate: Gate = NO_GATE) -> list[Answer]:
    """A group that has no answer stops no other."""
    answers = []
    for call in calls:
        try:
            answers.append(call.answer(gate))
        except (NotEnoughDataError, InputError) as error:
            if "group" not in call.keys or (isinstance(error, InputError) and not call.fails_by_itself()):
                raise
            answers.append(Answer(call, None, str(error), NO_ESTIMATE if gate else None))
    if not any(answer.result for answer in answers):
        first = f" In {answers[0].call.about(answers[0].problem)}" if answers else ""
        raise NotEnoughDataError(f"No group has an estimate. Label more rows, or group by fewer columns.{first}")
    return answers


def notes_of(answers: Sequence[Answer]) -> list[Note]:
    """One of each kind. Those about the whole state name no group, and the notes from reading are left out."""
    answered, store = [answer for answer in answers if answer.result], store_of(answers[0].call.subject)
    groups = sum(answer.call.keys.get("group") is not None for answer in answers)
    of_state = {*store.notes, *store.reading_notes}
    if answered and not groups:  # Several quantiles of one state may all have the same note.
        of_state |= set.intersection(*(set(answer.result.notes) for answer in answered))
    kinds: dict[tuple[str, bool], dict[str, Note]] = {}
    for answer in answered:
        is_overall = bool(groups) and isinstance(answer.call.subject, Grouped)
        for note in answer.result.notes:
            # The overall answer repeats its groups' notes, some of them as milder ones.
            if not (is_overall and ((note.code, note.serious) in kinds or (note.code, True) in kinds)):
                name = "" if note in of_state else answer.call.name
                kinds.setdefault((note.code, note.serious), {}).setdefault(name, note)
    titles = {answer.call.name: answer.call.title for answer in answered} | {"": ""}
    notes = [
        merged_note(found, titles[next(iter(found))], groups) for (code, _), found in kinds.items() if code != READING
    ]
    return list(serious_first(notes))


def problems_of(answers: Sequence[Answer]) -> list[str]:
    """Why some groups have no answer, each reason once."""
    noun = "answer" if answers[0].call.method in ("audit", "compare", "plan") else "estimate"
    groups: dict[str, list[tuple[str, str]]] = {}
    for answer in answers:
        if isinstance(answer.result, Ranking):
            for row in filter(lambda row: row.problem, answer.result.rows):
                groups.setdefault(row.problem or "", []).append((group_text(row.group),) * 2)
        elif not answer.result and not (groups and isinstance(answer.call.subject, Grouped)):
            groups.setdefault(answer.problem, []).append((answer.call.title, answer.call.name))
    return [
        f"{title}: no {noun}. {problem}{_likewise(name for _, name in rest)}"
        for problem, ((title, _), *rest) in groups.items()
    ]


def _likewise(names: Iterable[str]) -> str:
    others = list(names)
    return f" Likewise in {listed(others, 5)}." if others else ""


def _group_calls(state: EitherState, method: str, options: dict[str, Any], qs: Sequence[float]) -> list[Call]:
    """One for each group and each quantile."""
    calls = [Call(state, method, options)]
    if isinstance(state, Grouped):
        together = AllMeans(state, options) if method == "mean" else None
        calls = [
            Call(group, method, options, _group_title(state, key), {"group": key}, group_text(key), together)
            for key, group in state.groups.items()
        ]

    def for_quantile(call: Call, q: float) -> Call:
        which = [f"q = {q:g}"] if len(qs) > 1 else []
        title, name = (", ".join([*filter(None, [text]), *which]) for text in (call.title, call.name))
        return Call(call.subject, method, options | {"q": q}, title, call.keys | {"q": q}, name)

    return [for_quantile(call, q) for call in calls for q in qs] if qs else calls


def _group_title(state: Grouped, key: Any) -> str:
    columns = store_of(state).by
    values = key if len(columns) > 1 else [key]
    return ", ".join(f"{name} = {value}" for name, value in zip(columns, values, strict=True))


def _note_codes(ignore: Any) -> frozenset[str]:
    codes = frozenset(code.strip() for typed in keywords.texts("ignore", ignore) for code in typed.split(","))
    for code in sorted(codes - SERIOUS - INFORMING):
        warnings = listed(sorted(SERIOUS), len(SERIOUS))
        raise UsageError(
            f"no note has the code {code!r}.{suggestion(code, SERIOUS)} The warnings are {warnings}.", "--ignore"
        )
    return codes


def _grouped(state: EitherState, asker: str) -> Grouped:
    if not isinstance(state, Grouped):
        raise UsageError(
            f"{asker} is about groups. Name their column with --by, or give a state that was made with --by."
        )
    return state


def _key(state: Grouped, key: Any) -> Hashable:
    """A group that exists. Where it is typed and there are several --by columns, commas part its values."""
    if isinstance(key, str):
        key = tuple(field.strip() for field in key.split(",")) if len(store_of(state).by) > 1 else key.strip()
    state[key]  # Its error lists the groups.
    return key


def _two_groups(state: Grouped, groups: Any) -> list[Hashable]:
    names, width = list(groups) if isinstance(groups, list | tuple) else [groups], len(store_of(state).by)
    if len(names) == 1 and len(fields := str(names[0]).split(",")) == 2 * width:
        names = [",".join(fields[:width]), ",".join(fields[width:])]
    fields_given = sum(len(name) if isinstance(name, tuple) else str(name).count(",") + 1 for name in names)
    if state.by and state.time and len(state) and fields_given < 2 * width:
        raise UsageError(
            f"each group of this state is one {state.every}'s, so end each name with its period, as in "
            f"{group_text(state.keys()[-1])!r}. To compare over all periods, build a state without --time.",
            "--groups",
        )
    if len(names) != 2:
        raise UsageError(
            "name two groups, as in new,old. If a name holds a comma, or --by has several columns, give the flag "
            "once for each group.",
            "--groups",
        )
    return [_key(state, name) for name in names]


def _costs(state: EitherState, typed: Mapping[str, float]) -> dict[str, float]:
    """A name overrules a pattern. With none, a label costs 1."""
    columns, costs = [state.label, *state.experts], dict[str, float]()
    for pattern in sorted(typed, key=lambda pattern: "*" not in pattern):
        costs |= dict.fromkeys(choose("--cost", [pattern], columns, "the label and the experts"), typed[pattern])
    return costs or {state.label: 1.0}


def _shares(state: Grouped, shares: Any) -> Any:
    return {_key(state, name): share for name, share in shares.items()} if isinstance(shares, Mapping) else shares
