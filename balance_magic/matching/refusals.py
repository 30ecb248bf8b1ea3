"""Why not every treated subject can have a set, and the ways out."""

from __future__ import annotations

import numpy as np

from .._errors import BalanceError, counted
from .._types import Ints
from .candidates import Candidates
from .closest.assignment import shortfall
from .request import Request

_DROP = "leave some treated out with drop_treated=True"


def refuse_shortage(candidates: Candidates, request: Request) -> None:
    """For a match that must keep every eligible treated subject."""
    pool, ratio = candidates.pool.take(np.flatnonzero(candidates.eligible)), request.ratio
    if pool.limits and not request.replace:
        _refuse_too_few(pool.treated.sum(), (~pool.treated).sum(), request)
        found = shortfall(pool)
        refuse_lonely(candidates, request, found.lonely)
        if len(found.competing):
            raise BalanceError(
                f"Too few controls within the limits: {counted(len(found.competing), 'treated subject')} "
                f"({candidates.named(found.competing)}) need {ratio * len(found.competing):,}, but only "
                f"{len(found.scarce):,} lie within their reach. Widen within=, reuse controls with replace=True, or "
                f"{_DROP}."
            )
    elif not pool.limits:
        treated, controls = pool.sizes()
        if not request.replace:
            _refuse_too_few(treated.sum(), controls.sum(), request)
        needed = ratio * (np.minimum(treated, 1) if request.replace else treated)
        if (lacking := needed - controls).max() > 0:
            worst, others = int(lacking.argmax()), int((lacking > 0).sum()) - 1
            more = f"; {others:,} more of the strata fall short" if others else ""
            can_reuse = request.method == "optimal" and (controls[treated > 0] >= ratio).all()
            reuse = "reuse controls with replace=True, " if can_reuse else ""
            raise BalanceError(
                f"Too few controls where {candidates.stratum_name(worst)}: 1:{ratio} matching of {treated[worst]:,} "
                f"treated needs {needed[worst]:,}, but there are {controls[worst]:,}{more}. Name fewer or coarser "
                f"columns in exact=, {reuse}or {_way_to_drop(request)}."
            )


def refuse_lonely(candidates: Candidates, request: Request, lonely: Ints) -> None:
    if len(lonely):
        partners = "no control" if request.ratio == 1 else f"fewer than {request.ratio} controls"
        has, limits = "has" if len(lonely) == 1 else "have", f"within={request.within!r}"
        raise BalanceError(
            f"{counted(len(lonely), 'treated subject')} ({candidates.named(lonely)}) {has} {partners} that meets "
            f"{limits}{' and exact=' if request.exact else ''}. Widen the limits, or {_DROP}."
        )


def _refuse_too_few(n_treated: int, n_control: int, request: Request) -> None:
    if n_control >= request.ratio * n_treated:
        return
    reuse = "replace=True" if request.method == "optimal" else "method='optimal' and replace=True"
    if n_control >= n_treated:
        first = f"Use ratio={n_control // n_treated} or less, reuse controls with {reuse}"
    else:
        first = (
            f"To keep all the treated, reuse controls with {reuse}, or weight them with bm.weight(..., "
            "estimand='att'). Otherwise match the smaller group to the larger by naming it in treated="
        )
    raise BalanceError(
        f"Too few controls: 1:{request.ratio} matching of {n_treated:,} treated needs {request.ratio * n_treated:,}, "
        f"but there are {n_control:,}. {first}, or {_way_to_drop(request)}."
    )


def _way_to_drop(request: Request) -> str:
    return _DROP if request.keep is None else "give keep= a smaller number of treated subjects"
