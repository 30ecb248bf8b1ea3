"""The saved report in each format, and a notebook's export to PDF."""

import datetime as dt
import html
import re
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from IPython.core.formatters import DisplayFormatter
from IPython.core.interactiveshell import InteractiveShell
from matplotlib.figure import Figure

import balance_magic as bm
from balance_magic.views import dispatch
from balance_magic.views.content.methods import command, methods
from balance_magic.views.content.summary import report_document
from balance_magic.views.content.table_one import table_one
from balance_magic.views.document import Indented, Marked
from balance_magic.views.render import canvas, latex, latex_text, pgf
from support import findings_of

MARKUP = r"\input{x} $a_b^c$ 5% & #1 ~<i>"
NAMES = [MARKUP, "[x]*--y", "a\x00b\x1b\nc", "Возраст", "年齢", "β ≥ Größe"]


@pytest.fixture(scope="module")
def cohort():
    rng, n = np.random.default_rng(0), 2400
    return pd.DataFrame(
        {
            "t": rng.random(n) < 0.25,
            "age": rng.normal(50, 12, n),
            "income": np.where(rng.random(n) < 0.1, np.nan, rng.lognormal(10, 0.5, n)),
            "stroke": np.where(rng.random(n) < 0.2, np.nan, rng.random(n) < 0.3),
            "sex": rng.choice(["F", "M"], n),
            "rooms": rng.choice(["two", "one", "many"], n),
            "w": rng.uniform(0.2, 3, n),
        }
    )


@pytest.fixture(scope="module")
def report(cohort):
    return bm.balance_check(cohort[:200], "t", exclude="w", before=cohort, k=3, alpha=0.1)


@pytest.fixture(scope="module")
def awkward():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(120, len(NAMES))), columns=NAMES)
    return bm.balance_check(frame.assign(t=np.arange(120) % 2, f=rng.choice(["[a]", "*b", "\\\\"], 120)), "t")


def lines(report):
    return {row[0]: row[1:] for row in table_one(report)[1].rows}


def saved_text(report, path):
    report.save(path)
    if path.suffix.lower() != ".docx":
        return path.read_text(encoding="utf-8")
    body = pytest.importorskip("docx").Document(str(path)).element.body
    return "\n".join(body.xpath(".//w:t/text()"))


def test_the_table_has_what_pandas_computes(report, cohort):
    grid, table = table_one(report)[1], lines(report)
    assert [row[0] for row in grid.rows] == [
        "age", "income", "Missing", "stroke", "Missing", "sex: M", "rooms", "many", "one", "two",
    ]  # fmt: skip
    assert [i for i, row in enumerate(grid.rows) if isinstance(row[0], Indented)] == [2, 4, 7, 8, 9]
    groups = [frame[frame.t == group] for frame in (cohort, cohort[:200]) for group in (True, False)]
    for column, group in zip((0, 1, 3, 4), groups, strict=True):
        assert grid.subheader[column + 1] == f"n = {len(group):,}"
        assert table["age"][column] == f"{group.age.mean():.1f} ({group.age.std():.1f})"
        assert table["income"][column] == f"{group.income.mean():,.0f} ({group.income.std():,.0f})"
        flags = {"stroke": group.stroke, "Missing": group.stroke.isna(), "sex: M": group.sex == "M"}
        for label, flag in (flags | {"one": group.rooms == "one"}).items():
            assert table[label][column] == f"{flag.sum():,.0f} ({flag.mean():.1%})"
    for label, row in {"age": "age", "sex: M": "sex=M", "two": "rooms=two"}.items():
        shown = [float(table[label][column].replace("−", "-")) for column in (2, 5)]
        assert shown == pytest.approx(report.table.loc[row, ["smd_before", "smd"]].tolist(), abs=5e-4)
        assert isinstance(table[label][5], Marked) == (abs(shown[1]) > 0.1)


def test_weighted_groups_have_effective_sizes_and_no_counts(cohort):
    frame = cohort[:300]
    report = bm.balance_check(frame, "t", weights="w", before=frame)
    table, treated = lines(report), frame[frame.t]
    assert table["Effective sample size"][3] == f"{treated.w.sum() ** 2 / (treated.w**2).sum():.0f}"
    sd = np.cov(treated.age, aweights=treated.w) ** 0.5
    assert table["age"][3] == f"{np.average(treated.age, weights=treated.w):.1f} ({sd:.1f})"
    assert table["sex: M"][3] == f"{np.average(treated.sex == 'M', weights=treated.w):.1%}"
    assert table_one(report)[1].spans[-1] == ("After weighting", 4)
    assert "uses the weights" in methods(report)


