"""How often the rules for working frames accuse a real column: python benchmarks/false_alarms.py

Every data set of causaldata, of statsmodels and of ../shared/data is read under several treatments: its two-valued
columns, and its measurements cut at the median. Each finding is listed, since some are true.
"""

from __future__ import annotations

import pkgutil
import warnings
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from balance_magic import BalanceError
from balance_magic.frames.design.cells import count_doubts
from balance_magic.frames.design.leftovers import find_leftovers
from balance_magic.frames.design.repeats import copies_note
from balance_magic.frames.design.visits import visit_doubts
from balance_magic.frames.parse.columns import Column
from balance_magic.frames.parse.likely_codes import code_doubts
from balance_magic.frames.parse.missing_codes import read_values
from balance_magic.frames.table import Table
from balance_magic.frames.treatment import possible_treatments, read_groups
from timing import header, row

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"
MOST_ROWS, SMALLEST_GROUP = 30_000, 15
MOST_FLAGS, MOST_CUTS = 16, 12


def data_sets() -> Iterator[tuple[str, pd.DataFrame]]:
    import causaldata
    import statsmodels.datasets

    for package in (causaldata, statsmodels.datasets):
        for module in pkgutil.iter_modules(package.__path__):
            if hasattr(source := getattr(package, module.name, None), "load_pandas"):
                yield module.name, pd.DataFrame(source.load_pandas().data)
    for path in sorted(SHARED.rglob("*.csv*")):
        # MatchIt's output holds weights in truth, and a matrix of distances is no study.
        if "matchit" not in path.name and "distances" not in path.name:
            yield path.name.split(".")[0], pd.read_csv(path)


def studies(frame: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """The frame under each treatment. Of many candidates, some are drawn at random after the likeliest."""
    rng = np.random.default_rng(0)
    flags = [name for name, n_groups in possible_treatments(Table(frame)).items() if n_groups == 2]
    for name in [*flags[:1], *rng.permutation(flags[1:])[: MOST_FLAGS - 1]]:
        yield str(name), frame
    measured = [name for name in frame.select_dtypes("number") if frame[name].nunique() > 2]
    for name in rng.permutation(measured)[:MOST_CUTS]:
        yield str(name), frame.assign(**{name: (frame[name] > frame[name].median()).where(frame[name].notna())})


def columns_of(table: Table, treatment: str | None, rows: np.ndarray) -> list[Column]:
    columns = []
    for name in (name for name in table.names if name != treatment):
        try:
            column = read_values(table, name, rows)
        except BalanceError:
            continue
        if len(column.observed) and np.ptp(column.observed) > 0:
            columns.append(column)
    return columns


def main() -> None:
    found: dict[tuple[str, str], list[str]] = defaultdict(list)
    n_sets = n_studies = n_columns = 0
    for title, whole in data_sets():
        whole = whole.head(MOST_ROWS).reset_index(drop=True)
        for column in columns_of(Table(whole), None, np.arange(len(whole))):
            if any("holds 0" in note.text for note in code_doubts(column)):
                found["stray zeros", title].append(column.label)
        earlier = n_studies
        for treatment, frame in studies(whole):
            table = Table(frame)
            try:
                groups = read_groups(table, treatment, None)
            except BalanceError:
                continue
            rows = np.flatnonzero(groups.known)
            treated, columns = groups.treated[rows], columns_of(table, treatment, rows)
            if min(treated.sum(), (~treated).sum()) < SMALLEST_GROUP or not columns:
                continue
            n_studies, n_columns = n_studies + 1, n_columns + len(columns)
            leftovers = find_leftovers(table, treatment, columns, groups)
            for name, leftover in leftovers.found.items():
                rule = f"{'left out' if leftover.is_sure else 'doubted'}: {leftover.holds.name.lower()}"
                found[rule, title].append(f"{name} (by {treatment})")
            if leftovers.together:
                found["doubted: together", title].append(f"{'+'.join(map(str, leftovers.together))} (by {treatment})")
            for note in visit_doubts(table, rows, treated, columns, [treatment]):
                found["rows are not subjects", title].append(f"{note.text.split()[8]} (by {treatment})")
            for note in count_doubts(table, rows, groups, columns, [], [treatment]):
                found["counts of cells", title].append(f"{note.text.split()[0]} (by {treatment})")
            if copies_note(columns, treated):
                found["copies of rows", title].append(f"(by {treatment})")
        n_sets += n_studies > earlier
    print(f"{n_sets} data sets, {n_studies} treatments, {n_columns:,} columns judged")
    header("rule", "data set", "findings", "columns")
    for (rule, title), columns_found in sorted(found.items()):
        row(rule, title, len(columns_found), ", ".join(columns_found))


if __name__ == "__main__":
    warnings.simplefilter("ignore", FutureWarning)
    main()
