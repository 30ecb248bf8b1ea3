"""The one seam between results and their views, which stand above them and so are imported late."""

from __future__ import annotations

from typing import Any, Generic, TypeVar

_Facts = TypeVar("_Facts")


class Displayed(Generic[_Facts]):
    """A public result around frozen facts. It shows as text in a terminal, and as HTML in a notebook."""

    def __init__(self, facts: _Facts) -> None:
        self._facts = facts

    def __repr__(self) -> str:
        from ..views.dispatch import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from ..views.dispatch import as_html

        return as_html(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))

    def _save(self, path: Any) -> None:
        from ..views.dispatch import save

        save(self, path)


def facts_of(result: Displayed[_Facts]) -> _Facts:
    """For plots and views. Users get only what the result's own class names."""
    return result._facts  # noqa: SLF001
