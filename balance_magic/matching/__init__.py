"""Making matched sets: `bm.match`.

A `request` holds the options, and `candidates` reads the cohort, with its `score`, the limits `within` sets, and the
treated whom an `earlier` design kept. The `matcher` then lets `balance` choose who is in the match, if that is the
method, and `closest` form the sets. `notes` says who was left out.
"""
