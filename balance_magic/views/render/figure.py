"""A picture as HTML, with alt text and areas to hover over. It needs no script.

Each of its panels is an image of its own, so that they stack on a narrow page rather than shrink.
"""

from __future__ import annotations

import base64
import html

from ..document import PICTURE_WIDTH, Picture
from .canvas import Area, Piece, render_pieces
from .text import visible

_STACK_BELOW, _SCROLL_BELOW = 0.8, 0.62  # shares of the full size


def figure_html(picture: Picture, width: int = PICTURE_WIDTH, compression: int = 1, beside: str = "") -> str:
    """`beside` is the `pieces_html` of another picture, which stands on its left."""
    return f'<div class="bm-figure">{beside}{pieces_html(picture, width, compression)}</div>'


def pieces_html(picture: Picture, width: int, compression: int = 1) -> str:
    return "".join(_piece(piece, picture) for piece in render_pieces(picture, width, compression))


def _piece(piece: Piece, picture: Picture) -> str:
    width = piece.width
    size = f"flex:{width} 1 {_STACK_BELOW * width:.0f}px;min-width:{_SCROLL_BELOW * width:.0f}px;max-width:{width}px"
    alt = html.escape(visible(f"{picture.description}. {piece.summary}"))
    source = f"data:image/png;base64,{base64.b64encode(piece.png).decode()}"
    return (
        f'<div style="position:relative;{size}">'
        f'<img class="bm-plot" alt="{alt}" width="{width}" height="{picture.height}" src="{source}">'
        f"{''.join(map(_area, piece.areas))}</div>"
    )


def _area(area: Area) -> str:
    """The style sheet shows the title at once, and spreads the blank one over it, lest the browser repeat it."""
    side = "below" if area.top < 0.5 else "above"
    if area.height > 0.4:
        side = "inside"
    place = f"left:{area.left:.1%};top:{area.top:.1%};width:{area.width:.1%};height:{area.height:.1%}"
    text = "&#10;".join(html.escape(visible(line)) for line in area.text.split("\n"))
    return (
        f'<span class="bm-area bm-{side}" title="{text}" '
        f'style="position:absolute;{place};--x:{area.left + area.width / 2:.0%}"><i title=""></i></span>'
    )
