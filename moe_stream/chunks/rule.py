"""Which rows count: the one rule for chunks, tables and merged states. docs/ids.md has it as tables.

A caller reads its rows into a draft of the state, on a guess, and gathers `Facts`. `decide` is a pure function of
those. If its plan differs from the guess, the rows are read again. Only then does the draft take the state's place.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import TypeVar

from moe_stream.errors import InputError, MergeError
from moe_stream.results.notes import Note
from moe_stream.summaries import id_table
from moe_stream.summaries.known_rows import Overlap

T = TypeVar("T")

FEWEST_TO_TELL = 10
"""It takes so many known ids with other predictions to show that the ids have started again."""
MOST_CHANGED = 0.1
"""Where a larger share of the predictions or the labels has changed, a note becomes a warning."""

REBUILD = "build the state again from the files as they are now"


class Kind(Enum):
    CHUNK = auto()
    TABLE = auto()
    STATE = auto()


@dataclass(frozen=True, slots=True)
class Reading:
    """Which rows are taken to be in the pool already, and so give only their labels."""

    by_id: bool = False
    """Those whose ids are known."""
    first_rows: int = 0
    """So many at the start of the table, which the ledger's checksums know."""


@dataclass(frozen=True, slots=True)
class LabelFacts:
    """What became of the labels that were read."""

    repeated: int = 0
    """Labels for rows of the pool that had one."""
    given_twice: int = 0
    """Those whose first label came from another table of the same command."""
    corrected: int = 0
    """Those that replaced another value."""
    disputed: int = 0
    """Those that replaced a value from another table of the same command."""
    uncorrectable: int = 0
    """Those whose old value is only in the sums."""
    clashing: int = 0
    """Labels of new rows, whose ids had a label already."""
    unmatched: int = 0
    """Labels that may have been counted twice, since the state no longer knows which ids have one."""
    reclustered: bool = False
    """Whether one came again for a row that is now in another cluster."""


@dataclass(frozen=True, slots=True)
class FileFacts:
    """What the ledger knows of a table. A text that is not empty is the earlier file, or the word, that it is about."""

    revised: bool = False
    """An earlier version of it was fed."""
    same_bytes: bool = False
    """It begins with bytes that were fed."""
    remapped: str = ""
    unmapped: str = ""
    half_written: bool = False
    rewritten: bool = False
    """The bytes that were fed now give other rows."""
    older_copy: bool = False
    regrouped: bool = False
    maybe_regrouped: str = ""
    """It has that file's ids and predictions in other groups, as another system may too."""
    redesigned: str = ""
    """It has that file's rows, with other clusters or weights."""
    averaged_with: str = ""
    """That file gave labels with which this one's would have to be combined, and it is not in this command."""
    known_rows: int = 0
    """By the checksums, so many of its first rows were fed."""
    relabeled_from: str = ""
    """Those rows gave other labels before, and there are no ids."""
    within: bool = False
    """All its rows, with their labels, are the first rows of an earlier file."""
    replaced: bool = False
    """Its path is known, and its content is not."""
    other_reading: str = ""
    """A sentence, if the path was fed with other flags to choose and shape its rows."""
    forked_from: str = ""
    has_grown: bool = False
    """It has more rows than the version that entered the pool."""
    only_seen: bool = False
    """It has grown, and its earlier versions gave only labels."""
    overlaps: str = ""
    """It holds rows of that file, which would count twice, or their labels would."""
    more_rows: int = 0
    """How many more rows it has than that file."""
    differs: bool = False
    """It has as many rows as before, with other ids or predictions."""
    shares_ids_with: str = ""


