"""One report on arms, a dose or subgroups, made of the two-group checks of their contrasts.

`one` checks a contrast, with `floors` drawing more resamples where there are too few. `survey` goes through all of
them, and keeps only a `Line` of each and the worst in full. `least`, `tables` and `notes` make one answer of theirs.
"""
