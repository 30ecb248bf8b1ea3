"""The headline: one p-value for any kind of imbalance.

`parts` runs each test on a sample, and `overall` combines the parts. For what a part found, `simplest` chooses the
plainest difference that explains it, by the `figures` within each group, and `effects` words that. `power` tells how
large a difference could have been missed.
"""
