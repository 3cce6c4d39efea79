"""A file's format, from its first bytes, whatever its name. A format's module is imported only when needed."""

import re

from moe_stream.errors import InputError
from moe_stream.reading.formats.form import AS_IT_COMES, Form, columns_flag
from moe_stream.reading.logs import qrels
from moe_stream.reading.source import PARQUET, ZIP, Source
from moe_stream.reading.table import Table, Wanted

_JSON = re.compile(rb'(\xef\xbb\xbf)?\s*+((#|//)[^\n]*+\s*+)*+(\{\s*["\'}]|\{\s*$|\[\s*[{\[\]]|\[\s*$)')
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as .xlsx or CSV, without a password",
    b"\x28\xb5\x2f\xfd": "compressed with zstd. Unpack it, or use gzip",
    b"\xfd7zXZ": "compressed with xz. Unpack it, or use gzip",
    b"BZh91AY": "compressed with bzip2. Unpack it, or use gzip",
    b"ARROW1": "an Arrow (Feather) file. Save it as Parquet",
    b"version https://git-lfs": "a Git LFS pointer. Fetch the file itself with 'git lfs pull'",
    b"```": "wrapped in a Markdown code fence. Delete the lines of backticks",
}


def open_table(
    source: Source, wanted: Wanted = lambda name: False, jobs: int | None = None, form: Form = AS_IT_COMES
) -> Table:
    head = source.head(4096)
    if head.startswith(PARQUET) and (b"\0" in head or head[4:5] == b"\x15"):
        from moe_stream.reading.formats.parquet import Parquet

        return Parquet(source)
    if head.startswith(ZIP):
        return _open_zip(source, wanted, form)
    if _JSON.match(head):
        from moe_stream.reading.logs.detection import open_json

        return open_json(source, wanted, jobs, form)
    for start, what in _OTHER_FORMATS.items():
        if head.startswith(start):
            raise InputError(f"{source.name} is {what}.")
    if b"\0" in head.split(b"\n")[0] or head.count(0) > 8:
        raise InputError(
            f"{source.name} is neither a table nor a saved state. Give CSV, TSV, JSON Lines, Parquet or .xlsx."
        )
    return _open_text(source, wanted, form)


def _open_zip(source: Source, wanted: Wanted, form: Form) -> Table:
    from moe_stream.reading.logs.inspect_log import from_archive

    if log := from_archive(source, form.names):
        return log
    from moe_stream.reading.formats.workbook import Workbook

    return Workbook(source, wanted, form)


def _open_text(source: Source, wanted: Wanted, form: Form) -> Table:
    from moe_stream.reading.formats.delimited import Delimited
    from moe_stream.reading.formats.spaced import Spaced
    from moe_stream.reading.formats.text_head import headless, sniff

    if len(form.columns) != len(qrels.COLUMNS) and qrels.wrote(source):
        return Spaced(source, qrels.COLUMNS)
    if not form.columns or not (layout := headless(source, form)):
        return Delimited(source, sniff(source, wanted))
    table = Spaced(source, form.columns) if layout.delimiter == " " else Delimited(source, layout)
    table.flags = (columns_flag(form.columns),)
    return table
