"""The reference's tables of flags and of limits, read from the code so that they cannot go out of date."""

import argparse
import inspect
import re

from balance_magic import _limits
from balance_magic.notebook.command import parser


def flags_table() -> str:
    rows = [
        [", ".join(f"`{flag}`" for flag in action.option_strings), action.help]
        for action in parser()._actions
        if action.option_strings and action.help != argparse.SUPPRESS
    ]
    return _table(["flag", "meaning"], rows)


def limits_table() -> str:
    """Each limit's comment says what it limits and then, after a semicolon, any way round it."""
    rows = []
    for name, comment in re.findall(r"^(MAX_\w+) = .*# (.*)", inspect.getsource(_limits), re.M):
        what, _, instead = comment.partition("; ")
        rows.append([what, f"{getattr(_limits, name):,}", instead])
    return _table(["what", "at most", "beyond that"], rows)


def _table(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (header, ["---"] * len(header), *rows))
