"""Rules of the design that import-linter cannot see."""

import ast
import re

import attrs
import pytest

import matchwork as mw
from cohorts import waiting
from helpers import ROOT, easy_study, run
from matchwork._core.capabilities import NAMES_BY_METHOD
from matchwork._registry.registry import registry
from matchwork_plugins._catalog import rules
from panels import staggered

FRAMEWORK, PLUGINS = ROOT / "framework" / "matchwork", ROOT / "plugins" / "matchwork_plugins"
TREES = {
    file: ast.parse(file.read_text()) for folder in (FRAMEWORK, PLUGINS) for file in folder.rglob("*.py")
}


def nodes(kind, within, but=()):
    """Each node of a kind in the files under a folder, with its place."""
    for file, tree in TREES.items():
        if file.is_relative_to(within) and not any(file.is_relative_to(other) for other in but):
            yield from (
                (f"{file.name}:{node.lineno}", node) for node in ast.walk(tree) if isinstance(node, kind)
            )


def test_only_the_core_reads_the_private_parts_of_its_values():
    values = (mw.Design, mw.Fit, mw.Space, mw.Problem)
    private = {name for value in values for name in dir(value) if re.fullmatch("_[a-z].*[a-z]", name)}
    assert {"_source", "_inner", "_recipe", "_is_log"} <= private
    read = nodes(ast.Attribute, ROOT, but=[FRAMEWORK / "_core"])
    assert [at for at, node in read if node.attr in private and getattr(node.value, "id", "") != "self"] == []


def test_capabilities_are_read_in_one_place():
    names = {name for own in NAMES_BY_METHOD.values() for name in own}
    calls = nodes(ast.Call, ROOT, but=[FRAMEWORK / "_core" / "capabilities.py"])
    asking = ((at, call) for at, call in calls if getattr(call.func, "id", "") in ("getattr", "hasattr"))
    # Asking the class is how the harness learns whether traits vary with the options.
    on_objects = ((at, call) for at, call in asking if not ast.unparse(call.args[0]).startswith("type("))
    assert [at for at, call in on_objects if getattr(call.args[1], "value", None) in names] == []


def test_no_inference_branches_on_arms_or_subgroups_unless_its_formula_differs():
    read = nodes(ast.Attribute, PLUGINS / "inference")
    branching = {at.partition(":")[0] for at, node in read if node.attr in ("arms", "combination")}
    assert branching == {"abadie_imbens.py"}


def test_the_framework_names_no_built_in():
    # These are also plain words of the framework's own: arguments, variables, and the kinds of published estimate.
    own_words = {"none", "cluster", "score", "kernel", "overlap", "sandwich", "coverage"}
    own_words |= {"risk_ratio", "odds_ratio", "hazard_ratio", "rate_ratio"}
    names = {entry.name for entry in registry().entries if entry.built_in}
    spec = re.compile(rf"matchwork\.({'|'.join(names)})\b.*|({'|'.join(names - own_words)})(\(.*\))?")
    as_callers = [FRAMEWORK / "testing", FRAMEWORK / "_cli" / "templates"]
    # Advice to the user names calls, and the signature of `match` shows its two defaults.
    for_people = [FRAMEWORK / "_pipeline" / "verdicts"]
    found = nodes(ast.Constant, FRAMEWORK, but=[*as_callers, *for_people])
    named = [(at.partition(":")[0], node.value) for at, node in found if spec.fullmatch(str(node.value))]
    assert sorted(named) == [("presets.py", "att"), ("presets.py", "nearest")]


@pytest.mark.parametrize(
    ("heading", "table"), [("Outcome model", rules.OUTCOME_MODELS), ("Inference", rules.INFERENCES)]
)
def test_the_manual_has_the_rules_for_auto(heading, table):
    page = (ROOT / "docs" / "choosing.md").read_text()
    shown = page.partition(f"| If the call has | {heading} |\n|---|---|\n")[2].partition("\n\n")[0]
    rows = [
        f"| {'; '.join(rule.conditions).capitalize() or 'Anything else'} | `{rule.spec}` |" for rule in table
    ]
    assert shown.splitlines() == rows


class _SmoothWithUsage:
    metric = "propensity"

    def match(self, problem, rng):
        design = mw.toolkit.resolve("matcher", "kernel").match(problem, rng)
        return attrs.evolve(design, switched_usage=design.usage)


def test_every_rule_decides_some_call(monkeypatch):
    data, decided = (
        easy_study(200).assign(c=lambda data: data.index // 2, g=lambda data: data.index % 2),
        set(),
    )

    def pick(table, case):
        decided.add((table is rules.INFERENCES, rule := next(rule for rule in table if rule.holds(case))))
        # Only the choice is under test, so the cheapest inference stands in for the chosen one.
        return "matchwork." + ("sandwich" if table is rules.INFERENCES else rule.spec)

    monkeypatch.setattr(rules, "pick", pick)
    matchers = [
        "nearest",
        "nearest(exact=g)",
        "greedy",
        "greedy(exact=g)",
        "full",
        "ipw",
        "subclass",
        "kernel",
    ]
    matchers += ["nearest(metric=propensity)", "entropy", "cardinality"]
    calls = [
        {"matcher": matcher, **more}
        for matcher in matchers
        for more in ({}, {"cluster": "c"}, {"estimand": "regression(w)"})
    ]
    calls += [{"matcher": "none"}, {"matcher": _SmoothWithUsage()}]
    calls += [
        {"matcher": "ipw(flexible_propensity(2))", "outcome_model": model} for model in ("auto", "linear")
    ]
    for call in calls:
        run(data, allow_invalid=True, **call)
    units = mw.panel(staggered(0, 100, clusters=2)[0], unit="id", time="year")
    people = mw.risk_sets(waiting(0, 200), treated_at="start")
    for matcher in ("nearest", "nearest(exact=state)", "ipw", "nearest(metric=propensity)"):
        call = {"outcome": "y", "matcher": matcher, "allow_invalid": True}
        mw.estimate(units, treatment="w", covariates="x0", **call)
        if "exact" not in matcher:
            mw.estimate(people, covariates="x", estimand="hazard_ratio(died)", **call)
    assert decided == {
        (table is rules.INFERENCES, r) for table in (rules.OUTCOME_MODELS, rules.INFERENCES) for r in table
    }
