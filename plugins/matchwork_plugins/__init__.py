"""matchwork's built-in components. They use only what any other plugin can."""

from matchwork_plugins.estimands.average import ATC, ATE, ATO, ATT
from matchwork_plugins.estimands.quantile import Quantile
from matchwork_plugins.estimands.ratios import OddsRatio, RateRatio, RiskRatio
from matchwork_plugins.estimands.regression import Regression
from matchwork_plugins.estimands.risk import Risk
from matchwork_plugins.estimands.survival import RMST, HazardRatio
from matchwork_plugins.inference.abadie_imbens import AbadieImbens
from matchwork_plugins.inference.abadie_imbens_2016 import AbadieImbens2016
from matchwork_plugins.inference.conditional import Conditional
from matchwork_plugins.inference.doubly_robust import DoublyRobust
from matchwork_plugins.inference.influence import Influence
from matchwork_plugins.inference.matched_bootstrap import MatchedBootstrap
from matchwork_plugins.inference.naive_bootstrap import NaiveBootstrap
from matchwork_plugins.inference.potential_errors import PotentialErrors
from matchwork_plugins.inference.sandwich import Cluster, MEstimation, Sandwich
from matchwork_plugins.inference.score_adjusted import ScoreAdjusted
from matchwork_plugins.inference.weighted_bootstrap import WeightedBootstrap
from matchwork_plugins.matchers.cardinality import Cardinality
from matchwork_plugins.matchers.entropy import Entropy
from matchwork_plugins.matchers.full import Full
from matchwork_plugins.matchers.greedy import Greedy
from matchwork_plugins.matchers.kernel import Kernel
from matchwork_plugins.matchers.nearest import Nearest
from matchwork_plugins.matchers.optimal import Optimal
from matchwork_plugins.matchers.unmatched import NoMatching
from matchwork_plugins.matchers.weighting import IPW, Overlap, Subclass
from matchwork_plugins.metrics.covariates import Euclidean, InverseVariance, Mahalanobis, QuadraticForm
from matchwork_plugins.metrics.ensemble_propensity import EnsemblePropensity
from matchwork_plugins.metrics.flexible_propensity import FlexiblePropensity
from matchwork_plugins.metrics.other_distances import Distances, Gower, RankMahalanobis
from matchwork_plugins.metrics.propensity import Propensity
from matchwork_plugins.metrics.score import Score
from matchwork_plugins.outcome_models.ensemble import Ensemble
from matchwork_plugins.outcome_models.flexible import Flexible
from matchwork_plugins.outcome_models.linear import Constant, Linear, NoCorrection
from matchwork_plugins.outcome_models.oracle import Oracle
from matchwork_plugins.outcome_models.series import Series
from matchwork_plugins.outcome_models.spline import Spline

__all__ = [
    "ATC",
    "ATE",
    "ATO",
    "ATT",
    "IPW",
    "RMST",
    "AbadieImbens",
    "AbadieImbens2016",
    "Cardinality",
    "Cluster",
    "Conditional",
    "Constant",
    "Distances",
    "DoublyRobust",
    "Ensemble",
    "EnsemblePropensity",
    "Entropy",
    "Euclidean",
    "Flexible",
    "FlexiblePropensity",
    "Full",
    "Gower",
    "Greedy",
    "HazardRatio",
    "Influence",
    "InverseVariance",
    "Kernel",
    "Linear",
    "MEstimation",
    "Mahalanobis",
    "MatchedBootstrap",
    "NaiveBootstrap",
    "Nearest",
    "NoCorrection",
    "NoMatching",
    "OddsRatio",
    "Optimal",
    "Oracle",
    "Overlap",
    "PotentialErrors",
    "Propensity",
    "QuadraticForm",
    "Quantile",
    "RankMahalanobis",
    "RateRatio",
    "Regression",
    "Risk",
    "RiskRatio",
    "Sandwich",
    "Score",
    "ScoreAdjusted",
    "Series",
    "Spline",
    "Subclass",
    "WeightedBootstrap",
]
