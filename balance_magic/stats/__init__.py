"""Tests and summaries on arrays. Nothing here imports pandas, matplotlib or IPython.

Labels meet the geometry here: `graph_tests` counts the links within each group, and `terms` scores means, squares and
interactions. `catalog` lists the tests that a user can ask for, and each returns a frozen `Result`.
"""
