"""How much an estimate depends on the way ties were broken."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from matchwork._core.design import Design
from matchwork._core.fit import Estimand
from matchwork._core.outcome_model import OutcomeModel
from matchwork._core.threads import serial_blas
from matchwork._core.uncertainty import Inference
from matchwork._errors import SpecError
from matchwork._input.source import source_of
from matchwork._pipeline.analysis import Analysis
from matchwork._pipeline.arguments import check_whole
from matchwork._pipeline.matching import matching_columns, run_matcher
from matchwork.toolkit import progress


def tie_spread(
    design: Design,
    *,
    outcome: str,
    seeds: int = 200,
    estimand: str | Estimand | None = None,
    outcome_model: str | OutcomeModel = "auto",
    inference: str | Inference | Sequence[str | Inference] = (),
) -> xr.Dataset:
    """Show how much an estimate depends on the seed, by matching again under successive ones.

    Args:
        design: From `match`. Its seed is the first.
        outcome: The column of outcomes.
        seeds: How many to try.
        estimand: By default the design's.
        outcome_model: As in `estimate`.
        inference: As in `estimate`; none by default.

    Returns:
        `estimate` by seed and term, and `std_error` by inference too. Each is what `estimate` gives with that seed.

    Example:
        >>> import matchwork as mw
        >>> design = mw.match(mw.datasets.nsw(), treatment="treat", covariates=["age", "education"])
        >>> mw.tie_spread(design, outcome="re78", seeds=3)["estimate"].shape
        (3, 1)
    """
    check_whole("seeds", seeds, 1)
    source, matcher = source_of(design), design.problem.matcher
    if source.layout is not None or source.imputations:
        raise SpecError(
            "tie_spread matches one plain table again. Here, give estimate several seeds instead."
        )
    analysis = Analysis.of(source.estimand if estimand is None else estimand, outcome_model, inference, False)
    sample, values = source.draw([*matching_columns(matcher), *analysis.columns], str(outcome))
    assert values is not None
    labels = range(source.seed, source.seed + seeds)
    estimates, errors = [], []
    with serial_blas(), progress(seeds, "Breaking ties") as advance:
        for seed in labels:
            again = run_matcher(sample, design.problem.targets, matcher, seed, source.subgroups(sample))
            fitted = analysis.estimates(again, sample, {outcome: values}, seed)
            inferences = analysis.inferences(fitted, seed)
            terms, methods = fitted.terms.names, [label for label, *_ in inferences]
            found = np.reshape([uncertainty.std_error for *_, uncertainty in inferences], (-1, len(terms)))
            estimates.append(dict(zip(terms, fitted.terms.estimate, strict=True)))
            errors.append(dict(zip(terms, found.T, strict=True)))
            advance(1)
    # A category can be absent from some matched samples, and its term with it.
    terms = tuple(dict.fromkeys(term for row in estimates for term in row))
    absent = np.full(len(methods), np.nan)
    return xr.Dataset(
        {
            "estimate": (("seed", "term"), [[row.get(term, np.nan) for term in terms] for row in estimates]),
            "std_error": (
                ("seed", "inference", "term"),
                [np.transpose([row.get(term, absent) for term in terms]) for row in errors],
            ),
        },
        coords={"seed": list(labels), "term": list(terms), "inference": methods},
    )
