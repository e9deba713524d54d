"""Which estimators meet which processes, and the targets that their verdicts are held to."""

from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

import matchwork as mw
from matchwork.studies import Cell, Run
from matchwork_plugins.matchers.weighting import IPW
from matchwork_plugins.studies._cells import A_RATE
from matchwork_plugins.studies.coverage import outsiders, processes, samples

if TYPE_CHECKING:
    import xarray as xr

FALSE_ASSURANCE = 0.07
VALID_WHEN_EASY = 0.90
COVERAGE_WHEN_VALID = 0.93
ROBUST_COVERAGE = 0.92
DESIGN_COVERAGE = (0.92, 0.98)
SAMPLE_COVERAGE = (0.93, 0.97)
VALID_WITHOUT_OVERLAP = 0.10

# With 39 draws, each tail of a 95% interval ends exactly on a draw.
_POTENTIAL, _NAIVE = "potential_errors(39)", "naive_bootstrap(39)"
_OPTIMAL, _ON_SCORE = "optimal(solver=compiled)", "nearest(metric=propensity)"
_ROBUST = "preset=robust"
_TO_COVER = ("easy", "smooth", "curved", "binary", "shared interaction", "wrong score")
_LEARNABLE = processes.GENERAL | processes.FOR_LEARNERS


def _estimators(*rows: tuple[Any, ...], covariates: list[str] | None = None) -> dict[str, dict[str, Any]]:
    """Each row has a matcher, estimand, outcome model and inference. A matcher object follows its label."""
    options = ("matcher", "estimand", "outcome_model", "inference")
    return {
        "; ".join(part for part in row if isinstance(part, str)).replace("(solver=compiled)", ""): {
            **dict(zip(options, row[-4:], strict=True)),
            "covariates": covariates,
        }
        for row in rows
    }


class _Table(NamedTuple):
    title: str
    replications: int
    processes: Mapping[str, Callable[..., Any]]
    estimators: Mapping[str, Mapping[str, Any]]
    unsuited: tuple[str, ...] = ()
    """Parts of the labels of estimators that deserve a caveat even on an easy process."""
    suited: tuple[float, float] | None = None
    """The least and most coverage on easy and suited processes, if the table is held to those."""


def _with_one_argument(
    title: str,
    drawn: Mapping[str, Callable[..., Any]],
    *arguments: dict[str, Any],
    replications: int = 1000,
    **others: str,
) -> _Table:
    """Each argument alone, and the first also with other matchers, each under its automatic inference."""
    given = [*arguments, *({**arguments[0], name.rstrip("_"): value} for name, value in others.items())]
    labels = ("; ".join(f"{name}={value}" for name, value in options.items()) for options in given)
    estimators = {
        label: {**options, "covariates": ["x0", "x1"]} for label, options in zip(labels, given, strict=True)
    }
    return _Table(title, replications, drawn, estimators, suited=SAMPLE_COVERAGE)


_BY_CLUSTER, _WEIGHTED, _RISKS = {"cluster": "cluster"}, {"weights": "weight"}, {"estimand": "risk_ratio"}
_OTHERS: dict[str, Any] = {"matcher": "entropy", "matcher_": "greedy"}

