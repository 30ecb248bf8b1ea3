"""Tab completion of frames, flags, choices and column names. It looks names up, and evaluates nothing."""

from __future__ import annotations

import re
from typing import Any

from .._errors import BalanceError
from ..frames.roles import LIST_ROLES, ROLE_HELP
from ..frames.table import frame_names, is_frame
from ..stats.options import CHOICES, MANY
from . import command

_CALL = re.compile(r"\s*(?:[\w.]+\s*=\s*)?%(%?)balancecheck\s(.*)")
_LAST_WORD = re.compile(r"""((?:\s*(?:"[^"]*"|'[^']*'|[^\s"']\S*)\s)*\s*)(.*)""")
_NAME_OF = {short: name for name, short in command.SHORT_FLAGS.items()}


class Completer:
    """A matcher for IPython's completer. From 8.6 it is passed a context; before, the word alone."""

    matcher_api_version = 2
    matcher_priority = 100
    matcher_identifier = "balancecheck"

    def __init__(self, shell: Any) -> None:
        self._shell = shell
        self.__qualname__ = self.matcher_identifier  # IPython expects a function

    def __call__(self, context: Any) -> Any:
        if isinstance(context, str):
            return self._matches(self._shell.Completer.text_until_cursor, context, "")
        from IPython.core.completer import SimpleCompletion

        matches = self._matches(context.text_until_cursor, context.token, context.full_text)
        return {"completions": [SimpleCompletion(text, type="param") for text in matches], "suppress": bool(matches)}

    def _matches(self, line: str, token: str, cell: str) -> list[str]:
        """Replacements for `token`, which IPython cuts at spaces and signs even inside quotes."""
        call = _CALL.fullmatch(line)
        parts = _LAST_WORD.fullmatch(call[2]) if call else None
        if call is None or parts is None:
            return []
        try:
            earlier = command.split(parts[1])
        except BalanceError:
            return []
        typed = parts[2]
        if typed.startswith("-"):
            return [flag for flag in command.all_flags() if flag.startswith(typed)]
        is_cell = bool(call[1])
        first_word = command.unmarked(earlier[0]) if earlier else ""
        names = self._candidates(earlier, cell.strip().rpartition("\n")[2] if is_cell else first_word, is_cell)
        if typed[:1] in ("'", '"'):
            quoted = [typed[0] + name + typed[0] for name in names]
            return [text[len(typed) - len(token) :] for text in quoted if text.startswith(typed)]
        return [command.quote(name) for name in names if name.startswith(typed)] if token == typed else []

    def _candidates(self, earlier: list[str], source: str, is_cell: bool) -> list[str]:
        namespace = self._shell.user_ns
        flags = [i for i, word in enumerate(earlier) if word.startswith("-")]
        word = earlier[flags[-1]] if flags else ""
        name = _NAME_OF.get(word, word.lstrip("-").replace("-", "_"))
        if not (flags and (flags[-1] == len(earlier) - 1 or name in (*LIST_ROLES, *MANY))):
            name = "before" if not earlier and not is_cell else ""
        if name == "before":
            return frame_names(namespace)
        if name in ROLE_HELP and name != "treated":
            leading_name = re.match(r"\w*", source)
            frame = namespace.get(leading_name[0] if leading_name else "")
            if not is_frame(frame):
                return []
            columns = frame.column_names if hasattr(type(frame), "column_names") else frame.columns
            return [str(column) for column in columns]
        return list(CHOICES.get(name, ()))
