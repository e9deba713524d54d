"""A score that survives quasi-separation."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st

import matchwork as mw
import oracles
from helpers import details, easy_study, matched, numbers, run
from matchwork_plugins._numerics.separation import limits

SCORE = "nearest(metric=propensity)"
DATA = easy_study(300).assign(x_site=lambda table: np.array(["a", "b", "c"])[table.index % 3])
TREATED, CONTROLS = (DATA.index[DATA.w == arm] for arm in (1, 0))


def with_level(units):
    return DATA.assign(x_site=DATA.x_site.mask(DATA.index.isin(units), "rare"))


def note_on_separation(result):
    (note,) = (note for note in json.loads(result.record)["notes"] if "predicted perfectly" in note)
    return note


@pytest.mark.invariant("propensity.2")
@given(st.integers(0, 2**32 - 1), st.integers(4, 40), st.integers(1, 7), st.sampled_from([2, 3, 50]))
def test_the_separated_units_are_those_of_a_linear_program(seed, size, width, values):
    rng = np.random.default_rng(seed)
    x = rng.integers(values, size=(size, width)) * (rng.random((size, width)) < rng.uniform(0.1, 1, width))
    z, w = np.column_stack([np.ones(size), x]), rng.random(size) < 0.4
    expected = oracles.separated(z, w)
    assert (limits(z, 1.0 * w, np.ones(size, dtype=bool)) == expected * (2 * w - 1)).all()
    if 0 < w[~expected].sum() < (~expected).sum():
        score = matched(pd.DataFrame(x).add_prefix("x").assign(w=w), matcher=SCORE).space.score
        assert (score[expected] == w[expected]).all()
        assert (w - score) @ z == pytest.approx(0, abs=1e-6)


@pytest.mark.invariant("propensity.4")
@pytest.mark.parametrize(
    ("units", "estimand"), [(CONTROLS[:1], "att"), (TREATED[:2], "att"), (CONTROLS[:3], "ate")]
)
@pytest.mark.parametrize(
    ("matcher", "model", "inference"),
    [
        (SCORE, "none", "potential_errors(20)"),
        ("nearest(2, propensity(probit, index), caliper=standard)", "linear", "abadie_imbens_2016"),
        ("nearest(metric=propensity(formula='x0 + x1 + x_site'))", "none", "abadie_imbens_2016"),
        ("ipw", "linear", "naive_bootstrap(10)"),
        ("subclass", "none", "potential_errors(10)"),
    ],
)
def test_the_result_is_that_of_the_table_without_the_separated_rows(
    units, estimand, matcher, model, inference
):
    options = {"estimand": estimand, "matcher": matcher, "outcome_model": model, "inference": inference}
    whole, without = run(with_level(units), **options), run(DATA.drop(units), **options)
    assert numbers(whole) == pytest.approx(numbers(without))
    assert whole.contribution.drop_sel(unit=units).values == pytest.approx(without.contribution.values)
    assert "by 'x_site=rare'" in note_on_separation(whole)
    apart = whole.sel(unit=units)
    assert (apart.propensity_score == apart.treated).all()
    assert (apart.outcome == DATA.y[units].values).all()
    assert not apart.weight.any()
    listed = whole.dropped[whole.dropped_reason == "the score predicts its arm perfectly"].values
    assert list(listed) == ([] if len(units) == 1 else list(units))
    assert ("matched population" in whole.record) >= (len(units) > 1)


def test_a_design_with_separated_units_serves_every_function(tmp_path):
    design = matched(with_level(TREATED[:2]), matcher="optimal(metric=propensity)")
    result = run(design, estimand="regression('w + p')")
    assert set(mw.pairs(result).unit) == set(TREATED[2:])
    assert len(mw.matched_data(design)) == 2 * len(TREATED[2:])
    assert mw.balance(design).units.sel(sample="before").sum() == len(DATA)
    assert mw.tie_spread(design, outcome="y", seeds=2).estimate.notnull().all()
    mw.report(design, result, tmp_path / "report.html")
    assert "predicted perfectly" in (tmp_path / "report.html").read_text()


def combination(data):
    """x0 + x1 - x_sum is zero except for four treated units, and no single column shows that."""
    return data.assign(x_sum=data.x0 + data.x1 + 0.1 * data.index.isin(TREATED[:4]), x_noise=data.p**9)


@pytest.mark.invariant("propensity.2")
@pytest.mark.parametrize(
    ("change", "names"),
    [
        (lambda data: data.assign(x_flag=data.index.isin(TREATED[:5])), "'x_flag'."),
        (lambda data: data.assign(x_count=-1.0 * data.index * data.index.isin(CONTROLS[1:4])), "'x_count'."),
        (combination, "'x0', 'x1', 'x_sum'."),
        (lambda _: combination(with_level(CONTROLS[:1])), "'x_site=rare', 'x0', 'x1', 'x_sum'."),
    ],
)
def test_the_note_names_the_columns_at_fault(change, names):
    assert f"by {names}" in note_on_separation(run(change(DATA), matcher=SCORE, inference=[]))


@pytest.mark.invariant("propensity.2")
@pytest.mark.parametrize("link", ["logit", "probit"])
def test_complete_separation_is_an_error(link):
    for changed, culprit in [
        (DATA.assign(x0=DATA.w + DATA.x0 / 100), "by 'x0',"),
        (DATA.assign(w=DATA.x0 > DATA.x1), "by 'x0', 'x1', so"),
        (DATA.assign(w=DATA.x_site == "c"), "by 'x_site=c',"),
    ]:
        with pytest.raises(mw.SeparationError, match=culprit):
            matched(changed, matcher=f"nearest(metric=propensity({link}))")


@pytest.mark.invariant("propensity.2")
@pytest.mark.parametrize("size", [1e4, 1e9, 1e15, 1e60])
@pytest.mark.parametrize("link", ["logit", "probit"])
@pytest.mark.parametrize("has_rare_level", [False, True])
def test_a_far_outlier_is_not_separation(size, link, has_rare_level):
    """Where it agrees with the slope it adds nothing to the fit. Where it does not, it holds the slope at zero."""
    data = (with_level(CONTROLS[1:2]) if has_rare_level else DATA).assign(x0=DATA.x0 + 0.5 * DATA.w)
    rest = data.drop(CONTROLS[: 1 + has_rare_level])
    for sign, columns in ((-1, ["x0", "x1", "x_site"]), (1, ["x1", "x_site"])):
        data.loc[CONTROLS[0], "x0"] = sign * size
        space = matched(data, matcher=f"nearest(metric=propensity({link}))").space
        z = sm.add_constant(pd.get_dummies(rest[columns], drop_first=True, dtype=float))
        expected = getattr(sm, link.title())(rest.w, z).fit(disp=False, tol=1e-12).predict()
        assert space.score[rest.index] == pytest.approx(expected, abs=1e-7 + (sign > 0) * 50 / size)
        assert (0 if space.excluded is None else space.excluded.sum()) == has_rare_level


@pytest.mark.invariant("naive_bootstrap.2")
@pytest.mark.parametrize("inference", ["naive_bootstrap(100)", "potential_errors(100)"])
@pytest.mark.parametrize("matcher", ["ipw", "subclass"])
def test_no_draw_is_lost_to_a_rare_category_and_complete_separation_is_counted(matcher, inference):
    rare = run(with_level([*TREATED[:2], *CONTROLS[:2]]), matcher=matcher, inference=inference)
    assert rare.sizes["draw"] == 100
    nearly = pd.DataFrame({"x": np.arange(40), "y": DATA.y[:40]}).assign(w=lambda t: (t.x > 21) | (t.x == 19))
    with pytest.warns(mw.MatchworkWarning, match=r"discarded: \d+ separated"):
        result = run(nearly, matcher=matcher, inference=inference)
    assert 10 < details(result)["separated"] <= 100 - result.sizes["draw"]


@pytest.mark.long
def test_every_competition_data_set_gets_a_score(competition):
    for table, covariates, _ in competition:
        design = mw.match(table, treatment="w", covariates=covariates, matcher=SCORE)
        z = pd.get_dummies(table[covariates], dtype=float).to_numpy()
        assert (table.w - design.space.score) @ (z / z.std(axis=0)) == pytest.approx(0, abs=1e-5)


def test_no_draw_is_lost_on_the_catheter_data(catheter):
    table, roles = catheter
    result = mw.estimate(table, **roles, matcher=SCORE, inference="potential_errors(100)")
    assert result.sizes["draw"] == 100
