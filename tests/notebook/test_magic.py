"""The magics, in a real IPython shell."""

import asyncio
import inspect
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st
from IPython.core.completer import provisionalcompleter

import balance_magic as bm
from balance_magic.frames.roles import Roles
from balance_magic.notebook import command
from balance_magic.stats.options import DEFAULTS, HELP
from support import NHANES_COVARIATES, findings_of, read_real, run_python

# The pre-match column of the paper's table, but for income, whose gaps the paper fills first.
PAPER_SMD = {
    "age": -0.188, "income_ratio missing": -0.118, "male": 0.388,
    "education=Less than 9th grade": -0.080, "education=9-11th grade": 0.318, "education=High school": 0.202,
    "education=Some college": -0.020, "education=College": -0.532, "education=Unknown": -0.039,
    "race=White": 0.505, "race=Black": 0.000, "race=Mexican American": -0.440, "race=Other Hispanic": -0.306,
    "race=Other": -0.043,
}  # fmt: skip


def run(shell, cell):
    outcome = shell.run_cell(cell)
    outcome.raise_error()
    return outcome.result


@pytest.fixture
def nhanes(shell):
    for name, file in [("cohort", "smoking"), ("propensity", "matched_propensity"), ("close", "matched_mahalanobis")]:
        shell.user_ns[name] = read_real(f"nhanes_{file}.csv")
    return lambda data, more="": run(shell, f"%balancecheck {data} -t smoker -x lead seqn --before cohort {more}")


def test_nhanes_propensity_match(nhanes, shell):
    report = nhanes("propensity")
    assert (report.verdict, report.covariates) == ("imbalance detected", NHANES_COVARIATES)
    assert report["crossnn"].pvalue == pytest.approx(0.00184, abs=5e-6)
    assert report["crossmst"].pvalue == pytest.approx(0.004, abs=5e-4)
    assert report.table.smd.abs().max() == pytest.approx(0.097, abs=5e-4)
    assert report.table.smd_before[list(PAPER_SMD)].to_dict() == pytest.approx(PAPER_SMD, abs=5e-4)
    assert report.table.loc["income_ratio", ["mean_treated_before", "mean_control_before"]].tolist() == pytest.approx(
        [1.97, 2.63], abs=5e-3
    )
    assert nhanes("propensity", "-k 5").to_frame().pvalue.max() < 1e-5
    run(shell, "cohort = cohort.fillna({'income_ratio': cohort.income_ratio.mean()})")
    assert nhanes("propensity").table.smd_before["income_ratio"] == pytest.approx(-0.412, abs=5e-4)


def test_nhanes_mahalanobis_match(nhanes):
    report = nhanes("close")
    assert report.verdict == "no imbalance detected"
    assert report.to_frame().pvalue.min() > 0.99
    assert report.table.smd.abs().max() == pytest.approx(0.119, abs=5e-4)
    assert nhanes("close", "-k 5").to_frame().pvalue.min() > 0.1


@pytest.mark.parametrize("match", ["propensity", "close"])
def test_the_magic_leads_with_imbalance_in_age_squared_on_both_nhanes_matches(nhanes, capsys, match):
    nhanes(match)
    banner = " ".join(capsys.readouterr().out.partition("679 treated")[0].split())
    assert re.match(r"Out\[\d+\]: Imbalance detected .*SD of age is smaller among the treated", banner)


def test_the_magic_leads_with_imbalance_on_unmatched_nhefs(shell, capsys):
    pytest.importorskip("causaldata")
    shell.user_ns["nhefs"] = bm.datasets.nhefs()
    assert run(shell, "%balancecheck nhefs -t qsmk -x seqn wt82_71").verdict == "no imbalance detected"
    assert re.match(r"Out\[\d+\]:\s+Imbalance detected", capsys.readouterr().out)
    run(shell, "%balancecheck nhefs -t qsmk -x seqn wt82_71 --headline graph")
    assert re.match(r"Out\[\d+\]:\s+No imbalance detected", capsys.readouterr().out)


def test_nhanes_explanation(nhanes, capsys):
    found = nhanes("propensity", "--explain").explain()
    # The paper searched no squares. The variance ratio of age is 0.59, and outweighs every interaction.
    assert found.terms.term[:2].tolist() == ["age²", "age × education"]
    assert "age × education" in found.advice
    assert found.regression.kind.value_counts().to_dict() == {"main": 12, "interaction": 53}
    assert "Where the groups differ" in capsys.readouterr().out


