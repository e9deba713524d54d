"""Matching estimators of treatment effects, with standard errors that fit the design."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matchwork import capabilities as capabilities
    from matchwork import datasets as datasets
    from matchwork._core.caveat import Caveat as Caveat
    from matchwork._core.caveat import Price as Price
    from matchwork._core.design import Design as Design
    from matchwork._core.design import Matcher as Matcher
    from matchwork._core.design import Problem as Problem
    from matchwork._core.first_stage import FirstStage as FirstStage
    from matchwork._core.fit import Combination as Combination
    from matchwork._core.fit import Equations as Equations
    from matchwork._core.fit import Estimand as Estimand
    from matchwork._core.fit import Fit as Fit
    from matchwork._core.fit import Imputation as Imputation
    from matchwork._core.follow_up import FollowUp as FollowUp
    from matchwork._core.links import Links as Links
    from matchwork._core.outcome_model import Arm as Arm
    from matchwork._core.outcome_model import LinearisedPredictor as LinearisedPredictor
    from matchwork._core.outcome_model import OutcomeModel as OutcomeModel
    from matchwork._core.outcome_model import Predictions as Predictions
    from matchwork._core.outcome_model import Predictor as Predictor
    from matchwork._core.sample import Sample as Sample
    from matchwork._core.smoother import Smoother as Smoother
    from matchwork._core.space import Metric as Metric
    from matchwork._core.space import Score as Score
    from matchwork._core.space import ScoreModel as ScoreModel
    from matchwork._core.space import Space as Space
    from matchwork._core.space import Targets as Targets
    from matchwork._core.uncertainty import Inference as Inference
    from matchwork._core.uncertainty import Uncertainty as Uncertainty
    from matchwork._core.uncertainty import Verdict as Verdict
    from matchwork._diagnostics.balance import balance as balance
    from matchwork._diagnostics.coefficients import score_coefficients as score_coefficients
    from matchwork._diagnostics.e_value import e_value as e_value
    from matchwork._diagnostics.expand import matched_data as matched_data
    from matchwork._diagnostics.expand import pairs as pairs
    from matchwork._diagnostics.sensitivity import sensitivity as sensitivity
    from matchwork._diagnostics.ties import tie_spread as tie_spread
    from matchwork._display.report.page import report as report
    from matchwork._display.summary import summary as summary
    from matchwork._display.table import Table as Table
    from matchwork._display.table_one import table_one as table_one
    from matchwork._errors import DataError as DataError
    from matchwork._errors import InvalidInferenceError as InvalidInferenceError
    from matchwork._errors import MatchworkError as MatchworkError
    from matchwork._errors import MatchworkWarning as MatchworkWarning
    from matchwork._errors import PluginError as PluginError
    from matchwork._errors import SeparationError as SeparationError
    from matchwork._errors import SpecError as SpecError
    from matchwork._errors import TooLargeError as TooLargeError
    from matchwork._input.files.read import read as read
    from matchwork._input.imputed import imputed as imputed
    from matchwork._input.over_time.panel import panel as panel
    from matchwork._input.over_time.risk_sets import risk_sets as risk_sets
    from matchwork._input.survey import survey as survey
    from matchwork._pipeline.api import estimate as estimate
    from matchwork._pipeline.api import match as match
    from matchwork._pipeline.remedies.reading import remedy as remedy
    from matchwork._registry.hooks import hookimpl as hookimpl
    from matchwork._results.pool import pool as pool
    from matchwork._results.storage import load as load
    from matchwork._results.storage import save as save
    from matchwork._simulation.performance import performance as performance
    from matchwork._simulation.simulate import simulate as simulate
    from matchwork._version import __version__ as __version__

# Names load on first use, so that `matchwork --help` imports no numerical library.
_NAMES_BY_MODULE = {
    "_pipeline.api": "estimate match",
    "_pipeline.remedies.reading": "remedy",
    "_core.caveat": "Caveat Price",
    "_core.design": "Design Matcher Problem",
    "_core.fit": "Combination Equations Estimand Fit Imputation",
    "_core.outcome_model": "Arm LinearisedPredictor OutcomeModel Predictions Predictor",
    "_core.first_stage": "FirstStage",
    "_core.follow_up": "FollowUp",
    "_input.over_time.risk_sets": "risk_sets",
    "_input.imputed": "imputed",
    "_input.survey": "survey",
    "_core.links": "Links",
    "_core.sample": "Sample",
    "_core.smoother": "Smoother",
    "_core.space": "Metric Score ScoreModel Space Targets",
    "_core.uncertainty": "Inference Uncertainty Verdict",
    "_errors": "DataError InvalidInferenceError MatchworkError MatchworkWarning PluginError "
    "SeparationError SpecError TooLargeError",
    "_registry.hooks": "hookimpl",
    "_diagnostics.expand": "matched_data pairs",
    "_results.storage": "load save",
    "_display.summary": "summary",
    "_diagnostics.ties": "tie_spread",
    "_simulation.simulate": "simulate",
    "_simulation.performance": "performance",
    "_input.files.read": "read",
    "_input.over_time.panel": "panel",
    "_diagnostics.balance": "balance",
    "_diagnostics.sensitivity": "sensitivity",
    "_diagnostics.e_value": "e_value",
    "_results.pool": "pool",
    "_diagnostics.coefficients": "score_coefficients",
    "_display.table": "Table",
    "_display.table_one": "table_one",
    "_display.report.page": "report",
    "_version": "__version__",
}
_HOMES = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names.split()}
_SUBMODULES = ("capabilities", "datasets", "neighbors", "plots", "studies", "testing", "toolkit")

if not TYPE_CHECKING:
    __all__ = sorted(name for name in _HOMES if not name.startswith("_"))

    def __getattr__(name: str) -> Any:
        if name in _SUBMODULES:
            return import_module(f"matchwork.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module 'matchwork' has no attribute {name!r}")
        value = globals()[name] = getattr(import_module(f"matchwork.{_HOMES[name]}"), name)
        return value

    def __dir__() -> list[str]:
        return sorted([*_HOMES, *_SUBMODULES])
