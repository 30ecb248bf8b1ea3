"""The parts of the overall check. Whether one runs, and on how many subjects, follows from sizes alone."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

from ..._errors import BalanceError, listing
from ..._formats import as_sentence
from ..._limits import MAX_LINKS, MAX_RESAMPLES
from ..._runtime.progress import expect
from ...frames.sample import Sample
from ...geometry.graphs.cost import approximates, graph_seconds
from ...geometry.graphs.graph import Graph
from ...stats.graph_tests.links import Clustering, dense_test, weighted_test
from ...stats.options import Options
from ...stats.relabel import Plan, plan_inference
from ...stats.terms.bases import MAX_TERM_COLUMNS, Bases, Term, interaction_columns
from ...stats.terms.families import Strongest, family_test
from ...stats.terms.pockets import MAX_WINDOWS, pocket_test, window_count
from ...stats.terms.regions import Box
from ..analysis import Analysis
from ..stages import Stages
from ..subjects import FEW_SUBJECTS
from .effects import Effect, neighbours_effect
from .power import Precision, precision_of
from .simplest import Simplest

_DENSE_K, _LARGE_DENSE_K, _LARGE = 20, 10, 50_000  # above this many distinct rows, fewer links do
_RESAMPLES, _HITS_AT_ALPHA = 9999, 200
_EXACT_SECONDS = 3  # a dense graph that would take longer is approximated
_MOST_CELLS = 15_000_000  # subjects times a family's columns; more subjects are sampled
_MOST_PER_SMALLER = 20  # more of the larger group would add under 5% to the precision
_MOST_INTERACTIONS = 12_000  # columns
_POCKET_WORK = 100_000_000_000  # subjects times windows cubed
_IN_WORDS = {
    "pockets": "test of subgroups",
    "graph tests": "test of the nearest neighbours",
    "dense graph": "test of many neighbours",
}
_TOO_WIDE = f"each has over {MAX_TERM_COLUMNS} columns."


class NothingToTest(BalanceError):
    """The covariates have no such feature, so leaving the part out loses nothing."""


@dataclass(frozen=True)
class Outcome:
    """`excused` is a difference that would reject, but for the allowance for heavy weights that the sample lacks.

    The test of means has its `precision`, and any `further` effects. `place` says in which contrast they lie.
    A graph has its `k`.
    """

    pvalue: float
    effect: Effect
    notes: tuple[str, ...] = ()
    box: Box = ()
    excused: Effect | None = None
    precision: Precision | None = None
    further: Sequence[Effect] = ()
    k: int = 0
    place: str = ""

    def __str__(self) -> str:
        return as_sentence(f"{self.place}, {self.effect}" if self.place else str(self.effect))


@dataclass(frozen=True)
class Part:
    """`share` of the level is spent on it. It is cached under the stages it `needs`, and raises if it cannot run."""

    name: str
    share: float
    needs: tuple[str, ...]
    run: Callable[[Stages, Analysis], Outcome]


def most_resamples(alpha: float) -> int:
    """Enough for the part with the least share to reach the level with room to spare."""
    return min(MAX_RESAMPLES, max(_RESAMPLES, int(_HITS_AT_ALPHA / alpha) - 1))


def alpha_for(resamples: int) -> float:
    """A level at which `most_resamples` gives at least so many."""
    return _HITS_AT_ALPHA / (resamples + 2)


def size_notes(sample: Sample) -> list[str]:
    notes = []
    if not _has_room(sample):
        notes.append(
            f"The overall check takes the means one covariate at a time: {_columns(sample):,} columns are too many "
            f"to take together on {sample.size:,} subjects."
        )
    if why := _too_many_interactions(sample):
        notes.append(left_out("interactions", why))
    if why := _too_many_windows(sample):
        notes.append(left_out("pockets", why))
    return notes


def left_out(part: str, why: str) -> str:
    return f"The overall check leaves out the {_IN_WORDS.get(part, part)}: {why}"


def dense_options(stages: Stages, options: Options) -> Options:
    space = stages.space(options)
    wanted = _DENSE_K if space.n_nodes <= _LARGE else _LARGE_DENSE_K
    k = max(1, min(wanted, space.n_subjects // 4, MAX_LINKS // space.n_nodes))
    is_dear = graph_seconds(space, "crossnn", k) > _EXACT_SECONDS and approximates(space, "crossnn", k)
    return replace(options, k=k, search="fast" if is_dear else options.search)


def dense_graph(stages: Stages, options: Options) -> Graph:
    dense = dense_options(stages, options)
    return stages.graph(dense, "crossnn", dense.k)


def _paper(_: Stages, analysis: Analysis) -> Outcome:
    sample, tests = analysis.sample, analysis.deciding
    if sample.weights is not None:
        each = [
            weighted_test(analysis.graphs[test], analysis.space.node_of, sample.signed, sample.counts) for test in tests
        ]
        found = min(each, key=lambda one: one.pvalue)
        found = replace(found, pvalue=min(1, len(each) * found.pvalue))
    elif analysis.plan.inference == "asymptotic" and analysis.plan.notes:
        raise BalanceError("its asymptotic p-value is unreliable here.")
    else:
        counted = max((analysis.tallies[test] for test in tests), key=lambda one: one.z.max())
        group = int(counted.z.argmax())
        found = Clustering(analysis.pvalue, float(counted.observed[group] / counted.moments.mean[group] - 1), group)
    return Outcome(found.pvalue, neighbours_effect(sample, found, analysis.options.k), k=analysis.options.k)


def _dense(stages: Stages, analysis: Analysis) -> Outcome:
    sample, options, space = analysis.sample, analysis.options, analysis.space
    dense = dense_options(stages, options)
    graph = stages.graph(dense, "crossnn", dense.k)
    if sample.weights is not None:
        found = weighted_test(graph, space.node_of, sample.signed, sample.counts)
    else:
        most = most_resamples(options.alpha)
        plan = plan_inference("auto", most, options.seed, *sample.sizes, space.n_nodes)
        plan = plan if plan.inference == "asymptotic" else Plan("permutation", most, options.seed)
        try:
            found = dense_test(graph, space.treated_counts(sample.treated), plan)
        except BalanceError:
            raise BalanceError("it links all subjects alike.") from None
    is_unasked = dense.search != options.search
    notes = ("The test of many neighbours used the fast search, which costs no validity.",) if is_unasked else ()
    return Outcome(found.pvalue, neighbours_effect(sample, found, graph.k), notes, k=graph.k)


def _family(
    name: str,
    share: float,
    columns: Callable[[Sample], int],
    terms: Callable[[Bases, Sample], Iterable[Term]],
    effect: Callable[[Simplest, Strongest], Effect],
    lacking: str,
    remarks: Callable[[Bases, Sample], list[str]] = lambda *_: [],
) -> Part:
    def run(stages: Stages, analysis: Analysis) -> Outcome:
        sample, options = analysis.sample, analysis.options
        if not (size := columns(sample)):
            raise NothingToTest(lacking)
        most = _MOST_CELLS // max(size, _columns(sample))
        if sample.weights is None:
            most = min(most, (1 + _MOST_PER_SMALLER) * min(sample.sizes))
        drawn = stages.drawn(max(most, FEW_SUBJECTS), options.seed)
        rows = drawn.rows
        expect(size * (2e-4 + len(rows) * (6e-8 + _columns(sample) * 1e-10)) + min(drawn.size, FEW_SUBJECTS) * 3e-5)
        found = family_test(
            terms(drawn.bases, sample), drawn.draws, most_resamples(options.alpha), f"Checking the {name}"
        )
        if found is None:
            raise NothingToTest(lacking)
        notes = (*_sampling_notes(name, drawn.size, sample), *remarks(drawn.bases, sample))
        simplest, face = Simplest(sample.described, options.alpha), found.at_face_value
        excused = effect(simplest, face) if face and face.pvalue <= share * options.alpha else None
        outcome = Outcome(found.pvalue, effect(simplest, found), notes, excused=excused)
        if name != "means":
            return outcome
        return replace(outcome, precision=precision_of(drawn, found.count), further=simplest.further_means(found))

    return Part(name, share, ("seed", "level"), run)


def _pockets(stages: Stages, analysis: Analysis) -> Outcome:
    sample, windows = analysis.sample, _windows(analysis.sample)
    if why := _too_many_windows(sample):
        raise BalanceError(why)
    most = min(_MOST_CELLS // max(4 * windows, _columns(sample)), _POCKET_WORK // windows**3)
    drawn = stages.drawn(max(most, FEW_SUBJECTS), analysis.options.seed)
    rows, bins = drawn.rows, stages.bins()
    expect(len(rows) * windows**2 * (2e-9 + windows * 1e-11) + windows**3 * 2e-8)
    found = pocket_test(bins.of_rows(rows), sample.treated[rows], drawn.flips, drawn.counts)
    if found is None:
        raise NothingToTest("it needs two covariates.")
    effect = Simplest(sample.described, analysis.options.alpha).pockets(found, bins)
    notes = _sampling_notes("pockets", drawn.size, sample)
    return Outcome(found.pvalue, effect, tuple(notes), () if found.is_parity else found.box)


def _sampling_notes(part: str, drawn: int, sample: Sample) -> list[str]:
    if drawn == sample.size:
        return []
    return [f"The overall check took the {_IN_WORDS.get(part, part)} on {drawn:,} subjects drawn at random."]


def _windows(sample: Sample) -> int:
    others = [max(2, len(each.levels)) + int(each.has_gaps) for each in sample.covariates if not each.has_spread]
    return window_count(len(sample.covariates) - len(others), others)


def _too_many_windows(sample: Sample) -> str | None:
    if _windows(sample) <= MAX_WINDOWS:
        return None
    return f"{len(sample.covariates):,} covariates are too many to take in threes."


def _columns(sample: Sample) -> int:
    return sum(sample.widths)


def _numbers(sample: Sample) -> list[int]:
    return [i for i, column in enumerate(sample.covariates) if column.has_spread]


def _has_room(sample: Sample) -> bool:
    return len(sample.covariates) == 1 or 2 * _columns(sample) <= sample.size


def _too_many_interactions(sample: Sample) -> str | None:
    columns = interaction_columns(sample.widths)
    if columns <= _MOST_INTERACTIONS:
        return None
    return f"they make {columns:,} columns, and its limit is {_MOST_INTERACTIONS:,}."


def _interaction_columns(sample: Sample) -> int:
    if why := _too_many_interactions(sample):
        raise BalanceError(why)
    columns = interaction_columns(sample.widths)
    if not columns and len(sample.covariates) > 1:
        raise BalanceError(_TOO_WIDE)
    return columns


def _skipped_interactions(bases: Bases, sample: Sample) -> list[str]:
    pairs = [" × ".join(sample.covariates[i].label for i in pair) for pair in bases.too_wide()]
    return [left_out(f"interactions {listing(pairs, 3)}", _TOO_WIDE)] if pairs else []


def _means(bases: Bases, sample: Sample) -> Iterable[Term]:
    yield from map(bases.main, range(len(sample.covariates)))
    if len(sample.covariates) > 1 and _has_room(sample):
        yield bases.all_mains()


def _spreads(bases: Bases, sample: Sample) -> Iterable[Term]:
    squares = [bases.square(i) for i in _numbers(sample)]
    return [*squares, bases.sum_of(squares)] if len(squares) > 1 else squares


def _shapes(bases: Bases, sample: Sample) -> Iterable[Term]:
    return (term for i in _numbers(sample) for term in bases.steps(i))


_NO_NUMBER = "no covariate is a number with more than two values."

PARTS = (
    Part("graph tests", 0.08, ("report",), _paper),
    Part("dense graph", 0.15, ("search", "level"), _dense),
    _family("means", 0.24, _columns, _means, Simplest.means, "no covariate varies."),
    _family("spreads", 0.2, lambda s: len(_numbers(s)), _spreads, Simplest.spreads, _NO_NUMBER),
    _family("shapes", 0.04, lambda s: 7 * len(_numbers(s)), _shapes, Simplest.shapes, _NO_NUMBER),
    _family(
        "interactions",
        0.26,
        _interaction_columns,
        lambda bases, _: bases.interactions(),
        Simplest.terms,
        "there is none to test.",
        _skipped_interactions,
    ),
    Part("pockets", 0.03, ("seed", "level"), _pockets),
)