@dataclass(frozen=True, slots=True)
class Facts:
    name: str
    kind: Kind
    reading: Reading | None
    """How the rows were read. None if they have not been yet."""
    seen: bool = False
    again: bool = False
    duplicates: str = ""
    pivoted: bool = False
    joined: bool = False
    joined_labels: bool = False
    has_predictions: bool = True
    retained_rows: int = 0
    knows_ids: bool = False
    """Whether the state remembers its rows' ids, or a sample of them."""
    sampled: bool = False
    unnamed: bool = False
    """Whether the pool has rows with no id."""
    ids: Overlap = field(default_factory=Overlap)
    repeats: bool = False
    """Whether an id stands for several rows of the input."""
    combined: bool = False
    """Whether --duplicates made one row of several."""
    most_retries: int = 0
    """In a merge, how many rows of one state could be retries of the other's failed calls."""
    labels: LabelFacts = LabelFacts()
    file: FileFacts = FileFacts()


@dataclass(frozen=True, slots=True)
class FeedPlan:
    reading: Reading
    notes: tuple[str | Note, ...] = ()


class Sameness(Enum):
    """What rows with known ids are."""

    SAME = auto()
    UNSURE = auto()
    """Too few to tell. They count as the same rows, since that is what their ids say."""
    OTHER = auto()


def compare(ids: Overlap, *, has_predictions: bool, revised: bool = False) -> Sameness:
    """With no predictions the labels must tell, unless they are known to be `revised`."""
    one_row_each = ids.entries == ids.shared
    if has_predictions:
        same, conflicting = ids.same_rows, ids.conflicting
    else:
        same, conflicting = one_row_each and (revised or ids.same_labels), ids.relabeled
    if same:
        return Sameness.SAME
    return Sameness.UNSURE if one_row_each and conflicting < FEWEST_TO_TELL else Sameness.OTHER


def start_again(ids: Overlap, *, has_predictions: bool, numbered_alike: Callable[[], bool]) -> bool:
    """Whether a table's ids clearly start again, where --duplicates or --pivot would else make one row of each id.

    `numbered_alike` says whether the ids themselves look so. It is asked last, since it reads them again.
    """
    other_rows = compare(ids, has_predictions=has_predictions) is Sameness.OTHER
    return other_rows and not ids.related_labels and numbered_alike()


def decide(facts: Facts) -> "FeedPlan | Refusal":
    """A plan whose reading is not that of the facts is not final: read the rows that way, and ask again."""
    file, ids = facts.file, facts.ids
    revised = facts.joined_labels or (file.revised and not ids.unknown)
    verdict = Sameness.SAME if facts.seen else compare(ids, has_predictions=facts.has_predictions, revised=revised)
    if facts.kind is Kind.STATE:
        return _of_a_merge(facts, verdict)

    has_all_ids = facts.knows_ids and not facts.sampled and not facts.again
    # Where an id stands for several rows, a row with other predictions may be one more of them, or one that changed.
    ambiguous = verdict is Sameness.SAME and ids.changed and (facts.repeats or ids.entries > ids.shared)
    by_id = has_all_ids and verdict is not Sameness.OTHER and (facts.seen or not ambiguous)
    by_ledger = not by_id or facts.unnamed or (ids.blank > 0 and not facts.seen)
    first_rows = facts.reading.first_rows if facts.reading else 0
    if by_ledger and not (first_rows or facts.seen or facts.again or (has_all_ids and verdict is Sameness.OTHER)):
        first_rows = file.known_rows
    reading = Reading(by_id, first_rows)

    if refusal := _of_changed_rows(facts, reading, verdict):
        return refusal
    if reading != facts.reading:
        return FeedPlan(reading)
    by_ledger = by_ledger and not (first_rows and file.within)
    if facts.duplicates and verdict is Sameness.OTHER and ids.labeled_twice and not facts.again:
        return Refusal.LEFT_APART
    refusal = (by_ledger and _by_the_ledger(facts)) or _by_id(facts, reading, verdict) or _of_labels(facts)
    return refusal or FeedPlan(reading, tuple(_notes(facts, verdict, by_ledger=by_ledger)))


