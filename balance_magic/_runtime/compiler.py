"""numba, where it works. Whoever uses it keeps another way to the same result."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., Any])


class CannotCompile(Exception):
    """numba is absent, switched off or broken."""


def require_numba() -> Any:
    try:
        import numba
    except Exception as error:  # a build for another NumPy fails in many ways
        raise CannotCompile from error
    if getattr(numba.config, "DISABLE_JIT", False):
        raise CannotCompile
    return numba


def can_compile() -> bool:
    try:
        require_numba()
    except CannotCompile:
        return False
    return True


def compiled(function: _Function) -> _Function:
    """`function` as machine code without the GIL, made on its first call. Compiled code cannot call the result."""
    machine_code: Callable[..., Any] | None = None

    @wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal machine_code
        if machine_code is None:
            machine_code = _compile(function, arguments)
        return machine_code(*arguments)

    return cast(_Function, call)


def _compile(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Callable[..., Any]:
    numba, failure = require_numba(), None
    # numba's cache follows the function's own file alone, though the code it makes draws on the files beside that.
    function.__qualname__ = f"{function.__name__}_{_digest(Path(function.__code__.co_filename).parent)}"
    # The cache may be damaged, or have no writable place.
    for cache in (True, False):
        try:
            dispatcher = numba.njit(cache=cache, nogil=True, error_model="numpy")(function)
            dispatcher.compile(tuple(map(numba.typeof, arguments)))
        except Exception as error:
            failure = error
        else:
            return cast(Callable[..., Any], dispatcher)
    raise CannotCompile from failure


def _digest(folder: Path) -> str:
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(folder.glob("*.py")))).hexdigest()[:12]
