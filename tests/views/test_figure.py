"""Pictures as HTML: the areas to hover over lie on what they name."""

import base64
import io
import re
from html.parser import HTMLParser

import matplotlib.image
import pytest

import balance_magic as bm
from balance_magic.plots._style import ACCENT
from balance_magic.views.content.summary import null_picture
from balance_magic.views.document import Picture
from balance_magic.views.render.figure import figure_html


def tags(page, wanted):
    found = []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: found.append(dict(attributes)) if tag == wanted else None
    parser.feed(page)
    return found


def test_each_observed_mark_lies_under_its_area(study):
    page = figure_html(null_picture(bm.balance_check(study, "treat"), "crossnn"))
    areas = [area for area in tags(page, "span") if area["title"].startswith("Observed")]
    for image, area in zip(tags(page, "img"), areas, strict=True):
        pixels = matplotlib.image.imread(io.BytesIO(base64.b64decode(image["src"].split(",")[1])))
        left, top, width, height = (float(share) / 100 for share in re.findall(r"([-\d.]+)%", area["style"])[:4])
        centre = pixels[int((top + height / 2) * pixels.shape[0]), int((left + width / 2) * pixels.shape[1])]
        assert matplotlib.colors.to_hex(centre[:3]) == ACCENT
        assert image["alt"].startswith("CrossNN against its null distribution. ")


@pytest.mark.parametrize("plot", ["love", "distribution", "graph", "top_term"])
def test_a_clipped_name_is_whole_on_hovering_and_stays_text(study, plot):
    name = '"><script>a name that is far too long for any picture & its $labels$'
    report = bm.balance_check(study[["treat", "age"]].rename(columns={"age": name}), "treat")
    page = figure_html(Picture(name, [lambda ax: getattr(bm.plots, plot)(report, ax=ax)]))
    assert any(name in area["title"] for area in tags(page, "span"))
    assert not tags(page, "script")
