"""Each design with no options, on a wide and untidy table, through every function that takes a design."""

import numpy as np
import pytest

import matchwork as mw
from helpers import long


@pytest.mark.parametrize(
    "matcher",
    [
        "entropy",
        *map(long, ("full", "kernel", "overlap", "cardinality(time_limit=5)", "ipw(trim=crump)")),
        long("nearest(metric=gower, caliper=standard)"),
        long("optimal(metric=rank_mahalanobis, fine_balance=[cat1, sex])"),
    ],
)
def test_the_catheter_study(catheter, tmp_path, matcher):
    table, roles = catheter
    table = table[::3] if matcher.startswith(("optimal", "cardinality")) else table
    design = mw.match(
        table, **{name: roles[name] for name in ("treatment", "treated", "covariates")}, matcher=matcher
    )
    inference = {"kernel": "naive_bootstrap(10)", "ipw(trim=crump)": "m_estimation"}.get(matcher, "auto")
    # With so few controls to spare, pairs alone leave bias.
    model = "linear" if matcher.startswith("optimal") else "auto"
    result = mw.estimate(design, outcome=roles["outcome"], outcome_model=model, inference=inference)
    # Adjusted analyses of these data find a risk about 0.055 higher.
    assert abs(result.estimate.item() - 0.055) < 3.5 * result.std_error.item()
    assert 0.005 < result.std_error.item() < 0.04
    before, after = np.abs(mw.balance(design).normalised_difference).mean("covariate").values
    assert after < before
    rows = mw.matched_data(design)
    assert rows.weight.sum() == pytest.approx(2 * design.as_target.sum())
    if matcher in ("full", "kernel"):
        assert mw.pairs(design).weight.sum() == pytest.approx(design.is_target.sum())
    mw.save(result, tmp_path / "result.nc")
    assert mw.load(tmp_path / "result.nc").identical(result)
    mw.report(design, result, tmp_path / "report.html")
    assert matcher.partition("(")[0] in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("name", ["full", "kernel", "entropy"])
def test_an_installed_plugin_keeps_a_name_that_is_now_built_in(install, table, name):
    source = f"""
        import matchwork, matchwork_plugins

        class Mine:
            def match(self, problem, rng):
                return matchwork_plugins.Nearest(3).match(problem, rng)

        @matchwork.hookimpl
        def matchwork_matchers():
            return {{{name!r}: Mine}}
    """
    install("older_plugin", source)
    roles = {"outcome": "y", "treatment": "w", "covariates": ["x", "z"], "inference": []}
    with pytest.warns(mw.MatchworkWarning, match=f"matchwork.{name}"):
        theirs = mw.estimate(table, **roles, matcher=name).estimate.item()
    assert theirs == mw.estimate(table, **roles, matcher="nearest(3)").estimate.item()
    assert theirs != mw.estimate(table, **roles, matcher=f"matchwork.{name}").estimate.item()
