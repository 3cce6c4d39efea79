"""From the arguments of one `update` to a `Chunk` of checked rows."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from math import hypot, isnan
from typing import Any

import numpy as np
from numpy.typing import NDArray

from moe_stream.chunks.categories import Expansion, covariates_not_given
from moe_stream.chunks.frames import IF_CATEGORY, Frame, bad_cell, cells, floats, frame_of, is_category, length, vector
from moe_stream.chunks.hashes import cluster_codes
from moe_stream.chunks.schema import Role, Schema
from moe_stream.chunks.settings import Settings
from moe_stream.errors import InputError
from moe_stream.summaries.arrays import LARGEST, Floats, Integers
from moe_stream.summaries.part import DESIGN_RANGES, DesignColumns

SMALL_CELLS = 2**16
"""Chunks of fewer values wait in a buffer, since a summary has a fixed cost of many rows."""

LONG_RUN = 256
"""Unlabeled rows between labels, from which copying them run by run beats picking them one by one."""


WANTED = {
    "weight": "Every row needs a positive weight, from 1e-50 to 1e50. Leave out rows that are not to count.",
    "label_probability": "A labeled row needs the chance with which it was picked: over 0, and at most 1.",
    "cluster": "Every row needs one. Give a row that stands alone a cluster of its own.",
}
"""What an error says that each design column must hold."""

ARGUMENTS = {"weight": "weights", "label_probability": "label_probabilities", "cluster": "clusters"}
"""The keyword of `update` that gives each design column."""


@dataclass(slots=True)
class Chunk:
    """One call's rows. The arrays may be the caller's own.

    `rows` are covariates, then predictions. NaN in `labels` marks a row unlabeled. `ids` has one entry for each
    labeled row, and the `design` columns have one for each row. A large chunk with no labels and no design columns
    may keep its covariates apart, in `leading`; only `Staged` takes that form.
    """

    rows: Floats
    labels: Floats | None
    ids: list[str | None]
    seen: bool
    design: DesignColumns
    leading: Floats | None = None
    as_numbers: Sequence[str] = ()
    """The columns that their library holds as categories, and the state as numbers."""

    @property
    def is_small(self) -> bool:
        return (self.rows.size or len(self.rows)) < SMALL_CELLS and self.leading is None

    @property
    def has_ids(self) -> bool:
        return self.ids.count(None) < len(self.ids)

    def check(self, settings: Settings) -> None:
        """Refuse the first value that is too large, or a missing covariate. Rows that `seen` skips may hold any."""
        rows, labels = self.rows if self.leading is None else np.hstack([self.leading, self.rows]), self.labels
        if (
            len(rows) == 1
            and hypot(*rows.tolist()[0], labels.item() if labels is not None and self.ids else 0) <= LARGEST
        ):
            return  # NumPy's cost for each call would be most of a one-row update
        if labels is not None and np.count_nonzero(np.abs(labels) > LARGEST):
            row = int(np.argmax(np.abs(labels) > LARGEST))
            raise _bad_value(row, settings.label, labels[row], "Correct it, or use NaN for a row with no label.")
        flat = rows.ravel("K")
        if np.vdot(flat, flat) < LARGEST**2 / 2:  # One pass that copies nothing. A NaN fails it too.
            return
        bad, d = np.abs(rows) > LARGEST, len(settings.schema.stored_covariates)
        if d:
            bad[:, :d] |= np.isnan(rows[:, :d])
        if self.seen and labels is not None:
            bad[np.isnan(labels)] = False
        if np.count_nonzero(bad):
            row, j = np.argwhere(bad)[0].tolist()
            way_out = "Fill it in, or leave the covariate out." if j < d else "Correct it, or use NaN if it is missing."
            raise _bad_value(row, settings.schema.inputs[j], rows[row, j], way_out)

    def split(self) -> tuple[Floats, DesignColumns, Floats]:
        """The rows that enter the pool unlabeled, their design columns, and the labeled rows as they are stored."""
        rows, labels, design = self.rows, self.labels, self.design
        if labels is None or not self.ids:
            return rows[:0] if self.seen else rows, design, np.empty((0, rows.shape[1] + 1 + len(self.design)))
        blank = np.isnan(labels)
        places = (~blank).nonzero()[0]
        others = [values[places, None] for values in (labels, *self.design.values())]
        labeled = np.concatenate([rows[places], *others], axis=1)
        if self.seen:
            return rows[:0], design, labeled
        return _without(rows, places, blank), {name: values[blank] for name, values in design.items()}, labeled


def _without(rows: Floats, places: Integers, kept: NDArray[np.bool_]) -> Floats:
    """The rows other than those at `places`, which `kept` marks."""
    if places[0] == len(rows) - len(places):
        return rows[: places[0]]
    if len(places) * LONG_RUN < len(rows):
        runs = zip(np.append(0, places + 1).tolist(), [*places.tolist(), len(rows)], strict=True)
        return np.concatenate([rows[start:stop] for start, stop in runs])
    if rows.flags.c_contiguous:
        return rows.compress(kept, axis=0)
    lines = np.empty((rows.shape[1], len(rows) - len(places)))
    for line, column in zip(lines, rows.T, strict=True):
        line[:] = column[kept]
    return lines.T


def _bad_value(row: int, column: str, value: float, way_out: str) -> InputError:
    cause = "is infinite" if np.isinf(value) else f"{value:g} is larger than {LARGEST:g} in size"
    cause = "the covariate is missing" if np.isnan(value) else f"the value {cause}"
    return bad_cell(row, column, f"{cause}. {way_out}")


def read_chunk(
    settings: Settings,
    data: Any,
    y: Any = None,
    x: Any = None,
    ids: Any = None,
    seen: bool = False,
    design: Mapping[str, Any] | None = None,
) -> Chunk:
    """Check the shapes, the types and the design columns, which `design` may give by role.

    `Chunk.check` checks the other values.
    """
    if seen is not True and seen is not False and not isinstance(seen, np.bool_):
        raise InputError(f"seen must be True or False, for the whole chunk, not {type(seen).__name__}.")
    schema = settings.schema
    table = frame_of(data, schema.experts)
    if x is not None and table is not None and any(name in table.names for name in schema.covariates):
        raise InputError("The covariates are both in the table and in x. Give them once.")
    as_numbers: list[str] = []
    if schema.expands:
        y = y if table is None else _labels(settings, table, y)
        needed = ~np.isnan(vector(y, f"The label {settings.label!r}", None)) if seen and y is not None else None
        expansion = Expansion(schema, needed)
        rows, x, as_numbers = expansion.rows(data, table, x), None, expansion.as_numbers
    elif table is not None:
        rows = _columns(table, schema.inputs if x is None else schema.experts, schema.experts, as_numbers)
        y = _labels(settings, table, y)
    elif data is None and not schema.experts:
        rows = np.empty((length(x if y is None else y) if x is not None or y is not None else 0, 0))
    else:
        rows = _matrix(data, schema.experts, "data", "expert", None, as_numbers)
    if x is not None:
        covariates = _matrix(x, schema.covariates, "x", "covariate", len(rows), as_numbers)
        if y is None and not (seen or design or schema.design_roles) and rows.size + covariates.size >= SMALL_CELLS:
            return Chunk(rows, None, [], False, {}, covariates, as_numbers)
        rows = np.concatenate([covariates, rows], axis=1)
    elif table is None and schema.covariates and len(rows) and not schema.expands:
        raise covariates_not_given(schema)
    if y is None and seen and len(rows):
        raise InputError(f"seen=True brings labels, but there is no y and no column {settings.label!r}. Add them.")
    labels = None if y is None else vector(y, f"The label {settings.label!r}", len(rows))
    design = (
        _read_design(schema, table, design or {}, len(rows), labels, bool(seen))
        if design or schema.design_roles
        else {}
    )
    if labels is None:
        return Chunk(rows, None, [], False, design, None, as_numbers)
    return Chunk(rows, labels, _ids(settings, table, ids, labels), bool(seen), design, None, as_numbers)


def _labels(settings: Settings, table: Frame, y: Any) -> Any:
    """The table's column of labels, or else `y`."""
    if settings.label not in table.names and (y is not None or not table.has(settings.label)):
        return y
    if y is not None:
        raise InputError(f"The labels are both in the table's column {settings.label!r} and in y. Give them once.")
    column = table.column(settings.label, "the label")
    return np.nan if column is None else column


