"""numba, where it works. Whoever uses it keeps another way to the same result."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., Any])


class CannotCompile(Exception):
    """numba is absent, switched off, broken, or too new for our code."""


@contextmanager
def importing_numba() -> Iterator[Any]:
    """Gives numba. If it or the enclosed imports fail, which they can in many ways, raises `CannotCompile`."""
    try:
        import numba

        if getattr(numba.config, "DISABLE_JIT", False):
            raise ImportError("numba is switched off")
        yield numba
    except Exception as error:
        raise CannotCompile from error


def can_compile() -> bool:
    with suppress(CannotCompile), importing_numba():
        return True
    return False


def compiled(function: _Function) -> _Function:
    """`function` as machine code without the GIL, made on its first call. Compiled code cannot call the result."""
    dispatcher: Any = None
    has_failed = False

    @wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal dispatcher, has_failed
        if has_failed:
            raise CannotCompile
        if dispatcher is not None:
            try:
                return dispatcher(*arguments)
            except Exception:
                # With new types of arguments it was compiling that failed, which `_compile` may mend.
                if _signature(arguments) in dispatcher.signatures:
                    raise
        try:
            dispatcher = _compile(function, arguments)
        except CannotCompile:
            has_failed = True
            raise
        return dispatcher(*arguments)

    return cast(_Function, call)


def _compile(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    with importing_numba() as numba:
        function.__qualname__ = f"{function.__name__}_{_digest(function)}"

        def attempt(cache: bool, afresh: bool = False) -> Any:
            dispatcher = numba.njit(cache=cache, nogil=True, error_model="numpy")(function)
            if afresh:
                dispatcher.recompile()  # empties this function's cache
            dispatcher.compile(_signature(arguments))
            return dispatcher

        with suppress(Exception):
            return attempt(cache=True)
        with suppress(Exception):  # the cache may be damaged
            return attempt(cache=True, afresh=True)
        return attempt(cache=False)  # or have no writable place


def _signature(arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    import numba

    return tuple(map(numba.typeof, arguments))


def _digest(function: Callable[..., Any]) -> str:
    """Of the files in the function's folder, and the constants it names. numba's cache follows its own file alone."""
    files = sorted(Path(function.__code__.co_filename).parent.glob("*.py"))
    named = [function.__globals__.get(name) for name in function.__code__.co_names]
    constants = [value for value in named if isinstance(value, int | float)]
    return hashlib.sha256(b"".join(map(Path.read_bytes, files)) + repr(constants).encode()).hexdigest()[:12]
