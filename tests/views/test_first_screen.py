"""The first screen: sizes, findings, a line of code that runs, and a picture that agrees with the verdict."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import balance_magic as bm
from balance_magic.plots._findings import draw_evidence
from balance_magic.report.display import facts_of
from balance_magic.views import dispatch
from balance_magic.views.content.first_screen import next_section, overview_picture
from balance_magic.views.content.headline import banner
from support import make_study, read_real

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def twins(n, shift=0.0, width=3):
    """Groups that are copies of each other, but for an SMD of `shift` in x0."""
    x = pd.DataFrame(np.random.default_rng(0).normal(size=(n, width))).add_prefix("x")
    return pd.concat([x.assign(t=0), x.assign(t=1, x0=x.x0 + shift * x.x0.std())], ignore_index=True)


def crossed(n=1500):
    """Older men and younger women are treated, which no mean shows."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"age": rng.integers(30, 81, n), "male": rng.random(n) < 0.5, "bmi": rng.normal(28, 4, n)})
    frame["outcome"] = rng.normal(size=n)
    return frame.assign(t=rng.random(n) < 0.04 + 0.25 * (frame.male == (frame.age > 55)))


def advised(call, **variables):
    """The words and the line under the report of this `call`, and the variables after running that line."""
    scope = {"bm": bm, **variables}
    report = eval(call, scope)
    words, line = (block.text for block in next_section(report, banner(report)))
    assert f"\n    {line}\n" in repr(report)
    exec(line, scope)
    return words, line, scope


@pytest.fixture(scope="module")
def report():
    cohort = crossed().drop(columns="outcome")
    return bm.balance_check(bm.match(cohort, "t"), "t", before=cohort)


def as_latex(report):
    return dispatch.as_bundle(report)["text/latex"]


@pytest.mark.parametrize("render", [dispatch.as_text, dispatch.as_html, as_latex])
def test_sizes_come_first_and_private_words_last(report, render):
    text = " ".join(render(report).rpartition("</style>")[2].split())
    marks = ["Imbalance detected", "(SMD)", "go together differently", "overall p", "Next:", "bm.match", "The tests be"]
    places = [text.index(mark) for mark in marks]
    assert places == sorted(places)
    assert not re.search("link|graph|pocket|CrossNN", text[places[0] : text.index("bm.match")], re.I)
    for term in ("A test of nearest neighbours asks", "Subgroups compares", "CrossNN links"):
        assert text.index(term) > places[-1]


def test_the_tests_are_one_click_away(report):
    page = report._repr_html_()
    (folded,) = re.findall("<details>.*?</details>", page)
    assert page.index("<img") < page.index(folded)
    assert not re.search("Adjusted p<|CrossMST", page.replace(folded, ""))
    assert re.search("Adjusted p<.*<td>20 nearest neighbours.*<td>Subgroups.*CrossMST", folded)


def test_at_most_three_findings_of_as_many_kinds_as_there_are():
    rng = np.random.default_rng(0)
    x, t = rng.normal(size=(1600, 7)), np.arange(1600) % 2
    x[t == 1, :4] += [0.7, 0.5, 0.4, 0.4]
    x[t == 1, 4] *= 1.5
    x[t == 1, 6] = 0.6 * x[t == 1, 5] + 0.8 * x[t == 1, 6]
    frame = pd.DataFrame(x, columns=list("abcdefg")).assign(t=t)
    findings = banner(bm.balance_check(frame, "t")).findings
    assert [each[:14] for each in findings] == ["Mean a is high", "The SD of e is", "The covariates"]
    means = banner(bm.balance_check(frame, "t", list("abcd"))).findings
    assert [each[:4] for each in means] == ["Mean"] * 3


def test_the_finding_behind_the_pvalue_is_listed_though_it_is_small():
    frame = twins(4000, 0.11, width=2)
    frame["x1"] = (frame.x1 - frame.x1.mean()) * (1 + 0.11 * frame.t)
    report = bm.balance_check(frame.round(1), "t")
    check = facts_of(report.overall)
    outcomes = {name: check.outcomes[name] for name in ("means", "spreads")}
    assert [each.effect.is_small for each in outcomes.values()] == [False, True]
    for deciding, kinds in (("means", ["mean"]), ("spreads", ["mean", "spread"])):
        each = {name: replace(one, pvalue=1e-5 if name == deciding else 1e-3) for name, one in outcomes.items()}
        assert [found.effect.kind for found in replace(check, outcomes=each).findings] == kinds


@pytest.mark.parametrize(
    ("n", "shift", "title", "tone"),
    [
        (40, 0.5, "The sample is too small to tell", "warn"),
        (200, 0.15, "No imbalance detected, but some differences remain", "warn"),
        (200, 0.05, "No imbalance detected", "calm"),
    ],
)
def test_a_difference_that_the_check_is_too_weak_to_find_never_gets_a_calm_banner(n, shift, title, tone):
    report = bm.balance_check(twins(n, shift), "t")
    shown = banner(report)
    assert (report.overall.verdict, shown.title, shown.tone) == ("no imbalance detected", title, tone)
    assert ("too small to tell" in shown.title + shown.closing) == (tone == "warn")
    assert f"{shift:.2f}, for x0" in shown.text
    assert f"an SMD of {report.overall.detectable_smd:.2f}" in shown.closing
    assert banner(bm.balance_check(twins(n, shift), "t", headline="graph")).tone == tone


