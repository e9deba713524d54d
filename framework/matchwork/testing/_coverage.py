"""The statistical tier of specs/inference.md."""

import numpy as np
from scipy import stats

from matchwork._core.uncertainty import Inference
from matchwork._pipeline.streams import stream
from matchwork._pipeline.verdicts.judge import status_by_design
from matchwork._registry.specs import columns_read_by
from matchwork.testing._case import Case
from matchwork.testing._invariants import NotApplicableError, invariant, require
from matchwork.testing._settings import TRUE_EFFECT, Setting, study
from matchwork.toolkit import progress

REPLICATIONS = 400
_LEVEL = 0.95
# Four standard errors: a right method fails one of these comparisons about once in 16,000.
_Z = 4


@invariant("inference", 8, statistical=True)
def intervals_cover_and_the_variance_is_calibrated(method: Inference, case: Case) -> None:
    """Only the setting of `case` is used; the data are fresh replications of the study."""
    setting, columns = (
        Setting(case.targets, case.matcher, case.outcome_model, case.estimand),
        columns_read_by(method),
    )
    if status_by_design(method, setting.apply(study(0, columns)).fit()) != "valid":
        raise NotApplicableError
    errors, variances, covered = np.empty((3, REPLICATIONS))
    with progress(REPLICATIONS, f"Coverage with {setting.matcher}") as advance:
        for replication in range(REPLICATIONS):
            fit = setting.apply(study(replication, columns)).fit()
            uncertainty = method.infer(fit, stream(replication, "coverage"))
            low, high = uncertainty.confidence_interval(fit.estimate, _LEVEL)
            errors[replication], variances[replication] = (
                fit.estimate[-1] - TRUE_EFFECT,
                uncertainty.covariance[-1, -1],
            )
            covered[replication] = low[-1] <= TRUE_EFFECT <= high[-1]
            advance(1)
    fewest, most = stats.binom.interval(1 - 2 * stats.norm.sf(_Z), REPLICATIONS, _LEVEL)
    require(
        fewest <= covered.sum() <= most,
        f"95% intervals covered in {covered.mean():.1%} of {REPLICATIONS} runs",
    )
    squares = (errors - errors.mean()) ** 2
    ratio = variances.mean() / squares.mean()
    error = np.sqrt(
        ((squares.std() / squares.mean()) ** 2 + (variances.std() / variances.mean()) ** 2) / REPLICATIONS
    )
    require(abs(np.log(ratio)) <= _Z * error, f"the estimated variance is {ratio:.2f} times the actual one")
