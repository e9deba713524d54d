"""Running an inference on each leaf of the estimates, and putting its findings together."""

from collections.abc import Sequence

import numpy as np

from matchwork._core.arrays import Floats
from matchwork._core.fit import Fit
from matchwork._core.uncertainty import Inference, Uncertainty, Verdict, worst
from matchwork._errors import PluginError
from matchwork._pipeline.correlations import correlations
from matchwork._pipeline.streams import stream
from matchwork._registry.specs import name_of
from matchwork._results.estimates import Estimates


def own_verdict(method: Inference, estimates: Estimates) -> Verdict:
    verdicts = [method.verdict(leaf.fit) for leaf in estimates.leaves]
    if not all(isinstance(verdict, Verdict) for verdict in verdicts):
        raise PluginError(f"{type(method).__name__}.verdict must return a Verdict.")
    return worst(verdicts)


def infer(method: Inference, estimates: Estimates, seed: int) -> Uncertainty:
    fits = [leaf.fit for leaf in estimates.leaves]
    # Leaves on the same units share their random numbers, so that their draws are joint.
    starts = [int(fit.design.sample.rows[0]) for fit in fits]
    streams = ["" if start == starts[0] else f" {start}" for start in starts]
    found = [on_one(method, fit, seed, own) for fit, own in zip(fits, streams, strict=True)]
    return _together(method, estimates, found, seed) if estimates.are_linearised else found[0]


def on_one(method: Inference, fit: Fit, seed: int, own_stream: str) -> Uncertainty:
    uncertainty = method.infer(fit, stream(seed, f"inference {name_of(method)}{own_stream}"))
    if not isinstance(uncertainty, Uncertainty) or uncertainty.covariance.shape != (len(fit.terms),) * 2:
        raise PluginError(f"{type(method).__name__}.infer must return an Uncertainty covering every term.")
    return uncertainty


def _together(
    method: Inference, estimates: Estimates, found: Sequence[Uncertainty], seed: int
) -> Uncertainty:
    """Each leaf keeps its own covariance."""
    errors = np.concatenate([part.std_error for part in found])
    covariance = np.outer(errors, errors)
    if len(found) > 1:
        covariance *= correlations(estimates, found, lambda fit: on_one(method, fit, seed, ""), seed)
    for leaf, part in zip(estimates.leaves, found, strict=True):
        covariance[leaf.terms, leaf.terms] = part.covariance
    draws = _joint_draws(estimates, found)
    return Uncertainty(
        covariance,
        draws,
        "normal" if draws is None else found[0].interval,
        tuple(dict.fromkeys(note for part in found for note in part.notes)),
        {name: value for part in found[::-1] for name, value in part.details.items()},
        caveats=tuple(dict.fromkeys(caveat for part in found for caveat in part.caveats)),
        degrees=min(part.degrees for part in found),
    )


def _joint_draws(estimates: Estimates, found: Sequence[Uncertainty]) -> Floats | None:
    """Each leaf's errors about the term that it stands for, as many as the leaf with fewest has."""
    errors = []
    for leaf, part in zip(estimates.leaves, found, strict=True):
        if part.draws is None:
            return None
        errors.append(part.draws - leaf.fit.estimate)
    fewest = min(map(len, errors))
    return estimates.terms.estimate + np.hstack([some[:fewest] for some in errors])