def _of_changed_rows(facts: Facts, reading: Reading, verdict: Sameness) -> "Refusal | None":
    """Rows that were fed have changed. Ids do not help, since a row cannot be taken back."""
    file = facts.file
    if file.remapped:
        return Refusal.REMAPPED
    if file.unmapped:
        return Refusal.UNMAPPED
    if file.half_written:
        return Refusal.HALF_WRITTEN
    if file.rewritten:
        return Refusal.REWRITTEN
    if file.older_copy and facts.joined and not reading.by_id:
        return Refusal.OLDER_COPY
    if file.regrouped and not facts.again:
        return Refusal.REGROUPED
    if file.redesigned and verdict is Sameness.OTHER and not facts.again:
        return Refusal.REWEIGHTED
    if file.relabeled_from and reading.first_rows:
        return Refusal.RELABELED
    return None


def _by_the_ledger(facts: Facts) -> "Refusal | None":
    file = facts.file
    if file.forked_from:
        return Refusal.FORKED
    if file.has_grown and facts.seen:
        return Refusal.MORE_ROWS_THAN_SEEN
    if file.only_seen and not facts.seen:
        return Refusal.SEEN_BEFORE
    if file.replaced and not (facts.seen or facts.again):
        return Refusal.OTHER_READING if file.other_reading else Refusal.OTHER_CONTENT
    if file.overlaps and facts.seen:
        return Refusal.SAME_LABELS
    if file.overlaps:
        return Refusal.SOME_ROWS if file.more_rows > 0 else Refusal.OLDER_ROWS if file.more_rows else Refusal.SAME_ROWS
    return None


def _by_id(facts: Facts, reading: Reading, verdict: Sameness) -> "Refusal | None":
    ids = facts.ids
    if not ids.shared or facts.again:
        return None
    if facts.seen:
        loses_rows = facts.kind is Kind.TABLE and ids.unknown_unlabeled and not facts.unnamed
        return (Refusal.SEEN_WITH_NEW_IDS if reading.by_id else Refusal.SEEN_WITH_NEW_ROWS) if loses_rows else None
    if verdict is Sameness.OTHER:
        return Refusal.LABELS_CLASH if ids.labeled_twice else None
    if facts.sampled:
        return Refusal.SOME_PAST_THE_BOUND if ids.unknown else Refusal.PAST_THE_BOUND
    if verdict is Sameness.UNSURE and ids.conflicting and facts.labels.given_twice:
        return Refusal.LABELS_CLASH  # As for a labeled id that stands twice in one table.
    if not reading.by_id:
        return Refusal.AMBIGUOUS
    if ids.blank:
        return Refusal.BLANK_IDS
    if ids.changed and (facts.combined or ((facts.duplicates or facts.pivoted) and not facts.file.revised)):
        return Refusal.CANNOT_COMBINE_ROWS
    return None


def _of_labels(facts: Facts) -> "Refusal | None":
    labels, file = facts.labels, facts.file
    if labels.uncorrectable:
        return Refusal.UNCORRECTABLE
    if labels.unmatched:
        return Refusal.UNMATCHED
    may_replace = facts.seen or facts.duplicates == "last" or (facts.again and file.same_bytes)
    if labels.clashing and not may_replace:
        return Refusal.LABELS_CLASH
    if labels.corrected and file.averaged_with and not facts.joined_labels:
        return Refusal.CANNOT_COMBINE_LABELS
    return None


def _of_a_merge(facts: Facts, verdict: Sameness) -> "FeedPlan | Refusal":
    """Sums cannot leave a row out, so every row of both states counts, or there is no sum."""
    ids = facts.ids
    if not ids.shared:
        return Refusal.SHARED_LABELS if facts.labels.unmatched else FeedPlan(Reading())
    if verdict is not Sameness.OTHER and not facts.again:
        return Refusal.SHARED_ROWS
    if ids.labeled_twice and not facts.again:
        return Refusal.SHARED_LABELED_IDS
    return FeedPlan(Reading(), (_new_rows_note(facts),))


def settle(attempt: Callable[[Reading], tuple[T, Facts]], guess: Reading) -> tuple[T, FeedPlan]:
    """Read the rows until the plan is the way in which they were read. `attempt` must change nothing but its draft."""
    while True:
        draft, facts = attempt(guess)
        if (plan := plan_for(facts)).reading == guess:
            return draft, plan
        guess = plan.reading


