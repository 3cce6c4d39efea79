"""The inputs under --watch: whether they have changed, and the state that they now give."""

import contextlib
import os
import time
from typing import Any, NamedTuple

from moe_stream.errors import InputError, StateError, UsageError
from moe_stream.feeding import saved
from moe_stream.feeding.columns import new_schema
from moe_stream.feeding.inputs import Purpose, add_reading_notes, check_usage, gather
from moe_stream.feeding.join import Join
from moe_stream.feeding.logs import note_logs
from moe_stream.feeding.skips import note_skipped_rows
from moe_stream.feeding.watch.pool import WatchedTables
from moe_stream.reading.columns import locate, same_name
from moe_stream.reading.folders import tables_in
from moe_stream.reading.inputs import is_state, open_tables
from moe_stream.reading.long_tables import with_long_tables_together
from moe_stream.reading.source import Source
from moe_stream.reading.spec import InputSpec
from moe_stream.reading.table import Table
from moe_stream.states import EitherState, new_state
from moe_stream.storage.campaign_file import is_database

SETTLING_SECONDS = 0.5
"""A file that has shrunk may be halfway through being written again. It is read once it has been still this long."""


class Stamp(NamedTuple):
    inode: int
    size: int
    modified: int
    changed: int


def _stamp(path: str) -> Stamp | None:
    try:
        found = list(map(os.stat, tables_in(path).paths if os.path.isdir(path) else [path]))
    except (OSError, InputError):
        return None
    inodes, sizes = sum(each.st_ino for each in found), sum(each.st_size for each in found)
    return Stamp(inodes, sizes, max(each.st_mtime_ns for each in found), max(each.st_ctime_ns for each in found))


