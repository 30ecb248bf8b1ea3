"""Choosing the subjects whose joint distributions are most alike.

`choice` groups the subjects into covariate `patterns`. `cardinality` finds how many can be kept within `mean_limits`,
and `subset` swaps subjects while the distance that `kernel` defines falls.
"""