def test_lopsided_variances_are_not_calm_either():
    frame = twins(15)
    frame["x1"] = (frame.x1 - frame.x1.mean()) * (1 + 0.5 * frame.t)
    shown = banner(bm.balance_check(frame, "t"))
    assert (shown.tone, "variance ratio of x1 is 2.25" in shown.text) == ("warn", True)


def test_the_detectable_smd_follows_sizes_covariates_weights_and_imputations():
    def detectable(frame, **options):
        return bm.balance_check(frame, "t", n_resamples=99, **options).overall.detectable_smd

    frame, plain = twins(100), detectable(twins(100))
    assert detectable(twins(400)) == pytest.approx(plain / 2, rel=0.03)
    assert plain < detectable(twins(100, width=12)) < 1.2 * plain
    assert detectable(frame[50:]) == pytest.approx(plain * 1.5**0.5, rel=0.02)
    assert detectable(frame.assign(w=np.resize([1, 4], 200)), weights="w") > plain * (34 / 25) ** 0.5
    assert plain < detectable(pd.concat(frame.assign(m=m) for m in range(4)), imputation="m") < 1.1 * plain
    assert detectable(twins(4)) == np.inf


@pytest.mark.slow
def test_the_detectable_smd_is_found_about_four_times_in_five():
    rng, t = np.random.default_rng(0), np.arange(120) < 50

    def overall(shift):
        frame = pd.DataFrame(rng.normal(size=(120, 2)) + np.outer(t, [shift, 0])).assign(t=t)
        return bm.balance_check(frame, "t", inference="asymptotic").overall

    smd = overall(0).detectable_smd
    assert 0.65 < np.mean([overall(smd).pvalue <= 0.05 for _ in range(60)]) < 0.95  # three standard errors


def test_a_caveat_is_said_once():
    frame = make_study().assign(w=np.where(np.arange(160) == 100, 40, 1))
    assert " ".join(repr(bm.balance_check(frame, "treat", weights="w")).split()).count("Extreme weights") == 1


def test_the_next_step_speaks_of_a_fix_only_if_a_doubt_can_have_one():
    heavy = twins(80, 0.8).assign(w=np.where(np.arange(160) == 100, 40, 1))
    coded = twins(80, 0.8).assign(age=np.where(np.arange(160) < 5, 999, 30 + np.arange(160) % 40))
    for report, start in (
        (bm.balance_check(heavy, "t", weights="w"), "Next: keep “Check first” in mind, and "),
        (bm.balance_check(coded, "t"), "Next: settle “Check first”, and carry any fix over to all your calls."),
    ):
        assert next_section(report, banner(report))[0].text.startswith(start)


def test_a_match_is_mended_by_a_match_on_the_users_own_names():
    people = crossed()
    pairs = bm.match(people, "t", exclude="outcome")
    call = "bm.balance_check(pairs, 't', exclude='outcome', before=people)"
    _, line, scope = advised(call, people=people, pairs=pairs)
    assert line.startswith("mended = bm.match(people, 't', ['age', 'male', 'bmi'], method='balance'")
    assert banner(eval(call.replace("pairs", "mended"), scope)).tone == "calm"


def test_a_mended_match_keeps_the_treated_subjects_and_the_ratio():
    people = crossed().drop(columns="outcome")
    pairs = bm.match(people[~people.t | (people.bmi < 30)], "t", ratio=2)
    _, line, scope = advised("bm.balance_check(pairs, 't', before=people)", people=people, pairs=pairs)
    assert line.endswith("method='balance', ratio=2, keep=pairs)")
    mended = scope["mended"]
    assert (set(mended.index[mended.t]), len(mended)) == (set(pairs.index[pairs.t]), len(pairs))


@pytest.mark.parametrize(("design", "estimand"), [("cohort", "ate"), ("match", "att"), ("att", "att"), ("ato", "ato")])
def test_weights_are_advised_for_the_designs_own_estimand(design, estimand):
    frame = crossed().drop(columns="outcome")
    if design == "match":
        frame = bm.match(frame, "t")
    elif design != "cohort":
        frame = bm.weight(frame, "t", method="propensity", estimand=design)
    words, line, scope = advised("bm.balance_check(mine, 't')", mine=frame)
    assert line == f"mended = bm.weight(mine, 't', ['age', 'male', 'bmi'], estimand='{estimand}')"
    assert ("before=" in words) == (design == "match")
    assert banner(bm.balance_check(scope["mended"], "t", ["age", "male", "bmi"])).tone == "calm"