def test_flags_equal_arguments(shell, study):
    line = (
        "report = %balancecheck study -t treat -c age region female -x female --treated 0 --categorical age "
        "--before study --tests crossnn hotelling --metric gower -k 2 --inference permutation --n-resamples 99 "
        "--rng 4 --no-correction --alpha 0.2 --missing drop --smd_denominator=treated  # it's a comment"
    )
    run(shell, line)
    expected = bm.balance_check(
        study, "treat", ["age", "region", "female"], exclude="female", treated=0, categorical="age", before=study,
        tests=["crossnn", "hotelling"], metric="gower", k=2, inference="permutation", n_resamples=99, rng=4,
        correction=False, alpha=0.2, missing="drop", smd_denominator="treated",
    )  # fmt: skip
    assert findings_of(shell.user_ns["report"]) == findings_of(expected)


def test_missing_codes_as_flags_and_back(shell, study):
    shell.user_ns["odd"] = study.rename(columns={"age": "age now"})
    line = '%balancecheck odd -t treat --missing-codes -9 east "age now=30" "age now=41"'
    expected = {"age now": [30, 41], "region": "east"}
    report = bm.balance_check(shell.user_ns["odd"], "treat", missing_codes=expected)
    assert "age now missing" in report.table.index
    assert repr(run(shell, line)) == repr(run(shell, run(shell, f"{line} --panel").command))
    assert findings_of(run(shell, line)) == findings_of(report)


def test_every_argument_has_a_flag_and_the_declared_default():
    parameters = inspect.signature(bm.balance_check).parameters
    assert {command.flag(name) for name in parameters if name != "data"} <= set(command.all_flags())
    assert {name: parameters[name].default for name in HELP} == vars(DEFAULTS)


def test_quoted_names_are_literal(shell, study):
    names = ["age in years", "cost $x {x}", "-#1"]
    shell.user_ns.update(x=1, odd=study.set_axis(["in study", *names, 7], axis=1))
    report = run(shell, """%balancecheck odd --treatment="in study" -c 'age in years' "cost $x {x}" "-#1" 7""")
    assert report.covariates == [*names, 7]


@given(st.lists(st.text(), min_size=1, max_size=3), st.text())
def test_a_written_command_reads_back(names, data):
    line = command.write(data, None, Roles("t", names), DEFAULTS)
    parsed = command.parse(line.removeprefix("%balancecheck"))
    assert (parsed.data, parsed.roles["covariates"], len(line.splitlines())) == (data, names, 1)


def test_expressions_and_local_scope(shell):
    assert run(shell, "%balancecheck \"study[study.region != 'east'][:100]\" -t treat").covariates[0] == "age"
    cell = """
def inner(limit):
    local = study[10:]
    report = %balancecheck "local[[i < limit for i in local.index]]" -t treat --before local
    return report
inner(140)
"""
    result = run(shell, cell)["crossnn"]
    assert (result.n_treated, result.n_control) == (70, 60)


def test_cell_magic_runs_its_cell_once(shell):
    shell.user_ns["calls"] = []
    report = run(shell, "%%balancecheck -t treat -k 2\ncalls.append(1)\npart = study[20:]\npart.drop(columns='age')")
    assert (report["crossnn"].n_treated, report["crossnn"].k, len(report.covariates)) == (60, 2, 3)
    assert (shell.user_ns["calls"], len(shell.user_ns["part"])) == ([1], 140)
    assert isinstance(shell.run_cell("%%balancecheck -t treat\n1 / 0").error_in_exec, ZeroDivisionError)


def test_the_cell_follows_the_users_future_imports_and_not_ours(shell):
    cell = "%%balancecheck -t treat\ndef f(x: int): pass\nstudy"
    run(shell, cell)
    assert shell.user_ns["f"].__annotations__ == {"x": int}
    run(shell, "from __future__ import annotations")
    run(shell, cell)
    assert shell.user_ns["f"].__annotations__ == {"x": "int"}


def test_the_cell_may_await(shell):
    body = "import asyncio\npart = await asyncio.sleep(0, study[20:])\nawait asyncio.sleep(0, part[10:])"
    cell = f"%%balancecheck -t treat -k 2\n{body}"
    assert run(shell, cell)["crossnn"].n_treated == 50
    assert shell.run_cell_magic("balancecheck", "-t treat", body)["crossnn"].n_treated == 50
    # A kernel runs cells inside its own loop.
    outcome = asyncio.run(shell.run_cell_async(cell, transformed_cell=shell.transform_cell(cell)))
    assert (outcome.result["crossnn"].n_treated, outcome.result["crossnn"].k) == (50, 2)


