"""`--scheduler`: a Dask cluster's workers each read a table or a section of one, and send back its state."""

import contextlib
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from moe_stream.errors import InputError, MoeStreamError
from moe_stream.feeding.feeder import Feeder, Shard
from moe_stream.feeding.join import Join
from moe_stream.feeding.scan import SectionScan, read_section, sections_of
from moe_stream.reading.formats.options import Guesses, WrongGuessError
from moe_stream.reading.inputs import open_tables
from moe_stream.reading.opening import Inputs
from moe_stream.reading.source import Source
from moe_stream.reading.spec import InputSpec
from moe_stream.reading.table import Section, Table
from moe_stream.states import EitherState
from moe_stream.store import store_of

CONNECT_SECONDS = 10
WORKER_SECONDS = 60


@contextlib.contextmanager
def shards(
    spec: InputSpec,
    inputs: Inputs,
    state: EitherState,
    tables: Sequence[Table],
    joins: Sequence[Join],
    *,
    remember: bool,
) -> Iterator[Callable[[Table], Shard | None]]:
    """Start the tasks, and give a function that waits for a table's shard. It is None for a table to be read here:
    a pipe, or a path that the state knows, or any table without the flag."""
    if spec.scheduler is None:
        yield lambda _: None
        return
    if not spec.scheduler.strip():  # Dask would start a cluster of its own
        raise InputError("--scheduler is empty. Give an address, such as tcp://127.0.0.1:8786.")
    if any(join.table.source.path == "-" for join in joins):
        raise InputError(
            "With --scheduler, the workers read the joined files, so none may be a pipe or a data frame. Save it first."
        )
    known = {entry.path for entry in store_of(state).ledger.entries}
    with _connected(spec.scheduler) as client:
        workers = _Workers(client, _Job.of(spec, inputs, state, joins, remember), joins, inputs.format_options.guesses)
        for table in tables:
            if table.source.path not in known and table.source.path != "-":
                workers.start(table)
        yield workers.shard_of


@dataclass(frozen=True)
class _Job:
    """What every task is sent. Its methods run on a worker, and give the joined files' digests too."""

    inputs: Inputs
    template: EitherState
    products: tuple[str, ...]
    seen: bool
    again: bool
    remember: bool

    @classmethod
    def of(cls, spec: InputSpec, inputs: Inputs, state: EitherState, joins: Sequence[Join], remember: bool) -> "_Job":
        schema, joined = store_of(state).schema, tuple((join.prefix, join.table.source.path) for join in joins)
        inputs = replace(
            inputs, paths=(), joined=joined, format_options=replace(inputs.format_options, guesses=None)
        ).for_columns(schema)
        return cls(inputs, state.empty_copy(), schema.products, spec.seen, spec.again, remember)

    def empty_state(self) -> EitherState:
        """A new one each time, since a task may run twice."""
        state = self.template.empty_copy()
        store_of(state).read_products(self.products)
        return state

    def read_whole(self, path: str) -> tuple[Shard, list[str]]:
        (table,), joins = self._opened(path)
        feeder = Feeder(self.empty_state(), self.inputs.options, joins)
        shard = feeder.shard(table, seen=self.seen, again=self.again)
        return shard, [join.digest for join in joins]

    def read_section(self, table: Table, section: Section) -> tuple[SectionScan, list[str]]:
        joins, state, options = self._opened()[1], self.empty_state(), self.inputs.options
        scan = read_section(table, section, joins, state, options, seen=self.seen, remember=self.remember)
        return scan, [join.digest for join in joins]

    def _opened(self, *paths: str) -> tuple[list[Table], list[Join]]:
        files = replace(self.inputs, paths=paths)
        opened = open_tables(files, {path: Source(path) for path in files.all_paths})
        return opened.tables, [Join(table) for table in opened.joined]


class _Workers:
    def __init__(self, client: Any, job: _Job, joins: Sequence[Join], guesses: Guesses | None) -> None:
        self._client, self._job, self._joins, self._guesses = client, job, joins, guesses
        self._wholes: dict[str, Any] = {}
        self._sections: dict[str, deque[Any]] = {}

    def start(self, table: Table) -> None:
        job, path, submit = self._job, table.source.path, partial(self._client.submit, pure=False)
        if path in self._wholes or path in self._sections:
            return
        if sections := sections_of(table, self._joins, job.inputs.options):
            self._sections[path] = deque(submit(job.read_section, table, section) for section in sections)
        else:
            self._wholes[path] = submit(job.read_whole, path)

    def shard_of(self, table: Table) -> Shard | None:
        job, path = self._job, table.source.path
        if tasks := self._sections.pop(path, None):
            feeder = Feeder(job.empty_state(), job.inputs.options, self._joins, sections=self._scans(tasks, table))
            return feeder.shard(table, seen=job.seen, again=job.again, remember=job.remember)
        return self._result(self._wholes.pop(path), table) if path in self._wholes else None

    def _scans(self, tasks: deque[Any], table: Table) -> Iterator[SectionScan]:
        while tasks:
            yield self._result(tasks.popleft(), table)
        if self._guesses:
            self._guesses.mark_confirmed(table.source.path)

    def _result(self, task: Any, table: Table) -> Any:
        try:
            result, digests = task.result()
        except WrongGuessError:
            raise
        except Exception as error:
            cause = error if isinstance(error, MoeStreamError) else repr(error)
            raise InputError(
                f"A worker could not read {table.name}: {cause}\n"
                "Workers need this release of moe-stream, and the files at the same paths as here."
            ) from None
        if digests != [join.digest for join in self._joins]:
            raise InputError(f"The worker that read {table.name} saw other joined files than these. Run it again.")
        return result


@contextlib.contextmanager
def _connected(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. Install moe-stream with its extra: pip install '.[dask]'") from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}. Check the address.") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=WORKER_SECONDS)
        except TimeoutError:
            raise InputError(f"The scheduler at {address} has no worker. Start one with 'dask worker'.") from None
        yield client
