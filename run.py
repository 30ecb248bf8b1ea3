"""Set up a virtual environment with this project, then open the quickstart, run the tests or build the site.

    python run.py lab [arguments for JupyterLab]
    python run.py test [arguments for pytest]
    python run.py docs [arguments for Sphinx]

The environment is .venv, or the folder named in BALANCE_MAGIC_VENV.
"""

from __future__ import annotations

import hashlib
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
COMMANDS = {
    "lab": ["jupyterlab", "--LabApp.default_url=/lab/tree/notebooks/1-quickstart.ipynb"],
    "test": ["pytest", "--numprocesses=auto", "--maxprocesses=4", "--dist=worksteal"],
    "docs": ["sphinx", "--fail-on-warning", "--fresh-env", "--doctree-dir=build/doctrees", "docs", "build/site"],
}
EXTRAS = {"lab": "test,tutorials", "test": "test,tutorials", "docs": "docs"}


def prepared_python(extras: str) -> Path:
    environment = Path(os.environ.get("BALANCE_MAGIC_VENV") or ROOT / ".venv").resolve()
    python = environment / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    stamp = environment / f"balance-magic[{extras}].stamp"
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    if not stamp.exists() or stamp.read_text() != wanted:
        print(f"Installing into {environment}. This happens once, and takes a minute or two.", flush=True)
        if not python.exists():
            subprocess.run([sys.executable, "-m", "venv", environment], check=True)
        install = ["-m", "pip", "install", "--quiet", "--no-compile", "--editable", f".[{extras}]"]
        subprocess.run([python, *install], cwd=ROOT, check=True)
        stamp.write_text(wanted)
    return python


def main(arguments: list[str]) -> int | str:
    if sys.version_info < (3, 10):  # noqa: UP036
        return "balance-magic needs Python 3.10 or later."
    if not arguments or arguments[0] not in COMMANDS:
        return __doc__
    try:
        python = prepared_python(EXTRAS[arguments[0]])
    except subprocess.CalledProcessError:
        return "The installation failed; the cause is above. Remove the environment's folder before trying again."
    command = [str(python), "-m", *COMMANDS[arguments[0]], *arguments[1:]]
    os.chdir(ROOT)
    os.environ["PATH"] = f"{python.parent}{os.pathsep}{os.environ.get('PATH', '')}"
    if os.name != "nt":
        os.execv(python, command)  # so that Ctrl-C reaches JupyterLab alone
    return subprocess.call(command)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
