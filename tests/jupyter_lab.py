"""A real JupyterLab, or another host, on loopback, driven by the system's Chromium."""

import json
import os
import secrets
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

SESSION = "window.jupyterapp?.shell.currentWidget?.sessionContext"
BROWSER_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


def find_browser():
    names = (os.environ.get("BALANCE_MAGIC_BROWSER", "chromium"), "chromium-browser", "google-chrome")
    return next(filter(None, map(shutil.which, names)), None)


def write_notebook(path, cells):
    cells = [{"cell_type": "code", "metadata": {}, "source": c, "outputs": [], "execution_count": None} for c in cells]
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    path.write_text(
        json.dumps({"cells": cells, "metadata": {"kernelspec": kernel}, "nbformat": 4, "nbformat_minor": 4})
    )


@contextmanager
def open_notebook(path, theme="Light", width=900, height=1500, scale=1, python=sys.executable):
    """A Playwright page that shows the notebook, with its kernel ready."""
    home = path.parent / f".jupyter-{theme}"
    settings = {
        "apputils-extension/themes": {"theme": f"JupyterLab {theme}"},
        "apputils-extension/notification": {"fetchNews": "false", "checkForUpdates": False},
        "notebook-extension/tracker": {"windowingMode": "none"},
    }
    for name, values in settings.items():
        file = home / "settings" / "@jupyterlab" / f"{name}.jupyterlab-settings"
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps(values))
    token = secrets.token_hex(16)
    arguments = [
        *("jupyterlab", "--no-browser", "--allow-root", "--ip=127.0.0.1", "--ServerApp.port_retries=0"),
        *(f"--IdentityProvider.token={token}", "--expose-app-in-browser"),
        *("--LabApp.news_url=None", "--LabApp.extension_manager=readonly"),
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    ]
    with serving(python, arguments, home) as address, browsing(width, height, scale) as page:
        page.goto(f"{address}/lab/tree/{path.name}?token={token}")
        wait_for_kernel(page)
        page.evaluate("window.jupyterapp.shell.collapseLeft()")
        yield page


def wait_for_kernel(page):
    page.wait_for_function(f"{SESSION}?.session?.kernel?.connectionStatus === 'connected'")
    page.wait_for_selector("#jupyterlab-splash", state="detached")


@contextmanager
def serving(python, arguments, home):
    """The address of `python -m` with these arguments. It runs beside `home`, which takes all that it writes."""
    folders = {
        "JUPYTERLAB_SETTINGS_DIR": "settings",
        "JUPYTERLAB_WORKSPACES_DIR": "work",
        "JUPYTER_CONFIG_DIR": "config",
        "JUPYTER_DATA_DIR": "data",
        "IPYTHONDIR": "ipython",
        "XDG_CONFIG_HOME": "config",
        "XDG_STATE_HOME": "data",
    }
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    environment = {**os.environ, **{name: str(home / folder) for name, folder in folders.items()}}
    environment["PATH"] = os.pathsep.join([str(Path(python).parent), os.environ["PATH"]])
    home.mkdir(exist_ok=True)
    with open(home / "log", "w") as log:
        command = [python, "-m", *arguments, f"--port={port}"]
        server = subprocess.Popen(command, cwd=home.parent, env=environment, stdout=log, stderr=log)
    try:
        _wait_for_port(port, server, home / "log")
        yield f"http://127.0.0.1:{port}"
    finally:
        server.terminate()
        try:
            server.wait(10)
        except subprocess.TimeoutExpired:  # Jupyter can hang while it stops a kernel that has just reconnected
            server.kill()
            server.wait()


@contextmanager
def browsing(width, height, scale=1):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_browser(), args=BROWSER_FLAGS)
        page = browser.new_context(viewport={"width": width, "height": height}, device_scale_factor=scale).new_page()
        page.set_default_timeout(90_000)
        page.on("dialog", lambda dialog: dialog.accept())  # "leave this page?"
        yield page
        browser.close()


def run_all(page):
    page.evaluate("window.jupyterapp.commands.execute('notebook:run-all-cells').then(() => null)")


def _wait_for_port(port, server, log):
    for _ in range(900):
        assert server.poll() is None, log.read_text()
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)) == 0:
                return
        time.sleep(0.1)
    raise TimeoutError(log.read_text())
