"""Making weights: `bm.weight`.

`subjects` reads the cohort, and turns it into a `Problem`: z-scores, groups or a dose, and the population to aim at.
`plan` hands that of each subgroup to `balance`, `entropy` or `inverse`. The first two share the solver in
`calibration`, and `balance` gets its features from `features`. `notes` says where the weights fall short.
"""