def _matrix(
    data: Any, names: tuple[str, ...], argument: str, kind: str, size: int | None, as_numbers: list[str]
) -> Floats:
    table = frame_of(data, names) if size is not None else None
    array = _columns(table, names, (), as_numbers) if table and names else floats(data, argument, IF_CATEGORY)
    if array is not data and len(names) == 1 and not table and is_category(data):
        as_numbers += names
    if array.ndim < 2 and (len(names) == 1 or array.size in (0, len(names))) and names:
        array = array.reshape(-1, len(names))
    if array.ndim != 2 or array.shape[1] != len(names):
        raise InputError(
            f"{argument} has shape {array.shape}, but this state has {len(names)} {kind}s. "
            f"Pass a row for each item and a column for each {kind}."
        )
    if size is not None and size != len(array):
        raise InputError(f"{argument} has {len(array):,} rows, but the predictions have {size:,}. They must match.")
    return array


def _columns(table: Frame, names: tuple[str, ...], experts: tuple[str, ...], as_numbers: list[str]) -> Floats:
    """Adds to `as_numbers` those that the table holds as categories."""
    if not names:
        return np.empty((next((length(table.data[name]) for name in table.names), 0), 0))
    if type(table.data) is dict and set(map(type, row := list(map(table.data.get, names)))) == {float}:
        return np.array([row])  # the commonest single row
    columns = [table.column(name, "an expert" if name in experts else "a covariate") for name in names]
    if all(isinstance(column, float) or (type(column) is int and abs(column) < 2**63) for column in columns):
        return np.array([columns], np.float64)
    values = vector(columns[0], f"Column {names[0]!r}", None, IF_CATEGORY)
    lines = np.empty((len(names), len(values)))
    for j, column in enumerate(columns):
        lines[j] = values = vector(column, f"Column {names[j]!r}", len(values), IF_CATEGORY) if j else values
        if values is not column and is_category(column):
            as_numbers.append(names[j])
    return lines.T


