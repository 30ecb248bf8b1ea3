"""A study as two-group contrasts, and the rules that make one answer of theirs.

`study` reads a frame, once for each imputation. `splits` then cuts a study of several `arms`, of `doses` or of
subgroups into contrasts, one at a time. `combining` pools the answers of the imputations.
"""
