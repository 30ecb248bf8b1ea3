"""What a release offers, gathered through public names alone.

To pin a release, run this at its commit: python tests/release/surface.py tests/release/<commit>.json [sections]
Name the sections that have grown; earlier pins hold the rest.
Add to this file as the interface grows. A pinned file is never edited, except where a wrong result is corrected.
"""

import contextlib
import inspect
import io
import itertools
import json
import re
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from IPython.core.interactiveshell import InteractiveShell
from scipy.spatial.distance import pdist
from traitlets.config import Config

import balance_magic as bm

METRICS = ("rank_mahalanobis", "mahalanobis", "standardized", "euclidean", "manhattan", "gower")
PANEL = "treatment covariates metric k inference n_resamples tests report command wait close"  # the rest is a VBox's
PANEL += " search rematched rematch_code reweighted reweight_code by contrast"


def cohort(n=420, seed=5):
    """Ties, a factor, a flag and gaps; the legacy generator's stream never changes."""
    rng = np.random.RandomState(seed)
    age = rng.randint(20, 80, n)
    return pd.DataFrame(
        {
            "t": (rng.rand(n) < 0.12 + 0.3 * (age - 20) / 60).astype(int),
            "age": age,
            "income": np.where(rng.rand(n) < 0.1, np.nan, rng.lognormal(7, 0.7, n)),
            "male": rng.randint(0, 2, n),
            "region": rng.choice(["east", "north", "south"], n),
        }
    )


def public(owner):
    return [name for name in dir(owner) if not name.startswith("_")]


def names():
    report = bm.balance_check(cohort(), "t")
    found = {module.__name__: list(module.__all__) for module in (bm, bm.plots, bm.datasets, bm.simulation)}
    results = [report, report["crossnn"], report.explain(), report.sweep([1]), report.overall]
    for each in (*results, bm.compare({"all": report})):
        found[type(each).__name__] = public(each)
    found["BalancePanel"] = [name for name in PANEL.split() if hasattr(bm.BalancePanel, name)]
    return found


def signatures():
    functions = {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in (bm, bm.plots, bm.datasets, bm.simulation)
        for name in module.__all__
        if inspect.isfunction(getattr(module, name))
    }
    functions |= {f"BalanceReport.{n}": getattr(bm.BalanceReport, n) for n in ("explain", "sweep", "save", "to_frame")}
    functions |= {f"BalancePanel.{name}": getattr(bm.BalancePanel, name) for name in ("__init__", "wait", "close")}
    functions |= {"Result": bm.Result, "Comparison.save": bm.Comparison.save}
    return {
        name: {
            each.name: {
                "position": position if each.kind == each.POSITIONAL_OR_KEYWORD else None,
                "default": None if each.default is each.empty else repr(each.default),
            }
            for position, each in enumerate(inspect.signature(function).parameters.values())
            if not each.name.startswith("_") and each.kind != each.VAR_KEYWORD
        }
        for name, function in functions.items()
    }


def magic():
    shell = InteractiveShell(config=Config({"HistoryManager": {"enabled": False}}))
    shell.extension_manager.load_extension("balance_magic")
    with contextlib.redirect_stdout(io.StringIO()) as text:
        shell.run_line_magic("balancecheck", "--help")
    flags = re.findall(r"(?<![\w-])--?[a-z][\w-]*", text.getvalue().partition("usage:")[2])
    magics = shell.magics_manager.registry["BalanceMagics"]
    defaults = {name: repr(getattr(magics, name)) for name in magics.trait_names(config=True)}
    shell.user_ns["frame"] = cohort()
    line = (
        "frame -t t -c age income region male -x male --treated 0 --categorical region --before frame --metric gower "
        "--tests crossmst hotelling -k 2 --inference permutation --n_resamples 99 --rng 3 --no-correction --alpha 0.2 "
        "--missing drop --smd_denominator treated --explain"
    )
    return {
        "flags": sorted(set(flags)),
        "config": defaults,
        "report": summary(shell.run_line_magic("balancecheck", line)),
    }


def table(frame):
    """By column and row, so that more of either breaks nothing."""
    cells = {str(name): dict(zip(map(str, frame.index), frame[name].tolist(), strict=True)) for name in frame}
    return {"columns": list(map(str, frame.columns)), "cells": cells}


def summary(report, with_table=True):
    found = {"verdict": report.verdict, "pvalue": report.pvalue, "tests": table(report.to_frame())}
    return found | {"covariates": " ".join(report.covariates), "table": table(report.table)} if with_table else found


