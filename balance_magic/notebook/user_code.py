"""Run the body of `%%balancecheck` as the shell would run it as a cell."""

from __future__ import annotations

import ast
import asyncio
import inspect
from collections.abc import Coroutine
from typing import Any

from .._errors import BalanceError


def split_cell(shell: Any, cell: str) -> tuple[str, list[Any]]:
    """The text of the cell's last expression, and the code of the statements and of that expression."""
    source = shell.transform_cell(cell)
    filename = shell.compile.cache(source)
    tree = shell.transform_ast(ast.parse(source, filename))
    last = tree.body.pop() if tree.body else None
    if not isinstance(last, ast.Expr):
        raise BalanceError("The cell must end with an expression that gives the DataFrame, such as its name.")
    # The shell's compiler knows the user's `from __future__` imports, and not this module's.
    with shell.compile.extra_flags(ast.PyCF_ALLOW_TOP_LEVEL_AWAIT if shell.autoawait else 0):
        codes = [shell.compile(tree, filename, "exec"), shell.compile(ast.Expression(last.value), filename, "eval")]
    return ast.unparse(last), codes


def run_cell(shell: Any, cell: str, local_ns: dict[str, Any]) -> tuple[str, Any]:
    """The last expression, as text and as a value. Errors in the user's code keep their traceback."""
    text, codes = split_cell(shell, cell)
    scope = (shell.user_global_ns, local_ns or shell.user_ns)
    if not any(code.co_flags & inspect.CO_COROUTINE for code in codes):
        return text, [eval(code, *scope) for code in codes][-1]

    async def run() -> Any:
        for code in codes:
            value = eval(code, *scope)
            if code.co_flags & inspect.CO_COROUTINE:
                value = await value
        return value

    return text, _complete(shell, run())


def _complete(shell: Any, coroutine: Coroutine[Any, Any, Any]) -> Any:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return shell.loop_runner(coroutine)
    coroutine.close()
    raise BalanceError("await needs %%balancecheck on the first line of its own cell. Or await in an earlier cell.")


def awaiting_first(lines: list[str]) -> list[str]:
    """An input transformer. A magic cannot wait on the kernel's running loop, but a cell can.

    So a body that awaits becomes the cell itself, and the magic is called on its last expression.
    """
    from IPython.core.getipython import get_ipython

    name, _, flags = lines[0].strip().partition(" ") if lines else ("", "", "")
    body = "".join(lines[1:])
    if name != "%%balancecheck" or not ("await" in body or "async" in body):
        return lines
    shell: Any = get_ipython()
    try:
        text, codes = split_cell(shell, body)
    except (SyntaxError, BalanceError):  # the magic will say what is wrong
        return lines
    if not any(code.co_flags & inspect.CO_COROUTINE for code in codes):
        return lines
    tree = ast.parse(shell.transform_cell(body))
    magics = "get_ipython().magics_manager.registry['BalanceMagics']"
    tree.body[-1:] = ast.parse(f"{magics}._check_awaited({flags!r}, {text!r}, ({text}))").body
    return (ast.unparse(tree) + "\n").splitlines(keepends=True)
