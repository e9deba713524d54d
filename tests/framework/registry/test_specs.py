import json
import pickle

import attrs
import numpy as np
import pytest

import matchwork as mw
from helpers import matched, run
from matchwork.toolkit import resolve
from matchwork_plugins import AbadieImbens, InverseVariance, Linear, Nearest, Score


@pytest.mark.parametrize(
    ("spec", "component"),
    [
        (" nearest() ", Nearest()),
        ("nearest(4, inverse_variance)", Nearest(m=4, metric=InverseVariance())),
        ("nearest(metric=score('p 1'), exact=(a, 'b c'))", Nearest(metric=Score("p 1"), exact=["a", "b c"])),
        ("matchwork.nearest(caliper={age: 2})", Nearest(caliper={"age": 2})),
    ],
)
def test_specs_build_components(spec, component):
    assert resolve("matcher", spec) == component


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("neerest", "Did you mean 'nearest'"),
        ("nearest(calliper=1)", "Did you mean 'caliper'"),
        ("nearest(metric=mahalanobs)", "Did you mean 'mahalanobis'"),
        ("nearest(m=0)", "m must be a whole number"),
        ("nearest(m=1.5)", "m must be a whole number"),
        ("nearest(m=True)", "m must be a whole number"),
        ("nearest(caliper=-1)", "caliper cannot be -1"),
        ("nearest(metric=score)", "missing a required argument"),
        ("nearest(m=1, m=2)", "named, once"),
        ("nearest(m=4", "Cannot read"),
        ("nearest(m=2+2)", "not a number"),
        ("__import__('os').getcwd()", "not a component name"),
        ("nearest(" * 5000, "Cannot read"),
        ("", "Cannot read"),
        (Nearest, "not the class"),
        (Linear(), "has no match"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_bad_specs_name_their_cause(spec, message):
    with pytest.raises(mw.SpecError, match=message):
        resolve("matcher", spec)


def test_the_record_reruns_the_estimate(table):
    result = run(
        table, matcher=Nearest(2, "inverse_variance", "group", {"x": 1}), inference=AbadieImbens(3), seed=4
    )
    record = json.loads(result.attrs["record"])
    names = [
        "outcome",
        "treatment",
        "covariates",
        "estimand",
        "matcher",
        "outcome_model",
        "inference",
        "seed",
    ]
    assert record["outcome_model"].startswith("linear(")
    assert mw.estimate(table, **{name: record[name] for name in names}).identical(result)


def test_repeated_inferences_are_labelled_by_spec(table):
    result = run(table, inference=["abadie_imbens(neighbors=4)", AbadieImbens(variance="conditional")])
    assert result.inference.values.tolist() == [
        "abadie_imbens(neighbors=4)",
        "abadie_imbens(variance='conditional')",
    ]
    with pytest.raises(mw.SpecError, match="listed twice"):
        run(table, inference=["abadie_imbens"] * 2)


def test_a_design_gives_the_one_step_result_and_refuses_conflicts(table):
    design = matched(table, estimand="ate", matcher="nearest(m=2)")
    assert run(design).identical(run(table, estimand="ate", matcher="nearest(m=2)"))
    with pytest.raises(mw.SpecError, match="already fixes matcher"):
        run(design, matcher="nearest")
    with pytest.raises(mw.SpecError, match="match again"):
        run(design, estimand="att")


def test_an_unregistered_matcher_works_and_sees_only_what_it_declares(table):
    class SameGroup:
        extra_columns = ("group",)

        def match(self, problem, rng):
            self.seen = set(problem.sample.columns)
            links = mw.Links.from_groups(
                problem.sample.strata(["group"]), problem.sample.treated, problem.wanted
            )
            return mw.Design(problem, links, "with_replacement")

    matcher = SameGroup()
    result = run(table.assign(v=table.x**2), matcher=matcher, outcome_model="linear(columns=v)")
    means = table.groupby(["w", "group"]).y.mean()
    assert matcher.seen == {"x", "z", "group"}
    assert result.uncorrected_estimate.item() == pytest.approx(
        table.group[table.w == 1].map(means[1] - means[0]).mean()
    )


def test_a_design_survives_pickling(table):
    design = matched(table, matcher="nearest(metric=propensity)")
    assert run(pickle.loads(pickle.dumps(design)), inference=[]).identical(run(design, inference=[]))


def test_value_objects_are_frozen(table):
    design = matched(table)
    with pytest.raises(attrs.exceptions.FrozenInstanceError):
        design.scheme = "disjoint"
    for array in (design.usage, design.links.cell, design.sample.covariates, design.space.coordinates):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0


class Doubtful:
    def verdict(self, fit):
        return mw.Verdict("invalid", "It is a guess (Nobody's theorem).")

    def infer(self, fit, rng):
        return mw.Uncertainty(4.0)


def test_an_invalid_pairing_raises_unless_allowed(table):
    with pytest.raises(mw.InvalidInferenceError, match=r"It is a guess.*Valid: abadie_imbens.*allow_invalid"):
        run(table, inference=Doubtful())
    with pytest.warns(mw.MatchworkWarning, match="invalid here"):
        result = run(table, inference=Doubtful(), allow_invalid=True, level=0.9)
    assert result.validity.item() == "invalid"
    assert (result.ci_high - result.estimate).item() == pytest.approx(2 * 1.6448536)


@pytest.mark.parametrize("interval", ["equal_tailed", "symmetric"])
def test_bootstrap_intervals_exclude_zero_just_when_the_p_value_rejects(interval):
    errors = np.random.default_rng(0).gamma(2, size=(399, 1)) - 2
    decisions = set()
    for estimate in np.linspace(-6, 6, 241)[:, None]:
        uncertainty = mw.Uncertainty.from_draws(estimate + errors, interval)
        low, high = uncertainty.confidence_interval(estimate, 0.95)
        decisions.add(((low > 0 or high < 0).item(), (uncertainty.p_value(estimate) <= 0.05).item()))
    assert decisions == {(True, True), (False, False)}
