"""Solvers for the closest matched sets, on arrays.

A `pool` says who may be matched. On a score alone, `on_score` sorts and needs no distances (`line`, `hard_caliper`).
Otherwise `assignment` gives the `allowed` pairs to the `solver`, with `keeping` to choose among the treated and
`ties` to let row order decide. Where those pairs are many, `unstored` finds the few that matter. `nearest` matches with
replacement.

Every solver returns sets as a matrix of rows: a treated subject and then the controls, in the order of the treated.
"""
