"""Let the sources be plain Markdown and notebooks, whose code and links also work in the repository.

Every block fenced as `python` is run, and its output shown. The tutorials are copied in from `notebooks/`.
"""

import re
from pathlib import Path

FRONT_MATTER = """\
---
file_format: mystnb
kernelspec: {name: python3, display_name: Python 3, language: python}
---
```{code-cell} ipython3
:tags: [remove-cell]
%config InlineBackend.figure_formats = ["svg"]
get_ipython().display_formatter.active_types.remove("text/latex")  # slow to draw, and never shown here
```
"""


def as_notebook(page: str) -> str:
    """The page in MyST-NB's format if it has examples, and otherwise as it is."""
    text, examples = re.subn(r"^```python$", "```{code-cell} ipython3", page, flags=re.M)
    return FRONT_MATTER + text if examples else page


def _read_page(app, name, source):
    if name.startswith("tutorials/"):
        source[0] = source[0].replace("](../docs/", "](../")
    else:
        source[0] = as_notebook(source[0].replace("../notebooks/", "tutorials/"))


def _copy_tutorials(app, config):
    folder = Path(app.srcdir, "tutorials")
    folder.mkdir(exist_ok=True)
    for stale in folder.glob("*.ipynb"):
        stale.unlink()
    for notebook in Path(app.srcdir).parent.glob("notebooks/*.ipynb"):
        (folder / notebook.name).write_bytes(notebook.read_bytes())


def setup(app):
    app.connect("config-inited", _copy_tutorials)
    app.connect("source-read", _read_page)
    return {"parallel_read_safe": True}
