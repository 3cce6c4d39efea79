"""Summaries in, results out. Nothing here reads a file or changes a state.

The notation is the same throughout. A pool of M rows has covariates x and the experts' predictions f, and n of its rows
have a label y. The controls are the control variates made from f. An array with a value for each data row has the rows
on its last axis, unless its docstring says otherwise.

Modules that a state imports write `scipy.special` in full. SciPy then loads it on first use, so feeding never waits for
it.
"""
