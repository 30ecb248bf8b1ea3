"""Making standard widgets alike in ipywidgets 7 and 8."""

from __future__ import annotations

from typing import Any

import ipywidgets as widgets

from ..views.render import html

_IS_VERSION_7 = widgets.__version__.startswith("7.")


def styled(widget: Any, *classes: str) -> Any:
    for name in classes:
        widget.add_class(name)
    return widget


def control(kind: Any, label: str, tip: str, **settings: Any) -> Any:
    """`label` may be a user's text. Version 7 takes it as HTML, and both would typeset what stands between dollars."""
    if _IS_VERSION_7:
        settings |= {"description": html.escape(label), "description_tooltip": tip}
    elif "$" in label or "\\" in label:
        # As entities, or the host's sanitizer would set them aside as mathematics.
        text = html.escape(label).replace("$", "&#36;").replace("\\", "&#92;")
        settings |= {"description": text, "description_allow_html": True, "tooltip": tip}
    else:
        settings |= {"description": label, "tooltip": tip}
    return styled(kind(**settings), "bm-control")


def set_class(widget: Any, name: str, is_on: bool) -> None:
    if is_on:
        widget.add_class(name)
    else:
        widget.remove_class(name)


def offer(dropdown: Any, options: list[Any]) -> None:
    """Setting options resets the selection and redraws the list, so only do it for a change."""
    if list(dropdown.options) != options:
        dropdown.options = options


def choose(dropdown: Any, value: Any, text: str) -> None:
    """Select `value`, offering it first if the list lacks it."""
    options = [option if isinstance(option, tuple) else (option, option) for option in dropdown.options]
    if value not in [offered for _, offered in options]:
        dropdown.options = [*options, (text, value)]
    dropdown.value = value


def close_tree(widget: Any) -> None:
    for part in (*getattr(widget, "children", ()), getattr(widget, "layout", None), getattr(widget, "style", None)):
        if part is not None:
            close_tree(part)
    widget.close()