class WatchedFiles:
    """Each `read` gives what the same command without --watch would, less any last line that has no line end."""

    def __init__(self, spec: InputSpec, purpose: Purpose) -> None:
        self._spec, self._purpose = spec, purpose
        self._inputs = spec.listed()
        self.paths = self._inputs.all_paths
        for path in self.paths:
            if path == "-" or (os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))):
                raise UsageError(f"--watch follows files, and {path!r} is a stream. Write it to a file.")
        self._kept: WatchedTables[EitherState] | None = None
        self._can_keep = not (spec.seen or spec.again)
        self._tried: dict[str, Stamp | None] = {}
        self._taken: dict[str, Stamp | None] = {}
        self._sizes: dict[str, int] = {}
        self._campaigns: dict[str, Any] = {}
        self._joins: list[Join] = []
        self._half_lines: dict[str, bool] = {}
        self._opening_notes: list[str] = []
        self._found: list[str] = []
        """The categories whose levels are those that the files had when they were last read whole."""

    def changed(self) -> bool:
        """Whether there is something new to read."""
        self._list_folders()
        now = {path: self._stamp(path) for path in self.paths}
        for path, stamp in now.items():
            shrunk = stamp and stamp.size < self._sizes.get(path, 0)
            if stamp and shrunk and abs(time.time() - stamp.modified / 1e9) < SETTLING_SECONDS:
                return False
        return now != self._tried

    def has_empty_file(self) -> bool:
        """Whether the last `read` met a file that has nothing in it yet."""
        return any(stamp and not stamp.size for stamp in self._tried.values())

    def read(self) -> tuple[EitherState, list[str]]:
        """After an error, call again once the files have changed."""
        self._list_folders()
        self._tried = {path: self._stamp(path) for path in self.paths}
        fresh = {
            path: Source(path, whole_lines=True)
            for path in self.paths
            if self._tried[path] != self._taken.get(path, ())
        }
        look = self._look(self._kept) if self._kept and self._advanced(self._kept, fresh) else None
        if self._can_keep and not look:
            self._kept = None  # Free the old rows before reading the new.
            self._kept = self._started({path: fresh.get(path) or Source(path, whole_lines=True) for path in self.paths})
        if self._kept:
            state, notes = look or self._kept.look()
            notes = self._opening_notes + notes
            note_skipped_rows(state, self._joins, self._inputs.options)
            note_logs(state, self._kept.tables, [join.table for join in self._joins], self._inputs.options)
        else:
            self._can_keep = False
            state, notes = self._gathered(fresh)
        self._taken = self._tried
        self._sizes = {path: stamp.size for path, stamp in self._tried.items() if stamp}
        waits = "the last line has no line end, so it is not counted yet."
        notes += [f"{path}: {waits}" for path, half in self._half_lines.items() if half]
        add_reading_notes(state, notes)
        return state, notes

    def _stamp(self, path: str) -> Stamp | None:
        """A campaign is asked, since its file does not change while writes are in the write-ahead log."""
        if not is_database(path):
            return _stamp(path)
        try:
            self._campaigns[path] = saved.campaign_at(path)
            return Stamp(0, 1, 0, hash(self._campaigns[path]._version()))
        except StateError:
            return _stamp(path)

    def _list_folders(self) -> None:
        """Files come to a folder, and go. One that has lost them all is reported when they are read."""
        with contextlib.suppress(InputError):
            if (inputs := self._spec.listed()).all_paths != self.paths:
                self._inputs, self.paths, self._kept, self._half_lines = inputs, inputs.all_paths, None, {}

    def _advanced(self, kept: WatchedTables[EitherState], fresh: dict[str, Source]) -> bool:
        """Take the changes in, or say that the tables must be read anew."""
        for place, (prefix, path) in enumerate(self._inputs.joined):
            if path in fresh:
                join = self._joins[place] = Join(self._inputs.open(fresh[path], prefix))
                self._note_half_lines(join.table)
                supplied = locate(join.table, self._found, prefix)
                if any(supplied.keys() - locate(table, self._found).keys() for table in kept.tables):
                    return False  # It may have gained or lost a level.
                kept.rejoin(place, join)
        for place, path in enumerate(self._inputs.paths):
            if path not in fresh:
                continue
            if not kept.extend(place, fresh[path]):
                return False
            self._note_half_lines(kept.tables[place])
        return True

    def _look(self, kept: WatchedTables[EitherState]) -> tuple[EitherState, list[str]] | None:
        """None where a new row may have a new level, which reading the tables anew will find."""
        try:
            return kept.look()
        except InputError:
            if not self._found:
                raise
            return None

    def _started(self, sources: dict[str, Source]) -> WatchedTables[EitherState] | None:
        """None for inputs whose rows only a state's ledger can tell apart."""
        spec = self._spec
        if spec.since is not None or any(is_state(sources[path]) for path in self._inputs.paths):
            return None
        check_usage(spec, has_tables=True, has_state=False)
        opened = open_tables(self._inputs, sources)
        if with_long_tables_together(opened).tables != opened.tables:
            return None
        self._inputs, self._opening_notes = opened.files, opened.check()
        self._joins = [Join(table) for table in opened.joined]
        self._note_half_lines(*opened.joined, *opened.tables)
        schema = new_schema(spec, opened.tables, self._joins, needs_covariates=self._purpose.needs_covariates)
        declared = [name for name, _ in spec.levels]
        self._found = [name for name in schema.categorical if not same_name(name, declared)]
        template = new_state(schema, quantiles=self._purpose.quantiles, **spec.settings)
        kept = WatchedTables(template, opened.tables, self._joins, self._inputs.options)
        return kept if kept.tables_are_disjoint() else None

    def _gathered(self, fresh: dict[str, Source]) -> tuple[EitherState, list[str]]:
        gathered = gather(self._spec, self._purpose, whole_lines=True)
        self._note_half_lines(*(self._inputs.open(source) for source in fresh.values() if not is_state(source)))
        return gathered.state, gathered.notes_with_repeats

    def _note_half_lines(self, *tables: Table) -> None:
        for table in tables:
            self._half_lines[table.source.name] = table.can_grow and not table.source.ends_with_line_end()
