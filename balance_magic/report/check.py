"""The one-call interface."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

from .._codes import Codes
from .._docs import REFERENCES, filling
from .._types import Seed
from ..frames.roles import ROLE_HELP, Names, Roles
from ..stats.options import DEFAULTS, HELP, Options
from .frame_names import callers_scope, names_in
from .pipeline import Pipeline
from .report import BalanceReport


@filling(references=REFERENCES)
def balance_check(
    data: Any,
    treatment: Hashable,
    covariates: Names = None,
    *,
    exclude: Names = (),
    treated: Hashable = None,
    categorical: Names = (),
    before: Any = None,
    pairs: Hashable = None,
    weights: Hashable = None,
    subject: Hashable = None,
    imputation: Hashable = None,
    sampling_weights: Hashable = None,
    frequency_weights: Hashable = None,
    tests: str | Sequence[str] = DEFAULTS.tests,
    metric: str = DEFAULTS.metric,
    k: int = DEFAULTS.k,
    inference: str = DEFAULTS.inference,
    n_resamples: int = DEFAULTS.n_resamples,
    rng: Seed = DEFAULTS.rng,
    correction: bool = DEFAULTS.correction,
    alpha: float = DEFAULTS.alpha,
    missing: str = DEFAULTS.missing,
    smd_denominator: str = DEFAULTS.smd_denominator,
    missing_codes: Codes = DEFAULTS.missing_codes,
    headline: str = DEFAULTS.headline,
    search: str = DEFAULTS.search,
    workers: int | None = DEFAULTS.workers,
    by: Hashable = None,
    treatment_kind: str = DEFAULTS.treatment_kind,
) -> BalanceReport:
    """Test whether matched or weighted groups differ in the joint distribution of their covariates.

    The null hypothesis is that the groups are as alike as random assignment would make them.

    Parameters
    ----------
    data : DataFrame
        A pandas or Polars frame, or an Arrow table, with a row per subject. It is never changed.
    treatment : column name
        The column with two groups, with up to twelve arms, or with a dose.
    covariates : column names, optional
        The columns to compare. By default all usable ones: ids are left out, and so are columns that were computed
        from the treatment, such as other weights. A column that you list always stays.
    exclude : column names, optional
        Columns to leave out. Exclude outcomes.
    treated : label, optional
        The label of the treated group, if that is not evident. Among several arms, the one to compare with each other.
    categorical : column names, optional
        Columns whose numbers are codes of a factor.
    before : DataFrame, optional
        The sample before matching, for the table and the Love plot.
    pairs : column name, optional
        The matched sets or strata. Uneven ones give weights, and combined differences are taken within them.
    weights : column name, optional
        Weights of any kind. The table, the overall check and `explain` use them; CrossNN and CrossMST cannot.
    subject : column name, optional
        Ids of subjects who may repeat, as after matching with replacement. Repeats count as weights.
    imputation : column name, optional
        The column that numbers stacked imputations. Each is checked alone, and the p-values are pooled.
    sampling_weights : column name, optional
        Survey weights. They multiply any other weights, and weight `before` as well. With strata in `pairs`, each
        stratum's controls get the total sampling weight of its treated.
    frequency_weights : column name, optional
        Counts, in a table of cells: each row stands for that many subjects, as if it were repeated. They apply to
        ``data`` and to ``before``, whichever has the column. Any other weights are then those of one subject.
    tests : str or sequence of str, default ("crossnn", "crossmst")
        These two, which decide `verdict`; and for comparison "edge_count", "generalized_edge_count", "crossmatch",
        "hotelling" and "combined_differences", the last two also with "_interactions". Or "all".
    metric : str, default "rank_mahalanobis"
        The distance between subjects: "rank_mahalanobis", "mahalanobis", "standardized", "euclidean", "manhattan"
        or "gower".
    k : int, default 1
        Neighbours per subject for CrossNN, and spanning trees for CrossMST.
    inference : {"auto", "asymptotic", "permutation", "exact"}, default "auto"
        How p-values are found. "auto" is asymptotic unless a group has under 50 subjects or is a tiny share of all,
        or there are under 100 distinct rows. "permutation" enumerates when it can.
    n_resamples : int, default 9999
        The number of random relabellings.
    rng : int, numpy.random.Generator or None, default 0
        The seed of all that is random.
    correction : bool, default True
        Take 0.5 from each count of links before standardizing. Relabelling compares uncorrected counts.
    alpha : float, default 0.05
        The level of the verdict.
    missing : {"indicator", "drop", "raise"}, default "indicator"
        Fill numbers with the pooled mean and mark them; drop such rows; or refuse them.
    smd_denominator : {"pooled", "treated", "control"}, default "pooled"
        What scales a difference in means: sqrt((s1^2 + s2^2) / 2), or one group's SD, as in MatchIt.
    missing_codes : list or dict, optional
        Values that mean missing in the treatment and all covariates, as ``[-9, 999]``; or by column, as
        ``{"age": [999], "died": ["1900-01-01"]}``.
    headline : {"overall", "graph"}, default "overall"
        What the report leads with: its `overall` check, or CrossNN and CrossMST alone, as in the paper.
    search : {"exact", "fast"}, default "exact"
        "fast" builds approximate graphs, for samples that are both long and wide. That costs a little power, and no
        validity.
    workers : int, optional
        Threads to use; by default all cores that the CPU quota and OMP_NUM_THREADS allow. It changes no result.
    by : column name, optional
        Check within each value of this column, such as a site; or a visit, if `subject` names who is seen again.
    treatment_kind : {"auto", "groups", "dose"}, default "auto"
        "auto" takes a number with over ten values as a dose, and refuses a label that looks like a slip.

    Returns
    -------
    BalanceReport
        The overall check, each test's result, the covariate table and notes.

    Raises
    ------
    BalanceError
        For input that cannot be analysed, with the cause and the way out.

    See Also
    --------
    cross_nn, cross_mst : The two tests on arrays and distance matrices.
    match : Makes a matched sample.
    BalancePanel : The same, with live controls.

    {references}

    Examples
    --------
    >>> import balance_magic as bm
    >>> cohort = bm.datasets.simulated("ii")
    >>> report = bm.balance_check(bm.match(cohort, "treated"), "treated", before=cohort, k=5)
    >>> report.overall.verdict
    'imbalance detected'
    """
    given = locals()
    options = Options(**{name: given[name] for name in HELP}).checked()
    pipeline = Pipeline(data, before, names_in(callers_scope(), data, before))
    return pipeline.report(Roles(**{name: given[name] for name in ROLE_HELP}), options)
