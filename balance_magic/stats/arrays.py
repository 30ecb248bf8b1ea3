"""`cross_nn` and `cross_mst`: the two tests on arrays, distance matrices or arbitrary objects."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_choice
from .._docs import REFERENCES, filling
from .._errors import BalanceError, shown
from .._limits import MAX_COLUMNS
from .._runtime.concurrency import using_workers
from .._runtime.progress import progress_bar
from .._types import Bools, Floats, Seed
from ..geometry.distances import from_callable, from_matrix
from ..geometry.graphs.builder import GraphBuilder, check_k
from ..geometry.graphs.cost import approximates
from ..geometry.metrics import METRICS, embed
from ..geometry.space import Space
from .graph_tests.cross import cross_test
from .graph_tests.tally import check_group_sizes, tally
from .options import DEFAULTS, Options
from .relabel import check_labellings, plan_inference
from .results import Result

Metric = str | Callable[[Any, Any], float]

_APPROXIMATE = "The graph is approximate (search='fast'). It never saw the labels, so the p-value holds."
_EXACT_ANYWAY = "The graph is exact: search='fast' has no quicker way for these data."

_documented = filling(
    arguments="""
    Parameters
    ----------
    x : array_like
        One row of numbers per subject. With ``metric="precomputed"``, a square or condensed distance matrix;
        with a callable metric, a sequence of any objects.
    treated : array_like of bool
        One boolean, or 0 or 1, per subject. Rows and labels pair up by position, so two pandas objects with the same
        index in different orders are refused.
    metric : str or callable, default "rank_mahalanobis"
        "rank_mahalanobis", "mahalanobis", "standardized", "euclidean", "manhattan", "gower", "precomputed",
        or a symmetric function of two subjects.
    k : int, default 1
        For CrossNN, neighbours per subject; those tied for the last place share it. For CrossMST, spanning trees,
        each of which avoids the edges of those before it.
    inference : {"auto", "asymptotic", "permutation", "exact"}, default "auto"
        How the p-value is found. "auto" is asymptotic unless a group has under 50 subjects or is a tiny share of
        all, or there are under 100 distinct rows. "permutation" enumerates when it can.
    n_resamples : int, default 9999
        The number of random relabellings.
    rng : int, numpy.random.Generator or None, default 0
        The seed of all that is random.
    correction : bool, default True
        Take 0.5 from each count before standardizing. Relabelling always compares uncorrected counts.
    search : {"exact", "fast"}, default "exact"
        "fast" builds an approximate graph where the exact one would be slower, as for long and wide samples. That
        costs a little power, and no validity.
    workers : int, optional
        Threads to use; by default all cores that the CPU quota and OMP_NUM_THREADS allow. It changes no result.

    Returns
    -------
    Result
        `statistic` is the larger of the two groups' Z-scores; large values are evidence of imbalance.
    """,
    references=REFERENCES,
)


@_documented
def cross_nn(
    x: Any,
    treated: ArrayLike,
    *,
    metric: Metric = DEFAULTS.metric,
    k: int = DEFAULTS.k,
    inference: str = DEFAULTS.inference,
    n_resamples: int = DEFAULTS.n_resamples,
    rng: Seed = DEFAULTS.rng,
    correction: bool = DEFAULTS.correction,
    search: str = DEFAULTS.search,
    workers: int | None = DEFAULTS.workers,
) -> Result:
    """Chen and Small's CrossNN test: do subjects find their k nearest neighbours in their own group?

    {arguments}

    See Also
    --------
    cross_mst : The same on minimum spanning trees.
    balance_check : Both tests on a DataFrame, with a table and a verdict.

    {references}

    Examples
    --------
    >>> import numpy as np, balance_magic as bm
    >>> x, treated = np.random.default_rng(0).normal(size=(200, 3)), np.arange(200) < 100
    >>> x[treated] *= 2
    >>> bm.cross_nn(x, treated, k=5).pvalue < 0.001
    True
    """
    options = Options(
        k=k,
        inference=inference,
        n_resamples=n_resamples,
        rng=rng,
        correction=correction,
        search=search,
        workers=workers,
    )
    return _run("crossnn", x, treated, metric, options.checked())


@_documented
def cross_mst(
    x: Any,
    treated: ArrayLike,
    *,
    metric: Metric = DEFAULTS.metric,
    k: int = DEFAULTS.k,
    inference: str = DEFAULTS.inference,
    n_resamples: int = DEFAULTS.n_resamples,
    rng: Seed = DEFAULTS.rng,
    correction: bool = DEFAULTS.correction,
    search: str = DEFAULTS.search,
    workers: int | None = DEFAULTS.workers,
) -> Result:
    """Chen and Small's CrossMST test: do minimum spanning trees link subjects to their own group?

    {arguments}

    See Also
    --------
    cross_nn : The same on nearest neighbours.
    balance_check : Both tests on a DataFrame, with a table and a verdict.

    {references}

    Examples
    --------
    >>> import numpy as np, balance_magic as bm
    >>> from scipy.spatial.distance import pdist
    >>> x, treated = np.random.default_rng(0).normal(size=(200, 3)), np.arange(200) < 100
    >>> bm.cross_mst(pdist(x), treated, metric="precomputed").inference
    'asymptotic'
    """
    options = Options(
        k=k,
        inference=inference,
        n_resamples=n_resamples,
        rng=rng,
        correction=correction,
        search=search,
        workers=workers,
    )
    return _run("crossmst", x, treated, metric, options.checked())


def _run(test: str, x: Any, treated: ArrayLike, metric: Metric, options: Options) -> Result:
    labels = _labels(treated)
    _check_alignment(x, treated)
    n1, n2 = int(labels.sum()), int((~labels).sum())
    check_group_sizes(n1, n2)
    check_k(test, options.k, len(labels))
    check_labellings(options.inference, n1, n2)
    with progress_bar(), using_workers(options.workers):
        space = _space(x, len(labels), metric, options.seed)
        plan = plan_inference(options.inference, options.n_resamples, options.seed, n1, n2, space.n_nodes)
        graph = GraphBuilder(space, search=options.search, seed=options.seed).graph(test, options.k)
        (counted,) = tally([graph], space.treated_counts(labels), plan)
    result = cross_test(test, counted, options.correction)
    notes = [*space.notes, *plan.notes]
    if options.search == "fast":
        notes.append(_APPROXIMATE if approximates(space, test, options.k) else _EXACT_ANYWAY)
    return replace(result, notes=tuple(notes))


def _labels(treated: ArrayLike) -> Bools:
    labels = np.asarray(treated)
    if labels.ndim != 1:
        raise BalanceError(f"treated must be a vector with one label per subject; got shape {labels.shape}.")
    if labels.dtype.kind in "biuf":
        wrong = labels[(labels != 0) & (labels != 1)].tolist()
    else:
        wrong = [v for v in labels.tolist() if not isinstance(v, int | float | np.number | np.bool_) or v not in (0, 1)]
    if wrong:
        raise BalanceError(
            f"treated must hold booleans, or 0 and 1; got {shown(wrong[0])}. "
            "Pass a comparison, such as group == 'treated'."
        )
    return labels.astype(bool)


def _check_alignment(x: Any, treated: Any) -> None:
    """Rows pair up by position, which pandas users would not expect of the same labels in another order."""
    first, second = getattr(x, "index", None), getattr(treated, "index", None)
    if first is None or second is None or not (hasattr(first, "equals") and hasattr(second, "equals")):
        return
    if not first.equals(second) and set(first) == set(second):
        raise BalanceError(
            "x and treated have the same index in a different order. Pass treated.loc[x.index] to align them, "
            "or treated.to_numpy() to pair them by position."
        )


def _space(x: Any, n: int, metric: Metric, seed: int) -> Space:
    if callable(metric):
        try:
            # Iterating over a DataFrame would give its column names.
            objects = list(np.asarray(x) if hasattr(x, "columns") else x)
        except TypeError:
            raise BalanceError(f"x must be a sequence with one object per subject; got {shown(x)}.") from None
        _check_length(len(objects), n)
        return from_callable(objects, metric, seed)
    check_choice("metric", metric, (*METRICS, "precomputed"))
    return from_matrix(x, n, seed) if metric == "precomputed" else embed(_coordinates(x, n), metric)


def _coordinates(x: Any, n: int) -> Floats:
    try:
        if np.iscomplexobj(x):
            raise TypeError
        values: Floats = np.ma.filled(x.astype(float), np.nan) if np.ma.isMaskedArray(x) else np.asarray(x, dtype=float)
    except (TypeError, ValueError):
        raise BalanceError(
            "x must be a table of real numbers. Use balance_check for a frame with text or missing values, "
            "or a callable metric for other objects."
        ) from None
    if values.ndim == 1:
        values = values[:, None]
    if values.ndim != 2 or not 1 <= values.shape[1] <= MAX_COLUMNS:
        raise BalanceError(
            f"x must have one row per subject and 1 to {MAX_COLUMNS:,} columns; got shape {values.shape}. "
            "For distances, pass metric='precomputed'."
        )
    _check_length(len(values), n)
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        raise BalanceError(
            f"x must be finite, but row {row}, column {column} is {values[row, column]}. "
            "Remove that value, or use balance_check, which handles missing values."
        )
    if n == values.shape[1] and not values.diagonal().any() and np.array_equal(values, values.T):
        raise BalanceError("x looks like a distance matrix, not like covariates. Pass metric='precomputed'.")
    return values


def _check_length(n_rows: int, n_labels: int) -> None:
    if n_rows != n_labels:
        raise BalanceError(f"x has {n_rows:,} subjects but treated has {n_labels:,}. Pass one label for each.")