def test_defaults_from_ipythons_command_line(tmp_path):
    flags = ["k=5", "alpha=0.2", "correction=false", "tests=crossmst", "tests=hotelling", "metric=gower", "workers=1"]
    cell = "import balance_magic as bm\np = %balancecheck bm.datasets.simulated() -t treated --panel\nprint(p.command)"
    arguments = [*(f"--BalanceMagics.{flag}" for flag in flags), "--ext=balance_magic", "-c", cell]
    printed = run_python(f"import IPython; IPython.start_ipython({arguments!r})", IPYTHONDIR=str(tmp_path))
    assert printed.endswith("--tests crossmst hotelling --metric gower -k 5 --no-correction --alpha 0.2 --workers 1")


def test_the_panels_help_shows_its_real_options(shell, capsys):
    run(shell, "import balance_magic as bm\nbm.BalancePanel?")
    shown = capsys.readouterr().out
    assert "**settings" not in shown
    assert shown.count("smd_denominator") == 2


def test_config_sets_defaults_that_flags_override(shell):
    run(shell, "%config BalanceMagics.k = 3")
    run(shell, "%reload_ext balance_magic")
    assert run(shell, "%balancecheck study -t treat")["crossnn"].k == 3
    assert run(shell, "%balancecheck study -t treat -k 1")["crossnn"].k == 1
    assert run(shell, "%balancecheck study -t treat -k 1 --panel").command.endswith("-k 1")


@pytest.mark.parametrize("line", ["%balancecheck?", "%balancecheck --help", "%balancecheck -h"])
def test_help(shell, capsys, line):
    run(shell, line)
    assert "--smd-denominator" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("%balancecheck study -t treat -c agee", "Did you mean 'age'?"),
        ("%balancecheck stdy -t treat", "'stdy' is not defined. Did you mean 'study'?"),
        ("%balancecheck study -t treat --metrc gower", "Did you mean '--metric'?"),
        ("%balancecheck study -t treat --metric gover", "Did you mean 'gower'?"),
        ("%balancecheck study -t treat -k two", "expected a whole number"),
        ("%balancecheck study -t treat -k 500", "too large"),
        ("%balancecheck study -t", "expected one argument"),
        ("%balancecheck study treat", "Unexpected 'treat'"),
        ("%balancecheck study", "with -t"),
        ("%balancecheck", "Name the data"),
        ('%balancecheck study -t "treat', "not closed"),
        ('%balancecheck "study[" -t treat', "SyntaxError"),
        ('%balancecheck "study.age" -t treat', "must be a DataFrame"),
        ("%balancecheck study -t treat --before None", "before must be a DataFrame"),
        ("%balancecheck study -x agee --panel", "Did you mean 'age'?"),
        ("%%balancecheck -t treat\nx = study", "must end with an expression"),
        ("%%balancecheck study -t treat\nstudy", "Remove 'study'"),
    ],
)
def test_a_mistake_is_one_line(shell, capsys, cell, message):
    assert not shell.run_cell(cell).success
    output = "".join(capsys.readouterr())
    assert message in output
    assert len(output.strip().splitlines()) == 1


@pytest.mark.parametrize(
    ("line", "completed"),
    [
        ("%balancecheck stu", "%balancecheck study"),
        ("%balancecheck study --met", "%balancecheck study --metric"),
        ("%balancecheck study --metric gow", "%balancecheck study --metric gower"),
        ("%balancecheck study -t tre", "%balancecheck study -t treat"),
        ("r = %balancecheck study -t treat -x age reg", "r = %balancecheck study -t treat -x age region"),
        ("%balancecheck study --before stu", "%balancecheck study --before study"),
        ("%balancecheck study -c hou", '%balancecheck study -c "house price"'),
        ('%balancecheck study -c "house pr', '%balancecheck study -c "house price"'),
        ("%%balancecheck --inference perm", "%%balancecheck --inference permutation"),
    ],
)
def test_completion(shell, line, completed):
    shell.user_ns["study"]["house price"] = 1
    with provisionalcompleter():
        offered = [line[: c.start] + c.text for c in shell.Completer.completions(line, len(line))]
    assert completed in offered
