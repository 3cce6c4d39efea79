"""From files as people have them to chunks of numbers.

`opening.Inputs` opens each file as a `Table`, which one of `formats` splits into blocks that parse on their own.
`cells` turns their text into numbers and keys. `feed` joins, checks for repeats and adds the rows to a state, and
`watch` does so for files that keep changing. `labeling` draws the rows to label next.
"""
