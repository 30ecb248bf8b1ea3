import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from xport_writer import to_xport

import balance_magic as bm
from balance_magic import datasets
from balance_magic._runtime import progress
from balance_magic.datasets import _nhanes as nhanes
from balance_magic.datasets import _xport as xport
from support import read_real, real_data

NAN = np.nan
# Invented people: 1 and 2 qualify; 3 is too young, 4 smokes too little, 5 also chews, 6 has no blood test.
TABLES = {
    "DEMO_E": {
        "RIDAGEYR": [30, 41, 19, 50, 60, 70],
        "RIAGENDR": [2, 1, 1, 1, 1, 1],
        "DMDEDUC2": [9, 3, 3, 3, 3, 3],
        "INDFMPIR": [0, 1.57, 1, 1, 1, NAN],
        "RIDRETH1": 3,
    },
    "SMQ_E": {
        "SMQ020": [2, 1, 2, 1, 1, 2],
        "SMD641": [NAN, 30, NAN, 30, 30, NAN],
        "SMD650": [NAN, 10, NAN, 9, 20, NAN],
    },
    "SMQRTU_E": {
        "SMQ680": [NAN, 1, 2, 1, 1, 2],
        **{f"SMQ690{c}": NAN for c in "BCEF"},
        "SMQ690D": [NAN, NAN, NAN, NAN, 4, NAN],
    },
    "PBCD_E": {"LBXBPB": [0.8, 2.52, 1, 1, 1, NAN]},
    "COTNAL_E": {"LBXCOT": 0.011},
}
# The CDC's tables are wider than a record, and pandas miscounts the rows of narrower ones.
FILES = {
    f"{name}.xpt": to_xport(pd.DataFrame({"SEQN": range(1, 7), **columns, **{f"X{i}": 1 for i in range(10)}}))
    for name, columns in TABLES.items()
}
PEOPLE = [[2, 1, 41, 1, "High school", 1.57, "White", 2.52], [1, 0, 30, 0, "Unknown", 0.0, "White", 0.8]]


@pytest.fixture
def six_rows(monkeypatch):
    monkeypatch.setattr(nhanes, "_ROWS", dict.fromkeys(TABLES, 6))


@pytest.fixture
def server(tmp_path, monkeypatch, six_rows):
    monkeypatch.setattr("pooch.core.time", SimpleNamespace(sleep=lambda _: None))
    monkeypatch.setenv("BALANCE_MAGIC_CACHE", str(tmp_path))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    state = SimpleNamespace(fault=None, requests=[], over=threading.Event())

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            state.requests.append(self.path)
            body = b"<!DOCTYPE html><p>Moved" if state.fault == "page" else FILES[self.path[1:]]
            if state.fault == "silent":
                state.over.wait(60)
                return
            if state.fault in ("cut between records", "once"):
                body, state.fault = body[:-160], None if state.fault == "once" else state.fault
            self.send_response(404 if state.fault == "absent" else 200)
            if state.fault != "cut, no length":
                self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body[: {"cut": -160, "cut, no length": -100}.get(state.fault)])

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as httpd:
        threading.Thread(target=httpd.serve_forever, args=(0.01,), daemon=True).start()
        state.address = f"http://127.0.0.1:{httpd.server_port}"
        yield state
        state.over.set()
        httpd.shutdown()


def test_the_filter_gives_the_papers_cohort_cell_for_cell():
    pd.testing.assert_frame_equal(
        datasets.nhanes_smoking(real_data("nhanes_raw")), read_real("nhanes_smoking.csv"), check_exact=True
    )


