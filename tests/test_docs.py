"""The manual and the tutorials run, and say what is true of the code."""

import json
import os
import re
import subprocess
import sys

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


def test_every_public_name_flag_and_limit_is_documented():
    text = " ".join(page.read_text(encoding="utf-8") for page in PAGES)
    names = [*bm.__all__, *bm.plots.__all__, *bm.datasets.__all__, *bm.simulation.__all__, *all_flags()]
    assert [name for name in names if name not in text] == []
    table = (ROOT / "docs" / "input.md").read_text(encoding="utf-8").partition("## Limits")[2]
    for limit in (value for name, value in vars(_limits).items() if name.startswith("MAX_")):
        assert (f"| {limit // 10**6} million" if limit >= 10**6 else f"| {limit:,}") in table


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
def test_stored_outputs_show_anywhere(path):
    cells = [cell for cell in json.loads(path.read_text(encoding="utf-8"))["cells"] if cell["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    outputs = json.dumps([cell["outputs"] for cell in cells])
    assert "image/png" in outputs
    assert not re.search(r"widget-view|site-packages|ipykernel_|[ \"']/(tmp|home|root|work|Users)/", outputs)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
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
