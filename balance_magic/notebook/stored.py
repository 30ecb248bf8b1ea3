"""The copy of a panel's result that is saved with the notebook.

A host that has lost a widget's kernel shows an error, and not the HTML beside it. So the copy is an output of its own,
after the widget's, and is kept current through a display id. A style inside the widget hides it while that is alive.
"""

from __future__ import annotations

import uuid
import zlib
from collections.abc import Mapping
from typing import Any

from IPython.core.getipython import get_ipython

from ..views.render import html

WIDGET_TYPE = "application/vnd.jupyter.widget-view+json"

# JupyterLab leaves its "model not found" in the output above.
_HIDE_ERROR = (
    "<style>.jp-OutputArea-child:has(> .jupyter-widgets):not(:has(.bm-panel))"
    ":has(+ .jp-OutputArea-child .bm-stored) { display: none; }</style>"
)
_OUT_OF_DATE = "The copy saved with this notebook has earlier settings. Run the cell again to keep these."


def has_kernel() -> bool:
    return hasattr(get_ipython(), "kernel")


def widget_view(widget: Any) -> dict[str, Any]:
    return {"version_major": 2, "version_minor": 0, "model_id": widget.model_id}


class StoredCopy:
    def __init__(self) -> None:
        self._id = f"bm-{uuid.uuid4().hex}"
        self._publisher: Any = None
        self._bundle: Mapping[str, str] = {}
        self._version = ""

    @property
    def is_displayed(self) -> bool:
        return self._publisher is not None

    @property
    def style(self) -> str:
        """For the live widget. A page that was reloaded no longer follows the display id, and then says so."""
        if not self.is_displayed:
            return ""
        own = f".{self._id}:not(.jp-OutputArea:not(:has(.bm-panel)) *)"  # a duplicate of the notebook may be open
        behind = f":is(.jp-NotebookPanel, #notebook-container) {own}:not(.{self._version})"
        return (
            f"<style>{own} > * {{ display: none !important; }} {behind}::before {{ content: '{_OUT_OF_DATE}';"
            " display: block; font-size: 12px; color: #d55e00; animation: bm-late 0s 2s backwards; }</style>"
        )

    def keep(self, bundle: Mapping[str, str], settings: str) -> None:
        """Make `bundle`, which shows the result of these `settings`, the content of every output so far."""
        version = f"bm-{zlib.crc32(settings.encode(errors='replace')):x}"
        page = f'<div class="bm-stored {self._id} {version}">{html.STYLE}{_HIDE_ERROR}{bundle["text/html"]}</div>'
        bundle = {**bundle, "text/html": page}
        if self.is_displayed and bundle != self._bundle:
            self._publisher.publish(bundle, transient={"display_id": self._id}, update=True)
        self._bundle, self._version = bundle, version

    def display(self, view: Mapping[str, Any]) -> None:
        """Add the widget's output and the copy's to the running cell. The first has no result to go stale."""
        shell: Any = get_ipython()
        self._publisher = shell.display_pub
        self._publisher.publish({WIDGET_TYPE: view, "text/html": "<div></div>", "text/plain": "<BalancePanel>"})
        self._publisher.publish(self._bundle, transient={"display_id": self._id})
