"""From files as people have them to chunks of numbers.

`opening.open_table` gives a `Table`, which splits a file into blocks and parses each on its own. A `reading.Reader`
turns cells into numbers and ids. `feeding.Feeder` joins, checks for repeats and adds the rows to a state.
"""
