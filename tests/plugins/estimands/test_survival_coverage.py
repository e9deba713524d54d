"""Intervals for times to an event and for counts cover, on processes with a known effect."""

import numpy as np
import pytest

import matchwork as mw
from cohorts import HORIZON, counted, followed, true_difference, true_effects, waiting
from helpers import assert_covers, run

pytestmark = pytest.mark.long

# The table of a seed, the estimand, and its true first term.
STUDIES = {
    "competing": (
        lambda seed: followed(seed, competing=True),
        "risk(status, 1, competing=[2])",
        lambda: true_effects(-0.3, True)["risk_difference"],
    ),
    "risk": (
        lambda seed: followed(seed, dropout=0.8),
        "risk(status, 1, censoring=covariates)",
        lambda: true_effects(-0.3, False)["risk_difference"],
    ),
    "rmst": (
        lambda seed: followed(seed, dropout=0.8),
        "rmst(status, 1, censoring=covariates)",
        lambda: true_effects(-0.3, False)["rmst"],
    ),
    "hazard_ratio": (
        lambda seed: followed(seed, effect=0, dropout=0.8),
        "hazard_ratio(status, censoring=covariates)",
        lambda: 1,
    ),
    "rate_ratio": (counted, "rate_ratio(years)", lambda: 0.7),
}


@pytest.mark.parametrize("preset", [None, "pairs"])
@pytest.mark.parametrize("study", STUDIES)
def test_each_estimand_covers(study, preset):
    table, estimand, truth = STUDIES[study]
    assert_covers((run(table(seed), estimand=estimand, preset=preset) for seed in range(200)), truth())


def in_risk_sets(seed, ratio, changes, preset=None, size=3000):
    declared = {"unit": "id", "interval": ("since", "y")} if changes else {}
    people = mw.risk_sets(waiting(seed, size, ratio, changes), treated_at="start", **declared)
    return mw.estimate(
        people, outcome="y", covariates="x", estimand=f"risk(died, {HORIZON})", preset=preset, seed=seed
    )


def among_those_matched(result, ratio, changes):
    rows = mw.matched_data(result)
    started = rows[rows.start == 1]
    return true_difference(started.x, np.asarray(started.time_zero), ratio, changes)


@pytest.mark.parametrize(("ratio", "changes"), [(1, 0), (0.5, 0.3)])
def test_risk_sets_cover(ratio, changes):
    results = (in_risk_sets(seed, ratio, changes, size=1500) for seed in range(100))
    assert_covers(results, lambda result: among_those_matched(result, ratio, changes))
