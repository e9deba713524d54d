"""What "auto" picks; docs/choosing.md has the table."""

from matchwork import Design, Fit


def outcome_model(design: Design) -> str:
    on_covariates = design.scheme == "with_replacement" and design.space.score_model is None
    return "matchwork.linear" if on_covariates else "matchwork.none"


def inference(fit: Fit) -> str:
    if fit.design.space.score_model is not None and fit.imputation is not None:
        return "matchwork.potential_errors"
    by_scheme = {"with_replacement": "abadie_imbens", "disjoint": "cluster"}
    return f"matchwork.{by_scheme.get(fit.design.scheme, 'sandwich')}"
