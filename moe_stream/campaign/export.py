"""Writing a campaign's rows as a table, a few at a time. No spreadsheet finds a formula in the file."""

import itertools
import json
import os
from collections.abc import Callable, Iterator
from typing import IO, Any

from moe_stream.campaign.database import Transaction
from moe_stream.campaign.tables import ExportRows
from moe_stream.errors import InputError, UsageError
from moe_stream.labeling.sheet import XLSX_CELL, XLSX_ROWS, csv_line, spelled_out
from moe_stream.storage.files import replacing
from moe_stream.text import number_text

FORMATS = (".csv", ".tsv", ".xlsx", ".jsonl", ".parquet")
ROWS_AT_ONCE = 10_000


def export(db: Transaction, rows_of: Callable[[Transaction], ExportRows], path: str) -> None:
    """`rows_of` is `item_rows` or `label_rows`. The file is replaced wholly or not at all."""
    suffix = os.path.splitext(path)[1].lower()
    if suffix not in FORMATS:
        raise UsageError(f"The name must end in one of {', '.join(FORMATS)}.", "-o")
    with replacing(path) as file:
        if suffix == ".parquet":
            _write_parquet(rows_of(db), _integer_keys(rows_of(db)), file)
        elif suffix == ".xlsx":
            from moe_stream.labeling.workbook import write_plain_workbook  # Other formats need not wait for openpyxl.

            write_plain_workbook(_workbook_rows(rows_of(db)), file)
        elif suffix == ".jsonl":
            listing = rows_of(db)
            file.writelines(
                f"{json.dumps(dict(zip(listing.header, row, strict=True)))}\n".encode() for row in listing.rows
            )
        else:
            file.write("\ufeff".encode())  # Without the mark, Excel reads UTF-8 as the local code page.
            file.writelines(csv_pieces(rows_of(db), "\t" if suffix == ".tsv" else ","))


def csv_pieces(listing: ExportRows, delimiter: str = ",") -> Iterator[bytes]:
    yield csv_line(listing.header, len(listing.header), delimiter, strict=False).encode()
    for rows in _in_lists(listing):
        yield "".join(csv_line(list(map(_text, row)), listing.n_keys, delimiter, strict=False) for row in rows).encode()


def _workbook_rows(listing: ExportRows) -> Iterator[list[str | float]]:
    for number, row in enumerate(itertools.chain([listing.header], listing.rows)):
        cells = [value if isinstance(value, float) else spelled_out(_text(value)) for value in row]
        if number > XLSX_ROWS or any(isinstance(cell, str) and len(cell) > XLSX_CELL for cell in cells):
            raise InputError(
                f"A workbook holds {XLSX_ROWS:,} rows, and {XLSX_CELL:,} characters in a cell. The row of the id "
                f"{row[0]!r:.60} does not fit. Write a .csv or .parquet file."
            )
        yield cells


def _write_parquet(listing: ExportRows, integers: set[int], file: IO[bytes]) -> None:
    import pyarrow as pa
    import pyarrow.parquet

    schema = pa.schema(
        (name, pa.float64() if name in listing.numbers else pa.int64() if place in integers else pa.large_string())
        for place, name in enumerate(listing.header)
    )
    with pyarrow.parquet.ParquetWriter(file, schema) as writer:
        for rows in _in_lists(listing):
            columns = [
                [_text(value) or None for value in values] if kind == pa.large_string() else values
                for kind, values in zip(schema.types, zip(*rows, strict=True), strict=True)
            ]
            writer.write_table(pa.table(columns, schema=schema))


def _integer_keys(listing: ExportRows) -> set[int]:
    """The places of the key columns that hold only whole numbers."""
    places = set(range(listing.n_keys))
    for row in listing.rows:
        places = {place for place in places if type(row[place]) is int and abs(row[place]) < 2**63}
        if not places:
            break
    return places


def _in_lists(listing: ExportRows) -> Iterator[list[list[Any]]]:
    while rows := list(itertools.islice(listing.rows, ROWS_AT_ONCE)):
        yield rows


def _text(value: Any) -> str:
    if isinstance(value, float):
        return number_text(value)
    return "" if value is None else value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
