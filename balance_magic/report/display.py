"""The one seam between results and their views, which stand above them and so are imported late."""

from __future__ import annotations

import sys
from typing import Any, Generic, TypeVar

_Facts = TypeVar("_Facts")


class Displayed(Generic[_Facts]):
    """A public result around frozen facts. It shows as text in a terminal, HTML in a notebook, and LaTeX in a PDF."""

    def __init__(self, facts: _Facts) -> None:
        self._facts = facts

    def __repr__(self) -> str:
        from ..views.dispatch import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from ..views.dispatch import as_html

        return as_html(self)

    def _repr_mimebundle_(self, include: Any = None, exclude: Any = None) -> dict[str, str] | None:
        """IPython asks for this even in a terminal, where nothing should be drawn."""
        shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
        wanted = set(include or (shell.display_formatter.active_types if shell else ())).difference(exclude or ())
        if "text/latex" not in wanted:
            return None
        from ..views.dispatch import as_bundle

        return as_bundle(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))

    def _save(self, path: Any) -> None:
        from ..views.dispatch import save

        save(self, path)


def facts_of(result: Displayed[_Facts]) -> _Facts:
    """For plots and views. Users get only what the result's own class names."""
    return result._facts  # noqa: SLF001
