"""What every estimator shares on the way from residuals to an interval. Nothing here sees a state.

An array with a value for each data row has the rows on its last axis, such as (coefficients, rows).
"""
