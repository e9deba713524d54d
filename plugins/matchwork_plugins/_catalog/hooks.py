"""The names of the built-in components."""

import matchwork_plugins as built_in
from matchwork import hookimpl
from matchwork_plugins.studies import abadie_imbens, abadie_spiess, acic, adusumilli, walsh
from matchwork_plugins.studies.benchmarks import BenchmarksStudy
from matchwork_plugins.studies.combinations import CombinationsStudy
from matchwork_plugins.studies.coverage.study import CoverageStudy


@hookimpl
def matchwork_metrics() -> dict[str, type]:
    return {
        "mahalanobis": built_in.Mahalanobis,
        "inverse_variance": built_in.InverseVariance,
        "euclidean": built_in.Euclidean,
        "quadratic_form": built_in.QuadraticForm,
        "score": built_in.Score,
        "propensity": built_in.Propensity,
        "flexible_propensity": built_in.FlexiblePropensity,
        "ensemble_propensity": built_in.EnsemblePropensity,
        "rank_mahalanobis": built_in.RankMahalanobis,
        "gower": built_in.Gower,
        "distances": built_in.Distances,
    }


@hookimpl
def matchwork_matchers() -> dict[str, type]:
    return {
        "nearest": built_in.Nearest,
        "optimal": built_in.Optimal,
        "greedy": built_in.Greedy,
        "none": built_in.NoMatching,
        "ipw": built_in.IPW,
        "subclass": built_in.Subclass,
        "full": built_in.Full,
        "cardinality": built_in.Cardinality,
        "kernel": built_in.Kernel,
        "entropy": built_in.Entropy,
        "overlap": built_in.Overlap,
    }


@hookimpl
def matchwork_outcome_models() -> dict[str, type]:
    return {
        "none": built_in.NoCorrection,
        "constant": built_in.Constant,
        "linear": built_in.Linear,
        "series": built_in.Series,
        "spline": built_in.Spline,
        "flexible": built_in.Flexible,
        "ensemble": built_in.Ensemble,
    }


@hookimpl
def matchwork_estimands() -> dict[str, type]:
    return {
        "att": built_in.ATT,
        "ate": built_in.ATE,
        "atc": built_in.ATC,
        "ato": built_in.ATO,
        "regression": built_in.Regression,
        "risk_ratio": built_in.RiskRatio,
        "odds_ratio": built_in.OddsRatio,
        "quantile": built_in.Quantile,
        "hazard_ratio": built_in.HazardRatio,
        "rmst": built_in.RMST,
        "risk": built_in.Risk,
        "rate_ratio": built_in.RateRatio,
    }


@hookimpl
def matchwork_inferences() -> dict[str, type]:
    return {
        "abadie_imbens": built_in.AbadieImbens,
        "sandwich": built_in.Sandwich,
        "cluster": built_in.Cluster,
        "matched_bootstrap": built_in.MatchedBootstrap,
        "abadie_imbens_2016": built_in.AbadieImbens2016,
        "weighted_bootstrap": built_in.WeightedBootstrap,
        "potential_errors": built_in.PotentialErrors,
        "naive_bootstrap": built_in.NaiveBootstrap,
        "doubly_robust": built_in.DoublyRobust,
        "m_estimation": built_in.MEstimation,
        "influence": built_in.Influence,
        "conditional": built_in.Conditional,
        "score_adjusted": built_in.ScoreAdjusted,
    }


@hookimpl
def matchwork_studies() -> dict[str, type]:
    return {
        "abadie_imbens": abadie_imbens.AbadieImbensStudy,
        "abadie_spiess": abadie_spiess.AbadieSpiessStudy,
        "walsh_jentsch_hossain": walsh.WalshStudy,
        "adusumilli": adusumilli.AdusumilliStudy,
        "acic_2016": acic.CompetitionStudy,
        "benchmarks": BenchmarksStudy,
        "coverage": CoverageStudy,
        "combinations": CombinationsStudy,
    }
