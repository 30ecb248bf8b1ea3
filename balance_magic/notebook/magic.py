"""`%balancecheck` and `%%balancecheck`."""

from __future__ import annotations

import ast
from typing import Any

import traitlets
from IPython.core.error import UsageError
from IPython.core.magic import Magics, line_cell_magic, magics_class, needs_local_scope, no_var_expand

from .._errors import BalanceError, shown, suggestion
from .._options import DEFAULTS, HELP, Options
from ..frames.table import as_frame, frame_names
from ..report.check import balance_check
from . import command
from .completion import Completer

_USAGE = f"""Test whether the two groups of a matched study are balanced jointly.

    %balancecheck matched -t smoker -x lead seqn --before cohort
    %balancecheck "df[df.site == 1]" -t treated -c age "annual income" -k 5 --panel
    report = %balancecheck matched -t smoker

%%balancecheck takes the same flags, and checks the last expression of its cell.
Set defaults with, for example, %config BalanceMagics.metric = "gower".

{command.parser().format_help()}"""

# Values are checked when used, by the same code as the function's arguments.
_Defaults: Any = type(
    "BalanceDefaults",
    (Magics,),
    {name: traitlets.Any(getattr(DEFAULTS, name), help=text).tag(config=True) for name, text in HELP.items()},
)


@magics_class
class BalanceMagics(_Defaults):  # type: ignore[misc]
    """Defaults of %balancecheck."""

    @no_var_expand
    @needs_local_scope
    @line_cell_magic
    def balancecheck(self, line: str, cell: str | None = None, local_ns: dict[str, Any] | None = None) -> Any:
        try:
            return self._run(command.parse(line), cell, local_ns or {})
        except BalanceError as error:
            # IPython hides the traceback of UsageError itself, but older versions not that of a subclass.
            raise UsageError(str(error)) from None

    balancecheck.__doc__ = _USAGE

    def _run(self, given: command.Command, cell: str | None, local_ns: dict[str, Any]) -> Any:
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
        Options(**settings).checked()  # before a cell does any slow work

        source, data = (
            (given.data, self._evaluate(given.data, local_ns))
            if given.data is not None
            else self._run_cell(cell or "", local_ns)
        )
        before = None if given.before is None else as_frame(self._evaluate(given.before, local_ns), "before")
        if given.panel:
            from .panel import BalancePanel, Origin

            origin = Origin(source, given.before, Options(**configured), given.explain)
            return BalancePanel(data, before=before, _origin=origin, **given.roles, **settings)
        report = balance_check(data, before=before, **given.roles, **settings)
        if given.explain:
            report._shown_explanation = report.explain()
        return report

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

    def _run_cell(self, cell: str, local_ns: dict[str, Any]) -> tuple[str, Any]:
        """The last expression, as text and as a value. Errors in the user's code keep their traceback."""
        source = self.shell.transform_cell(cell)
        filename = self.shell.compile.cache(source)
        tree = ast.parse(source, filename)
        last = tree.body.pop() if tree.body else None
        if not isinstance(last, ast.Expr):
            raise BalanceError("The cell must end with an expression that gives the DataFrame, such as its name.")
        scope = (self.shell.user_global_ns, local_ns or self.shell.user_ns)
        exec(compile(tree, filename, "exec"), *scope)
        return ast.unparse(last), eval(compile(ast.Expression(last.value), filename, "eval"), *scope)


def register(shell: Any) -> None:
    shell.configurables[:] = [each for each in shell.configurables if type(each).__name__ != "BalanceMagics"]
    shell.register_magics(BalanceMagics)
    matchers = shell.Completer.custom_matchers
    matchers[:] = [each for each in matchers if getattr(each, "matcher_identifier", "") != Completer.matcher_identifier]
    matchers.insert(0, Completer(shell))
