"""Solvers for the closest matched sets, on arrays.

`assignment` takes a pool and a caliper, and chooses between the dense solver and those for a single score.
"""
