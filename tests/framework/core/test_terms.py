"""Terms with their own null and scale, and estimates that are no sum over units."""

import attrs
import numpy as np
import pytest
import statsmodels.api as sm

import matchwork as mw
from helpers import easy_study, run
from matchwork.testing import checks_for

DATA = easy_study().assign(y=lambda data: data.y > 0.8)


@attrs.frozen
class RiskRatio:
    scale: object = "log"
    null: object = None
    targets = "treated"
    takes_outcome_model = False

    def fit(self, design, outcome, model, rng):
        shares = np.column_stack([design.as_target, design.usage]) / design.as_target.sum()
        means = outcome @ shares
        ratio = means[0] / means[1]
        influence = ratio * (shares * (outcome[:, None] / np.where(means, means, 1) - 1)) @ [[1], [-1]]
        return mw.Fit(
            design,
            outcome,
            ("ratio",),
            [ratio],
            linearise=lambda: influence,
            scale=self.scale,
            null=self.null,
        )


class MedianGap:
    targets = "treated"
    takes_outcome_model = False
    traits = ("equivariant",)

    def fit(self, design, outcome, model, rng):
        weights = design.as_target, design.usage
        one, other = (np.quantile(outcome, 0.5, weights=w, method="inverted_cdf") for w in weights)
        return mw.Fit(design, outcome, ("median",), [one - other])


@pytest.mark.parametrize("null", [None, 1.8])
def test_a_ratio_is_tested_on_the_log_scale_as_by_a_poisson_regression(null):
    result = run(DATA, matcher="none", estimand=RiskRatio(null=null))
    theirs = sm.GLM(1.0 * DATA.y, sm.add_constant(DATA.w), sm.families.Poisson()).fit(cov_type="HC0")
    assert [result.ci_low.item(), result.ci_high.item()] == pytest.approx(
        list(np.exp(theirs.conf_int().loc["w"]))
    )
    assert result.p_value.item() == pytest.approx(
        float(theirs.t_test(([0, 1], np.log(null or 1))).pvalue), rel=1e-4
    )
    assert ("Tested against", f"{null or 1}") in mw.summary(result).facts


@pytest.mark.parametrize("scale", ["log", "identity"])
@pytest.mark.parametrize("interval", ["normal", "equal_tailed", "symmetric"])
def test_an_interval_excludes_the_null_just_when_the_test_rejects(scale, interval):
    options = {"matcher": "greedy", "inference": f"matched_bootstrap(199, interval={interval})"}
    first = run(DATA, estimand=RiskRatio(scale), **options)
    for limit, outwards in ((first.ci_low.item(), -1e-6), (first.ci_high.item(), 1e-6)):
        outside, inside = (
            run(DATA, estimand=RiskRatio(scale, limit + step), **options) for step in (outwards, -outwards)
        )
        assert outside.p_value.item() <= 0.05 < inside.p_value.item()


def test_a_ratio_of_zero_has_no_interval_and_is_not_valid():
    result = run(DATA.assign(y=DATA.y & (DATA.w == 0)), matcher="none", estimand=RiskRatio())
    assert (result.estimate.item(), result.validity.item()) == (0, "caveat")
    assert np.isnan([result.ci_low.item(), result.p_value.item()]).all()


@pytest.mark.parametrize("estimand", [RiskRatio("logit"), RiskRatio(("log", "log")), RiskRatio(null=0)])
def test_a_bad_scale_or_null_is_refused(estimand):
    with pytest.raises(mw.PluginError, match="scale"):
        run(DATA, matcher="none", estimand=estimand)


def test_an_estimand_needs_no_contributions(tmp_path):
    data = easy_study(301)
    result = run(data, matcher="none", estimand=MedianGap(), inference="naive_bootstrap(50)")
    medians = data.groupby("w").y.quantile(0.5, interpolation="lower")
    assert result.estimate.item() == pytest.approx(medians[1] - medians[0])
    assert "contribution" not in result
    mw.save(result, tmp_path / "median.nc")
    assert mw.load(tmp_path / "median.nc").identical(result)
    forced = run(data, estimand=MedianGap(), inference="weighted_bootstrap", allow_invalid=True)
    assert np.isnan(forced.std_error.item())
    assert "passed" in {check() for check in checks_for(MedianGap(), examples=10)}
