"""What "auto" picks, as two tables. The first row whose conditions all hold decides.

docs/choosing.md shows the same rows in the same words, and a test holds it to them.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from matchwork import Design, Fit, Imputation


class Case(NamedTuple):
    """One comparison. Before the outcome model is chosen, only its design is known."""

    design: Design
    imputation: Imputation | None = None
    is_combined: bool = False
    is_over_time: bool = False

    @property
    def origin(self) -> str | None:
        scoring = self.design.space.scoring
        return None if scoring is None else scoring.origin

    @property
    def has_model(self) -> bool:
        return self.imputation is not None and self.imputation.has_model

    @property
    def is_simple(self) -> bool:
        return self.design.sample.clusters is None and self.design.sample.weights is None


def _scheme(*schemes: str) -> Callable[[Case], bool]:
    return lambda case: case.design.scheme in schemes


def _has_learned_score(case: Case) -> bool:
    """A metric may also learn coordinates that it does not call a score."""
    space = case.design.space
    return case.origin == "learned" or (case.origin is None and "estimated_score" in (space.features or ()))


CONDITIONS: dict[str, Callable[[Case], bool]] = {
    "a learned score": _has_learned_score,
    "a logit or probit score": lambda case: case.design.space.score_model is not None,
    "a balanced subset": lambda case: "selected_for_balance" in (case.design.features or ()),
    "reused matches or full matching": _scheme("with_replacement", "partition"),
    "disjoint sets": _scheme("disjoint"),
    "full matching": _scheme("partition"),
    "weights": _scheme("weighted"),
    "weights or no matching": _scheme("weighted", "unmatched"),
    "equations for the weights": lambda case: case.design.first_stage is not None,
    "usage in the other arm": lambda case: case.design.switched_usage is not None,
    "a smoother": lambda case: case.design.smoother is not None,
    "exact strata": lambda case: case.design.strata is not None,
    "clusters": lambda case: case.design.sample.clusters is not None,
    "clusters or sampling weights": lambda case: not case.is_simple,
    "a simple sample": lambda case: case.is_simple,
    "a panel": lambda case: case.is_over_time,
    "risk sets": lambda case: case.design.sample.follow_up is not None,
    "matches": _scheme("with_replacement", "partition", "disjoint"),
    "two arms": lambda case: not case.is_combined,
    "an average effect": lambda case: case.imputation is not None,
    "a regression": lambda case: case.imputation is None,
    "an outcome model": lambda case: case.has_model,
    "a cross-fitted model": lambda case: case.imputation is not None and case.imputation.is_cross_fitted,
}


class Rule(NamedTuple):
    conditions: tuple[str, ...]
    spec: str

    def holds(self, case: Case) -> bool:
        return all(CONDITIONS[name](case) for name in self.conditions)


_PLAIN_SCORE = ("a logit or probit score", "a simple sample", "two arms")

OUTCOME_MODELS = (
    Rule(("a learned score",), "flexible"),
    # A start often has too few matches to fit a plane to.
    Rule(("a panel", "matches", "exact strata"), "linear(fit_on=arm, within_strata=True)"),
    Rule(("a panel", "matches"), "linear(fit_on=arm)"),
    Rule(("a panel", "weights"), "linear(fit_on=arm)"),
    Rule(("risk sets", "weights"), "linear"),
    Rule(("a balanced subset",), "linear"),
    Rule(("a logit or probit score", "a simple sample"), "none"),
    Rule(("reused matches or full matching", "exact strata"), "linear(within_strata=True)"),
    Rule(("reused matches or full matching",), "linear"),
    # What the covariates explain cancels within a set, but not within a cluster.
    Rule(("disjoint sets", "clusters", "exact strata"), "linear(within_strata=True)"),
    Rule(("disjoint sets", "clusters"), "linear"),
    Rule((), "none"),
)

INFERENCES = (
    Rule(("a cross-fitted model",), "doubly_robust"),
    Rule(("a learned score", "an outcome model"), "doubly_robust"),
    Rule(("a balanced subset",), "m_estimation"),
    # The potential-errors bootstrap needs each unit's usage in the other arm, and a design that gives it asks for that.
    Rule(("a smoother", "usage in the other arm", *_PLAIN_SCORE), "naive_bootstrap(199)"),
    Rule(("usage in the other arm", *_PLAIN_SCORE, "an average effect"), "potential_errors"),
    Rule(("weights", "usage in the other arm", *_PLAIN_SCORE), "sandwich"),
    Rule(("weights", "equations for the weights"), "m_estimation"),
    Rule(("a panel", "a logit or probit score", "matches"), "score_adjusted"),
    Rule(("a panel", "an outcome model"), "influence"),
    Rule(("risk sets", "a logit or probit score", "matches"), "score_adjusted"),
    Rule(("risk sets", "weights"), "sandwich"),
    Rule(("a smoother", "two arms"), "naive_bootstrap(199)"),
    Rule(
        ("weights", "a logit or probit score", "clusters or sampling weights", "two arms"),
        "naive_bootstrap(199)",
    ),
    Rule((*_PLAIN_SCORE, "an average effect"), "potential_errors"),
    Rule(("weights or no matching",), "sandwich"),
    Rule(("disjoint sets",), "cluster"),
    Rule(("full matching", "a regression"), "cluster"),
    Rule(("clusters", "an outcome model"), "influence"),
    Rule((), "abadie_imbens"),
)


def pick(rules: Sequence[Rule], case: Case) -> str:
    """The spec, qualified so that no plugin's name can take its place."""
    return "matchwork." + next(rule.spec for rule in rules if rule.holds(case))


def case_of(fit: Fit) -> Case:
    first = fit.comparisons[0]
    is_over_time = fit.combination is not None and not fit.combination.shares_outcome
    return Case(first.design, first.imputation, fit.combination is not None, is_over_time)
