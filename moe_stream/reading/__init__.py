"""From files as people have them to tables of checked numbers and keys.

`opening` tells the format of each file's `Source`, and opens it as a `Table` with a reader from `formats` or `logs`. A
table comes in blocks that parse on their own. `shaping` applies flags such as --where, and `cells` turns the text into
numbers and keys.
"""
