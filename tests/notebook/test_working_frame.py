"""The magic and the panel read a working frame as the function does."""

import numpy as np

import balance_magic as bm


def test_other_weights_are_left_out(shell):
    cohort = bm.datasets.simulated()
    score, treated = bm.propensity_score(cohort, "treated"), cohort.treated == 1
    frame = cohort.assign(a=np.where(treated, 1 / score, 1 / (1 - score)), b=np.where(treated, 1 - score, score))
    shell.user_ns["frame"] = frame
    panel = bm.BalancePanel(frame, "treated", weights="a")
    panel.wait()
    for report in (shell.run_line_magic("balancecheck", "frame -t treated --weights a"), panel.report):
        assert report.covariates == list(cohort.drop(columns="treated"))
        assert any("Left out 'b'" in note for note in report.notes)
    panel.close()
