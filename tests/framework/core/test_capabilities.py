"""Optional abilities, scores that state what they are, and the guide's examples that use them."""

import dataclasses
import re

import attrs
import numpy as np
import pytest

import matchwork as mw
from helpers import ROOT, easy_study, failed, matched, numbers, run
from matchwork._core.capabilities import NAMES_BY_METHOD
from matchwork._registry.registry import registry
from matchwork.capabilities import Capabilities
from matchwork.toolkit import resolve
from matchwork_plugins import IPW, Nearest

GUIDE = (ROOT / "docs" / "plugins.md").read_text()
DATA = easy_study(400).assign(s=lambda data: 1 + 3 * (data.x0 > 0), spent=lambda data: np.exp(data.y / 3))


def from_the_guide(name):
    (source,) = (
        block for block in re.findall(r"```python\n(.*?)```", GUIDE, re.DOTALL) if f"class {name}" in block
    )
    namespace = {"__name__": "__main__"}
    exec(source, namespace)
    return namespace[name]()


def test_the_reader_the_protocols_and_the_guide_have_the_same_names():
    names = {name for own in NAMES_BY_METHOD.values() for name in own}
    protocols = [getattr(mw.capabilities, name) for name in mw.capabilities.__all__ if name != "Capabilities"]
    assert {name for protocol in protocols for name in vars(protocol) if not name.startswith("_")} == names
    assert {name for name in vars(Capabilities) if not name.startswith("_")} == names | {"misspelt"}
    assert [name for name in names if f"`{name}`" not in GUIDE.partition("## Capabilities")[2]] == []


@pytest.mark.parametrize(
    ("kind", "spec", "written", "meant"),
    [
        ("metric", "euclidean", "take_rng", "takes_rng"),
        ("metric", "euclidean", "takes_target", "takes_targets"),
        ("metric", "euclidean", "takesRng", "takes_rng"),
        ("matcher", "none", "takes_distances", "takes_distance"),
        ("matcher", "none", "trimed", "trimmed"),
        ("estimand", "att", "takes_model", "takes_outcome_model"),
        ("estimand", "att", "extra_column", "extra_columns"),
        ("inference", "abadie_imbens", "trait", "traits"),
    ],
)
def test_a_misspelt_capability_is_reported_on_loading(kind, spec, written, meant):
    component = type("Mine", (type(resolve(kind, spec)),), {written: True})()
    with pytest.warns(
        mw.MatchworkWarning, match=f"Mine has the attribute '{written}'.* Did you mean '{meant}'"
    ):
        resolve(kind, component)


def test_a_misspelling_is_found_on_an_instance_a_dataclass_and_a_predictor():
    class Plain:
        def __init__(self):
            self.handle = ("clusters",)

        def infer(self): ...

    @dataclasses.dataclass
    class Fields:
        takes_weight: bool = True
        term: str = "an option may look like anything"

        def place(self): ...

    class Model:
        is_crossfitted = True

        def fit(self, arm, rng):
            return self

        def predict(self, sample):
            return np.zeros(len(sample))

    assert [len(Capabilities(one).misspelt) for one in (Plain(), Fields())] == [1, 1]
    assert "Did you mean 'is_cross_fitted'" in run(DATA, outcome_model=Model()).attrs["record"]


def test_the_list_of_plugins_shows_a_misspelling_and_no_built_in_has_one(install, command):
    assert registry().problems() == []
    source = """
        import matchwork as mw

        class Typo:
            take_weights = True

            def place(self, sample): ...

        @mw.hookimpl
        def matchwork_metrics():
            return {"typo": Typo}
    """
    install("with_a_typo", source)
    assert "Did you mean 'takes_weights'" in command("plugins")[2]


def test_a_metric_that_does_not_take_sampling_weights_gets_a_caveat():
    class Silent:
        def place(self, sample):
            return mw.Space(sample.covariates, features=())

    assert failed(run(DATA, matcher=Nearest(metric=Silent()))) == []
    assert failed(run(DATA, matcher=Nearest(metric=Silent()), weights="s")) == ["unweighted_metric"]
    Silent.takes_weights = True
    assert failed(run(DATA, matcher=Nearest(metric=Silent()), weights="s")) == []


@pytest.mark.parametrize("estimand", ["att", "atc"])
@pytest.mark.parametrize("weights", [None, "s"])
def test_the_guide_s_balancing_score_is_entropy_balancing(estimand, weights):
    """Both tilt the matches by exp(z'b) to the targets' means, so it must have been told the targets."""
    options = {"estimand": estimand, "weights": weights}
    result = run(DATA, matcher=IPW(from_the_guide("BalancingScore")), **options)
    assert numbers(result) == pytest.approx(numbers(run(DATA, matcher="entropy", **options)), rel=1e-6)
    assert (result.inference.item(), result.validity.item()) == ("m_estimation", "valid")


