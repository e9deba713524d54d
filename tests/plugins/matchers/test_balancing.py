"""Entropy, overlap and cardinality designs, and their M-estimation errors, against Stata, WeightIt and MatchIt."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import matchwork as mw
from helpers import easy_study, fit_of, matched, numbers, run, tied_tables

ESTIMANDS = st.sampled_from(["att", "atc", "ate"])


def gaps(design):
    x, treated = design.sample.covariates, design.sample.treated
    one, other = (np.average(x[own], axis=0, weights=design.weight[own]) for own in (treated, ~treated))
    return (one - other) / np.where(np.ptp(x, axis=0), np.ptp(x, axis=0), 1)


@pytest.mark.invariant("entropy.1")
@given(tied_tables(controls=(2, 60)), ESTIMANDS)
def test_entropy_balances_exactly_whenever_any_weights_can(data, estimand):
    x, w = data.filter(like="x").assign(one=1).to_numpy(), data.w.to_numpy()
    arms = {"att": [0], "atc": [1], "ate": [0, 1]}[estimand]
    goal = x[w != arms[0]].mean(axis=0) if len(arms) == 1 else x.mean(axis=0)
    if not all(linprog(0 * w[w == arm], A_eq=x[w == arm].T, b_eq=goal).success for arm in arms):
        with pytest.raises(mw.DataError, match=r"No weights on the .* means of 'x"):
            matched(data, matcher="entropy", estimand=estimand)
        return
    design = matched(data, matcher="entropy", estimand=estimand)
    assert gaps(design) == pytest.approx(0, abs=1e-7)
    assert design.weight.min() >= -1e-12
    assert np.isfinite(run(design).estimate).all()


def test_infeasible_balance_names_only_the_covariates_at_fault():
    data = easy_study(600).assign(x2=np.random.default_rng(1).normal(size=600))
    with pytest.raises(mw.DataError, match=r"means of 'x1'\. "):
        matched(data.assign(x1=data.x1 + 3 * data.w), matcher="entropy")
    # Each is within the controls' range, but their difference is not.
    with pytest.raises(mw.DataError, match=r"means of 'x0', 'x2'\. "):
        matched(data.assign(x2=data.x0 + 0.05 * data.x2 + 0.5 * data.w), matcher="entropy")


@pytest.mark.invariant("overlap.1")
@given(tied_tables(treated=(8, 20), controls=(8, 40)), st.sampled_from(["att", "atc", "ate", "ato"]))
def test_overlap_weights_balance_exactly_and_give_the_ato(data, estimand):
    try:
        design = matched(data, matcher="overlap", estimand=estimand)
    except mw.SeparationError:
        return
    weight = np.abs(data.w - design.space.score)
    means = (weight * data.y).groupby(data.w).sum() / weight.groupby(data.w).sum()
    assert gaps(design) == pytest.approx(0, abs=1e-7)
    assert run(design, inference=[]).estimate.sel(term="ato") == pytest.approx(means[1] - means[0])


def test_ato_brings_its_own_matcher_and_refuses_another(table, command, tmp_path):
    assert numbers(run(table, estimand="ato")) == pytest.approx(numbers(run(table, matcher="overlap")))
    table.to_csv(tmp_path / "a.csv")
    roles = ("--outcome", "y", "--treatment", "w", "--covariates", "x,z")
    assert "M-estimation" in command("estimate", tmp_path / "a.csv", *roles, "--estimand", "ato")[1]
    with pytest.raises(mw.SpecError, match="matcher='overlap'"):
        run(table, estimand="ato", matcher="nearest")


@pytest.mark.parametrize(
    ("matcher", "estimand", "expected"),
    [
        ("ipw", "att", [1214.071221, 798.1546271, 824.0517114]),
        ("ipw", "ate", [224.6763083, 876.1931855, 909.4776682]),
        ("overlap", "ato", [1242.200631, 738.7490394, 775.0972999]),
        ("overlap(tilt=matching)", "ate", [1119.521189, 758.4525243, 772.5822907]),
        ("entropy", "att", [1273.261814, 789.7448, 824.3867]),
        ("entropy", "ate", [951.671333, 1233.938737, 1475.8245]),
    ],
)
def test_weightit(lalonde, matcher, estimand, expected):
    data, roles = lalonde
    options = {"matcher": matcher, "estimand": estimand, "inference": ["m_estimation", "sandwich"]}
    assert numbers(mw.estimate(data, outcome="re78", **roles, **options)) == pytest.approx(expected, rel=2e-6)


def test_weightit_with_an_adjusted_outcome(lalonde, peer_data):
    """Its contrast holds the covariates fixed, as the coefficient of a regression centred at their means does."""
    data, roles = lalonde
    for table, treatment, outcome, covariates, matcher, targets, expected in (
        (data, "treat", "re78", roles["covariates"], "entropy", "treated", [1273.261814]),
        (
            peer_data("weightit_effects"),
            "A",
            "Y_C",
            [f"X{n}" for n in range(1, 10)],
            "ipw",
            "both",
            [1.956431738, 0.345755633],
        ),
    ):
        x = pd.get_dummies(table[covariates], drop_first=True).astype(float)
        centred = (x - x[(table[treatment] == 1) | (targets == "both")].mean()).add_prefix("c_")
        estimand = f"regression('{treatment} * ({' + '.join(centred)})', targets={targets})"
        options = {"outcome": outcome, "treatment": treatment, "covariates": covariates, "matcher": matcher}
        result = mw.estimate(table.join(centred), **options, estimand=estimand, inference="m_estimation")
        assert numbers(result.sel(term=[treatment]))[: len(expected)] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("estimand", "matcher", "model", "expected", "digits"),
    [
        ("ato", "overlap({})", "none", [0.1791293417, 0.01560927801], 1e-8),
        ("ato", "overlap({})", "linear(fit_on=arm)", [0.180004, 0.015646], 1e-6),
        ("ate", "ipw({})", "linear(fit_on=arm)", [0.186079, 0.019842], 1e-6),
    ],
)
def test_psweight(peer_data, estimand, matcher, model, expected, digits):
    data = peer_data("ncds").eval("both_pa = paed_u * agepa").eval("both_ma = maed_u * agema")
    factors = ["scht", "qmab", "qmab2", "qvab", "qvab2"]
    covariates = [
        *factors,
        "white",
        "maemp",
        "paed_u",
        "maed_u",
        "agepa",
        "agema",
        "sib_u",
        "both_pa",
        "both_ma",
    ]
    options = {
        "estimand": estimand,
        "matcher": matcher.format(""),
        "outcome_model": model,
        "inference": "m_estimation",
    }
    result = mw.estimate(
        data.astype(dict.fromkeys(factors, "category")),
        outcome="wage",
        treatment="Dany",
        covariates=covariates,
        **options,
    )
    assert numbers(result) == pytest.approx(expected, abs=digits)


@pytest.mark.invariant("m_estimation.1")
@pytest.mark.parametrize(
    ("matcher", "model", "estimand", "expected"),
    [
        ("none", "linear", "ate", [-239.63921146434, 23.82402100183]),
        ("none", "linear", "att", [-223.30165083857, 22.742195167601]),
        ("ipw({})", "none", "ate", [-230.68863779526, 25.815243801554]),
        ("ipw({})", "none", "att", [-225.17726054799, 23.664582726945]),
        ("ipw({})", "linear", "ate", [-229.96707793513, 26.626675723594]),
        ("ipw({})", "linear", "att", [-223.54526198669, 23.79401566757]),
        ("ipw({}, normalised=False)", "linear(fit_on=arm)", "ate", [-230.98920111258, 26.210564625435]),
    ],
)
def test_teffects(cattaneo, matcher, model, estimand, expected):
    score = "propensity(probit, formula='mmarried + mage + I(mage**2) + fbaby + medu')"
    roles = {
        "outcome": "bweight",
        "treatment": "mbsmoke",
        "covariates": ["prenatal1", "mmarried", "mage", "fbaby"],
    }
    options = {"matcher": matcher.format(score), "outcome_model": model, "estimand": estimand}
    result = mw.estimate(cattaneo, **roles, **options, inference="m_estimation")
    assert numbers(result) == pytest.approx(expected, rel=1e-6)


@pytest.mark.invariant("m_estimation.2")
@pytest.mark.parametrize(
    ("matcher", "estimand", "model"),
    list(product(["entropy", "overlap", "ipw"], ["atc", "ate"], ["none", "linear"])),
)
def test_the_stacked_influence_is_that_of_one_more_copy_of_a_unit(matcher, estimand, model):
    data = easy_study(3000).assign(y=lambda data: data.y + 3 * data.x0**2)
    fit, everyone = (
        fit_of(matched(data, matcher=matcher, estimand=estimand), data.y, estimand, model),
        np.arange(3000),
    )
    moved = [
        fit.resample(np.append(everyone, unit), None).estimate
        - fit.resample(np.delete(everyone, unit), None).estimate
        for unit in range(6)
    ]
    assert np.array(moved) / 2 == pytest.approx(fit.stacked_influence[:6], rel=1e-3, abs=1e-7)


@pytest.mark.parametrize(
    ("estimand", "ratio", "kept"),
    [("att", 1, [185, 185]), ("att", None, [336, 185]), ("ate", None, [412, 90])],
)
def test_the_subsets_of_matchit(lalonde, estimand, ratio, kept):
    options = {"estimand": estimand, "matcher": f"cardinality(0.1, {ratio}, time_limit=600)"}
    design = mw.match(lalonde[0], treatment="treat", covariates=["age", "educ", "re74"], **options)
    assert mw.matched_data(design).groupby("treat").size().tolist() == kept
    assert design.details["gap"] == 0


@pytest.mark.invariant("cardinality.1")
@given(
    tied_tables(treated=(3, 5), controls=(3, 7)), st.sampled_from([1, 2, None]), st.sampled_from([0.11, 0.47])
)
def test_cardinality_finds_the_largest_balanced_subset(data, ratio, tolerance):
    x, w = (
        data.filter(like="x").to_numpy() + np.arange(len(data))[:, None] % 2 * 0.013,
        data.w.to_numpy() == 1,
    )
    data[data.filter(like="x").columns] = x
    if not (x[w].std(axis=0) > 1e-9).all():
        return
    subsets = np.array(list(product([False, True], repeat=len(w))))
    treated, controls = (subsets[:, own].sum(axis=1) for own in (w, ~w))
    means = [
        subsets[:, own] @ x[own] / count.clip(1)[:, None] for own, count in ((w, treated), (~w, controls))
    ]
    is_balanced = (np.abs(means[0] - means[1]) <= tolerance * x[w].std(axis=0, ddof=1)).all(axis=1)
    best = controls[is_balanced & (treated == w.sum() if ratio is None else controls == ratio * treated)].max(
        initial=0
    )
    if not best:
        with pytest.raises(mw.DataError, match=r"No subset .* exists"):
            matched(data, matcher=f"cardinality({tolerance}, {ratio})")
        return
    is_in = matched(data, matcher=f"cardinality({tolerance}, {ratio})").weight > 0
    assert (is_in[~w].sum(), is_balanced[(subsets == is_in).all(axis=1)].item()) == (best, True)


def test_at_its_time_limit_cardinality_reports_its_gap_or_that_it_found_nothing(catheter):
    table, roles = catheter
    with pytest.raises(mw.DataError, match="Raise time_limit"):
        mw.estimate(table, **roles, matcher="cardinality(time_limit=1e-6)")
