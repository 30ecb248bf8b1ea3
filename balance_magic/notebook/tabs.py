"""What each of the panel's tabs shows."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import partial

from .. import plots
from ..frames.roles import Roles
from ..plots._graph import MOST_LINKS, MOST_POINTS, STANDS_OUT, draw_graph
from ..plots._love import flagged_rows
from ..report.analysis import Analysis
from ..report.display import facts_of
from ..report.overall.parts import dense_graph
from ..report.report import BalanceReport
from ..report.stages import Stages
from ..report.sweep import default_ks
from ..stats.options import Options
from ..views.content.combined import short_contrasts_section
from ..views.content.comparison import designs_notes, designs_section, mend_banner
from ..views.content.covariates import covariate_section
from ..views.content.explanation import regions_section, terms_grid, terms_picture
from ..views.content.first_screen import evidence_picture, finding_picture, pictured_effect
from ..views.content.headline import shows_overall
from ..views.content.summary import null_picture
from ..views.content.sweep import sweep_picture, sweep_sentence
from ..views.document import PICTURE_WIDTH, Document, Paragraph, Picture
from .mends import Mend, Mended
from .workbench import Workbench

TABS = ("Summary", "Null distribution", "Graph", "Covariates", "Sensitivity", "Where", "Overlap and weights")
MEND_TAB = "Old and new"
SLIDER_END = 10
HEIGHT = 270

_SQUARE = 440  # the width of a picture with one panel
_LOVE_ROWS, _MOST_LOVE_ROWS, _ROW_HEIGHT, _MARGINS = 14, 60, 13, 88
_MOST_TABLE_ROWS = 500


@dataclass(frozen=True)
class View:
    """`pressed` is the mend whose button was last pressed, with the roles at that time.

    `contrast` is the key of the one that the plots show; None for the report as it is.
    """

    tab: str
    test: str
    covariate: str | None
    pressed: tuple[Mend, Roles] | None = None
    contrast: Hashable = None


@dataclass(frozen=True)
class Content:
    """What is `beside` the picture goes under it too, where there is no room.

    A `steady` picture stands on its left, and is drawn again only when its key changes.
    """

    picture: Picture | None
    beside: Document = field(default_factory=list)
    width: int = PICTURE_WIDTH
    below: Document = field(default_factory=list)
    above: Document = field(default_factory=list)
    mended: Mended | None = None
    steady: Picture | None = None
    steady_key: Hashable = None


def key(view: View, roles: Roles, options: Options) -> Hashable:
    """All that a tab's content depends on."""
    return (
        roles,
        view.contrast,
        {
            "Summary": (view.test if options.headline == "graph" else None, options),
            "Null distribution": (view.test, options),
            "Graph": (view.test, options.key("graph"), options.tests),
            "Covariates": view.covariate,
            "Sensitivity": replace(options, k=max(options.k, SLIDER_END)).key("tally"),
            "Where": options.key("report"),
            "Overlap and weights": options.key("sample"),
            MEND_TAB: (view.pressed, options),
        }[view.tab],
    )


def content(view: View, report: BalanceReport, bench: Workbench, roles: Roles) -> Content:
    facts, shown, lead = facts_of(report), report, ""
    if facts.is_several and view.contrast is not None and view.contrast in report.contrasts and view.tab != MEND_TAB:
        shown = bench.contrast(report, view.contrast)
        lead = f"This shows {facts_of(shown).sample.contrast} alone; its p-values do not allow for the other contrasts."
    elif view.tab in ("Null distribution", "Graph"):
        lead = facts.shown_title
    analysis = facts_of(shown).analysis
    if view.test not in shown:
        view = replace(view, test=analysis.deciding[0])
    made = _CONTENTS[view.tab](_Request(view, shown, analysis, bench, roles))
    if view.tab == TABS[0]:
        made = replace(made, below=short_contrasts_section(report))
    return replace(made, above=[Paragraph(lead, small=True)]) if lead else made


@dataclass(frozen=True)
class _Request:
    view: View
    report: BalanceReport
    analysis: Analysis
    bench: Workbench
    roles: Roles

    @property
    def has_stages(self) -> bool:
        """Whether the bench keeps the graphs and searches behind the report, as it does for two groups."""
        return facts_of(self.report).survey is None


