"""A program written against a release keeps working, with the same numbers."""

import json
import sys
from pathlib import Path

import pytest
import surface

import balance_magic as bm

RELEASES = {path.stem: json.loads(path.read_text()) for path in Path(__file__).parent.glob("*.json")}


def assert_holds(released, today, where):
    """Today may offer more, but nothing less and nothing else."""
    if isinstance(released, dict):
        for key, value in released.items():
            assert key in today, f"{where} lost {key}"
            assert_holds(value, today[key], f"{where} > {key}")
    elif isinstance(released, list):
        assert set(released) <= set(today), where
        if where.endswith("columns"):
            assert today[: len(released)] == released, where
    elif isinstance(released, float):
        assert today == pytest.approx(released, rel=1e-7, abs=1e-12, nan_ok=True), where
    else:
        assert today == released, where


@pytest.mark.parametrize("section", surface.SECTIONS)
def test_every_release_holds(section, monkeypatch, tmp_path):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    monkeypatch.setitem(sys.modules, "__main__", sys.modules["__main__"])  # the shell replaces it
    today = json.loads(json.dumps(surface.SECTIONS[section]()))
    pinned = {commit: release[section] for commit, release in RELEASES.items() if section in release}
    assert pinned
    for commit, released in pinned.items():
        assert_holds(released, today, f"{commit} > {section}")


def test_a_new_argument_is_never_required():
    for release in RELEASES.values():
        for name, today in surface.signatures().items():
            known = release["signatures"].get(name, today)
            assert [new for new in today if new not in known and today[new]["default"] is None] == []


def test_the_panel_takes_every_released_argument():
    arguments = {
        "exclude": "male", "treated": 0, "categorical": "region", "before": surface.cohort(), "pairs": None,
        "weights": None, "subject": None, "tests": ["crossnn"], "metric": "gower", "k": 2, "inference": "permutation",
        "n_resamples": 99, "rng": 1, "correction": False, "alpha": 0.1, "missing": "drop", "smd_denominator": "treated",
    }  # fmt: skip
    panel = bm.BalancePanel(surface.cohort(), "t", ["age", "income", "region"], **arguments)
    assert panel.wait(60)
    expected = bm.balance_check(surface.cohort(), "t", ["age", "income", "region"], **arguments)
    assert panel.report.to_frame().equals(expected.to_frame())
    panel.close()
