"""The generator of combinations, and what must hold for any call that it makes."""

import itertools
import json

import attrs
import numpy as np
import pytest

import matchwork as mw
from helpers import long, numbers, without_advice
from matchwork._registry.registry import defaults, registry
from matchwork._simulation.plan import _SAMPLING
from matchwork.studies import Run
from matchwork.testing.combinations import Scenario, attempts, choices, covering, drawn, is_faulty, shrunk
from matchwork.testing.combinations._calls import TABLES, conflicts
from matchwork.testing.combinations._truth import DEFINITIONS, Worlds
from matchwork_plugins.studies.combinations import CombinationsStudy, _failures

REFUSALS = (mw.DataError, mw.SpecError, mw.InvalidInferenceError)


@pytest.mark.invariant("combinations.1")
def test_every_built_in_and_kind_of_table_is_in_the_study():
    among = choices()
    for kind, name in {"matcher": "matcher", "metric": "metric", "outcome_model": "model"}.items():
        assert {entry.name for entry in registry().of_kind(kind)} <= set(among[name])
    for kind in ("estimand", "inference"):
        assert {entry.name for entry in registry().of_kind(kind) if entry.built_in} <= set(among[kind])
    assert {f"preset={name}" for name in defaults().PRESETS} <= set(among["matcher"])
    used = {
        argument for one in itertools.islice(drawn(0, constraint=["none"]), 200) for argument in one.call()
    }
    assert used >= set(_SAMPLING)
    # A new constructor of tables is a new function here, and must be listed as one or the other.
    not_tables = (
        "balance e_value estimate hookimpl load match matched_data pairs performance pool read report save"
    )
    not_tables += " remedy score_coefficients sensitivity simulate summary table_one tie_spread"
    functions = {name for name in mw.__all__ if name.islower()}
    assert functions - set(not_tables.split()) <= set(TABLES)


@pytest.mark.invariant("combinations.2")
def test_every_possible_pair_of_choices_is_covered():
    """A pair is possible if it turns up among many random scenarios."""

    def pairs(scenarios):
        listed = ([item for item in attrs.asdict(one).items() if item[0] != "seed"] for one in scenarios)
        return {pair for chosen in listed for pair in itertools.combinations(chosen, 2)}

    scenarios = list(covering(0))
    assert pairs(itertools.islice(drawn(1), 2000)) - pairs(scenarios) == set()
    assert not any(any(conflicts(attrs.asdict(one))) for one in scenarios)


def test_the_truths_are_those_of_known_distributions():
    """Exponential lives at rates 2 and 1, on a fine grid of their quantiles."""
    life = -np.log1p(-(np.arange(20_000) + 0.5) / 20_000)
    lives = Worlds(np.array([life / 2, life]), np.full((2, 20_000), 3.0), np.ones(20_000))
    assert DEFINITIONS["hazard_ratio"](lives) == pytest.approx(2, rel=1e-3)
    assert DEFINITIONS["rmst"](lives) == pytest.approx((1 - np.exp(-2)) / 2 - (1 - np.exp(-1)), rel=1e-3)
    assert DEFINITIONS["quantile"](lives) == pytest.approx(np.log(0.4) / 2, rel=1e-3)
    events = Worlds(np.array([[1.0, 1, 0], [1, 0, 0]]), np.empty(0), np.array([1.0, 2, 1]))
    assert [DEFINITIONS[name](events) for name in ("att", "risk_ratio", "odds_ratio")] == pytest.approx(
        [0.5, 3, 9]
    )


@pytest.mark.parametrize("sampling", choices()["sampling"])
def test_true_weights_recover_the_truth_from_a_large_sample(sampling):
    scenario = Scenario(shape="step", effect="seen", sampling=sampling, size=100_000, matcher="none")
    table = scenario.sample()
    weight = table.weight * np.where(table.w, 1, table.true_score / (1 - table.true_score))
    control, treated = (np.average(table.y[table.w == arm], weights=weight[table.w == arm]) for arm in (0, 1))
    small = attrs.evolve(scenario, size=4000)
    # The standard error is about 0.015.
    assert treated - control == pytest.approx(small.truth(small.estimate()), abs=0.06)


class Overconfident:
    def verdict(self, fit):
        return mw.Verdict("valid")

    def infer(self, fit, rng):
        return mw.Uncertainty(fit.influence.T @ fit.influence / (25 if len(fit.outcome) < 600 else 1))


@pytest.mark.invariant("combinations.3")
def test_a_failure_is_shrunk_and_its_script_repeats_it(capsys, monkeypatch):
    faulty = Scenario(size=400, covariates="normal", effect="seen", inference=Overconfident())
    assert shrunk(faulty) == Scenario(size=400, inference=faulty.inference)
    assert not is_faulty(Scenario(size=400))

    monkeypatch.setattr("matchwork.testing.combinations.is_faulty", lambda scenario: True)
    monkeypatch.setattr("matchwork.testing.combinations.shrunk", lambda scenario: scenario)
    (cell,) = _failures(iter([Scenario(size=400, seed=3)]))
    assert (cell.ours, cell.status) == (1, "DIFFERS")
    exec(capsys.readouterr().err, namespace := {})
    truth, result = float(capsys.readouterr().out.split()[-1]), namespace["result"]
    assert not result.ci_low.item() <= truth <= result.ci_high.item()


