"""Where the imbalance lies, and what to do about it: `report.explain()`.

`explanation` searches the terms, `regions` names the subjects who lack counterparts, and `advice` gives a call to run.
"""
