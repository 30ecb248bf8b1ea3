"""Several designs of one cohort, side by side: `bm.compare`.

`compare` checks each frame, and `comparison` tabulates the reports, with distances on the `common_scale`.
"""
