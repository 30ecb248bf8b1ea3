"""All that touches the process we are a guest in. Nothing here knows any statistics.

Work reports to `progress`, which shows it through `pace` and `bars`. It is shared among threads by `concurrency` and
`chunks`, kept safe from `forks`, sent to a `child_process` if it cannot be interrupted, and compiled by `compiler`.
`files` writes what is saved.
"""
