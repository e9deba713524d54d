"""Every built-in goes through the public harness."""

import numpy as np
import pytest
from hypothesis import given

from helpers import IS_THOROUGH, brief_checks
from matchwork._registry.registry import registry
from matchwork.testing import checks_for, strategies
from matchwork_plugins import Distances, Oracle


def manhattan(some, others):
    gaps = (np.array(some[name])[:, None] != np.array(others[name]) for name in some)
    return sum(gaps) + np.abs(
        some.select_dtypes(float).sum(axis=1).values[:, None] - others.select_dtypes(float).sum(axis=1).values
    )


COMPONENTS = [
    *("mahalanobis", "inverse_variance", "euclidean", "quadratic_form([[2, 1], [1, 1]])", "score(p)"),
    *(
        "propensity",
        "propensity(probit, index)",
        "flexible_propensity",
        "nearest(auto, propensity)",
        "flexible",
    ),
    *(
        "nearest",
        "nearest(3, inverse_variance, exact=s, caliper=1)",
        "nearest(2, euclidean, caliper={c: 0.25})",
    ),
    "nearest(2, propensity, caliper=standard)",
    *("optimal", "optimal(2, exact=s, caliper=1, solver=compiled)", "optimal(2, score(p))"),
    *("greedy", "greedy(2, score(p), caliper=0.1, order=random)"),
    *("ipw", "ipw(score(p), normalised=False)", "subclass(3, score(p))", "none"),
    *("rank_mahalanobis", "gower", Distances(manhattan), "nearest(metric=gower, anti_exact=a, trim=common)"),
    *(
        "full",
        "full(propensity, min_controls=1, max_controls=3)",
        "optimal(fine_balance=a)",
        "greedy(1, gower)",
    ),
    *("kernel", "entropy", "overlap", "cardinality(0.2)", "ato", "m_estimation"),
    *(
        "risk_ratio",
        "odds_ratio(targets=both)",
        "quantile([0.3, 0.5])",
        "hazard_ratio(event)",
        "rmst(event, 1)",
        "risk(event, 1, censoring=covariates)",
        "rate_ratio(p)",
    ),
    *("influence", "conditional"),
    *("constant", "linear", "linear([a, b], arm)", "series", "series(2)", "spline"),
    Oracle(lambda x, w: w + (x.x0 == 0)),
    *(
        "att",
        "ate",
        "atc",
        "regression('treated * a')",
        "regression(treated, binomial)",
        "regression(a, poisson)",
    ),
    *("abadie_imbens", "abadie_imbens(variance=conditional, homoskedastic=True)", "abadie_imbens_2016"),
    *("sandwich", "cluster", "matched_bootstrap(30)", "weighted_bootstrap(30, mammen)"),
    *("potential_errors(20)", "naive_bootstrap(12)", "doubly_robust"),
    *("score_adjusted", "ensemble(1)", "ensemble_propensity(1)", "ipw(cap=auto)"),
]
EXAMPLES = 400 if IS_THOROUGH else 8


def name_of(component):
    return str(component).split("<")[0]


def first_of_each_class():
    first = {}
    for component in COMPONENTS:
        first.setdefault(type(checks_for(component)[0].component), component)
    return list(first.values())


@pytest.mark.parametrize("component", first_of_each_class(), ids=name_of)
def test_invariants_on_a_few_samples(component):
    results = brief_checks(component)
    assert results[0] == "passed"
    assert results.count("passed") >= 4


@pytest.mark.long
@pytest.mark.parametrize("component", COMPONENTS, ids=name_of)
def test_invariants(component):
    results = [check() for check in checks_for(component, examples=EXAMPLES)]
    assert results[0] == "passed"
    assert results.count("passed") >= 4


def test_no_built_in_is_left_out():
    checked = {
        type(check.component) for component in first_of_each_class() for check in checks_for(component)
    }
    assert {
        entry.factory for entry in registry().entries if entry.built_in and entry.kind != "study"
    } <= checked


@pytest.mark.long
@pytest.mark.parametrize(
    "spec",
    [
        *(
            "abadie_imbens",
            "abadie_imbens_2016",
            "sandwich",
            "cluster",
            "doubly_robust",
            "weighted_bootstrap(None)",
        ),
        *(
            "mahalanobis",
            "propensity",
            "nearest",
            "greedy",
            "ipw(score(p))",
            "linear",
            "spline",
            "att",
            "ate",
        ),
    ],
)
def test_the_statistical_tier(spec):
    """benchmarks/harness.py has the slower components, their options, and more seeds."""
    quick = len(checks_for(spec))
    checks = checks_for(spec, statistical=True)[quick:]
    assert any([check._run(check.component, 0, int).passed for check in checks])  # noqa: C419 (all must run)


@given(strategies.samples(), strategies.designs("greedy", targets="control"), strategies.fits(estimand="ate"))
def test_the_strategies_give_what_was_asked(sample, design, fit):
    assert 0 < sample.treated.sum() < len(sample)
    assert (design.scheme, design.sample.treated[design.is_target].any()) == ("disjoint", False)
    assert fit.terms == ("ate",)
    assert np.isfinite(fit.estimate).all()
