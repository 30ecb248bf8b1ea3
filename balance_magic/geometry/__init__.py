"""The pooled sample as points, and the graphs on them. It never sees who is treated.

`metrics` or `distances` turn rows into a `Space` of distinct points, and `graphs` links the near ones. Since no label
plays a part, the permutation null is exact for every graph, an approximate one too.
"""