_TABLES = {
    "formulas": _Table(
        "Standard errors from a formula",
        400,
        processes.GENERAL,
        _estimators(
            ("nearest", "att", "linear", "abadie_imbens"),
            ("nearest(m=4)", "ate", "linear", "abadie_imbens"),
            ("nearest(m=2)", "atc", "linear", "abadie_imbens(correction_error=True)"),
            ("nearest(m=4)", "att", "spline", "abadie_imbens"),
            ("nearest", "att", "linear", "weighted_bootstrap(None)"),
            (_ON_SCORE, "att", "none", "abadie_imbens_2016"),
            (_ON_SCORE, "ate", "none", "abadie_imbens_2016"),
            (_ON_SCORE, "att", "none", "score_adjusted"),
            (_OPTIMAL, "att", "none", "cluster"),
            (_OPTIMAL, "att", "linear", "cluster"),
            (_OPTIMAL, "regression('w + x0')", "none", "cluster"),
            ("greedy", "att", "none", "cluster"),
            ("greedy", "att", "linear", "abadie_imbens"),
            ("none", "ate", "linear", "sandwich"),
            ("none", "att", "none", "sandwich"),
        ),
        unsuited=("none; att; none",),
    ),
    "bootstraps": _Table(
        "Bootstraps",
        100,
        processes.GENERAL,
        _estimators(
            ("nearest(m=2)", "ate", "linear(fit_on=arm)", "weighted_bootstrap(199)"),
            (_OPTIMAL, "att", "none", "matched_bootstrap(199)"),
            (_ON_SCORE, "att", "none", _POTENTIAL),
            (_ON_SCORE, "ate", "none", _POTENTIAL),
            ("optimal(metric=propensity)", "att", "none", _POTENTIAL),
            ("greedy(metric=propensity)", "att", "none", _POTENTIAL),
            ("ipw", "att", "none", _POTENTIAL),
            ("subclass", "att", "none", _POTENTIAL),
            ("ipw", "ate", "linear", _NAIVE),
            ("subclass(10)", "att", "none", _NAIVE),
            ("none", "att", "linear", _NAIVE),
        ),
    ),
    "designs": _Table(
        "Full, balanced and kernel designs, each with its automatic inference",
        400,
        processes.FOR_DESIGNS,
        _estimators(
            *(
                (matcher, estimand, "auto", "auto")
                for matcher in ("full", "entropy")
                for estimand in ("att", "ate")
            ),
            ("full(min_controls=0.2, max_controls=8)", "att", "auto", "auto"),
            ("optimal(fine_balance=level)", "att", "auto", "auto"),
            ("nearest(metric=rank_mahalanobis)", "att", "auto", "auto"),
            ("nearest(metric=gower, anti_exact=level)", "att", "auto", "auto"),
            ("nearest(caliper=standard)", "att", "auto", "auto"),
            ("overlap", "ato", "auto", "auto"),
            ("ipw", "att", "none", "m_estimation"),
            ("ipw(trim=0.05)", "ate", "linear", "m_estimation"),
            covariates=["x0", "x1"],
        ),
        suited=DESIGN_COVERAGE,
    ),
    "slow_designs": _Table(
        "The same, for those that resample or solve an integer programme",
        400,
        processes.FOR_DESIGNS,
        _estimators(
            ("kernel", "att", "none", "naive_bootstrap(39)"),
            ("full(propensity)", "att", "none", _POTENTIAL),
            ("cardinality(ratio=None)", "att", "auto", "auto"),
            ("cardinality", "att", "auto", "auto"),
            covariates=["x0", "x1"],
        ),
        suited=DESIGN_COVERAGE,
    ),
    "clusters": _with_one_argument(
        "Clusters treated as wholes",
        samples.CLUSTERS,
        _BY_CLUSTER,
        matcher="entropy",
        matcher_="greedy(caliper=0.3)",
    ),
    "weights": _with_one_argument("Sampling weights", samples.SURVEYS, _WEIGHTED, **_OTHERS),
    "ratios": _with_one_argument("Ratios", samples.BINARY, _RISKS, {"estimand": "odds_ratio"}, **_OTHERS),
    "quantiles": _with_one_argument(
        "Quantiles", samples.SKEWED, {"estimand": "quantile(0.5)"}, {"estimand": "quantile(0.8)"}, **_OTHERS
    ),
    "survival": _with_one_argument(
        "Survival",
        samples.CENSORED,
        {"estimand": "hazard_ratio(event)"},
        {"estimand": f"rmst(event, {samples.HORIZON})"},
        **_OTHERS,
    ),
    "arms": _with_one_argument(
        "Three arms", samples.THREE_ARMS, {"reference": 0}, matcher="entropy", inference="influence"
    ),
    **{
        f"arms_{name}": _with_one_argument(
            f"Three arms, {title}", drawn, {"reference": 0, **own}, matcher="entropy"
        )
        for name, title, drawn, own in (
            ("ratios", "by a risk ratio", samples.EVENTS_IN_ARMS, _RISKS),
            ("survival", "by a hazard ratio", samples.LIVES_IN_ARMS, {"estimand": "hazard_ratio(event)"}),
            ("subgroups", "in subgroups", samples.SUBGROUPS_IN_ARMS, {"by": "group"}),
        )
    },
    "arms_populations": _with_one_argument(
        "Three arms, among one arm's units and where all overlap",
        samples.RARE_ARM,
        {"reference": 0, "treated": 2},
        {"reference": 0, "matcher": "overlap"},
        **_OTHERS,
    ),
    "subgroups": _with_one_argument("Subgroups", samples.SUBGROUPS, {"by": "group"}, matcher="entropy"),
    "conditional": _with_one_argument(
        "A regression given its covariates",
        samples.MISSPECIFIED,
        {**samples.MISSPECIFIED_CALL, "inference": "conditional"},
    ),
    **{
        f"robust_{name}": _with_one_argument(
            f"The robust preset with {name}", drawn, {**options, "preset": "robust"}, replications=200
        )
        for name, drawn, options in (
            ("clusters", samples.CLUSTERS, _BY_CLUSTER),
            ("weights", samples.SURVEYS, _WEIGHTED),
            ("ratios", samples.BINARY, _RISKS),
        )
    },
    "robust": _Table(
        "The robust preset beside the defaults",
        200,
        _LEARNABLE,
        {_ROBUST: {"preset": "robust"}, "defaults": {}},
    ),
    "flexible": _Table(
        "Other uses of the flexible models",
        100,
        {
            name: _LEARNABLE[name]
            for name in (
                "easy: effects vary",
                "curved: additive",
                "overlap: thin",
                "overlap: almost none",
                *processes.FOR_LEARNERS,
            )
        },
        {f"{_ROBUST}; {estimand}": {"preset": "robust", "estimand": estimand} for estimand in ("atc", "ate")}
        | _estimators(
            ("nearest", "att", "flexible", "doubly_robust"),
            ("ipw(flexible_propensity)", "att", "flexible", "doubly_robust"),
            ("greedy", "att", "flexible", "doubly_robust"),
        ),
    ),
    "strata": _Table(
        "Exact strata",
        500,
        processes.IN_STRATA,
        _estimators(
            ("nearest(exact=x2)", "att", "auto", "abadie_imbens"),
            ("nearest(m=2, exact=x2)", "ate", "auto", "abadie_imbens"),
            ("nearest(exact=x2)", "att", "auto", "weighted_bootstrap(None)"),
            ("nearest(exact=x2)", "att", "linear", "abadie_imbens"),
            ("optimal(exact=x2, solver=compiled)", "att", "none", "cluster"),
            ("greedy(exact=x2)", "att", "linear(within_strata=True)", "cluster"),
            covariates=["x0", "x1"],
        ),
    ),
    "known_score": _Table(
        "A known score",
        500,
        processes.KNOWN_SCORE,
        _estimators(
            ("nearest(metric=score(p))", "att", "none", "abadie_imbens"),
            ("optimal(metric=score(p))", "att", "none", "cluster"),
            ("ipw(score(p))", "ate", "none", "sandwich"),
            ("ipw(score(p), normalised=False)", "att", "none", "sandwich"),
            ("subclass(5, score(p))", "att", "none", "sandwich"),
            ("subclass(15, score(p))", "ate", "none", "sandwich"),
            ("subclass(40, score(p))", "atc", "none", "sandwich"),
            covariates=["x0", "x1"],
        ),
        unsuited=("subclass(40",),
    ),
    "outsiders": _Table(
        "Designs from plugins",
        500,
        processes.FOR_OUTSIDERS,
        _estimators(
            ("silent tilting", outsiders.Tilting(False), "att", "none", "sandwich"),
            ("tilting with its first stage", outsiders.Tilting(True), "att", "none", "m_estimation"),
            ("ipw on a silent logit", IPW(outsiders.OwnLogit(False)), "att", "none", "sandwich"),
            (
                "ipw on a logit with its first stage",
                IPW(outsiders.OwnLogit(True)),
                "ate",
                "none",
                "m_estimation",
            ),
            ("silent full matching", outsiders.Stars(False), "att", "none", "cluster"),
            ("full matching", outsiders.Stars(True), "att", "linear", "cluster"),
            ("full matching", outsiders.Stars(True), "ate", "linear", "matched_bootstrap(199)"),
            ("weighted links", outsiders.Tapered(), "att", "linear", "abadie_imbens"),
            ("weighted links", outsiders.Tapered(), "att", "linear", "weighted_bootstrap(None)"),
            ("weighted targets, nearest", outsiders.Reweighted("nearest"), "ate", "linear", "abadie_imbens"),
            (
                "weighted targets, nearest",
                outsiders.Reweighted("nearest"),
                "att",
                "linear",
                "weighted_bootstrap(None)",
            ),
            ("weighted targets, greedy", outsiders.Reweighted("greedy"), "att", "linear", "cluster"),
            (
                "weighted targets, greedy",
                outsiders.Reweighted("greedy"),
                "att",
                "linear",
                "matched_bootstrap(199)",
            ),
            ("weighted targets, none", outsiders.Reweighted("none"), "att", "linear", "sandwich"),
        ),
        unsuited=("silent",),
    ),
}


