"""The manual and the tutorials run, and say what is true of the code."""

import doctest
import inspect
import json
import os
import re
import subprocess
import sys

import matplotlib.pyplot as plt
import pytest

import balance_magic as bm
from balance_magic import _limits
from balance_magic.notebook.command import all_flags
from support import ROOT, real_data

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))

# A stand-in for the frames that the examples call `cohort` and `matched`.
RUNNER = """
import json, sys, numpy as np, pandas as pd, balance_magic as bm
from IPython.core.interactiveshell import InteractiveShell
rng, n = np.random.default_rng(0), 500
cohort = pd.DataFrame({
    "seqn": range(n), "smoker": rng.random(n) < 0.2, "age": rng.integers(20, 80, n), "male": rng.integers(0, 2, n),
    "education": rng.choice(list("abc"), n), "race": rng.choice(list("xyz"), n), "lead": rng.random(n),
})
shell = InteractiveShell.instance()
shell.user_ns.update(cohort=cohort, matched=bm.match(cohort, "smoker", exclude=["lead", "seqn"]))
for example in json.load(sys.stdin):
    shell.run_cell(example).raise_error()
"""


def examples(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.S)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
@pytest.mark.slow
def test_examples_run(page, tmp_path):
    environment = {**os.environ, "MPLBACKEND": "Agg", "IPYTHONDIR": str(tmp_path), "PYTHONUTF8": "1"}
    cells = json.dumps(examples(page)).encode()
    done = subprocess.run(
        [sys.executable, "-c", RUNNER], input=cells, capture_output=True, cwd=tmp_path, env=environment
    )
    assert done.returncode == 0, (done.stdout + done.stderr).decode()[-3000:]


@pytest.mark.parametrize("page", PAGES + NOTEBOOKS, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"""(?:\]\(|src=")([\w./-]+)#?([\w-]*)[)"]""", page.read_text(encoding="utf-8")):
        target = page.parent / path
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_every_public_name_and_flag_is_documented():
    text = " ".join(page.read_text(encoding="utf-8") for page in PAGES)
    names = [*bm.__all__, *bm.plots.__all__, *bm.datasets.__all__, *bm.simulation.__all__, *all_flags()]
    assert [name for name in names if name not in text] == []


LIMIT_ROWS = {
    "MAX_LEVELS": "levels of a factor",
    "MAX_COLUMNS": "encoded columns, also with interactions",
    "MAX_CELLS": "rows × encoded columns",
    "MAX_INTERACTION_CELLS": "rows × columns with interactions",
    "MAX_K": "k",
    "MAX_LINKS": "k × distinct rows",
    "MAX_RESAMPLES": '`n_resamples`, and labellings for `inference="exact"`',
    "MAX_PRECOMPUTED": "a precomputed matrix",
    "MAX_CALLABLE": "a callable metric",
    "MAX_CROSSMATCH": "the crossmatch test",
    "MAX_MATCH_CELLS": "`match`: treated × ratio × controls",
    "MAX_IMPUTATIONS": "stacked imputations",
    "MAX_WORKERS": "`workers`",
}


@pytest.mark.parametrize("name", [name for name in vars(_limits) if name.startswith("MAX_")])
def test_each_limit_stands_in_its_own_row(name):
    page = (ROOT / "docs" / "limits.md").read_text(encoding="utf-8")
    number, million = re.search(rf"^\| {re.escape(LIMIT_ROWS[name])} \| ([\d,]+)( million)?", page, re.M).groups()
    assert int(number.replace(",", "")) * (10**6 if million else 1) == getattr(_limits, name)


MODULES = (bm, bm.plots, bm.datasets, bm.simulation)
PUBLIC = [
    getattr(m, name) for m in MODULES for name in m.__all__ if callable(getattr(m, name)) and name != "BalanceError"
]


@pytest.mark.parametrize("public", PUBLIC, ids=lambda public: public.__name__)
def test_docstrings_are_whole_and_their_examples_run(public, tmp_path, monkeypatch):
    text = inspect.getdoc(public)
    assert "\nSee Also\n" in text
    assert "\nExamples\n" in text
    if inspect.isfunction(public) or public is bm.BalancePanel:
        assert "\nReturns\n" in text or public is bm.BalancePanel
        assert [name for name in inspect.signature(public).parameters if f"\n{name} : " not in text] == []
    if public.__name__ == "nhanes_smoking":
        monkeypatch.setenv("BALANCE_MAGIC_NHANES", str(real_data("nhanes_raw")))
    if public.__name__ in ("nhefs", "lalonde"):
        pytest.importorskip("causaldata")
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner()
    for example in doctest.DocTestFinder().find(public):
        runner.run(example)
    plt.close("all")
    assert (runner.failures, runner.tries > 0) == (0, True)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
def test_stored_outputs_show_anywhere(path):
    cells = [cell for cell in json.loads(path.read_text(encoding="utf-8"))["cells"] if cell["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    outputs = json.dumps([cell["outputs"] for cell in cells])
    assert "image/png" in outputs
    assert not re.search(r"widget-view|site-packages|ipykernel_|[ \"']/(tmp|home|root|work|Users)/", outputs)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
@pytest.mark.slow
def test_tutorials_run(path, tmp_path, monkeypatch):
    nbclient, nbformat, _ = map(pytest.importorskip, ["nbclient", "nbformat", "causaldata"])
    if "nhanes_smoking" in path.read_text(encoding="utf-8"):
        monkeypatch.setenv("BALANCE_MAGIC_NHANES", str(real_data("nhanes_raw")))
    for name in ("IPYTHONDIR", "JUPYTER_DATA_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    stored = nbformat.read(path, as_version=4)
    fresh = nbclient.NotebookClient(nbformat.read(path, as_version=4), timeout=300).execute(cwd=tmp_path)

    def verdicts(notebook):
        texts = [
            o.get("text") or o.data.get("text/plain", "") for cell in notebook.cells for o in cell.get("outputs", ())
        ]
        return re.findall(r"(?:no )?imbalance detected|not applicable|p-values:", " ".join(texts), re.I)

    assert verdicts(fresh) == verdicts(stored) != []
