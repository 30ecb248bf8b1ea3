"""The design behind a frame: its weights, its matched sets and its repeated subjects.

`arrangement` finds them, from the names that `tools` knows and from the evidence of the values, and says which rows
remain and which columns are no covariates.
"""
