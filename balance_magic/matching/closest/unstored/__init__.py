"""Matching within limits that allow too many pairs to store. It needs numba.

`solve` takes these steps. `sides` describes a stratum's groups so that any pair can be judged when it is needed. `most`
finds who can have a partner. An `auction` prices the partners, and only pairs that are all but best buys can be in a
closest match. `shortlist` stores those, for the exact solver. The compiled `loops` serve `most` and `auction`.
"""
