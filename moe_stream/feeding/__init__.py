"""From tables to a state, so that each row and each label counts exactly once.

`feeder` is the way in. `shared_items` finds the rows of one item in several tables. For each table, `history` and
`reconciliation` gather the facts by which `chunks.rule` decides which rows are new. `scan` reads the blocks,
`assembler` adds the columns of the joined files, and `writer` gives the rows to the state. `watch` does the same for
files that change.
"""
