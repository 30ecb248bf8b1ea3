"""What a journal expects of a saved report or comparison."""

import ast
import html
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import balance_magic as bm
from balance_magic.views.content.methods import methods
from balance_magic.views.content.paper import comparison_paper, full_document
from balance_magic.views.content.prose import Prose
from balance_magic.views.content.table_one import table_one
from balance_magic.views.document import Banner, Bullets, Grid, Marked, Paragraph
from balance_magic.views.render import html as html_renderer
from balance_magic.views.render import latex_text
from support import ROOT, make_study

PYTHON = re.compile(r"\b[a-z_]+=|\b(report|bm|pandas|sweep)\.[a-z]|\s\.[a-z]|\w\(|rank_mahalanobis")


def prose_of(document):
    texts = [block.text for block in document if isinstance(block, Paragraph | Banner)]
    texts += [doubt for block in document if isinstance(block, Banner) for doubt in block.doubts]
    return "\n".join(texts + [item for block in document if isinstance(block, Bullets) for item in block.items])


def covariance(factor, weights):
    return np.cov(factor.to_numpy()[:, 1:].T, aweights=weights, ddof=0)


def yang_dalton(frame, scale, groups=(1, 0)):
    """By the paper's recipe: drop a level, and invert the mean covariance of the other levels' indicators."""
    own, whole = (pd.get_dummies(each.region.fillna("gap"), dtype=float) for each in (frame, scale))
    first, second = (np.average(own[frame.treat == g], 0, frame.w[frame.treat == g])[1:] for g in (1, 0))
    spread = np.mean([covariance(whole[scale.treat == g], scale.w[scale.treat == g]) for g in groups], axis=0)
    return f"{np.sqrt((first - second) @ np.linalg.solve(spread, first - second)):.3f}"


def factor_row(frame, **options):
    report = bm.balance_check(frame, "treat", ["age", "region"], headline="graph", **options)
    return next(row[1:] for row in table_one(report)[1].rows if row[0] == "region")


def test_a_whole_factor_has_yang_and_daltons_smd():
    frame = make_study(300).assign(w=1.0)
    frame.loc[::7, "region"] = np.nan
    weighted, part = frame.assign(w=np.random.default_rng(0).lognormal(size=300)), frame[60:]
    assert factor_row(frame) == ["", "", yang_dalton(frame, frame), ""]
    assert factor_row(weighted, weights="w")[2] == yang_dalton(weighted, weighted)
    assert factor_row(part, before=frame)[2::3] == [yang_dalton(frame, frame), yang_dalton(part, frame)]
    assert factor_row(frame, smd_denominator="treated")[2] == yang_dalton(frame, frame, groups=[1])


def test_a_factor_without_spread_in_one_group_is_pooled_and_one_without_overlap_is_infinite():
    frame = make_study(300).assign(w=1.0)
    one_level = frame.assign(region=frame.region.where(frame.treat == 0, "east"))
    assert factor_row(one_level, smd_denominator="treated")[2] == yang_dalton(one_level, one_level)
    assert factor_row(frame.assign(region=frame.region.where(frame.treat == 0, "west")))[2] == "∞"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Took 'a=b' as treated. To change that, pass treated=.", "Took 'a=b' as treated."),
        ("They are unreliable; prefer inference='permutation'.", "They are unreliable."),
        ("'x' holds -9. If so, pass missing_codes={'x': [-9]}. It matters.", "'x' holds -9. It matters."),
        ("Both alone (report.verdict, p = 0.3) miss this.", "Both alone (p = 0.3) miss this."),
        ("It is x². Try bm.match(cohort, 't. x', k=0.5); then check.", "It is x²."),
        ("Two have p < 0.01. .regression has all. Is it so?", "Two have p < 0.01."),
        ("drop_treated=True left no one out.", "The setting “drop treated” left no one out."),
        (
            "Mean (SD) at k = 1, e.g. 1.5e-05 (arXiv:1609.03686).",
            "Mean (SD) at k = 1, e.g. 1.5e-05 (arXiv:1609.03686).",
        ),
    ],
)
def test_code_leaves_and_facts_stay(text, expected):
    assert Prose([]).text(text) == expected


def sentences_in(tree):
    """Strings of several words, with X for what is filled in. Errors and docstrings reach no paper."""
    for node in ast.iter_child_nodes(tree):
        if isinstance(node, ast.JoinedStr):
            yield "".join(part.value if isinstance(part, ast.Constant) else "X" for part in node.values)
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            yield node.value
        elif not (isinstance(node, ast.Raise) or (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant))):
            yield from sentences_in(node)


def test_no_sentence_in_the_package_keeps_its_code():
    files = [
        file
        for folder in ("frames", "report", "views/content")
        for file in (ROOT / "balance_magic" / folder).rglob("*.py")
    ]
    texts = [text for file in files for text in sentences_in(ast.parse(file.read_text(encoding="utf-8")))]
    texts = [text for text in texts if re.match(r"[A-Z]\w* .*\.$", text) and PYTHON.search(text)]
    assert len(texts) > 15
    assert [text for text in map(Prose([]).text, texts) if PYTHON.search(text)] == []


