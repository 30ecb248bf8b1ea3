"""Making matched sets: `bm.match`.

`candidates` reads the cohort. With method="balance", `balance` first chooses who is in the match; `closest` then forms
the sets, and `notes` says who was left out.
"""