def reports():
    frame = cohort()
    matched = bm.match(frame, "t")
    found = {metric: summary(bm.balance_check(frame, "t", metric=metric, k=2), False) for metric in METRICS}
    cases = {
        "defaults": (frame, {}),
        "all tests": (matched, {"tests": "all", "pairs": "pair", "before": frame}),
        "permutation": (frame, {"inference": "permutation", "n_resamples": 999, "rng": 7, "k": 3}),
        "exact": (frame[:14], {"covariates": ["age", "male"], "metric": "standardized"}),
        "few kinds": (frame, {"covariates": ["male", "region"]}),
        "weights": (frame.assign(w=1 + frame.age / 40), {"weights": "w", "smd_denominator": "treated"}),
        "repeats": (frame.iloc[[*range(200), *range(30)]].reset_index(names="who"), {"subject": "who"}),
        "blocks": (cohort(3000), {"k": 3, "inference": "permutation", "n_resamples": 199}),
    }
    return found | {name: summary(bm.balance_check(data, "t", **options)) for name, (data, options) in cases.items()}


def follow_ups():
    report = bm.balance_check(cohort(), "t")
    found, sweep = report.explain(), report.sweep([1, 4])
    return {
        "top": found.top,
        "terms": table(found.terms.set_index("term")),
        "regression": table(found.regression.set_index("term")[:8]),
        "sweep": table(sweep.table),
        "sweep pvalue": sweep.pvalue,
    }


def arrays():
    x, treated = np.random.RandomState(1).normal(size=(150, 3)), np.arange(150) < 60
    results = {
        "cross_nn": bm.cross_nn(x, treated, k=3, correction=False),
        "precomputed": bm.cross_mst(pdist(x), treated, metric="precomputed", inference="permutation", rng=2),
        "callable": bm.cross_nn(list(x), treated, metric=lambda a, b: abs(a - b).max()),
    }
    return {name: {"pvalue": r.pvalue, "z": dict(enumerate(r.z)), "df": r.df} for name, r in results.items()}