@pytest.fixture(scope="module")
def messy():
    """With codes for missing in three columns, and names that look like code."""
    frame = make_study(240).replace({"treat": {1: "drug", 0: "other"}})
    for name in "abc":
        frame[name] = np.where(np.arange(240) % 19 == ord(name) % 19, -999, frame.income // 100)
    return frame.rename(columns={"income": "log(pay)"}).assign(
        **{"df.age": frame.pop("age") + 20 * (frame.treat == "drug")}
    )


def test_a_paper_has_no_python_and_every_doubt_in_its_methods(messy):
    report = bm.balance_check(messy, "treat", treated="drug")
    assert PYTHON.search(" ".join(report.notes))
    text = prose_of(full_document(report))
    assert "df.age" in text
    assert not PYTHON.search(text.replace("log(pay)", ""))
    assert [f"'{name}' holds -999" in methods(report) for name in "abc"] == [True] * 3


def test_a_comparison_is_saved_with_its_rows_and_doubts(messy, tmp_path):
    messy = messy.replace({"female": {0: "no", 1: "yes"}})
    designs = bm.compare({"all": messy, "<part>": messy[40:]}, "treat", ["a", "female"], treated="drug")
    document = comparison_paper(designs)
    assert not PYTHON.search(prose_of(document))
    paragraph = next(block.text for block in document if getattr(block, "text", "").startswith("We compared"))
    assert "'a' holds -999" in paragraph
    designs.save(tmp_path / "a.html")
    page = html.unescape((tmp_path / "a.html").read_text(encoding="utf-8"))
    smd = designs.reports["<part>"].table.smd["female=yes"]
    assert f"{smd:.3f}".replace("-", "−") in page.split("<td>female=yes</td>")[1].split("</tr>")[0]
    assert "female=no" not in page
    designs.save(tmp_path / "a.tex")
    assert "Joint distance" in (tmp_path / "a.tex").read_text(encoding="utf-8")


def test_no_format_can_break_a_number_at_its_hyphen():
    text = "At -0.25, p = 1.2e-05 for x-1."
    assert latex_text.escape(text) == r"At \mbox{-0.25}, p = \mbox{1.2e-05} for x-1."
    page = html_renderer.page("", [Paragraph(text)])
    assert re.findall('"bm-number">(.*?)<', page) == ["-0.25", "1.2e-05"]
    pytest.importorskip("docx")
    from balance_magic.views.render import word

    paragraph = word.docx.Document(word.io.BytesIO(word.render([Paragraph(text)]))).paragraphs[0]
    assert (paragraph.text, len(paragraph._p.xpath(".//w:noBreakHyphen"))) == (text, 2)


@pytest.mark.slow
@pytest.mark.skipif(not (shutil.which("soffice") and shutil.which("pdftotext")), reason="needs LibreOffice, pdftotext")
def test_libreoffice_keeps_the_numbers_of_a_crowded_table_whole(tmp_path):
    pytest.importorskip("docx")
    from balance_magic.views.render import word

    cells = [Marked("−0.059"), "−12,345,678 (1,234,567)", "1,234 (56.7%)", "1.2e-05", Marked("−10.125")]
    grids = [Grid(["Covariate", *["SMD"] * 5 * times], [["a long name " * 4, *cells * times]]) for times in (1, 2, 3)]
    (tmp_path / "a.docx").write_bytes(word.render(grids))
    convert = ["soffice", f"-env:UserInstallation={tmp_path.as_uri()}", "--headless", "--convert-to", "pdf", "a.docx"]
    subprocess.run(convert, cwd=tmp_path, check=True, capture_output=True)
    printed = subprocess.run(["pdftotext", "-layout", "a.pdf", "-"], cwd=tmp_path, capture_output=True).stdout.decode()
    words = printed.replace("†", " ").replace("\u2011", "-").split()
    assert {words.count(number) for cell in cells for number in cell.split()} == {6}


def test_the_methods_say_which_treated_subjects_were_left_out():
    cohort = make_study()
    matched = cohort[(cohort.treat == 0) | (cohort.age < 45)]
    everyone, kept = (frame.age[frame.treat == 1] for frame in (cohort, matched))
    sentence = r"left out (\d+) of the treated, .* the (\d+) who were kept; .* in age \(mean (\S+) against (\S+)\)\."
    figures = re.search(sentence, methods(bm.balance_check(matched, "treat", before=cohort))).groups()
    expected = [len(everyone) - len(kept), len(kept), kept.mean(), everyone.mean()]
    assert list(map(float, figures)) == pytest.approx(expected, abs=0.01)
    assert "left out" not in methods(bm.balance_check(cohort[:120], "treat", before=cohort))
