"""The propensity model of a cohort, on which matching and weighting both draw.

A `Sample` goes in, and each subject's logit of treatment comes out. `score` also holds `bm.propensity_score`.
"""