def test_renamed_and_rounded_rows_keep_their_counts(report, monkeypatch):
    old = lines(report)
    monkeypatch.setattr(report, "table", report.table.rename(index={"sex=M": "Men", "age": "Age, years"}))
    assert (lines(report)["Men"], lines(report)["Age, years"]) == (old["sex: M"], old["age"])
    monkeypatch.setattr(report, "table", report.table.round(1))
    assert lines(report)["one"][:2] == old["one"][:2]


def test_a_table_emptied_by_its_user_is_still_saved(report, monkeypatch, tmp_path):
    monkeypatch.setattr(report, "table", report.table.iloc[:0])
    text = saved_text(report, tmp_path / "a.tex")
    assert ("Methods" in text, "Love plot" in text) == (True, False)


def test_the_command_makes_the_report_again(report, cohort):
    again = eval(command(report), {"bm": bm, "data": cohort[:200], "cohort": cohort})
    assert findings_of(again) == findings_of(report)


def test_the_methods_follow_the_settings(report, cohort):
    for part in ("k = 3", "At the 0.1 level", "rank-based", "Bonferroni", "pooled SD before matching", np.__version__):
        assert part in methods(report)
    options = {"headline": "graph", "metric": "gower", "inference": "permutation", "n_resamples": 199, "rng": 7}
    other = bm.balance_check(cohort[:200], "t", smd_denominator="treated", missing="drop", **options)
    for part in ("Gower", "199 random", "seed 7", "SD of the treated", "left out", f"p = {other.pvalue:.3f}"):
        assert part in methods(other)
    assert "Bonferroni" not in methods(other)


@pytest.mark.parametrize("name", ["a.html", "a.tex", "a.DOCX", "a.v2"])
def test_each_format_has_every_row_and_its_provenance(name, tmp_path):
    if name == "a.DOCX":
        pytest.importorskip("docx")
    frame = pd.DataFrame({"t": np.arange(280) % 2, "site": [f"place{i // 4}x" for i in range(280)]})
    text = saved_text(bm.balance_check(frame, "t", headline="graph"), tmp_path / name)
    assert [file.name for file in tmp_path.iterdir()] == [name]
    assert text.startswith({"a.tex": r"\documentclass", "a.DOCX": "Covariate balance"}.get(name, "<!DOCTYPE"))
    table = text.split("Figure. ")[0]
    assert [i for i in range(70) if f"place{i}x" not in table.split("Table. ")[1]] == []
    for part in ("Covariate balance", str(dt.date.today()), "bm.balance", bm.__version__):
        assert part in table.split("</head>")[-1]
    assert "arXiv:1609.03686" in text


def test_word_keeps_text_as_text_and_has_the_plot(awkward, tmp_path):
    docx = pytest.importorskip("docx")
    awkward.save(tmp_path / "a.docx")
    file = docx.Document(str(tmp_path / "a.docx"))
    labels = [row.cells[0].text for row in file.tables[1].rows][2:]
    assert labels[: len(NAMES)] == [name.replace("\x00b\x1b\n", r"\x00b\x1b\n") for name in NAMES]
    assert len(file.inline_shapes) == 1


def test_html_has_no_control_characters(awkward, tmp_path):
    page = saved_text(awkward, tmp_path / "a.html")
    assert not re.search("[\x00\x1b]|~<i>", page)
    assert MARKUP in html.unescape(re.sub("</?span>", "", page))


def test_a_missing_extra_is_named_and_the_old_file_stays(report, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "docx", None)
    monkeypatch.delitem(sys.modules, "balance_magic.views.render.word", raising=False)
    (tmp_path / "a.docx").write_text("old")
    with pytest.raises(bm.BalanceError, match="pip install python-docx"):
        report.save(tmp_path / "a.docx")
    assert (tmp_path / "a.docx").read_text() == "old"


def test_latex_leaves_no_special_character_bare():
    escaped = latex_text.escape("".join(map(chr, range(128))))
    rest = re.sub(r"\\(text[a-z]+|allowbreak)\{\}|\\[{}$&#%_]|\{[][*]\}", "", escaped)
    assert re.fullmatch(r"[A-Za-z0-9 !()+,./:;=?@-]+", rest)


def test_a_drawing_puts_points_and_words_where_the_figure_has_them():
    figure = Figure((2, 1), 100, frameon=False)
    canvas.FigureCanvasAgg(figure)
    ax = figure.add_axes((0, 0, 1, 1), xlim=(0, 10), ylim=(0, 10))
    ax.set_axis_off()
    ax.plot([1, 5, np.nan], [2, 9, 3], "o")
    ax.text(7, 5, "5%", ha="right", va="baseline")
    drawing = pgf.drawing(figure)
    assert re.findall(r"\\bmK(.*);", drawing) == ["20.0,20.0", "100.0,90.0"]
    x, y = re.search(r"\\bmT(.*),(.*);\{right\}.*\{5\\%\}", drawing).groups()
    assert (float(x), float(y)) == pytest.approx((140, 50), abs=1)


