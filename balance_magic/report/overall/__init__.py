"""The headline: one p-value for any kind of imbalance.

`parts` runs each test on a sample, `effects` words what it found, and `overall` combines the parts.
"""
