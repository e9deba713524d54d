"""Components that a model wrote from the plugin guide alone, without sight of the checks."""

from importlib import import_module
from pkgutil import walk_packages

CAUGHT_BY = {
    "DistanceNotPassedOn": "matcher.21",
    "EqualHalves": "estimand.13",
    "OmissionsUnread": "inference.14",
    "TrainsOnOwnFold": "outcome_model.12",
    "ControlModelForBoth": "estimand.10",
    "InfluenceOfLogarithm": "estimand.12",
    "KnownSpread": "estimand.12",
    "UnmatchedInDenominator": "estimand.13",
    "MatchesCountedOnce": "estimand.13",
    "ConstantEffects": "inference.8",
    "DivisorOfSetSize": "inference.8",
    "ClaimsEstimatedScore": "inference.8",
    "MultipliersByTerm": "inference.8",
    "TargetsApart": "inference.8",
    "NoFiniteCorrection": "inference.8",
    "SingleMatchFormula": "inference.9",
    "AcceptsReuse": "inference.9",
    "BinnedIndicators": "matcher.17",
    "InverseWeightsTwice": "matcher.17",
    "WeightsCalledFixed": "matcher.18",
    "CaliperAfterwards": "matcher.19",
    "DiscardedShuffle": "matcher.20",
    "SummedStrata": "matcher.4",
    "SquaredCaliper": "matcher.4",
    "FirstOfTies": "matcher.8",
    "TransposedRoot": "metric.13",
    "CategoryCodes": "metric.13",
    "OrdinalRanks": "metric.3",
    "InformationWithoutComplement": "metric.9",
    "PenaltyInRawUnits": "outcome_model.13",
    "SquaredWeights": "outcome_model.14",
    "RestandardisedRidge": "outcome_model.4",
    "HeldOutByPosition": "outcome_model.4",
    "KnownSlopes": "outcome_model.5",
}


def pairs():
    """Each wrong component with its mended twin."""
    modules = (import_module(found.name) for found in walk_packages(__path__, f"{__name__}."))
    return [pair for module in modules for pair in getattr(module, "PAIRS", ())]