def test_a_notebook_gets_small_latex_from_the_same_figure_and_a_terminal_draws_nothing(report, monkeypatch):
    drawn, draw, formatter = [], bm.plots.love, DisplayFormatter()
    monkeypatch.setattr(bm.plots, "love", lambda *args, **options: drawn.append(draw(*args, **options)))
    monkeypatch.setattr(InteractiveShell.instance(), "display_formatter", formatter)
    bundle = formatter.format(report)[0]
    assert (sorted(bundle), len(drawn)) == (["text/html", "text/latex", "text/plain"], 1)
    drawn_alone = latex.article(report_document(report))
    assert drawn_alone.endswith(f"\\begin{{document}}\n{bundle['text/latex']}\\end{{document}}\n")
    assert len(bundle["text/latex"]) < len(bundle["text/html"]) / 3
    drawn.clear()
    formatter.active_types = ["text/plain"]
    assert (list(formatter.format(report)[0]), drawn) == (["text/plain"], [])


def run(*arguments, cwd):
    done = subprocess.run(arguments, cwd=cwd, capture_output=True, encoding="utf-8", errors="replace")
    assert done.returncode == 0, (done.stdout + done.stderr)[-2000:]
    return done.stdout


def needs(*programs):
    return pytest.mark.skipif(not all(map(shutil.which, programs)), reason=f"needs {', '.join(programs)}")


@pytest.mark.parametrize(
    "engine", [pytest.param(name, marks=needs(name, "pdftotext")) for name in ("pdflatex", "xelatex")]
)
def test_latex_compiles_and_prints_text_as_text(awkward, engine, tmp_path):
    awkward.save(tmp_path / "a.tex")
    log = run(engine, "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", "a.tex", cwd=tmp_path)
    assert "Overfull" not in log
    assert "Missing character" not in (tmp_path / "a.log").read_text(errors="replace")
    text = run("pdftotext", "a.pdf", "-", cwd=tmp_path)
    for part in (MARKUP, "[x]*--y", r"a\x00b\x1b\nc", "Größe", "[a]", "*b", "Love plot"):
        assert "".join(part.split()) in "".join(text.split())


@needs("xelatex", "pandoc", "pdftotext")
@pytest.mark.slow
def test_a_notebook_exported_to_pdf_keeps_its_plots_and_its_chi(report, tmp_path):
    nbformat, _ = map(pytest.importorskip, ["nbformat", "nbconvert"])
    results = [report, report.explain(), report.sweep([1, 2])]
    outputs = [nbformat.v4.new_output("display_data", dispatch.as_bundle(each)) for each in results]
    nbformat.write(nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(outputs=outputs)]), tmp_path / "a.ipynb")
    run(sys.executable, "-m", "nbconvert", "--to=pdf", "--PDFExporter.latex_count=1", "a.ipynb", cwd=tmp_path)
    text = run("pdftotext", "a.pdf", "-", cwd=tmp_path)
    assert "Love plot" in text
    assert re.search("[χ𝜒]", text)
    assert "load pgf" not in text


def test_imputations_are_averaged_and_named(cohort):
    frame = cohort.loc[:199, ["t", "age", "sex"]]
    copies = [frame.assign(age=frame.age * m + m * frame.t, imp=m) for m in (1, 2, 4)]
    copies[2].loc[:9, "sex"] = "X"
    report = bm.balance_check(pd.concat(copies, ignore_index=True), "t", imputation="imp", headline="graph")
    mean, sd = np.mean([copy.age[copy.t].agg(["mean", "std"]) for copy in copies], axis=0)
    assert lines(report)["age"][0] == f"{mean:.1f} ({sd:.1f})"
    assert lines(report)["age"][3] == "{:.2f} to {:.2f}".format(*report.table.loc["age", ["smd_min", "smd_max"]])
    assert list(lines(report)) == ["age", "sex", "F", "M", "X"]
    assert "each of 3 imputed data sets" in methods(report)
    assert "SMD range" in repr(report)


def test_the_command_keeps_codes_for_missing_and_invents_no_cohort(cohort):
    frame = cohort.loc[:299, ["t", "age", "w"]].assign(code=np.resize([1, 2, 3, 4, -9], 300))
    frame.loc[frame.index[frame.t][:60], "set"] = frame.loc[frame.index[~frame.t][:60], "set"] = range(60)
    for codes in ([-9], {"code": [-9]}):
        options = {"pairs": "set", "sampling_weights": "w", "smd_denominator": "control", "headline": "graph"}
        report = bm.balance_check(frame, "t", missing_codes=codes, **options)
        assert "smd_before" in report.table
        assert findings_of(eval(command(report), {"bm": bm, "data": frame})) == findings_of(report)
    assert "survey weights" in methods(report)
    assert "SD of the controls before matching" in methods(report)
