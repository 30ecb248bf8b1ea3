"""Run the paper's experiments, and rewrite the tables and the figure of docs/methods/reproduction.md.

The argument, if any, is the `source` of `bm.datasets.nhanes_smoking`. Takes about seven minutes on two cores.
"""

from __future__ import annotations

import os
import re
import sys
from concurrent.futures import Executor, ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import balance_magic as bm
from balance_magic._formats import format_p

PAGE = Path(__file__).resolve().parents[1] / "docs" / "methods" / "reproduction.md"
TRIALS = 500
SCENARIOS = {"i": "main effects", "ii": "main effects and squares", "iii": "squares only", "iv": "as ii, correlated"}

# The figures that Chen and Small print.
POWER = {
    "i": [0, 0, 0.01, 0.01, 0.03, 0.02, 0.02, 0.06, 0.04, 0.04],
    "ii": [0, 0, 0.06, 0.06, 0.21, 0.53, 0.80, 0.57, 0.81, 0.95],
    "iii": [0, 0, 0.02, 0.02, 0.22, 0.56, 0.79, 0.50, 0.81, 0.97],
    "iv": [0, 0, 0.03, 0.02, 0.23, 0.55, 0.80, 0.62, 0.81, 0.95],
}
EDGE_COUNT = {"before": "0.043", "after": "0.549"}
PVALUES = {"hotelling": "0.69", "crossmatch": "0.014", "crossnn": "0.00034", "crossmst": "0.00077"}
SMD = {
    "age": (-0.188, -0.005),
    "income_ratio": (-0.412, -0.098),
    "income_ratio missing": (-0.118, -0.028),
    "male": (0.388, 0.015),
    "education=Less than 9th grade": (-0.080, 0.062),
    "education=9-11th grade": (0.318, 0.078),
    "education=High school": (0.202, -0.033),
    "education=Some college": (-0.020, -0.048),
    "education=College": (-0.532, -0.048),
    "education=Unknown": (-0.039, 0),
    "race=White": (0.505, 0.037),
    "race=Black": (0, -0.049),
    "race=Mexican American": (-0.440, -0.017),
    "race=Other Hispanic": (-0.306, 0.031),
    "race=Other": (-0.043, -0.007),
}
COEFFICIENTS = {
    "age": (0.0206, 0.0063),
    "education=Less than 9th grade": (1.0613, 0.3791),
    "education=9-11th grade": (0.9355, 0.3464),
    "age × education=Less than 9th grade": (-0.0184, 0.0047),
    "age × education=9-11th grade": (-0.0189, 0.0040),
    "age × education=High school": (-0.0160, 0.0039),
    "male × education=9-11th grade": (0.3627, 0.1406),
}


