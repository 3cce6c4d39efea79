"""What every estimator shares on the way from residuals to an interval. Nothing here sees a state.

An array with a value for each data row has the rows on its last axis, such as (coefficients, rows).

Many groups are answered at once by the code that answers one. Each statistic then has one more axis, the last: a count
becomes an array of (groups,), and a covariance matrix one of (k, k, groups). The groups' rows lie end to end, and
`Runs` sums them by group. See `stacking`.
"""