def plan_for(facts: Facts) -> FeedPlan:
    """`decide`, with a refusal raised."""
    if isinstance(plan := decide(facts), FeedPlan):
        return plan
    in_python = facts.kind is Kind.CHUNK
    raise (MergeError if facts.kind is Kind.STATE else InputError)(
        plan.value.format(
            name=facts.name,
            facts=facts,
            file=facts.file,
            ids=facts.ids,
            clashing=facts.labels.clashing or facts.ids.labeled_twice,
            most_ids=id_table.MOST_IDS,
            seen="seen=True" if in_python else "--seen",
            retained_rows="retained_rows" if in_python else "--retained-rows",
            flag=f"--duplicates {facts.duplicates}" if facts.duplicates else "--pivot",
        )
    )


# What the user is told

_NO_WAY_BACK = f"A row cannot be taken back: {REBUILD}."
_IF_ALL_NEW = "If none of its rows was fed before, feed this file alone, with --again."
_SEEN_OR_AGAIN = (
    "Nothing was added. If all its rows were fed before, feed this file alone, with --seen, to take its labels. "
    + _IF_ALL_NEW
)
_CUT_OR_REBUILD = f"Nothing was added. Leave out the rows that were fed before, or {REBUILD}, with --id."
_HOLDS_ROWS = "{name} holds rows that were fed before, from {file.overlaps}. "
_MORE_ROWS = "{name} has more rows than when it was fed, and --seen would keep the new ones out of the pool. "
_PAST_THE_BOUND = (
    "{name} holds rows that were fed before. Past {most_ids:,} rows a state keeps only a sample of its ids, so it "
    "cannot tell which. Nothing was added. "
)
_USE_A_CAMPAIGN = "For predictions that come late or are retried, use a Campaign (moe-stream campaign add)."


