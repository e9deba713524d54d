"""Balance and sensitivity for each subgroup and contrast."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import matchwork as mw
from helpers import matched, run

pytestmark = pytest.mark.filterwarnings("ignore::matchwork.MatchworkWarning")
ARMS = {"treatment": "arm", "reference": "a"}


@pytest.fixture(scope="module")
def data():
    """The treated have a higher x among the women, and a lower one among the men. Arm b is the smallest."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=400), "z": rng.normal(size=400), "sex": ["f", "m"] * 200})
    frame["w"] = frame.x * np.where(frame.sex == "f", 1, -1) + rng.logistic(size=400) > 1.2
    frame["arm"] = rng.choice(["a", "b", "c"], 400, p=[0.45, 0.12, 0.43])
    frame["s"] = rng.uniform(0.5, 2, 400)
    return frame.assign(y=frame.x + frame.w + (frame.arm == "b") + rng.normal(size=400))


@pytest.mark.parametrize("matcher", ["nearest(metric=propensity, caliper=0.01)", "ipw(trim=0.1)", "entropy"])
def test_a_subgroup_has_the_balance_of_its_own_design(data, matcher):
    options = {"denominator": "matchit", "columns": "s"}
    found = mw.balance(matched(data, by="sex", matcher=matcher), **options)
    for sex, rows in data.groupby("sex"):
        design = matched(rows, matcher=matcher)
        own, part = mw.balance(design, **options), found.sel(comparison=f"sex={sex}")
        for name in own.drop_dims("dropped"):
            xr.testing.assert_allclose(part[name].drop_vars("comparison"), own[name])
        assert part["unmatched_targets"] == design.unmatched.sum()
        assert mw.summary(part).rows[1:] == mw.summary(own).rows


@pytest.mark.parametrize(
    "options",
    [{}, {"treated": "b", "matcher": "optimal"}, {"matcher": "overlap"}, {"matcher": "ipw", "weights": "s"}],
)
def test_a_contrast_has_the_weighted_means_of_the_matched_rows(data, options):
    design = matched(data, **ARMS, by="sex", **options)
    found, rows = mw.balance(design).sel(covariate="x"), mw.matched_data(design)
    sums = rows.assign(x=rows.x * rows.weight).groupby(["sex", "arm"])[["x", "weight"]].sum()
    means = sums.x / sums.weight
    for sex in "fm":
        for arm in "bc":
            part = found.sel(comparison=f"{arm} vs a | sex={sex}")
            assert part["mean"].sel(sample="after").values == pytest.approx(means[sex][[arm, "a"]].values)
            assert part["arm_name"].values.tolist() == [arm, "a"]
    assert not found["unmatched_targets"].any()


def test_reuse_and_overlap_of_a_contrast_concern_all_the_targets(data):
    design = matched(data, **ARMS, treated="c")
    found = mw.balance(design).sel(comparison="b vs a", covariate="x")
    uses = mw.pairs(design)["match"].value_counts()
    reused = data.arm[uses.index[uses > 1]].value_counts()
    assert found["reused_units"].values.tolist() == [reused["b"], reused["a"]]
    a, b, c = (rows for _, rows in data.x.groupby(data.arm))
    is_inside = c.between(a.min(), a.max()) & c.between(b.min(), b.max())
    assert found["outside_range"].item() == pytest.approx(1 - is_inside.mean())


def test_they_save_load_and_print(data, tmp_path):
    design = matched(data, **ARMS, by="sex", treated="b", matcher="greedy")
    for found in (mw.balance(design), mw.sensitivity(run(design))):
        mw.save(found, tmp_path / "found.nc")
        loaded = mw.load(tmp_path / "found.nc")
        assert loaded.identical(found)
        assert str(mw.summary(loaded)) == str(mw.summary(found))
        headings = [row[0] for row in mw.summary(loaded).rows if not row[1]]
        assert headings == [f"{arm} vs a | sex={sex}" for sex in "fm" for arm in "bc"]


@pytest.mark.invariant("sensitivity.3")
@pytest.mark.parametrize("matcher", ["optimal(metric=euclidean)", "full(metric=euclidean)"])
def test_a_subgroup_has_the_bounds_of_its_own_result(data, matcher):
    found = mw.sensitivity(run(data, by="sex", matcher=matcher), gamma=[1, 2])
    for sex, rows in data.groupby("sex"):
        own = mw.sensitivity(run(rows, matcher=matcher), gamma=[1, 2])
        part = found.sel(comparison=f"sex={sex}")
        xr.testing.assert_allclose(part[list(own)].drop_vars("comparison"), own)
        assert mw.summary(part).facts[0][1] == mw.summary(own).facts[0][1]


def test_a_contrast_is_tested_on_the_members_of_its_two_arms(data):
    design = matched(data, **ARMS, treated="b", matcher="optimal")
    found = mw.sensitivity(run(design), gamma=[1])
    sets = mw.matched_data(design).pivot(index="matched_set", columns="arm", values="y")
    for arm in "bc":
        expected = stats.wilcoxon(sets[arm], sets["a"], method="approx").pvalue
        assert found["p_upper"].sel(comparison=f"{arm} vs a").item() == pytest.approx(expected)


def test_a_contrast_with_no_lone_unit_has_no_bounds(data):
    result = run(data, **ARMS, treated="b", matcher="optimal(2)")
    with pytest.warns(mw.MatchworkWarning, match="c vs a has no bounds"):
        found = mw.sensitivity(result, gamma=[1])
    assert found["critical_gamma"].isnull().values.tolist() == [False, True]
    assert "c vs a has no bounds" in str(mw.summary(found))
    with pytest.raises(mw.DataError, match="several of both"):
        mw.sensitivity(result.sel(term=["c vs a"]))


def test_shared_matches_and_unknown_subgroups_are_refused(data):
    with pytest.raises(mw.SpecError, match="share no unit"):
        mw.sensitivity(run(data, **ARMS, matcher="full"))
    with pytest.raises(mw.SpecError, match="earlier release"):
        mw.sensitivity(run(data, by="sex", matcher="optimal").drop_vars("unit_subgroup"))


def test_the_commands_give_each_comparison(data, command, tmp_path):
    data.to_csv(tmp_path / "a.csv")
    roles = (tmp_path / "a.csv", "--treatment", "arm", "--reference", "a", "--covariates", "x,z")
    files = ("--plot", tmp_path / "love.png", "--table-one", tmp_path / "one.txt")
    printed = json.loads(command("balance", *roles, *files, "--format", "json")[1])
    assert printed["mean"]["c vs a"]["x"]["before"]["treated"] == pytest.approx(
        data.x[data.arm == "c"].mean()
    )
    assert "SMD" in (tmp_path / "one.txt").read_text()
    assert (tmp_path / "love.png").stat().st_size
    options = ("--outcome", "y", "--treated", "b", "--matcher", "greedy", "--sensitivity", "--format", "json")
    printed = json.loads(command("estimate", *roles, *options)[1])
    assert printed["sensitivity"]["comparison"] == printed["contrast"] == ["b vs a", "c vs a"]