def test_poor_overlap_changes_the_estimand_and_says_so():
    words, line, _ = advised("bm.balance_check(far, 't')", far=twins(150, 2.5))
    assert ("overlap is poor" in words, "estimand='ato'" in line) == (True, True)
    words, line, _ = advised("bm.balance_check(apart, 't')", apart=twins(60, 20))
    assert ("do not overlap at all" in words, line) == (True, "bm.balance_check(apart, 't').explain()")


def test_a_calm_report_offers_to_be_saved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    _, line, _ = advised("bm.balance_check(fine, 't', k=2)", fine=twins(30))
    assert line == "bm.balance_check(fine, 't', k=2).save('balance.html')"
    assert "No imbalance detected" in (tmp_path / "balance.html").read_text("utf-8")


def test_the_line_runs_whatever_the_package_and_the_frames_are_called():
    wide = twins(60, 0.8, width=9).assign(outcome=range(120))
    _, line, _ = advised("magic.balance_check(mended, 't', exclude='outcome')", bm=None, magic=bm, mended=wide)
    assert line == "mended_again = magic.weight(mended, 't', exclude=['outcome'], estimand='ate')"
    _, line, _ = advised("check(wide, 't', ['x0'])", bm=None, check=bm.balance_check, wide=wide)
    assert line.startswith("import balance_magic as bm; mended = bm.weight(wide, ")
    words, line, _ = advised("bm.balance_check(data[:], 't', ['x0'])", data=wide)
    assert ("Here data is the frame that you checked." in words, "(data, " in line) == (True, True)


def test_a_local_name_that_hides_another_frame_is_not_used():
    scope = {"bm": bm, "frame": twins(20), "other": [twins(60, 0.8)]}
    report = eval("(lambda frame: bm.balance_check(frame, 't'))(other[0])", scope)
    assert "bm.weight(data, " in repr(report)


@pytest.mark.parametrize("kind", ["arms", "dose", "sites"])
def test_other_designs_are_mended_by_weights(kind):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(450, 2)), columns=["a", "b"]).assign(site=np.arange(450) % 2)
    dose = 0.5 * frame.a + rng.normal(size=450)
    frame["t"] = {"arms": pd.qcut(dose, 3, labels=list("ABC")), "dose": dose, "sites": dose > 0}[kind]
    call = "bm.balance_check(study, 't', ['a', 'b'], by='site')" if kind == "sites" else "bm.balance_check(study, 't')"
    _, line, scope = advised(call, study=frame)
    assert line.startswith("mended = bm.weight(study, 't'")
    assert eval(call.replace("study", "mended"), scope).overall.verdict == "no imbalance detected"


@pytest.mark.slow
def test_lalonde_has_too_few_controls_for_a_match_and_is_mended_by_weights():
    men = read_real("lalonde.csv").drop(columns=["id", "re78"])
    words, line, scope = advised("bm.balance_check(m, 'treat', before=men)", men=men, m=bm.match(men, "treat"))
    assert ("too few similar controls" in words, "estimand='att'" in line) == (True, True)
    assert bm.balance_check(scope["mended"], "treat").table.smd.abs().max() < 0.1


@pytest.mark.slow
def test_a_caliper_match_of_lalonde_keeps_its_treated_until_it_is_mended():
    men = read_real("lalonde.csv").drop(columns=["id", "re78"])
    design = close = bm.match(men, "treat", caliper=0.2, drop_treated=True)
    for expected in ("bm.match(men, ", "bm.weight(m, "):
        _, line, scope = advised("bm.balance_check(m, 'treat', before=men)", men=men, m=design)
        design = scope["mended"]
        assert expected in line
        assert set(design.index[design.treat == 1]) == set(close.index[close.treat == 1])
    assert bm.balance_check(design, "treat", before=men).overall.verdict == "no imbalance detected"


def test_the_picture_shows_the_first_finding_and_just_the_parts_that_reject(report):
    left, right = Figure().subplots(1, 2)
    for draw, ax in zip(overview_picture(report).panels, (left, right), strict=True):
        draw(ax)
    assert left.get_title("left") == "age × male"
    for each in (report, bm.balance_check(twins(40, 0.5), "t")):
        ax = draw_evidence(each, Figure().subplots())
        limit = ax.lines[0].get_xdata()[0]
        ends = {bars.get_label(): [segment[1] for segment in bars.get_segments()] for bars in ax.collections}
        assert len(ends.get("Differs", [])) == len(facts_of(each.overall).rejecting)
        for name, bars in ends.items():
            assert all((length >= limit) == (name == "Differs") for length, _ in bars)


def test_folded_notes_list_their_columns_and_not_the_value_that_they_share():
    answers = np.random.default_rng(0).choice(["no", "yes", "refused"], size=(60, 6))
    frame = pd.DataFrame(answers, columns=list("abcdef")).assign(t=np.arange(60) % 2)
    text = " ".join(repr(bm.balance_check(frame, "t", missing_codes=["refused"])).split())
    assert re.search(r"Read 'refused' in 'a' as missing: \d+ rows. Likewise 'b', 'c', 'd', 'e', 'f';", text)
