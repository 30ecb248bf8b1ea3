"""Without a numba that compiles our code the results are the same, and its cache is kept sound."""

import importlib
import sys

import numpy as np
import pytest

from balance_magic._runtime.compiler import CannotCompile, compiled
from balance_magic.geometry import graphs
from balance_magic.geometry.graphs.builder import GraphBuilder
from balance_magic.geometry.graphs.fast import near_lists
from balance_magic.geometry.graphs.fast.near_graphs import NearGraphs
from balance_magic.geometry.metrics import embed
from support import run_python

GRAPH = """
import numpy as np
from balance_magic.geometry.graphs.builder import GraphBuilder
from balance_magic.geometry.metrics import embed
space = embed(np.random.default_rng(0).integers(0, 12, (900, 3)).astype(float), "euclidean")
tree, dense = GraphBuilder(space, "tree"), GraphBuilder(space, "dense")
assert (tree.graph("crossmst", 2).across != dense.graph("crossmst", 2).across).nnz == 0
print(type(tree._search).__name__)
"""


def test_without_a_working_numba_blocks_give_the_same_graph():
    assert run_python("import sys; sys.modules['numba'] = None" + GRAPH) == "BlockSearch"
    assert run_python(GRAPH, NUMBA_DISABLE_JIT="1") == "BlockSearch"
    assert run_python("import numba; numba.njit = None" + GRAPH) == "BlockSearch"


NEAR = """
import numpy as np
from balance_magic.geometry.graphs.fast import cells, near_lists
from balance_magic.geometry.graphs.fast.near_graphs import NearGraphs
from balance_magic.geometry.metrics import embed
space, cells.CELL = embed(np.random.default_rng(0).normal(size=(1500, 7)), "euclidean"), 32
plain = NearGraphs(space, 16, np.int16, 0)
near_lists.COMPILE_FROM = 0
other = NearGraphs(space, 16, np.int16, 0)
assert np.array_equal(plain._neighbours, other._neighbours)
print(other._is_compiled)
"""


def test_without_a_working_numba_the_fast_search_gives_the_same_lists():
    assert run_python("import sys; sys.modules['numba'] = None" + NEAR) == "False"
    assert run_python("import numba; numba.njit = None" + NEAR) == "False"


@pytest.mark.parametrize("features", ["", "+avx2"])
def test_plainer_processors_give_the_same_lists(features):
    from llvmlite.binding import get_host_cpu_features

    if features and not get_host_cpu_features().get(features[1:]):
        pytest.skip(f"this processor lacks {features}")
    assert run_python(NEAR, NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES=features) == "True"


@pytest.mark.slow
@pytest.mark.parametrize("phase", ["import", "typing", "lowering"])
def test_llvm_that_a_later_numba_refuses_gives_way_to_the_plain_search(phase, monkeypatch, tmp_path):
    import numba.extending

    from balance_magic.geometry.graphs import native

    def refuse(*_):
        raise AttributeError("changed in a later release")

    def refused(definition):
        if phase == "import":
            refuse()
        if phase == "typing":
            return intrinsic(lambda context, *arguments: refuse())
        return intrinsic(definition)

    intrinsic = numba.extending.intrinsic
    monkeypatch.setattr(numba.extending, "intrinsic", refused)
    if phase == "lowering":
        monkeypatch.setattr("llvmlite.ir.IRBuilder.cttz", refuse)
    # A fresh import, with no cache.
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(near_lists, "COMPILE_FROM", 0)
    with monkeypatch.context() as patch:
        patch.delattr(graphs, "native")
        ours = [name for name in sys.modules if name.startswith(native.__name__)]
        for name in ours:
            patch.delitem(sys.modules, name)
        space = embed(np.random.default_rng(0).integers(0, 12, (500, 3)).astype(float), "euclidean")
        tree, near = GraphBuilder(space, "tree"), NearGraphs(space, 16, np.int32, 0)
        found = [tree.graph("crossmst", 2), near.nearest_neighbours(2)]
    assert (type(tree._search).__name__, near._is_compiled) == ("BlockSearch", False)
    exact = [GraphBuilder(space, "dense").graph(test, 2) for test in ("crossmst", "crossnn")]
    assert [abs(a.across - b.across).max() for a, b in zip(found, exact, strict=True)] == pytest.approx([0, 0])


def test_a_failure_with_later_types_is_one_of_compiling_but_the_functions_own_error_is_not():
    @compiled
    def checked(x):
        if x < 0:
            raise ValueError("negative")
        return x

    assert checked(1) == 1
    with pytest.raises(ValueError, match="negative"):
        checked(-1)
    with pytest.raises(CannotCompile):
        checked((1, 2))


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Calls a compiled function as a new process would. Gives its value, and whether it came from the cache."""
    import numba

    (tmp_path / "loops").mkdir()
    (tmp_path / "loops" / "times.py").write_text(
        "from balance_magic._runtime.compiler import compiled\nK = 2\n@compiled\ndef f(x): return K * x"
    )
    made, njit = [], numba.njit
    monkeypatch.setattr(numba, "njit", lambda **options: lambda f: made.append(njit(**options)(f)) or made[-1])
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.syspath_prepend(tmp_path / "loops")

    def call(factor=2):
        module = importlib.reload(importlib.import_module("times"))
        module.K = factor
        return module.f(21), bool(made[-1].stats.cache_hits)

    yield call
    del sys.modules["times"]


def test_compiled_code_follows_the_files_and_constants_that_it_draws_on(fresh, tmp_path):
    assert [fresh(), fresh(), fresh(10)] == [(42, False), (42, True), (210, False)]
    (tmp_path / "loops" / "helper.py").write_text("pass")
    assert fresh() == (42, False)


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_damaged_cache_is_repaired(fresh, tmp_path, pattern):
    fresh()
    (file,) = tmp_path.rglob(pattern)
    file.write_bytes(file.read_bytes()[:40])
    assert [fresh(), fresh()] == [(42, False), (42, True)]