MATCHERS = [entry.name for entry in registry().of_kind("matcher") if entry.built_in]


@pytest.mark.parametrize("matcher", MATCHERS)
def test_every_matcher_can_resample_the_guide_s_ratio(matcher):
    data, ratio = DATA.head(200).assign(event=lambda data: 1 * (data.y > 0)), from_the_guide("MeanRatio")
    options = {
        "outcome": "event",
        "matcher": matcher,
        "inference": "naive_bootstrap(3)",
        "allow_invalid": True,
    }
    own, built_in = (run(data, estimand=estimand, **options) for estimand in (ratio, "risk_ratio"))
    assert numbers(own) == pytest.approx(numbers(built_in))
    assert own.std_error.item() > 0


def test_an_estimand_that_transforms_its_outcome_is_resampled_from_the_original():
    class OfLogarithms:
        targets = "treated"

        def fit(self, design, outcome, model, rng):
            return resolve("estimand", "att").fit(design, np.log(outcome + 1), model, rng)

    options = {"matcher": "ipw", "inference": "naive_bootstrap(5)"}
    own = run(DATA, outcome="spent", estimand=OfLogarithms(), **options)
    assert numbers(own) == pytest.approx(numbers(run(DATA.assign(y=np.log(DATA.spent + 1)), **options)))


def test_parts_that_were_made_by_hand_are_resampled_through_their_estimand():
    class Doubled:
        targets = "treated"

        def fit(self, design, outcome, model, rng):
            part = resolve("estimand", "att").fit(design, 2 * outcome + design.sample.treated, model, rng)
            return mw.Fit(design, outcome, ("doubled",), part.estimate - 1, parts=(part,))

    options = {"matcher": "kernel", "inference": "naive_bootstrap(5)"}
    assert numbers(run(DATA, estimand=Doubled(), **options)) == pytest.approx(
        2 * numbers(run(DATA, **options))
    )


def test_the_guide_s_ratio_serves_several_arms():
    data = DATA.assign(w=DATA.w + (DATA.index % 3 == 0) * (1 - DATA.w) * 2, event=1 * (DATA.y > 0))
    own, built_in = (
        run(data, outcome="event", reference=0, estimand=one)
        for one in (from_the_guide("MeanRatio"), "risk_ratio")
    )
    assert numbers(own) == pytest.approx(numbers(built_in))


def test_features_that_are_given_are_kept_and_an_altered_copy_states_nothing():
    old = mw.Space([[0.0], [1.0]], features=["estimated_score"])
    new = old.coordinates * 2
    assert mw.Space(new, features=old.features).features == {"estimated_score"}
    assert attrs.evolve(old, coordinates=new, features=old.features).features == {"estimated_score"}
    assert attrs.evolve(old, notes=("the same places",)).features == {"estimated_score"}
    assert attrs.evolve(old, coordinates=new).features is None
    design = matched(DATA, matcher="none")
    assert (
        mw.Design(design.problem, attrs.evolve(design.links), "weighted", features=design.features).features
        == set()
    )


@pytest.mark.parametrize(
    ("metric", "scale", "origin"),
    [
        ("propensity(scale=index)", "probability", "likelihood"),
        ("flexible_propensity", "probability", "learned"),
        ("score(p)", "probability", "known"),
        ("score(p, index)", "index", "known"),
        ("score(x0)", "index", "known"),
    ],
)
def test_a_score_states_its_scale_and_origin(metric, scale, origin):
    scoring = matched(DATA, matcher=f"nearest(metric={metric})").space.scoring
    assert (scoring.scale, scoring.origin) == (scale, origin)


def test_a_stated_scale_takes_the_place_of_the_guess():
    """A predicted risk lies from 0 to 1, and is not the chance of treatment."""
    with pytest.raises(mw.DataError, match="needs probabilities"):
        matched(DATA, matcher="ipw(score(p, index))")
    with pytest.raises(mw.DataError, match="stated to be a probability"):
        matched(DATA, matcher="nearest(metric=score(x0, probability))")
    on_itself = matched(DATA, matcher="nearest(400, score(p, index), caliper=standard)")
    in_units = matched(DATA, matcher=f"nearest(400, score(p), caliper={0.2 * DATA.p.std()})")
    assert on_itself.weight == pytest.approx(in_units.weight)
    with pytest.raises(mw.PluginError, match="a first_stage for"):
        mw.Score(DATA.p, "probability", "equations")
