"""Whom to keep when sets have several controls and limits leave too few: the most complete sets, then the closest.

That is set packing, which is NP-hard: with a column for each control, limits can allow any pairs at all. So `choice`
solves small clusters of subjects by an `exact` program, and searches elsewhere, on a `sample` of the pairs if they are
very many. The search has three steps, each of which `exchanges` one treated subject for another. `most` raises the
number of sets until it meets a bound, `prices` on the controls say whose sets are cheapest, and `trials` try the rest.
"""
