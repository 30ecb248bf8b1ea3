"""The propensity model of a cohort, on which matching and weighting both draw.

A `Sample` goes in, and each subject's logit of treatment comes out. `score` also holds `bm.propensity_score`.
`terms` adds the squares and interactions that the user asks for to the sample's covariates.
"""