def markdown(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join("| " + " | ".join(cells) + " |" for cells in (header, ["---"] * len(header), *rows))


def power(pool: Executor) -> str:
    table = bm.simulation.power_table(TRIALS, executor=pool)
    rates = table.pivot_table("rejection_rate", "description", "scenario", sort=False)
    rows = [
        [str(test), *(f"{ours[scenario]:.3f} ({paper[row]:.2f})" for scenario, paper in POWER.items())]
        for row, (test, ours) in enumerate(rates.iterrows())
    ]
    errors = f"{TRIALS} trials per scenario; the largest Monte Carlo error is {table['mc_error'].max():.3f}."
    return markdown(["test", *(f"{name}: {SCENARIOS[name]}" for name in POWER)], rows) + "\n\n" + errors


def boxplots(pool: Executor) -> None:
    differences = bm.simulation.standardized_differences(TRIALS, executor=pool)
    figure = Figure((9, 5.5), layout="constrained")
    for scenario, ax in zip(POWER, figure.subplots(2, 2, sharey=True).flat, strict=True):
        bm.plots.smd_boxplots(differences, scenario, ax)
    figure.savefig(PAGE.parents[1] / "images" / "smd-boxplots.png", dpi=110)


def accuracy(pool: Executor) -> str:
    table = bm.simulation.pvalue_accuracy(TRIALS, sizes=(25, 50, 100, 200), executor=pool)
    rows = [
        [
            str(d),
            test,
            *(f"{gap.median():+.3f} ({gap.abs().quantile(0.95):.3f})" for _, gap in part.groupby("n")["difference"]),
        ]
        for (d, test), part in table.groupby(["d", "test"])
    ]
    errors = f"{TRIALS} trials per cell; each permutation p-value has an error of up to {table['mc_error'].max():.3f}."
    return markdown(["d", "test", *(f"n = {n}" for n in table["n"].unique())], rows) + "\n\n" + errors


def matching(pool: Executor) -> str:
    table = bm.simulation.matching_effect(2 * TRIALS, executor=pool)
    rows = [
        [stage, EDGE_COUNT.get(stage, ""), *(f"{r.rejection_rate:.3f} ± {r.mc_error:.3f}" for r in part.itertuples())]
        for stage, part in table.groupby("stage", sort=False)
    ]
    return (
        markdown(["stage", "generalized edge count, paper", "ours", "CrossNN", "CrossMST"], rows)
        + f"\n\n{2 * TRIALS:,} trials."
    )


def smoking() -> dict[str, str]:
    cohort = bm.datasets.nhanes_smoking(*sys.argv[1:])
    # The first level is the reference: the paper's for education, and the largest for race, where it names none.
    for name, reference in (("education", "College"), ("race", "White")):
        cohort[name] = pd.Categorical(cohort[name], [reference, *sorted(set(cohort[name]) - {reference})])
    roles = {"treatment": "smoker", "exclude": ["lead", "seqn"]}
    matches = [bm.match(cohort, **roles), bm.match(cohort, distance="rank_mahalanobis", caliper=0.2, **roles)]
    reports = [bm.balance_check(matched, before=cohort, tests="all", **roles) for matched in matches]
    designs = ["propensity match", "Mahalanobis match"]
    differences = [
        [name, *(f"{smd:.3f}" for smd in (before, after, *(report.table["smd"][name] for report in reports)))]
        for name, (before, after) in SMD.items()
    ]
    pvalues = [[f"`{test}`", paper, *(format_p(r[test].pvalue) for r in reports)] for test, paper in PVALUES.items()]
    found = reports[0].explain()
    fit = found.regression.set_index("term")
    coefficients = [
        [term, "{:.4f} ({:.4f})".format(*paper), "{:.4f} ({:.4f})".format(*fit.loc[term, ["estimate", "std_error"]])]
        for term, paper in COEFFICIENTS.items()
    ]
    terms = [
        [t.term, f"{t.statistic:.1f}", str(t.df), format_p(t.pvalue), format_p(t.adjusted_pvalue)]
        for t in found.terms[:3].itertuples()
    ]
    return {
        "smd": markdown(["SMD", "before, paper", "after, paper", *designs], differences),
        "pvalues": markdown(["p-value", "paper", *designs], pvalues),
        "regression": markdown(["coefficient (standard error)", "paper", designs[0]], coefficients),
        "terms": markdown(["term", "χ²", "df", "p", "adjusted p"], terms),
    }


if __name__ == "__main__":
    tables = smoking()
    os.environ["OMP_NUM_THREADS"] = "1"  # for the workers, which already fill the cores
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as executor:
        tables |= {"power": power(executor), "accuracy": accuracy(executor), "matching": matching(executor)}
        boxplots(executor)
    text = PAGE.read_text(encoding="utf-8")
    for key, content in tables.items():
        text, count = re.subn(rf"(<!-- {key} -->\n).*?(<!-- end -->)", rf"\g<1>\n{content}\n\n\g<2>", text, flags=re.S)
        assert count == 1, f"the page has no place for {key}"
    PAGE.write_text(text, encoding="utf-8")
