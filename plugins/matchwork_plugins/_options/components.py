"""Options that are themselves components, given as objects or spec strings."""

from matchwork import Metric, OutcomeModel
from matchwork.toolkit import resolve


def as_metric(metric: str | Metric) -> Metric:
    return resolve("metric", metric)


def as_outcome_model(model: str | OutcomeModel) -> OutcomeModel:
    return resolve("outcome_model", model)
