"""The searches that use hand-written vector instructions. Nothing else imports llvmlite or numba's internals.

`lanes` and `tiles` write the instructions in LLVM. The k-d tree (`tree`, `tree_loops`) and the fast search's loops
(`vector_scan`, `list_loops`) call them. Import from this package, and only when it is needed: if it does not suit the
installed numba, the import or the first call raises `CannotCompile`, and a plain search gives the same graph.
"""

from ...._runtime.compiler import importing_numba

with importing_numba():
    from .list_loops import fill_lengths, lower_ranks
    from .tree import TreeSearch
    from .vector_scan import VectorScan

__all__ = ["TreeSearch", "VectorScan", "fill_lengths", "lower_ranks"]