class CoverageStudy:
    """How often intervals cover, how often they are called valid, and how often they are called valid and miss."""

    @property
    def tables(self) -> Mapping[str, str]:
        return {name: table.title for name, table in _TABLES.items()}

    def replicate(self, table: str, run: Run) -> Iterator[Cell]:
        chosen = _TABLES[table]
        runs = run.simulate(chosen.processes, chosen.estimators, chosen.replications)
        # Each estimator has one term.
        rates, counts = mw.performance(runs)["value"].max("term"), (runs["validity"] != "").sum("replication")
        for process in chosen.processes:
            for estimator in chosen.estimators:
                here = {"process": process, "estimator": estimator}
                if (count := int(counts.sel(here))) < 2:
                    continue
                coverage, valid, false = map(
                    float,
                    rates.sel(here).sel(statistic=["coverage", "share_valid", "false_assurance"]).values,
                )
                when_valid = 1 - false / valid if valid else np.nan
                beside = {
                    "coverage": coverage,
                    "share valid": valid,
                    "coverage if valid": when_valid,
                    "runs": count,
                }
                yield _rate(
                    process, f"{estimator}: false assurance", false, "at most", FALSE_ASSURANCE, beside
                )
                if process.startswith("easy") and not any(part in estimator for part in chosen.unsuited):
                    yield _rate(
                        process, f"{estimator}: share valid", valid, "at least", VALID_WHEN_EASY, beside
                    )
                if chosen.suited and process.startswith(("easy", "suited")):
                    for relation, bound in zip(("at least", "at most"), chosen.suited, strict=True):
                        yield _rate(process, f"{estimator}: coverage", coverage, relation, bound, beside)  # type: ignore[arg-type]
                if estimator.startswith(_ROBUST):
                    yield from _promises_of_the_preset(process, estimator, beside)
            if _ROBUST in chosen.estimators and process.startswith("easy"):
                yield _length_beside_default(process, runs.sel(process=process))
        yield from _over_the_table(rates, counts)


