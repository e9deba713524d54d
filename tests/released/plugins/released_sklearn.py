"""Any scikit-learn regressor as a cross-fitted outcome model."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import matchwork as mw
from matchwork.toolkit import Floats, Ints


@dataclass(frozen=True)
class CrossFitted:
    """A scikit-learn regressor, fitted so that no unit's prediction uses its own outcome.

    The arm is split at random into `folds`. A unit of the arm is predicted by the model fitted without
    its fold, and any other unit by the mean of the folds' models (Chernozhukov et al. 2018).
    """

    regressor: Any = "HistGradientBoostingRegressor"
    parameters: Mapping[str, Any] = field(default_factory=dict)
    folds: int = 5

    def __post_init__(self) -> None:
        if not isinstance(self.folds, int) or self.folds < 2:
            raise mw.SpecError(f"cross_fitted: folds must be a whole number, 2 or more, not {self.folds!r}.")
        self._template()

    def _template(self) -> Any:
        # Imported here because matchwork loads every installed plugin, used or not.
        from sklearn.base import clone
        from sklearn.utils import all_estimators

        regressor = self.regressor
        try:
            if isinstance(regressor, str):
                regressor = dict(all_estimators("regressor"))[regressor]()
            return clone(regressor).set_params(**self.parameters)
        except KeyError:
            raise mw.SpecError(f"cross_fitted: scikit-learn has no regressor {regressor!r}.") from None
        except (TypeError, ValueError) as error:
            raise mw.SpecError(f"cross_fitted: {error}") from error

    def fit(self, arm: mw.Arm, rng: np.random.Generator) -> mw.Predictor:
        from sklearn.base import clone

        # Folds go by input row, so that copies of a unit in a resample stay together.
        rows, copy_of = np.unique(arm.sample.rows, return_inverse=True)
        if len(rows) < self.folds:
            raise mw.DataError(
                f"cross_fitted: an arm has {len(rows)} unit(s), fewer than folds={self.folds}."
            )
        fold, template, models = rng.permutation(len(rows)) % self.folds, self._template(), []
        unseeded = [
            k for k, value in template.get_params().items() if k.endswith("random_state") and value is None
        ]
        for held_out in range(self.folds):
            model = clone(template).set_params(**{name: int(rng.integers(2**31)) for name in unseeded})
            kept = fold[copy_of] != held_out
            try:
                models.append(model.fit(arm.sample.covariates[kept], arm.outcome[kept]))
            except ValueError as error:
                raise mw.DataError(
                    f"cross_fitted: {type(model).__name__} could not be fitted: {error}"
                ) from error
        return _OutOfFold(models, rows, fold)


@dataclass(frozen=True)
class _OutOfFold:
    models: list[Any]
    rows: Ints
    fold: Ints

    def predict(self, sample: mw.Sample) -> Floats:
        by_fold = np.array([model.predict(sample.covariates) for model in self.models])
        at = np.minimum(np.searchsorted(self.rows, sample.rows), len(self.rows) - 1)
        out_of_fold = by_fold[self.fold[at], np.arange(len(sample))]
        return np.where(self.rows[at] == sample.rows, out_of_fold, by_fold.mean(axis=0))


@mw.hookimpl
def matchwork_outcome_models() -> dict[str, type]:
    return {"cross_fitted": CrossFitted}
