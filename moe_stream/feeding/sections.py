"""A large table's sections, read by other processes side by side. Only summaries come back."""

from collections.abc import Sequence

from moe_stream.base import BaseState
from moe_stream.feeding.assembler import Assembler
from moe_stream.feeding.checksums import Fingerprints
from moe_stream.feeding.delivery import Delivery
from moe_stream.feeding.join import Join
from moe_stream.feeding.scan import Findings, Scan
from moe_stream.reading import limits
from moe_stream.reading.cells.reader import ReadOptions
from moe_stream.reading.table import Section, Table
from moe_stream.store import store_of

SMALLEST_SECTION, LARGEST_SECTION = 16 * limits.MIB, 512 * limits.MIB
SECTIONS = 64
"""Of a table whose size allows it. They do not depend on the number of workers, so neither does the state."""


def sections_of(table: Table, joins: Sequence[Join], options: ReadOptions) -> list[Section]:
    """None for a table that must be read whole, or is too small to gain."""
    # Each section's reader loads the joined files, which must stay a small part of its work.
    least = max(SMALLEST_SECTION, 4 * sum(join.table.source.size for join in joins))
    size = max(least, min(table.source.size // SECTIONS, LARGEST_SECTION))
    if options.duplicates or table.source.size < 2 * size or not table.source.is_random_access:
        return []
    sections = list(table.sections(size))
    return sections if len(sections) > 1 else []


def read_section(
    table: Table,
    section: Section,
    joins: Sequence[Join],
    state: BaseState,
    options: ReadOptions,
    *,
    seen: bool,
    remember: bool,
) -> Findings:
    """Into an empty state. `table` was opened by another process; the arguments are those of `Feeder.feed`."""
    table.source.reattach(section.start, section.line)
    store, prints = store_of(state), list[Fingerprints]()
    for join in joins:
        join.load(store.schema, options, table)
    assembler = Assembler(table, joins, store.schema, options, seen=seen)
    delivery = Delivery(store, table.name, seen=seen, by_id=False, remember=remember)
    scan = Scan(store.schema, assembler, delivery, options)
    scan.read_blocks(section.start, section.stop, prints.append if remember else None)
    return scan.findings(state, prints)
