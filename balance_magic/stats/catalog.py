"""Every test, in the order of `tests="all"`. A new one is a file with its `Test`, and a line here."""

from __future__ import annotations

from . import means
from .graph_tests import cross, crossmatch, edge_count

TESTS = {
    test.name: test
    for test in (
        cross.CROSSNN,
        cross.CROSSMST,
        edge_count.EDGE_COUNT,
        edge_count.GENERALIZED_EDGE_COUNT,
        crossmatch.CROSSMATCH,
        means.HOTELLING,
        means.HOTELLING_INTERACTIONS,
        means.COMBINED_DIFFERENCES,
        means.COMBINED_DIFFERENCES_INTERACTIONS,
    )
}
VERDICT_TESTS = tuple(name for name, test in TESTS.items() if test.decides)
