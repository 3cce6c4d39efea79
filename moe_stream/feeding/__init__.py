"""From tables to a state, so that each row and each label counts exactly once.

`feeder` is the way in. For each table, `history` and `reconciliation` decide which rows are new. `scan` then reads the
blocks, `assembler` adds the columns of the joined files, and `writer` gives the rows to the state. `watch` does the
same for files that keep changing.
"""
