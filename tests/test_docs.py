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
from code_tables import flags_table, limits_table
from plain_sources import as_notebook
from support import ROOT, real_data

MANUAL = sorted((ROOT / "docs").rglob("*.md"))
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *MANUAL]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))

RUNNER = """
import json, sys
from IPython.core.interactiveshell import InteractiveShell
for example in json.load(sys.stdin):
    InteractiveShell.instance().run_cell(example).raise_error()
"""


def examples(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.S)


@pytest.mark.slow
def test_the_readme_runs_as_it_stands(tmp_path):
    environment = {**os.environ, "MPLBACKEND": "Agg", "IPYTHONDIR": str(tmp_path), "PYTHONUTF8": "1"}
    cells = examples(ROOT / "README.md")
    compile(cells[0], "README.md", "exec")  # the first needs no notebook
    done = subprocess.run(
        [sys.executable, "-c", RUNNER],
        input=json.dumps(cells).encode(),
        capture_output=True,
        cwd=tmp_path,
        env=environment,
    )
    assert done.returncode == 0, (done.stdout + done.stderr).decode()[-3000:]
    assert done.stdout.decode().startswith("Imbalance detected")


@pytest.mark.parametrize("page", MANUAL, ids=lambda page: str(page.relative_to(ROOT)))
def test_the_site_would_run_every_example(page):
    """Building the site runs them, and CI fails if one does."""
    cells = re.findall(r"```{code-cell} ipython3\n(?!:tags:)(.*?)```", as_notebook(page.read_text("utf-8")), re.S)
    assert cells == examples(page)


@pytest.mark.parametrize("page", PAGES + NOTEBOOKS, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"""(?:\]\(|src=")([\w./-]*)#?([\w-]*)[)"]""", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_reference_lists_every_public_name():
    """A listed module brings all that is in its own `__all__`."""
    listed = (ROOT / "docs" / "reference" / "index.md").read_text(encoding="utf-8").split()
    assert [name for name in bm.__all__ if name not in listed] == []


def test_the_reference_lists_every_flag():
    table = flags_table()
    assert [flag for flag in all_flags() if f"`{flag}`" not in table] == []
    assert "| `-k`, `--k` | neighbours per subject, and spanning trees (default: 1) |" in table


def test_the_reference_lists_every_limit():
    rows = limits_table().splitlines()[2:]
    limits = [value for name, value in vars(_limits).items() if name.startswith("MAX_")]
    assert [row.split(" | ")[1] for row in rows] == [f"{limit:,}" for limit in limits]
    assert "| levels of a factor | 1,000 | group them |" in rows


def test_the_citation_names_this_version():
    assert f"\nversion: {bm.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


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
