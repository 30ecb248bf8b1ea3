"""Solvers for the closest matched sets, on arrays.

A `pool` says who may be matched. On a score alone, `on_score` sorts and needs no distances (`line`, `hard_caliper`).
Otherwise `assignment` solves for the `allowed` pairs, with `complete_sets` to choose whom to keep and `ties` to let row
order decide. `nearest` matches with replacement.

Every solver returns sets as a matrix of rows: a treated subject and then the controls, in the order of the treated.
"""
