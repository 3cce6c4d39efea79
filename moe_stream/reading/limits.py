"""Limits past which a file is refused, so that a broken one cannot take all memory or time."""

MIB = 1 << 20

BLOCK_BYTES = 4 * MIB
"""Text is parsed in blocks of about this size, whatever the number of threads and however well it was compressed."""

LINE_BYTES = 8 * MIB
SAMPLE_BYTES = 1024 * MIB
"""A member of an .eval. Of one that is longer than a line, only the parts in use are read."""

SUMMARY_BYTES = 64 * MIB
"""The results that lm-evaluation-harness writes beside its samples. A longer file is not consulted."""

COLUMNS = 20_000
TITLE_ROWS = 100
JSON_DEPTH = 64
PARQUET_BLOCK_BYTES = 128 * MIB
PARQUET_FOOTER_BYTES = 64 * MIB
ARROW_BUFFER_BYTES = 512 * MIB
JSON_FRAME_BYTES = 128 * MIB
JSON_FRAME_COMMAS = 8_000_000
SHEET_BYTES = 1024 * MIB
WORKBOOK_TEXT_BYTES = 64 * MIB
WORKBOOK_PART_BYTES = 8 * MIB
EXTRACT_SECONDS = 5