def _summary(asked: _Request) -> Content:
    """Its picture agrees with the headline, whichever that is."""
    report = asked.report
    if not shows_overall(report):
        return _null(asked)
    shown = asked.roles, asked.view.contrast, str(pictured_effect(report))
    evidence = evidence_picture(report, with_settings=True)
    return Content(evidence, width=PICTURE_WIDTH // 2, steady=finding_picture(report), steady_key=shown)


def _null(asked: _Request) -> Content:
    text = (
        "Grey is what random assignment would give. The test rejects in the shaded region, where either group has "
        "too many links within itself."
    )
    if asked.analysis.weighted:
        text = (
            "A link joins two similar subjects, and counts by the product of their weights. Grey is what balanced "
            "groups would give. The test rejects in the shaded region, where too much weight lies within the groups."
        )
    return Content(replace(null_picture(asked.report, asked.view.test), height=HEIGHT), [Paragraph(text, small=True)])


def _graph(asked: _Request) -> Content:
    if asked.has_stages:
        dense = asked.bench.dense_graph(asked.roles, asked.analysis.options)
    else:
        dense = dense_graph(Stages.resuming(asked.analysis), asked.analysis.options)
    is_small = asked.analysis.sample.size <= MOST_POINTS
    who = "subjects" if is_small else f"those most surrounded by their own group (Z > {STANDS_OUT})"
    words = [
        "The axes are the two covariates that differ most, so even random groups show some colour.",
        "A cell's colour is the excess of one group in it.",
        f"Points are {who}, filled by the excess among their neighbours on all covariates. Links are drawn if "
        f"there are at most {MOST_LINKS}.",
    ]
    draw = partial(draw_graph, asked.analysis, dense, test=asked.view.test)
    picture = Picture("Local excess of each group", [draw], height=HEIGHT)
    return Content(picture, [Paragraph(text, small=True) for text in words], _SQUARE)


def _covariates(asked: _Request) -> Content:
    report = asked.report
    names = [column.label for column in asked.analysis.sample.covariates]
    covariate = asked.view.covariate if asked.view.covariate in names else None
    rows = min(_MOST_LOVE_ROWS, max(_LOVE_ROWS, flagged_rows(report)))
    panels = [partial(plots.love, report, max_rows=rows), partial(plots.distribution, report, covariate)]
    picture = Picture("Love plot, and one covariate in both groups", panels, height=_MARGINS + _ROW_HEIGHT * rows)
    return Content(picture, below=covariate_section(report, worst_first=True, most=_MOST_TABLE_ROWS))


def _sensitivity(asked: _Request) -> Content:
    options = asked.analysis.options
    ks = sorted({*default_ks(asked.analysis), options.k})
    sweep = asked.bench.sweep(asked.roles, options, ks) if asked.has_stages else asked.report.sweep(ks)
    return Content(replace(sweep_picture(sweep), height=HEIGHT), [Paragraph(sweep_sentence(sweep), True)], _SQUARE)


def _where(asked: _Request) -> Content:
    found = asked.bench.explanation(asked.roles, asked.analysis.options) if asked.has_stages else asked.report.explain()
    picture = replace(terms_picture(found), height=HEIGHT)
    words = [*regions_section(found), Paragraph(" ".join([found.advice, *found.notes])), terms_grid(found, 5)]
    return Content(picture, width=PICTURE_WIDTH if len(picture.panels) > 1 else _SQUARE, below=words)


def _overlap(asked: _Request) -> Content:
    report = asked.report
    text = "Where only one group has propensity scores, its subjects have no counterparts."
    if asked.analysis.sample.described.weights is None:
        picture = Picture("The propensity score in both groups", [partial(plots.overlap, report)], height=HEIGHT)
        return Content(picture, [Paragraph(f"{text} This study has no weights.", small=True)], _SQUARE)
    text += (
        " Weights make up for that by resting on a few subjects. The effective size is the number of equally weighted "
        "subjects who would give a mean as precise. Rows are counted from 0."
    )
    panels = [partial(plots.overlap, report), partial(plots.weights, report)]
    picture = Picture("The propensity score and the weights in both groups", panels, height=HEIGHT)
    return Content(picture, [Paragraph(text, small=True)])


def _old_and_new(asked: _Request) -> Content:
    if asked.view.pressed is None:
        return Content(None)
    mend, roles = asked.view.pressed
    if roles != asked.roles:
        text = f"The treatment or the covariates have changed. Press {mend.button} to use these."
        return Content(None, [Paragraph(text)])
    mended = asked.bench.mended(mend, asked.analysis)
    comparison = mended.beside(asked.report)
    draw = partial(plots.love_designs, comparison, max_rows=_LOVE_ROWS)
    picture = Picture("Love plot of the old design and the new", [draw], height=HEIGHT)
    grid, *captions = designs_section(comparison)
    above: Document = [mend_banner(comparison, mend.noun, mended.warnings)]
    return Content(picture, [grid], _SQUARE - 60, [*captions, *designs_notes(comparison)], above, mended)


_CONTENTS: dict[str, Callable[[_Request], Content]] = dict(
    zip(
        (*TABS, MEND_TAB),
        (_summary, _null, _graph, _covariates, _sensitivity, _where, _overlap, _old_and_new),
        strict=True,
    )
)
