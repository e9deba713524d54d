"""The kinds of component."""

from typing import Literal, NamedTuple, TypeAlias

Kind: TypeAlias = Literal["metric", "matcher", "outcome_model", "estimand", "inference", "study"]


class KindInfo(NamedTuple):
    hook: str
    members: tuple[str, ...]


KINDS: dict[Kind, KindInfo] = {
    "metric": KindInfo("matchwork_metrics", ("place",)),
    "matcher": KindInfo("matchwork_matchers", ("match",)),
    "outcome_model": KindInfo("matchwork_outcome_models", ("fit",)),
    "estimand": KindInfo("matchwork_estimands", ("targets", "fit")),
    "inference": KindInfo("matchwork_inferences", ("verdict", "infer")),
    "study": KindInfo("matchwork_studies", ("tables", "replicate")),
}
