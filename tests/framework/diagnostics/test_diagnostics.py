import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import matchwork as mw
from helpers import REFERENCE, matched, run


@pytest.mark.parametrize("case", ["att", "att_replaced", "att_caliper", "atc_replaced"])
def test_balance_agrees_with_matchit_on_its_matches(case):
    data = pd.read_csv(REFERENCE / "matching_data.csv")
    data["g"] = ((data.a + data.stratum) % 3).map(dict(enumerate("abc")))
    pairs, theirs = (pd.read_csv(REFERENCE / f"matchit_{name}.csv") for name in ("pairs", "balance"))
    pairs, theirs = pairs[pairs["case"] == case], theirs[theirs["case"] == case]

    class Replay:
        metric = "propensity"

        def match(self, problem, rng):
            return mw.Design(
                problem,
                mw.Links.from_pairs(len(data), pairs["unit"] - 1, pairs["match"] - 1),
                "with_replacement",
            )

    design = matched(data, covariates=["a", "b", "c", "g"], estimand=case[:3], matcher=Replay())
    balance = mw.balance(design, denominator="matchit")
    for sample, rows in theirs.groupby("sample"):
        ours = balance.sel(sample=sample)
        assert len(rows) == ours.sizes["covariate"] == 7
        assert ours["mean"].values == pytest.approx(rows[["treated", "control"]].values, abs=1e-8)
        for name, column in (("normalised_difference", "difference"), ("variance_ratio", "ratio")):
            assert ours[name].values == pytest.approx(rows[column].values, abs=1e-7, nan_ok=True)
        assert ours.ks_distance.values == pytest.approx(rows.ks.values, abs=1e-8)
        assert ours.effective_sample_size.values == pytest.approx(
            rows[["size_treated", "size_control"]].values[0]
        )


def test_balance_gives_the_papers_tables_1_and_3():
    design = mw.match(
        mw.datasets.nsw_psid(),
        treatment="treat",
        covariates=mw.datasets.NSW_COVARIATES,
        matcher="nearest(4, inverse_variance)",
    )
    balance = mw.balance(design).sel(covariate=["age", "black", "re75"])
    # Table 1 prints the differences without the /2 of its formula.
    assert (balance.normalised_difference.sel(sample="before") / np.sqrt(2)).values.round(2).tolist() == [
        -0.71,
        1.05,
        -1.25,
    ]
    assert balance.pair_difference_mean.values.round(2).tolist() == [-0.06, 0.09, -0.07]
    assert balance.pair_difference_sd.values.round(2).tolist() == [0.60, 0.32, 0.15]


def test_balance_reports_overlap_reuse_and_drops(tmp_path):
    data = pd.DataFrame(
        {"x": [0, 1, 9, 1, 4], "x_flat": 0.1, "w": [1, 1, 1, 0, 0], "v": [1, 2, 3, 5, 4]}, index=list("abcde")
    )
    balance = mw.balance(matched(data, matcher="nearest(metric=euclidean, caliper=2)"), columns="v")
    assert balance.outside_range.values == pytest.approx([2 / 3, 0, 1])
    assert balance.normalised_difference.sel(covariate="x_flat").values.tolist() == [0, 0]
    assert (balance.reused_units.values.tolist(), balance.largest_usage.values.tolist()) == ([0, 1], [0, 2])
    assert balance.dropped.values.tolist() == ["c"]
    assert "1 (no unit within the caliper)" in str(mw.summary(balance))
    mw.save(balance, tmp_path / "balance.nc")
    assert mw.load(tmp_path / "balance.nc").identical(balance)


def paired(differences):
    size = len(differences)
    data = pd.DataFrame(
        {
            "x": np.tile(np.arange(size), 2),
            "w": np.repeat([1, 0], size),
            "y": np.r_[differences, np.zeros(size)],
        }
    )
    return run(data, matcher="optimal")


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_without_hidden_bias_the_bounds_are_the_usual_tests(alternative):
    differences = np.random.default_rng(0).normal(0.3, 1, 60).round(1)
    for values, theirs in [
        (differences, stats.wilcoxon(differences, alternative=alternative, method="approx")),
        (
            np.sign(differences),
            stats.binomtest((differences > 0).sum(), (differences != 0).sum(), alternative=alternative),
        ),
    ]:
        bounds = mw.sensitivity(paired(values), gamma=[1], alternative=alternative)
        assert [bounds.p_lower.item(), bounds.p_upper.item()] == pytest.approx([theirs.pvalue] * 2)


def test_the_bounds_come_from_enumerating_biased_assignments():
    differences = np.array([3, -1, 4, 1, -5, 9, 2, 6, 5, 3.5])
    signs = np.array(list(itertools.product([0, 1], repeat=10)))
    ranks = stats.rankdata(np.abs(differences))
    wilcoxon, mcnemar = (
        mw.sensitivity(paired(d), gamma=[2], alternative="greater")
        for d in (differences, np.sign(differences))
    )
    for name, chance in (("p_lower", 1 / 3), ("p_upper", 2 / 3)):
        probability = np.where(signs, chance, 1 - chance).prod(axis=1)
        mean = probability @ (signs @ ranks)
        spread = np.sqrt(probability @ (signs @ ranks - mean) ** 2)
        assert wilcoxon[name].item() == pytest.approx(
            stats.norm.sf(ranks[differences > 0].sum(), mean, spread)
        )
        assert mcnemar[name].item() == pytest.approx(probability[signs.sum(axis=1) >= 8].sum())


def test_the_critical_gamma_is_where_the_conclusion_changes(table):
    result = paired(np.random.default_rng(0).normal(-0.8, 1, 60))
    critical = mw.sensitivity(result).critical_gamma.item()
    assert critical > 1.5
    assert mw.sensitivity(result, gamma=[critical]).p_upper.item() == pytest.approx(0.05)
    assert mw.sensitivity(result, alternative="greater").critical_gamma == 1
    with pytest.raises(mw.SpecError, match="without replacement"):
        mw.sensitivity(run(table))


@pytest.mark.parametrize("values", [("a", "b"), (0.1, 0.7), (1e9 + 0.1, 1e9 + 0.3)])
@pytest.mark.parametrize("denominator", ["pooled", "matchit"])
def test_arms_with_nothing_in_common_differ_infinitely(table, values, denominator):
    design = matched(table.assign(x_site=np.where(table.w, *values), x_same=0.1), matcher="nearest(m=3)")
    balance = mw.balance(design, denominator=denominator)
    assert (abs(balance.normalised_difference[-2]) == np.inf).all()
    assert (balance.normalised_difference[-1] == 0).all()
    text = str(mw.summary(balance))
    assert ("inf" in text, "100% on x_site" in text, "e-1" in text, "e+02" in text) == (
        True,
        True,
        False,
        False,
    )
    assert any("(infinite)" in label.get_text() for label in mw.plots.love(balance).get_yticklabels())
