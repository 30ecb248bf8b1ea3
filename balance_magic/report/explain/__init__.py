"""Where the imbalance lies, and what to do about it: `report.explain()`.

`explanation` searches the terms, `regions` names the subjects who lack counterparts. `next_step` chooses a better
design, by the `estimand` and the `overlap`, and `advice` writes the call.
"""