def test_downloads_once_with_progress(server):
    stages = []
    with progress.listening(lambda stage, _: stages.append(stage)):
        for _ in range(2):
            assert datasets.nhanes_smoking(server.address).to_numpy().tolist() == PEOPLE
    assert len(server.requests) == 5
    assert "Downloading DEMO_E.xpt" in stages


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("page", "web page"),
        ("cut", "IncompleteRead|cut short"),
        ("cut between records", "of 6 rows"),
        ("cut, no length", "cut short"),
        ("absent", "404"),
        ("silent", "timed out"),
    ],
)
def test_a_failed_download_leaves_nothing_in_the_cache(server, tmp_path, fault, message):
    server.fault = fault
    with pytest.raises(bm.BalanceError, match=f"DEMO_E.*({message}).*BALANCE_MAGIC_NHANES"):
        datasets.nhanes_smoking(server.address, timeout=0.2 if fault == "silent" else 60)
    assert list(tmp_path.iterdir()) == []
    server.fault = None
    assert len(datasets.nhanes_smoking(server.address)) == 2


def test_a_download_is_tried_again(server):
    server.fault = "once"
    assert datasets.nhanes_smoking(server.address).to_numpy().tolist() == PEOPLE
    assert server.requests[:2] == ["/DEMO_E.xpt"] * 2


def test_a_cut_file_already_in_the_cache_is_replaced(server, tmp_path):
    datasets.nhanes_smoking(server.address)
    (cached,) = tmp_path.glob("*PBCD_E.xpt")
    cached.write_bytes(cached.read_bytes()[:-480])
    assert len(xport.read_xport(cached)) < 2, "the cut file reads without complaint"
    assert datasets.nhanes_smoking(server.address).to_numpy().tolist() == PEOPLE
    assert cached.read_bytes() == FILES["PBCD_E.xpt"]


@pytest.mark.parametrize("ending", ["xpt", "csv"])
def test_the_real_tables_are_read_whole_or_refused(tmp_path, ending):
    for name in TABLES:
        table = pd.read_csv(real_data("nhanes_raw") / f"{name}.csv.gz").select_dtypes("number")
        content = to_xport(table) if ending == "xpt" else table.to_csv(index=False).encode()
        (tmp_path / f"{name}.{ending}").write_bytes(content)
    assert len(datasets.nhanes_smoking(tmp_path)) == 3340
    (tmp_path / f"{name}.{ending}").write_bytes(content[: len(content) // 160 * 80])
    with pytest.raises(bm.BalanceError, match="of 8,712 rows"):
        datasets.nhanes_smoking(tmp_path)


def test_a_local_folder_by_environment_variable(tmp_path, monkeypatch, six_rows):
    monkeypatch.setenv("BALANCE_MAGIC_NHANES", str(tmp_path))
    with pytest.raises(bm.BalanceError, match=r"has no DEMO_E\.xpt"):
        datasets.nhanes_smoking()
    for name, content in FILES.items():
        (tmp_path / name.upper()).write_bytes(content)
    assert datasets.nhanes_smoking().to_numpy().tolist() == PEOPLE
    (tmp_path / "PBCD_E.XPT").unlink()
    (tmp_path / "PBCD_E.csv").write_text("SEQN,lead\n" + "1,2\n" * 6)
    with pytest.raises(bm.BalanceError, match="lacks the numeric columns 'LBXBPB'"):
        datasets.nhanes_smoking()


@pytest.mark.parametrize("scenario", ["i", "ii", "iii", "iv"])
def test_simulated_cohorts(scenario):
    cohort = datasets.simulated(scenario, 40_000, rng=1)
    assert cohort.treated.mean() == pytest.approx(0.15, abs=0.007)
    assert cohort.x1.corr(cohort.x2) == pytest.approx(0.1 * (scenario == "iv"), abs=0.02)
    assert (cohort.x6.corr(cohort.treated) > 0.05) == (scenario != "iii")


def test_textbook_cohorts():
    pytest.importorskip("causaldata")
    nhefs = datasets.nhefs()
    assert (nhefs.shape, nhefs.qsmk.sum(), nhefs.isna().sum().sum()) == ((1566, 12), 403, 0)
    assert datasets.lalonde().treat.value_counts().to_dict() == {0: 15_992, 1: 185}
    assert (datasets.lalonde("experiment").age ** 2).max() == 55**2


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "causaldata.nhefs_complete", None)
    with pytest.raises(ImportError, match="pip install causaldata"):
        datasets.nhefs()
