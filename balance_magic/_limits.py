"""Sizes beyond which work is refused at once.

The manual's table of limits is made from the comments: what is limited and, after a semicolon, what to do instead.
"""

MAX_K = 1_000  # k
MAX_LINKS = 50_000_000  # k × distinct rows (twice that, summed over a sweep); use a smaller k
MAX_RESAMPLES = 1_000_000  # `n_resamples`, and labellings for `inference="exact"`
MAX_SUBJECTS = 10_000_000_000  # subjects in a table of counts; check subgroups one at a time
MAX_LEVELS = 1_000  # levels of a factor; group them
MAX_COLUMNS = 2_000  # encoded columns, also with interactions; use fewer covariates
MAX_CELLS = 500_000_000  # rows × encoded columns; use fewer covariates
MAX_INTERACTION_CELLS = 100_000_000  # rows × columns with all interactions; use fewer covariates
MAX_PRECOMPUTED = 15_000  # subjects in a precomputed matrix; use coordinates and a built-in metric
MAX_CALLABLE = 5_000  # subjects with a callable metric; use coordinates and a built-in metric
MAX_CROSSMATCH = 5_000  # subjects in the crossmatch test; use CrossNN and CrossMST
MAX_MATCH_CELLS = 100_000_000  # treated × ratio × controls in a stratum matched on a metric; use `exact` or a score
MAX_ALLOWED_PAIRS = 2_000_000_000  # pairs that `within` allows in one stratum, × ratio; narrow it, or use `exact`
MAX_STORED_PAIRS = 50_000_000  # such pairs where numba cannot compile
MAX_SCANNED_PAIRS = 10_000_000_000  # pairs compared for `replace=True`, on a metric or with `within`; use `exact`
MAX_WORKERS = 1_024  # `workers`
MAX_IMPUTATIONS = 1_000  # stacked imputations
MAX_ARMS = 12  # arms of a treatment
MAX_CONTRASTS = 1_000  # contrasts: subgroups × pairs of arms; merge subgroups, or name one arm in `treated`