def matches():
    frame = bm.datasets.simulated("ii", 300, rng=3)
    cases = {
        "propensity": {},
        "ratio": {"ratio": 2},
        "caliper": {"distance": "rank_mahalanobis", "caliper": 0.2},
        "gower": {"distance": "gower"},
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        pairs = {name: bm.match(frame, "treated", **options)["pair"] for name, options in cases.items()}
    return {name: " ".join(f"{row}:{pair}" for row, pair in each.items()) for name, each in pairs.items()}


def simulations():
    return {
        "power_table": table(bm.simulation.power_table(1, scenarios=["ii"])),
        "standardized_differences": table(bm.simulation.standardized_differences(2, scenarios=["i"])[:3]),
        "pvalue_accuracy": table(bm.simulation.pvalue_accuracy(1, sizes=[25], dimensions=[10], n_resamples=99)),
        "matching_effect": table(bm.simulation.matching_effect(1)),
    }


def designs():
    frame = cohort().assign(w=lambda frame: 1 + frame.index % 3)
    stack = pd.concat([frame.assign(m=m, income=frame.income.fillna(900 * m)) for m in (1, 2, 3)], ignore_index=True)
    coded = frame.assign(age=frame.age.mask(frame.index % 20 == 0, 999))
    options = {"missing_codes": {"age": [999]}, "smd_denominator": "control", "search": "fast", "workers": 1}
    report = bm.balance_check(frame, "t", exclude="w")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        scored = frame.drop(columns="w").assign(score=bm.propensity_score(frame, "t", exclude="w"))
        hard = bm.match(scored, "t", score="score", exact="male", caliper=0.02, drop_treated=True)
        balanced = bm.match(frame, "t", exclude="w", method="balance")
    compared = bm.compare({"balance": balanced, "weighted": frame}, "t", exclude="w", weights={"weighted": "w"})
    return {
        "verdicts": {"cohort": report.overall.verdict, "balance": compared.reports["balance"].overall.verdict},
        "parts": {"rows": list(report.overall.parts.index), "columns": list(report.overall.parts)},
        "regions": {"columns": list(report.explain().regions)},
        "compared": {"columns": list(compared.table)},
        "score": dict(enumerate(scored.score[:5])),
        "sets within a hard caliper": int(hard.pair.nunique()),
        "imputed": summary(bm.balance_check(stack, "t", exclude="w", imputation="m")),
        "surveyed": summary(bm.balance_check(coded, "t", sampling_weights="w", headline="graph", **options)),
    }


def overall_figures(report):
    """The findings are wording, which may improve."""
    overall = report.overall
    parts = table(overall.parts[["pvalue", "adjusted_pvalue"]])
    return {"verdict": overall.verdict, "pvalue": overall.pvalue, "parts": parts}


def inverse_weights(frame):
    chance = 0.12 + 0.3 * (frame.age - 20) / 60
    return np.where(frame.t == 1, 1 / chance, 1 / (1 - chance))


def overall_checks():
    frame = cohort()
    imputed = [frame.assign(m=m, income=frame.income.fillna(900 * m)) for m in (1, 2, 3)]
    cases = {
        "defaults": (frame, {}),
        "null": (frame, {"exclude": "age"}),
        "options": (frame, {"metric": "gower", "k": 3, "alpha": 0.01, "rng": 4, "inference": "permutation"}),
        "small": (frame[:60], {}),
        "few kinds": (frame, {"covariates": ["male", "region"]}),
        "long": (cohort(3000), {"exclude": "age"}),
        "true weights": (frame.assign(w=inverse_weights(frame)), {"weights": "w"}),
        "wrong weights": (frame.assign(w=1 + frame.index % 3), {"weights": "w"}),
        "repeats": (frame.iloc[[*range(200), *range(30)]].reset_index(names="who"), {"subject": "who"}),
        "imputed": (pd.concat(imputed, ignore_index=True), {"imputation": "m"}),
    }
    found = {name: overall_figures(bm.balance_check(data, "t", **options)) for name, (data, options) in cases.items()}
    return found | {"regions": table(bm.balance_check(cohort(1500), "t").explain().regions)}


def fast_search():
    """Long and wide enough that the search is approximate."""
    rng = np.random.RandomState(2)
    x, treated = rng.normal(size=(30_000, 30)), rng.rand(30_000) < 0.4
    found = {}
    for test in (bm.cross_nn, bm.cross_mst):
        result = test(x, treated, metric="euclidean", search="fast")
        found[result.test] = {"pvalue": result.pvalue, "observed": dict(enumerate(result.observed))}
    return found


def balance_matches():
    """On covariates without ties, so that each has one best answer."""
    frame = bm.datasets.simulated("ii", 400, rng=3).assign(site=lambda frame: frame.index % 2)
    cases = {
        "defaults": {},
        "ratio": {"ratio": 2},
        "exact": {"exact": "site"},
        "metric": {"distance": "mahalanobis"},
        "dropping": {"drop_treated": True, "ratio": 3},
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        chosen = {
            name: bm.match(frame, "treated", exclude="site", method="balance", **options).index
            for name, options in cases.items()
        }
    return {name: " ".join(map(str, rows)) for name, rows in chosen.items()}


def comparisons():
    frame = cohort()
    designs = {"all": frame, "young": frame[frame.age < 50], "weighted": frame.assign(w=inverse_weights(frame))}
    return {
        "with the cohort": table(bm.compare(designs, "t", before=frame, weights={"weighted": "w"}).table),
        "without": table(bm.compare(designs, "t", weights="w", metric="gower").table),
    }


def any_design():
    """Arms, a dose, subgroups and counts, and the standard weights for them."""
    frame = cohort()
    cells = frame[["t", "male", "region"]].value_counts().rename("n").reset_index()
    checks = {
        "arms": bm.balance_check(frame, "region"),
        "dose": bm.balance_check(frame, "age"),
        "subgroups": bm.balance_check(frame, "t", by="region"),
        "counts": bm.balance_check(cells, "t", frequency_weights="n"),
    }
    found = {name: overall_figures(report) | {"table": table(report.table)} for name, report in checks.items()}
    found["contrasts"] = {name: list(checks[name].contrasts) for name in ("arms", "subgroups")}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for method, treatment in itertools.product(("entropy", "propensity"), ("t", "region", "age")):
            weights = bm.weight(frame, treatment, method=method)["weights"]
            found[f"{method} weights for {treatment}"] = dict(enumerate(weights[:5].round(4)))
    return found


SECTIONS = {
    gather.__name__: gather
    for gather in (
        *(names, signatures, magic, reports, follow_ups, arrays, matches, simulations, designs),
        *(overall_checks, fast_search, balance_matches, comparisons, any_design),
    )
}

if __name__ == "__main__":
    lines = [
        f"{json.dumps(name)}: {json.dumps(gather())}"
        for name, gather in SECTIONS.items()
        if name in (sys.argv[2:] or SECTIONS)
    ]
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(lines) + "\n}\n")
