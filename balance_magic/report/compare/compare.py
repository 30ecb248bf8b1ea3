"""`compare`: from several frames, which need not have the same columns, to a comparison."""

from __future__ import annotations

import inspect
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

from ..._codes import checked_codes
from ..._errors import BalanceError, listing, shown, suggestion
from ..._notes import Kind, Note
from ..._runtime.progress import progress_bar
from ...frames.design.arrangement import Arrangement
from ...frames.design.focal import settled_by_weights
from ...frames.design.sets import is_named_like_sets
from ...frames.design.tools import BOOKKEEPING_NAMES
from ...frames.roles import Names, Roles
from ...frames.table import Table
from ...frames.treatment import read_groups, read_treatment
from ..check import balance_check
from ..report import BalanceReport
from .comparison import Comparison, comparison_of

_MOST_DESIGNS = 12  # what one plot can tell apart


def compare(
    designs: Mapping[Any, Any],
    treatment: Hashable = None,
    covariates: Names = None,
    *,
    exclude: Names = (),
    categorical: Names = (),
    before: Any = None,
    weights: Hashable | Mapping[Any, Hashable] = None,
    subject: Hashable | Mapping[Any, Hashable] = None,
    frequency_weights: Hashable | Mapping[Any, Hashable] = None,
    **options: Any,
) -> Comparison:
    """Put several matched or weighted designs of one cohort side by side.

    They are not ranked by p-value: it rises as a design discards subjects, whether or not the rest are more alike.

    Parameters
    ----------
    designs : dict
        Each design's name, and its frame or its finished `BalanceReport`. The other arguments apply to the frames.
    treatment : column name
        The column with two groups, several arms or a dose.
    covariates : column names, optional
        The columns to compare; by default all usable ones that every frame has.
    exclude : column names, optional
        Columns to leave out. Exclude outcomes.
    categorical : column names, optional
        Columns whose numbers are codes of a factor.
    before : DataFrame, optional
        The cohort. Its spread puts all designs on one scale.
    weights : column name or dict, optional
        The weights of each frame that has this column, or a column for each design named.
    subject : column name or dict, optional
        Likewise, the ids of subjects who may repeat.
    frequency_weights : column name or dict, optional
        Likewise, the counts of frames whose rows each stand for several subjects. They apply to `before` as well.
    options : keywords, optional
        Any other argument of `balance_check`, such as `by`, `treated` or `metric`.

    Returns
    -------
    Comparison
        Its `table` has a row per design. It displays with one Love plot of all.

    See Also
    --------
    match : Makes designs.
    balance_check : All about one design.

    Examples
    --------
    >>> import balance_magic as bm
    >>> cohort = bm.datasets.simulated()
    >>> matches = {method: bm.match(cohort, "treated", method=method) for method in ("optimal", "balance")}
    >>> bm.compare(matches, "treated", before=cohort).table["joint_distance"].idxmin()
    'balance'
    """
    _check_arguments(designs, options)
    tables = {
        name: Table(design, f"design {shown(name)}")
        for name, design in designs.items()
        if not isinstance(design, BalanceReport)
    }
    notes: list[Note] = []
    own = {role: _by_design(tables, given, role, notes) for role, given in (("weights", weights), ("subject", subject))}
    own["frequency_weights"] = _counts_by_design(tables, frequency_weights, before, notes)
    excluded = _in_any(tables, exclude, "exclude")
    codes = checked_codes(options.pop("missing_codes", None)) or ()
    _in_any(tables, [code.column for code in codes if code.column is not None], "missing_codes")
    if options.get("treated") is None:
        coded = {name: table.with_codes(codes) for name, table in tables.items()}
        options["treated"] = _treated_in_all(coded, treatment, own["weights"], excluded, notes)
    evident: dict[Hashable, Hashable] = {}
    if covariates is None:
        excluded += [column for columns in own.values() for column in columns.values()]
        for name, table in tables.items():
            if name not in own["weights"]:
                evident[name] = _evident_weights(table.with_codes(codes), treatment, options, excluded)
        excluded += _unshared(tables, [*excluded, treatment], list(evident.values()), notes)
    elif isinstance(covariates, Iterable) and not isinstance(covariates, str | tuple):
        covariates = list(covariates)  # an iterator would serve one design only
    factors = _in_any(tables, categorical, "categorical")

    reports = dict(designs)
    with progress_bar():
        for name, table in tables.items():
            roles: dict[str, Any] = {role: columns.get(name) for role, columns in own.items()}
            roles["exclude"] = [column for column in excluded if column in table and column != evident.get(name)]
            roles["categorical"] = [column for column in factors if column in table]
            roles["missing_codes"] = [code for code in codes if code.column is None or code.column in table]
            try:
                reports[name] = balance_check(table.frame, treatment, covariates, before=before, **roles, **options)
            except BalanceError as error:
                raise BalanceError(f"In design {shown(name)}: {error}") from None
        return comparison_of(reports, notes)


