"""`%balancecheck` and `%%balancecheck`."""

from __future__ import annotations

import ast
from collections.abc import Callable
from typing import Any

import traitlets
from IPython.core.error import UsageError
from IPython.core.magic import Magics, line_cell_magic, magics_class, needs_local_scope, no_var_expand

from .._errors import BalanceError, shown, suggestion
from ..frames.roles import Roles
from ..frames.table import as_frame, frame_names
from ..report.frame_names import FrameNames, package_in
from ..report.pipeline import Pipeline
from ..stats.options import DEFAULTS, HELP, MANY, Options
from . import command, user_code
from .completion import Completer

_USAGE = f"""Test whether the two groups of a matched study are balanced jointly.

    %balancecheck matched -t smoker -x lead seqn --before cohort
    %balancecheck "df[df.site == 1]" -t treated -c age "annual income" -k 5 --panel
    report = %balancecheck matched -t smoker

%%balancecheck takes the same flags, and checks the last expression of its cell.
Set defaults with, for example, %config BalanceMagics.metric = "gower".

{command.parser().format_help()}"""


class _Default(traitlets.Any):
    """Values are checked when used, by the same code as the function's arguments."""

    def from_string(self, s: str) -> Any:
        """Read `ipython --BalanceMagics.k=5`: a Python literal, or the words that would follow the flag."""
        try:
            return ast.literal_eval(s)
        except (SyntaxError, ValueError):
            words = s.replace(",", " ").split()
            return words if self.name in MANY else {"true": True, "false": False}.get(s.lower(), s)

    def from_string_list(self, s_list: list[str]) -> Any:
        return self.from_string(" ".join(s_list) if self.name in MANY else s_list[-1])


_Defaults: Any = type(
    "BalanceDefaults",
    (Magics,),
    {name: _Default(getattr(DEFAULTS, name), help=text).tag(config=True) for name, text in HELP.items()},
)
_Cell = Callable[[], tuple[str, Any]]


@magics_class
class BalanceMagics(_Defaults):  # type: ignore[misc]
    """Defaults of %balancecheck."""

    @no_var_expand
    @needs_local_scope
    @line_cell_magic
    def balancecheck(self, line: str, cell: str | None = None, local_ns: dict[str, Any] | None = None) -> Any:
        scope = local_ns or {}
        return self._check(line, None if cell is None else lambda: user_code.run_cell(self.shell, cell, scope), scope)

    balancecheck.__doc__ = _USAGE

    def _check_awaited(self, line: str, source: str, data: Any) -> Any:
        """Called by the cells that `user_code.awaiting_first` rewrites."""
        return self._check(line, lambda: (source, data), {})

    def _check(self, line: str, cell: _Cell | None, local_ns: dict[str, Any]) -> Any:
        try:
            return self._run(command.parse(line), cell, local_ns)
        except BalanceError as error:
            # IPython hides the traceback of UsageError itself, but older versions not that of a subclass.
            raise UsageError(str(error)) from None

    def _run(self, given: command.Command, cell: _Cell | None, local_ns: dict[str, Any]) -> Any:
        if given.help:
            print(_USAGE)
            return None
        if cell is not None and given.data is not None:
            raise BalanceError(
                f"%%balancecheck checks its cell's last expression. Remove {shown(given.data)} from the line."
            )
        if cell is None and given.data is None:
            raise BalanceError("Name the data first, as in: %balancecheck matched -t treated. See --help.")
        if "treatment" not in given.roles and not given.panel:
            raise BalanceError("Name the treatment column with -t, or choose it in --panel.")
        configured = {name: getattr(self, name) for name in HELP}
        settings = {**configured, **given.options}
        options = Options(**settings).checked()  # before a cell does any slow work

        source, data = cell() if cell else (str(given.data), self._evaluate(str(given.data), local_ns))
        before = None if given.before is None else as_frame(self._evaluate(given.before, local_ns), "before")
        if given.panel:
            from .panel import BalancePanel, Origin

            origin = Origin(source, given.before, Options(**configured), given.explain)
            return BalancePanel(data, before=before, _origin=origin, **given.roles, **settings)
        roles = Roles(**given.roles)
        line = command.write(source, given.before, roles, options, Options(**configured))
        names = FrameNames(source, given.before, package_in({**self.shell.user_ns, **local_ns}))
        return Pipeline(data, before, names).report(roles, options, explained=given.explain, command=line)

    def _evaluate(self, expression: str, local_ns: dict[str, Any]) -> Any:
        # One merged scope, because comprehensions and lambdas cannot see eval's locals.
        scope = {**self.shell.user_ns, **local_ns}
        try:
            return eval(expression, scope)
        except NameError as error:
            near = suggestion(error.name, frame_names(scope))
            raise BalanceError(f"{shown(error.name)} is not defined.{near}") from None
        except Exception as error:
            cause = " ".join(str(error).split())
            raise BalanceError(f"Cannot evaluate {shown(expression)}: {type(error).__name__}: {cause}") from None


def register(shell: Any) -> None:
    shell.configurables[:] = [each for each in shell.configurables if type(each).__name__ != "BalanceMagics"]
    shell.register_magics(BalanceMagics)
    transformers = shell.input_transformers_cleanup
    transformers[:] = [each for each in transformers if getattr(each, "__module__", "") != user_code.__name__]
    transformers.append(user_code.awaiting_first)
    matchers = shell.Completer.custom_matchers
    matchers[:] = [each for each in matchers if getattr(each, "matcher_identifier", "") != Completer.matcher_identifier]
    matchers.insert(0, Completer(shell))
