"""The paper's smoking cohort, built from the CDC's NHANES 2007-2008 tables."""

from __future__ import annotations

import os
from pathlib import Path

import pandas as pd

from .._docs import REFERENCES, filling
from .._errors import BalanceError, listing, shown
from .._runtime.progress import progress_bar
from ._xport import download, read_xport

_ADDRESS = "https://wwwn.cdc.gov/Nchs/Data/Nhanes/Public/2007/DataFiles/"
_OTHER_TOBACCO = [f"SMQ690{letter}" for letter in "BCDEF"]
_TABLES = {
    "DEMO_E": ["RIDAGEYR", "RIAGENDR", "DMDEDUC2", "INDFMPIR", "RIDRETH1"],
    "SMQ_E": ["SMQ020", "SMD641", "SMD650"],
    "SMQRTU_E": ["SMQ680", *_OTHER_TOBACCO],
    "PBCD_E": ["LBXBPB"],
    "COTNAL_E": ["LBXCOT"],
}
# A transport file has no count of its rows, so one that is cut between records reads without complaint.
_ROWS = {"DEMO_E": 10_149, "SMQ_E": 7_145, "SMQRTU_E": 6_917, "PBCD_E": 9_307, "COTNAL_E": 8_712}
_EDUCATION = {
    1: "Less than 9th grade",
    2: "9-11th grade",
    3: "High school",
    4: "Some college",
    5: "College",
    7: "Unknown",
    9: "Unknown",
}
_RACE = {1: "Mexican American", 2: "Other Hispanic", 3: "White", 4: "Black", 5: "Other"}


@filling(references=REFERENCES)
def nhanes_smoking(source: str | os.PathLike[str] | None = None, *, timeout: float = 60) -> pd.DataFrame:
    """679 daily smokers and 2,661 never-smokers of NHANES 2007-2008 (US NCHS), as in Hsu and Small (2013).

    `smoker` is the treatment, `lead` the outcome and `seqn` an id. The cohort is those aged 20 or more with lead and
    cotinine measured. A smoker had 10 or more cigarettes on each of the last 30 days, and no other tobacco lately. A
    control had under 100 in their life, and did not report recent tobacco use.

    Parameters
    ----------
    source : str or path-like, optional
        A folder with DEMO_E, SMQ_E, SMQRTU_E, PBCD_E and COTNAL_E as .xpt, .csv or .csv.gz, or the address of
        the .xpt files. By default the environment variable BALANCE_MAGIC_NHANES, or else the CDC's address.
        Downloads are kept in the user's cache folder, or in BALANCE_MAGIC_CACHE.
    timeout : float, default 60
        Seconds to wait for a silent server.

    Returns
    -------
    pandas.DataFrame

    See Also
    --------
    nhefs, lalonde : Cohorts that need no download.

    Notes
    -----
    The CDC's live address is untested: downloads are tested against a local server only. A download is tried three
    times, and a table with fewer rows than the CDC's is refused.

    {references}

    Examples
    --------
    >>> import balance_magic as bm
    >>> bm.datasets.nhanes_smoking().shape
    (3340, 8)
    """
    place = os.fspath(source or os.environ.get("BALANCE_MAGIC_NHANES") or _ADDRESS)
    with progress_bar():
        tables = [_table(place, name, timeout) for name in _TABLES]
    people = pd.concat([table.reindex(tables[0].index) for table in tables], axis=1).reset_index()
    examined = (people["RIDAGEYR"] >= 20) & people["LBXBPB"].notna() & people["LBXCOT"].notna()
    smoker = (people["SMD641"] == 30) & people["SMD650"].between(10, 95) & people[_OTHER_TOBACCO].isna().all(axis=1)
    never = (people["SMQ020"] == 2) & (people["SMQ680"] != 1)
    people = people.assign(smoker=smoker)[examined & (smoker | never)]
    cohort = {
        "seqn": people["SEQN"].astype("int64"),
        "smoker": people["smoker"].astype("int64"),
        "age": people["RIDAGEYR"].astype("int64"),
        "male": (people["RIAGENDR"] == 1).astype("int64"),
        "education": people["DMDEDUC2"].map(_EDUCATION),
        "income_ratio": people["INDFMPIR"],
        "race": people["RIDRETH1"].map(_RACE),
        "lead": people["LBXBPB"],
    }
    return pd.DataFrame(cohort).sort_values(["smoker", "seqn"], ascending=[False, True], ignore_index=True)


def _table(place: str, name: str, timeout: float) -> pd.DataFrame:
    def whole(table: pd.DataFrame) -> pd.DataFrame:
        if len(table) < _ROWS[name]:
            raise ValueError(f"it is cut short, with {len(table):,} of {_ROWS[name]:,} rows.")
        return table

    path: Path | str
    if place.startswith(("http://", "https://")):
        path = f"{place.rstrip('/')}/{name}.xpt"
        table = download(path, timeout, lambda file: whole(read_xport(file)))
    else:
        path = _find(Path(place).expanduser(), name)
        try:
            table = whole(read_xport(path) if path.suffix.lower() == ".xpt" else pd.read_csv(path))
        except (ValueError, OSError, EOFError) as error:
            raise BalanceError(f"Cannot read {path}: {error} Replace the file with the CDC's.") from None
    wanted = ["SEQN", *_TABLES[name]]
    if absent := [column for column in wanted if column not in table or table[column].dtype.kind not in "if"]:
        raise BalanceError(
            f"{path} lacks the numeric columns {listing(absent)}. Use the CDC's table, with its names and codes."
        )
    if table["SEQN"].duplicated().any():
        raise BalanceError(f"{path} lists a SEQN twice. Use the CDC's table, which has one row per person.")
    return table[wanted].set_index("SEQN")


def _find(folder: Path, name: str) -> Path:
    if not folder.is_dir():
        raise BalanceError(f"{shown(str(folder))} is not a folder. Name the folder that holds {listing(_TABLES)}.")
    files = {path.name.lower(): path for path in folder.iterdir()}
    for ending in (".xpt", ".csv", ".csv.gz"):
        if name.lower() + ending in files:
            return files[name.lower() + ending]
    raise BalanceError(f"{folder} has no {name}.xpt, {name}.csv or {name}.csv.gz. It needs {listing(_TABLES)}.")