def _over_the_table(rates: "xr.DataArray", counts: "xr.DataArray") -> Iterator[Cell]:
    """Caveats can hold false assurance down in every cell. They cannot raise this."""
    valid, false = (
        float((rates.sel(statistic=name) * counts).sum()) for name in ("share_valid", "false_assurance")
    )
    if valid:
        beside = {"share valid": valid / int(counts.sum()), "runs": round(valid)}
        yield _rate(
            "all", "coverage among valid runs", 1 - false / valid, "at least", COVERAGE_WHEN_VALID, beside
        )


def _promises_of_the_preset(process: str, estimator: str, beside: dict[str, float]) -> Iterator[Cell]:
    if process.startswith(_TO_COVER):
        yield _rate(
            process, f"{estimator}: coverage", beside["coverage"], "at least", ROBUST_COVERAGE, beside
        )
    if process == "overlap: almost none":
        valid = beside["share valid"]
        yield _rate(process, f"{estimator}: share valid", valid, "at most", VALID_WITHOUT_OVERLAP, beside)


def _length_beside_default(process: str, runs: "xr.Dataset") -> Cell:
    """The easy processes are linear, which suits the default."""
    length = (runs["ci_high"] - runs["ci_low"]).max("term")
    ratio = length.sel(estimator=_ROBUST) / length.sel(estimator="defaults")
    error = ratio.std(ddof=1) / np.sqrt(ratio.size)
    return Cell(
        process,
        f"{_ROBUST}: length over the default's",
        "1.00",
        ratio.mean(),
        error,
        relation="at most",
        expected=(0, np.inf),
    )


def _rate(
    row: str,
    column: str,
    ours: float,
    relation: Literal["at most", "at least"],
    target: float,
    beside: dict[str, float],
) -> Cell:
    error = np.sqrt(target * (1 - target) / beside["runs"])
    return Cell(row, column, f"{target:.3f}", ours, error, relation=relation, beside=beside, expected=A_RATE)
