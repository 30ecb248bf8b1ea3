"""Where two groups differ: in a mean, a square, an interaction or a pocket of subjects.

`bases` turns covariates into terms, `resampling` scores them under the null, and `families`, `search` and `pockets`
give p-values that allow for having looked at many. `regions` describes a finding, and tests nothing.
"""
