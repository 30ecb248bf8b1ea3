"""Threads, child processes, progress and the compiler: all that touches the process we are a guest in.

Work reports through `progress`, is shared out by `concurrency` and `chunks`, and is compiled by `compiler`. Nothing
here knows any statistics.
"""