class Refusal(Enum):
    """Each value is the message, with fields that `plan_for` fills in."""

    REMAPPED = "{name} was fed before with {file.remapped}. " + _NO_WAY_BACK
    UNMAPPED = "{name} was fed before with a --map for {file.unmapped}. Repeat the flag."
    HALF_WRITTEN = "{name} was fed with its last line half-written: that line has gone on since. " + _NO_WAY_BACK
    REWRITTEN = (
        "{name} was fed before, but its rows now have other predictions, groups, clusters or weights: a joined file, "
        f"--map or --duplicates has changed. {_NO_WAY_BACK} {_IF_ALL_NEW}"
    )
    OLDER_COPY = "{name} is an older, shorter copy of a file that was fed. Join to the whole file."
    REGROUPED = f"{{name}} was fed before with the same rows in other groups. {_NO_WAY_BACK} {_IF_ALL_NEW}"
    REWEIGHTED = "{name} has the rows of {file.redesigned}, which was fed before, with other weights. " + _NO_WAY_BACK
    RELABELED = (
        "{name} begins with the rows of {file.relabeled_from}, but with other labels, and without ids a label cannot "
        f"be told from one that was fed. Nothing was added: {REBUILD}, with --id."
    )

    FORKED = "{name} begins with rows fed before from {file.forked_from}, then differs. " + _CUT_OR_REBUILD
    MORE_ROWS_THAN_SEEN = _MORE_ROWS + f"If rows were only appended, leave out --seen. Otherwise {REBUILD}."
    SEEN_BEFORE = (
        "{name} was fed with --seen before, and has grown. Pass --seen again to add its labels, if the rows that it "
        "has gained are in the pool too."
    )
    OTHER_READING = "{file.other_reading} Nothing was added. Repeat the flags. " + _IF_ALL_NEW
    OTHER_CONTENT = "{name} was fed before, and now has other content. " + _SEEN_OR_AGAIN
    SAME_ROWS = _HOLDS_ROWS + _SEEN_OR_AGAIN
    SOME_ROWS = _HOLDS_ROWS + _CUT_OR_REBUILD
    OLDER_ROWS = _HOLDS_ROWS + _CUT_OR_REBUILD + " An older export can be left out whole."
    SAME_LABELS = (
        "{name}: labels of these rows were fed before, from {file.overlaps}, and without ids they would count twice. "
        f"Give a file with only the newly labeled rows, or {REBUILD}, with --id."
    )

    SEEN_WITH_NEW_IDS = _MORE_ROWS + "Leave out --seen."
    SEEN_WITH_NEW_ROWS = _MORE_ROWS + "Feed the new rows first, in a file of their own."
    PAST_THE_BOUND = _PAST_THE_BOUND + "If it has no others, feed it alone with {seen} to take its labels."
    SOME_PAST_THE_BOUND = _PAST_THE_BOUND + "Leave out the rows that were fed before."
    AMBIGUOUS = (
        "{name} holds rows that were fed before, and others with their ids. An id stands for several rows here, so new "
        "rows cannot be told from changed ones. Nothing was added. Leave out the rows that were fed before, or start "
        "again with an id for each row."
    )
    BLANK_IDS = (
        "{name} holds rows that were fed before, and {ids.blank:,} with no id, which may have been too. Nothing was "
        "added. Leave out the rows that were fed before, or give every row an id."
    )
    CANNOT_COMBINE_ROWS = (
        "{name} has other predictions for rows that were fed before: {ids.changed:,}. {flag} cannot reach into a "
        "state's sums. Nothing was added. Build the state again, from all the files in one command. " + _USE_A_CAMPAIGN
    )

    LABELS_CLASH = (
        "{name}: labeled ids that already had a label from earlier rows: {clashing:,}. If they are different items, "
        "give them different ids. If all these rows were fed before, feed them alone, with {seen}; if only some were, "
        "leave those out. To change their predictions or weights, build the state again."
    )
    LEFT_APART = LABELS_CLASH + (
        " {flag} combines the tables of one command, unless their values are so unrelated that their ids seem to start "
        "again. To combine them even so, put them in one table."
    )
    UNCORRECTABLE = (
        "{name} corrects a label, but with more than {facts.retained_rows:,} labels the state has only sums of them, "
        "and the old one cannot be taken back. Nothing was added. Build the state again, with a larger {retained_rows}."
    )
    UNMATCHED = (
        "{name}: past {facts.retained_rows:,} labels this state no longer knows which ids have one, so these could "
        f"count twice. Feed only the newly labeled rows with --seen, or {REBUILD}."
    )
    CANNOT_COMBINE_LABELS = (
        "{name} has other labels for rows that were labeled before: {facts.labels.corrected:,}. A state keeps one "
        "label for a row, so {flag} needs the earlier ones too, such as those of {file.averaged_with}. Nothing was "
        "added. Name all the files in one command, or pass --duplicates last to replace the labels."
    )

    SHARED_ROWS = (
        "Two of the states were fed the same rows: {ids.shared:,} ids are in both, {ids.agreed:,} of them with the "
        "same predictions. Sums cannot give a row back, so merging would count them twice. Feed one state's tables to "
        "the other instead, which takes each row once. If they are different items, give them different ids."
    )
    SHARED_LABELS = (
        "Two of the states have labels for the same ids: {ids.labeled_twice:,}. With more than {facts.retained_rows:,} "
        "labels a state has only sums of them, so they would count twice. Feed one state's tables to the other instead."
    )
    SHARED_LABELED_IDS = (
        "Two of the states have labels for the same ids, on rows with other predictions: {ids.labeled_twice:,}. An id "
        "can have only one label. If they are different items, give them different ids."
    )


