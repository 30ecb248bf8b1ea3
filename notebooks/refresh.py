"""Run the tutorials and store their outputs in a form that shows anywhere.

python notebooks/refresh.py [notebook ...]
"""

from __future__ import annotations

import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

WIDGET = "application/vnd.jupyter.widget-view+json"


def refresh(path: Path) -> None:
    notebook = nbformat.read(path, as_version=4)
    client = NotebookClient(notebook, record_timing=False, store_widget_state=False)
    with tempfile.TemporaryDirectory() as folder:  # for the files that they save
        client.execute(cwd=folder)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            # Stored widgets are dead. A panel's static copy is an output of its own.
            cell.outputs = [o for o in cell.outputs if WIDGET not in o.get("data", {})]
    notebook.metadata = {
        "kernelspec": notebook.metadata.kernelspec,
        "language_info": {"name": "python"},
    }
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for each in (
        map(Path, sys.argv[1:])
        if sys.argv[1:]
        else sorted(Path(__file__).parent.glob("*.ipynb"))
    ):
        refresh(each)
