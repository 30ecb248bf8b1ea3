"""Tests that ask whether a graph links subjects of the same group more often than chance would.

`tally` counts those links, `null` gives their exact mean and variance, and each test turns the two into a p-value.
"""