def _notes(facts: Facts, verdict: Sameness, *, by_ledger: bool) -> Iterator[str | Note]:
    name, ids, labels, file = facts.name, facts.ids, facts.labels, facts.file
    if by_ledger and facts.seen and file.differs:
        yield f"{name}: its ids or predictions differ from those fed before. If they changed, {REBUILD}."
    elif by_ledger and file.shares_ids_with and not (facts.seen or facts.again):
        yield (
            f"{name} shares ids with {file.shares_ids_with}, and its rows were counted as new ones. If they are the "
            "same items, they now count twice: start again, with --join for more columns or --seen for labels."
        )
    if facts.again:
        return
    if facts.reading and facts.reading.first_rows and not (facts.has_predictions or facts.knows_ids):
        yield (
            f"{name}: its first {facts.reading.first_rows:,} rows have the labels of an earlier table, in the same "
            "order, so they count once. If they are other rows, feed it alone, with --again."
        )
    if file.other_reading and facts.reading and facts.reading.by_id:
        yield f"{file.other_reading} The rows of both readings count, each once."
    if facts.repeats and facts.kind is Kind.CHUNK and not facts.seen:
        message = f"{name} has ids that stand on several rows, with other predictions. Each row counts as an item."
        yield Note("repeated-ids", message, mild=True)
    if verdict is Sameness.OTHER:
        yield _new_rows_note(facts)
    elif ids.changed:
        yield _changed_rows_note(facts, verdict)
    vouched_for = facts.has_predictions or facts.seen or facts.joined_labels or file.revised or facts.duplicates
    if not vouched_for and 0 < ids.relabeled < ids.labeled_twice and ids.labeled_twice >= FEWEST_TO_TELL:
        way_out = "Feed corrections as seen (--seen, seen=True), and give other items other ids."
        yield _changed_labels_note(name, ids.relabeled, ids.labeled_twice, f"that its ids had. {way_out}")
    if labels.disputed and facts.duplicates != "last":
        way_out = "Pass --duplicates last if those are corrections, or --duplicates mean for several annotators."
        yield _changed_labels_note(name, labels.disputed, labels.repeated, f"from the tables before it. {way_out}")
    way_out = "The state keeps the first ones. To use the new ones, build it again."
    if file.redesigned:
        message = f"{name} has the rows of {file.redesigned}, which was fed before, with other clusters or weights."
        yield Note("repeated-ids", f"{message} {way_out}")
    elif labels.reclustered:
        yield Note("repeated-ids", f"{name} has rows that were fed before with other clusters. {way_out}")
    if file.maybe_regrouped and ids.unknown:
        message = (
            f"{name} has the ids and predictions of {file.maybe_regrouped} in other groups, so they count as new "
            "rows. If their groups were only corrected, they now count twice: build the state again."
        )
        yield Note("repeated-ids", message, mild=True)


def _new_rows_note(facts: Facts) -> Note:
    message = (
        f"{facts.name} shares ids with earlier rows, but with other predictions or weights, so they count as new ones: "
        f"{facts.ids.shared:,}. If they are other items, give them other ids. If they are the same items, they now "
        "count twice: start again, and join further predictions as columns."
    )
    if facts.ids.changed <= facts.most_retries:
        return Note("repeated-ids", f"{message} They may be retries of failed calls. {_USE_A_CAMPAIGN}")
    return Note("repeated-ids", message, mild=not facts.ids.labeled_twice)


def _changed_rows_note(facts: Facts, verdict: Sameness) -> Note:
    ids = facts.ids
    message = (
        f"{facts.name} has other predictions for {ids.changed:,} of the {ids.shared:,} rows that were fed before, or "
        "other covariates or weights. The pool keeps the first ones. "
    )
    if verdict is Sameness.UNSURE:
        way_out = "If they are other items, they were lost: give each item an id of its own, and start again. "
        return Note("repeated-ids", message + way_out + _USE_A_CAMPAIGN)
    # A new label would be set against other predictions than the pool has.
    misleads = ids.labeled_anew > 0 and ids.changed > MOST_CHANGED * ids.shared
    return Note("repeated-ids", message + "To use the new ones, build the state again.", mild=not misleads)


def _changed_labels_note(name: str, changed: int, twice: int, ending: str) -> Note:
    message = f"{name} replaces {changed:,} of the {twice:,} labels {ending}"
    return Note("repeated-ids", message, mild=changed <= MOST_CHANGED * twice)