def _check_arguments(designs: object, options: Mapping[str, Any]) -> None:
    if not isinstance(designs, Mapping) or not designs:
        got = "an empty one" if isinstance(designs, Mapping) else type(designs).__name__
        raise BalanceError(f"designs must be a dict of names and frames, such as {{'pairs': matched}}; got {got}.")
    if len(designs) > _MOST_DESIGNS:
        raise BalanceError(f"{len(designs):,} designs are too many; compare at most {_MOST_DESIGNS} at a time.")
    known = list(inspect.signature(balance_check).parameters)[1:]
    for name in options:
        if name not in known:
            raise TypeError(f"compare() got an unexpected keyword argument {name!r}.{suggestion(name, known)}")


def _by_design(tables: Mapping[Any, Table], given: Any, role: str, notes: list[Note]) -> dict[Hashable, Hashable]:
    if isinstance(given, Mapping):
        for name in given:
            if name not in tables:
                raise BalanceError(
                    f"{role}= names {shown(name)}, which is no frame among the designs. They are {listing(tables)}."
                )
        return {name: tables[name].resolve(column, role) for name, column in given.items() if column is not None}
    if given is None or not tables:
        return {}
    holders = [name for name, table in tables.items() if isinstance(given, Hashable) and given in table]
    if not holders:
        next(iter(tables.values())).resolve(given, role)  # for its error
    if len(tables) > 1:
        others = [name for name in tables if name not in holders]
        lacking = f"; it is not a column of {listing(others)}" if others else ""
        notes.append(Note(Kind.DESIGN, f"Took {shown(given)} as {role}= in {listing(holders)}{lacking}."))
    return dict.fromkeys(holders, given)


def _counts_by_design(
    tables: Mapping[Any, Table], given: Any, before: Any, notes: list[Note]
) -> dict[Hashable, Hashable]:
    """If the cohort is a table of counts, every design must be told so, whether or not it is one itself."""
    cohort = None if before is None else Table(before, "before")
    if cohort is not None and given is not None and isinstance(given, Hashable) and given in cohort:
        return dict.fromkeys(tables, given)
    columns = _by_design(tables, given, "frequency_weights", notes)
    if cohort is None or not (shared := [column for column in columns.values() if column in cohort]):
        return columns
    if others := [name for name, column in columns.items() if column != shared[0]]:
        raise BalanceError(
            f"before has its counts in {shown(shared[0])}, but design {shown(others[0])} in "
            f"{shown(columns[others[0]])}. Give the column the same name in both."
        )
    return dict.fromkeys(tables, shared[0])


def _in_any(tables: Mapping[Any, Table], names: Names, role: str) -> list[Hashable]:
    """`names`, each of which must be a column of some design."""
    if not tables or names is None:
        return []
    is_one = type(names) is tuple and any(names in table for table in tables.values())
    wanted: Any = [names] if is_one or isinstance(names, str) or not isinstance(names, Iterable) else names
    first = next(iter(tables.values()))
    return [next((table for table in tables.values() if name in table), first).resolve(name, role) for name in wanted]


def _treated_in_all(
    tables: Mapping[Any, Table],
    treatment: Hashable,
    weights: Mapping[Hashable, Hashable],
    excluded: list[Hashable],
    notes: list[Note],
) -> str | None:
    """Who is treated, if some design's weights settle that: the others must follow, or their signs would differ."""
    guessed, settled = [], {}
    for name, table in tables.items():
        try:
            exclude = [column for column in excluded if column in table]
            roles = table.resolved(Roles(treatment, exclude=exclude, weights=weights.get(name)))
            groups = read_groups(table, roles.treatment, None)
        except BalanceError:  # the check itself will say why, or read the arms
            return None
        by_weights = settled_by_weights(table, roles, groups)
        guessed.append(groups.labels[0])
        if by_weights is not groups:
            settled[by_weights.labels[0]] = name
    if not settled:
        return None
    label, reason = guessed[0], "the designs' weights are for the effects on different groups"
    if len(settled) == 1:
        ((label, name),) = settled.items()
        reason = f"its weights in {shown(name)} are all the same"
    text = f"Took {shown(label)} in {shown(treatment)} as treated in every design: {reason}."
    notes.append(Note(Kind.DESIGN, f"{text} To change that, pass treated=."))
    return label


def _evident_weights(
    table: Table, treatment: Hashable, options: Mapping[str, Any], excluded: list[Hashable]
) -> Hashable:
    """Those that a check of this design alone would use. They must not be excluded for being unshared."""
    try:
        roles = table.resolved(Roles(treatment, treated=options.get("treated"), by=options.get("by")))
        kind = options.get("treatment_kind", "auto")
        design = Arrangement(table, roles, read_treatment(table, roles.treatment, roles.treated, kind), (), excluded)
        design.leave_out_tool_columns()
        design.find_match()
    except BalanceError:  # the check itself will say why
        return None
    return design.weights_name


def _unshared(
    tables: Mapping[Any, Table], spoken_for: list[Hashable], weights: list[Hashable], notes: list[Note]
) -> list[Hashable]:
    names = dict.fromkeys(name for table in tables.values() for name in table.names)
    taken = set(map(str, spoken_for))
    unshared = [name for name in names if str(name) not in taken and not all(name in each for each in tables.values())]
    expected = (*BOOKKEEPING_NAMES, *weights)
    if told := [name for name in unshared if not is_named_like_sets(name) and name not in expected]:
        notes.append(
            Note(
                Kind.DESIGN,
                f"Left out {listing(told)}, which not every design has. If that holds weights, name it in weights=.",
            )
        )
    return unshared
