"""Sizes beyond which work is refused at once. docs/limits.md lists them."""

MAX_K = 1_000
MAX_LINKS = 50_000_000  # k times the distinct rows
MAX_RESAMPLES = 1_000_000
MAX_SUBJECTS = 10_000_000_000  # subjects in a table of counts
MAX_LEVELS = 1_000
MAX_COLUMNS = 2_000  # after encoding; also with interactions
MAX_CELLS = 500_000_000  # rows times encoded columns
MAX_INTERACTION_CELLS = 100_000_000  # rows times columns with all interactions
MAX_PRECOMPUTED = 15_000
MAX_CALLABLE = 5_000
MAX_CROSSMATCH = 5_000
MAX_MATCH_CELLS = 100_000_000  # treated times ratio times controls
MAX_ALLOWED_PAIRS = 50_000_000  # `match` with within=: allowed pairs times ratio, in one stratum
MAX_SCANNED_PAIRS = 10_000_000_000  # `match` with replace=True, on a metric or with within=: pairs compared
MAX_WORKERS = 1_024
MAX_IMPUTATIONS = 1_000
MAX_ARMS = 12
MAX_CONTRASTS = 1_000  # subgroups times pairs of arms
