"""The scale of a group's weights means nothing, but a group without any weighting is the treated one."""

import numpy as np
import pandas as pd
import pytest
from workflows import ATE, ATT, COHORT, MATCHED, NEAREST, PAIR, SCORE, TREATED, USES, N, check, notes, read

import balance_magic as bm

RNG = np.random.default_rng(5)
SURVEYED = COHORT.assign(s=RNG.lognormal(0, 0.5, N))
STRATA = pd.qcut(SCORE, 5, labels=False)
REPEATED = SURVEYED.iloc[np.r_[np.flatnonzero(TREATED), NEAREST]].reset_index(names="id")
PAIRED = SURVEYED.loc[MATCHED.index].assign(pair=MATCHED.pair)
PATHS = {
    "weights": (COHORT.assign(w=ATE), {"weights": "w"}),
    "zero weights": (COHORT.assign(w=USES), {"weights": "w"}),
    "sampling weights": (SURVEYED, {"sampling_weights": "s"}),
    "both": (SURVEYED.assign(w=ATE), {"weights": "w", "sampling_weights": "s"}),
    "multiplied in": (SURVEYED.assign(w=ATT * SURVEYED.s), {"weights": "w", "sampling_weights": "s"}),
    "strata": (SURVEYED.assign(k=STRATA), {"pairs": "k", "sampling_weights": "s"}),
    "strata and weights": (COHORT.assign(k=STRATA, w=ATE), {"pairs": "k", "weights": "w"}),
    "pairs": (PAIRED, {"pairs": "pair", "sampling_weights": "s"}),
    "uneven sets": (
        PAIRED.assign(pair=PAIRED.pair.mask(PAIRED.pair < 9, 9)),
        {"pairs": "pair", "sampling_weights": "s"},
    ),
    "repeats": (REPEATED, {"subject": "id", "sampling_weights": "s"}),
    "constant weights": (PAIRED.drop(columns="s").assign(w=1.0), {"weights": "w"}),
}


@pytest.mark.parametrize("path", PATHS)
def test_no_result_depends_on_the_scale_of_one_groups_weights(path):
    frame, roles = PATHS[path]
    rng = np.random.default_rng(list(PATHS).index(path))

    def rescaled(rows):
        scales = {name: 10 ** rng.uniform(-100, 100, 2) for name in ("w", "s") if name in rows}
        return rows.assign(**{name: rows[name] * scale[rows.treat] for name, scale in scales.items()})

    reports = {
        "given": check(frame.copy(), before=SURVEYED.copy(), **roles),  # advice differs if they are one object
        "rescaled": check(rescaled(frame), before=rescaled(SURVEYED), **roles),
    }
    given, other = reports.values()
    pd.testing.assert_frame_equal(other.table, given.table, atol=1e-9)
    pd.testing.assert_frame_equal(other.overall.parts, given.overall.parts, rtol=1e-6)
    pd.testing.assert_frame_equal(other.explain().terms, given.explain().terms, rtol=1e-6)
    assert (repr(other), other.verdict) == (repr(given), given.verdict)
    np.testing.assert_allclose(*bm.compare(reports).table.to_numpy(float), rtol=1e-6)


def test_strata_use_sampling_weights_whether_or_not_their_counts_are_even():
    stratum, treat = np.repeat(np.arange(4), 100), np.tile([1] * 50 + [0] * 50, 4)
    survey = np.where(stratum == np.where(treat, 3, 0), 10.0, 1.0)
    frame = pd.DataFrame({"treat": treat, "k": stratum, "x": stratum + RNG.normal(0, 0.3, 400), "s": survey})
    by_stratum = frame[treat == 0].groupby("k").x.mean()
    whole, less = (check(rows, pairs="k", sampling_weights="s").table.loc["x"] for rows in (frame, frame[1:]))
    assert whole.mean_control == pytest.approx(np.average(by_stratum, weights=[1, 1, 1, 10]))
    assert less.smd == pytest.approx(whole.smd, abs=0.01)


def test_in_matched_sets_each_subject_keeps_their_own_sampling_weight():
    triples = SURVEYED[:300].assign(treat=np.arange(300) % 3 == 0, k=np.arange(300) // 3)
    controls = triples[~triples.treat]
    for rows, shares in ((triples, np.ones(200)), (triples[:-1], np.r_[np.ones(198), 2, 0])):
        mean = check(rows, pairs="k", sampling_weights="s").table.mean_control["age"]
        assert mean == pytest.approx(np.average(controls.age, weights=controls.s * shares))


ARMS = COHORT.assign(treat=np.where(TREATED, "B", "A"))  # B is the smaller
ATC = np.where(TREATED, (1 - SCORE) / SCORE, 1)


@pytest.mark.parametrize(
    ("columns", "roles", "treated"),
    [
        ({"w": ATC}, {"weights": "w"}, "A"),
        ({"w": ATC / 7}, {"weights": "w"}, "A"),
        ({"v": ATC}, {}, "A"),
        ({"weights": ATC, "distance": SCORE}, {}, "A"),
        ({"w": ATT}, {"weights": "w"}, "B"),
        ({"w": PAIR * 0 + 1}, {"weights": "w"}, "B"),
        ({"w": ATE}, {"weights": "w"}, "B"),
        ({"w": ATC}, {"weights": "w", "treated": "B"}, "B"),
        ({"w": ATC}, {"exclude": "w"}, "B"),
        ({"w": ATC, "treat": np.where(TREATED, "drug", "placebo")}, {"weights": "w"}, "drug"),
        ({"w": ATC, "treat": COHORT.treat}, {"weights": "w"}, "1"),
    ],
)
def test_where_labels_do_not_say_who_is_treated_weights_of_one_do(columns, roles, treated):
    frame = ARMS.assign(**columns)
    sample = read(frame, **roles)
    assert sample.labels[0] == treated
    assert (sample.treated == (frame.treat.astype(str) == treated).to_numpy()[sample.rows]).all()
    assert sum("as treated" in note.text for note in sample.notes) <= 1


def test_the_cohort_and_the_other_designs_follow():
    weighted = ARMS.assign(w=ATC)
    report = check(weighted, weights="w", before=ARMS)
    assert "Took 'A' in 'treat' as treated, because its weights in 'w' are all the same" in notes(report)
    assert report.table.mean_treated_before["age"] == pytest.approx(COHORT.age[~TREATED].mean())
    designs = bm.compare({"all": ARMS, "weighted": weighted}, "treat", weights="w")
    assert designs.table.n_treated.tolist() == [(~TREATED).sum()] * 2
    opposed = bm.compare({"on A": weighted, "on B": ARMS.assign(w=ATT)}, "treat", weights="w")
    assert opposed.table.n_treated.tolist() == [TREATED.sum()] * 2
