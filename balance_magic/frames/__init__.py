"""A user's DataFrame in, validated samples out, with a note for all that was dropped or guessed.

`table` resolves column names, `parse` reads the cells, `design` finds the weights and matched sets, and `reader` makes
a `Sample` of them. `contrasts` gives one two-group sample for each comparison that the frame holds.
"""