def id_columns(settings: Settings, table: Frame | None, ids: Any, size: int, used: Any) -> list[Any]:
    """`ids`, or else the table's columns. `used` are the places of the rows whose ids count."""
    names = settings.schema.id
    columns = [ids] if ids is not None or table is None else [table.column(name, "the id") for name in names]
    for column in columns:
        if length(column) != size:
            raise InputError(f"There are {length(column):,} ids for {size:,} rows. They must match.")
        if frame_of(column, ()) is not None:
            raise InputError("ids must be one column. For an id of several, pass a tuple for each row.")
        kind = str(getattr(column, "dtype", getattr(column, "type", ""))).lower().removeprefix("torch.")
        if kind in ("float32", "float") and (np.abs(floats(column, "The id").ravel()[used]) >= 2**24).any():
            raise InputError("The ids are 32-bit floats too large to keep all their digits. Read them as integers.")
    return columns


def _ids(settings: Settings, table: Frame | None, ids: Any, labels: Floats) -> list[str | None]:
    places = [0] if len(labels) == 1 and not isnan(labels.item()) else (labels == labels).nonzero()[0]
    if ids is None and (table is None or not settings.schema.id or not len(places)):
        return [None] * len(places)
    columns = id_columns(settings, table, ids, len(labels), places)
    fields = [cells(column, places) for column in columns]
    names = list(map(settings.schema.spelling, fields[0] if len(fields) == 1 else zip(*fields, strict=True)))
    if None in names:
        raise InputError(
            f"In this chunk's row {places[names.index(None)]} (counting from 0), the id is blank. "
            "A labeled row needs one, so that its label counts once. Fill it in."
        )
    return names


def _read_design(
    schema: Schema, table: Frame | None, given: Mapping[str, Any], size: int, labels: Floats | None, seen: bool
) -> DesignColumns:
    """The design columns, from the arguments `given` or else from the table. Rows that need no value may hold NaN."""
    for name, values in given.items():
        if values is not None and not getattr(schema, name):
            raise InputError(
                f"{ARGUMENTS[name]}= was given, but this state was made without {name}=. "
                f'Make it as in Accumulator(..., {name}="{name}").'
            )
    design = {}
    for role in schema.design_roles:
        needed = None  # The places of the rows that must have a value; None stands for all.
        if seen or role.name == "label_probability":
            needed = np.empty(0, np.int64) if labels is None else np.flatnonzero(labels == labels)
        if not (size if needed is None else len(needed)):
            design[role.name] = np.broadcast_to(np.nan, size)
            if role.name == "label_probability" and not seen:  # unlabeled rows may give theirs, and need not
                with suppress(InputError):
                    (column,) = _design_source(schema, role, table, given.get(role.name), size)
                    design[role.name] = vector(column, role.noun, size)
            continue
        columns = _design_source(schema, role, table, given.get(role.name), size)
        place = ", ".join(schema.columns(role))
        if role.key:
            design[role.name] = cluster_codes(columns, schema.spelling)
        else:
            design[role.name] = vector(columns[0], f"Column {place!r}", size)
        if fault := first_fault(role, design[role.name] if needed is None else design[role.name][needed]):
            raise bad_cell(fault[0] if needed is None else needed[fault[0]], place, fault[1])
    return design


def _design_source(schema: Schema, role: Role, table: Frame | None, given: Any, size: int) -> list[Any]:
    names, argument = schema.columns(role), ARGUMENTS[role.name]
    if given is None and table is None:
        raise InputError(f"This state was made with {role.name}=. Pass the rows' values as {argument}=.")
    if given is not None and table is not None and all(name in table.names for name in names):
        raise InputError(f"The {argument} are both in the table and in {argument}=. Give them once.")
    columns = [given] if given is not None or table is None else [table.column(name, role.noun) for name in names]
    for column in columns:
        if length(column) != size:
            raise InputError(f"There are {length(column):,} {argument} for {size:,} rows. They must match.")
    return columns


def first_fault(role: Role, values: Floats) -> tuple[int, str] | None:
    """The place of the first value that a design column cannot have, and what is wrong with it."""
    least, most = DESIGN_RANGES[role.name]
    if not len(values) or (values.min() >= least and values.max() <= most):  # NaN fails both
        return None
    first = int(np.argmin((values >= least) & (values <= most)))
    found = "blank" if np.isnan(values[first]) else f"{values[first]:g}"
    return first, f"{role.noun} is {found}. {WANTED[role.name]}"