@pytest.mark.invariant("combinations.4")
@pytest.mark.parametrize(
    ("table", "count"),
    [("random", 12), ("easy", 12), long("random", 100), long("pairs", 60), long("repeated", 4)],
)
def test_a_slice_of_the_study(table, count):
    cells = list(CombinationsStudy().replicate(table, Run(count, workers=1)))
    assert {"false assurance", "coverage among valid runs"} <= {cell.column for cell in cells}
    assert [cell for cell in cells if cell.status != "agrees"] == []


@pytest.mark.long
def test_a_slice_of_the_remedies():
    cells = list(CombinationsStudy().replicate("remedies", Run(40, workers=1)))
    assert "remedies that are refused" in {cell.column for cell in cells}
    assert [cell for cell in cells if cell.status != "agrees"] == []


@pytest.mark.long
def test_the_attempts_do_not_depend_on_the_workers():
    work = [(one, 0) for one in itertools.islice(drawn(2, size=[400]), 12)]
    assert repr(attempts(work, workers=1)) == repr(attempts(work, workers=2))


def _few_draws(scenario):
    """The table and the call, with "auto" spelt out, as the study would run it."""
    result = scenario.estimate()
    return (
        scenario.sample(),
        scenario.call() | {"inference": json.loads(result.attrs["record"])["inference"]},
        result,
    )


@pytest.fixture(scope="module", params=[*range(5), *(long(seed) for seed in range(5, 60))])
def case(request):
    for scenario in drawn(
        1000 + request.param, size=[400], table=["plain", "subgroups", "outcomes", "arms", "named_arm"]
    ):
        try:
            return _few_draws(scenario)
        except REFUSALS:
            continue


def same(one, other):
    return np.allclose(numbers(one), numbers(other), rtol=1e-9, equal_nan=True)


@pytest.mark.invariant("combinations.5")
def test_the_record_replays_to_the_same_result(case):
    table, call, result = case
    record = json.loads(result.attrs["record"])
    names = [
        "outcome",
        "treatment",
        "treated",
        "covariates",
        "estimand",
        "matcher",
        "outcome_model",
        "inference",
    ]
    replayed = {
        name: record[name] for name in [*names, "level", "seed", "missing", *_SAMPLING] if name in record
    }
    if "<" in record["matcher"]:
        # A function of the user's cannot be written down, and the record says so.
        replayed["matcher"] = call["matcher"]
    again = mw.estimate(table, **replayed)
    assert same(again, result)
    assert again.validity.item() == result.validity.item()


@pytest.mark.invariant("combinations.6")
def test_a_design_and_the_one_step_call_agree(case):
    table, call, result = case
    later = {
        name: call[name] for name in ("outcome", "outcome_model", "inference", "cluster") if name in call
    }
    earlier = {name: value for name, value in call.items() if name not in later or name == "cluster"}
    design = mw.match(table, **earlier | {"estimand": np.ravel(call["estimand"])[0]})
    again = mw.estimate(design, **later, estimand=call["estimand"], preset=call.get("preset"))
    assert same(again, result)
    assert without_advice(again).validity_reason.item() == without_advice(result).validity_reason.item()


@pytest.mark.invariant("combinations.7")
def test_an_option_changes_the_result_or_is_refused_or_is_said_to_be_ignored(case):
    table, call, result = case
    table = table.assign(pair=table.index // 2, size=1 + table.index % 4)
    options = {
        "cluster": "pair",
        "weights": "size",
        "by": "group",
        "level": 0.8,
        "outcome_model": "linear([x0])",
    }
    for name in options.keys() - call.keys():
        try:
            other = mw.estimate(table, **call, **{name: options[name]})
        except REFUSALS:
            continue
        is_told = other.validity_reason.item() != result.validity_reason.item()
        # Balancing x0 exactly leaves a correction for it nothing to do.
        is_moot = name == "outcome_model" and "entropy" in other.attrs["record"]
        assert not other.ci_low.equals(result.ci_low) or is_told or is_moot, name


@pytest.mark.invariant("combinations.8")
def test_the_exported_weights_give_the_uncorrected_estimate(case):
    table, call, _ = case
    of_design = {
        name: value for name, value in call.items() if name not in ("outcome", "outcome_model", "inference")
    }
    average = defaults().AVERAGES[np.ravel(call["estimand"])[0].targets]
    design = mw.match(
        table.rename(columns={"weight": "s"}), **of_design | {"estimand": average} | _renamed(call)
    )
    result = mw.estimate(design, outcome="other", outcome_model="none", inference=[])
    rows = mw.matched_data(design).assign(all=0)
    by_hand = []
    for _, own in rows.groupby(call.get("by", "all")):
        means = [np.average(arm.other, weights=arm.weight) for _, arm in own.groupby("w")]
        by_hand += [mean - means[0] for mean in means[1:]]
    assert result.estimate.values == pytest.approx(by_hand)


def _renamed(call):
    return {"weights": "s"} if "weights" in call else {}
