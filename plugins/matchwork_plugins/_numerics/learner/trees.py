"""The second stage: small boosted trees on what the smooth fit leaves."""

import threading
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from matchwork import MatchworkError
from matchwork.toolkit import Floats, Ints, thread_map

MOST_BATCHES = 50

_BATCH = 10
_PATIENCE = 2
_FEWEST_ROWS = 40
_LARGE = 20_000
# One thread for each model keeps every sum in one order. The folds run side by side instead.
_SETTINGS = {
    "num_threads": 1,
    "deterministic": True,
    "force_col_wise": True,
    "verbose": -1,
    "max_bin": 63,
    "min_data_in_leaf": 10,
    "lambda_l2": 1,
}
_this_thread = threading.local()


@attrs.frozen(eq=False)
class Trees:
    """One LightGBM model for each fold, all cut at the number of `rounds` with the least held-out loss.

    They add to the smooth fit, or to a constant `level` if that did better.
    """

    boosters: list[Any]
    rounds: int
    level: float | None = None

    @classmethod
    def fit(
        cls,
        x: Floats,
        y: Floats,
        fold: Ints,
        start: Floats,
        is_binary: bool,
        advance: Callable[[int], None],
        mass: Floats | None = None,
    ) -> "Trees":
        """`start` (unit x fold) is the fit so far."""
        if len(y) < _FEWEST_ROWS or not x.shape[1]:
            return cls([], 0)
        lightgbm = _lightgbm()
        settings = _SETTINGS | {
            "objective": "binary" if is_binary else "l2",
            "learning_rate": 0.2 if is_binary else 0.15,
            "num_leaves": 8 if len(y) < _LARGE else 31,
        }
        whole = lightgbm.Dataset(
            x, y, weight=mass, params=settings | {"feature_pre_filter": False}
        ).construct()
        folds = range(start.shape[1])
        parts = [(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in folds]

        def begun_at(index: Floats, level: float | None) -> _Growth:
            boosters = []
            for k in folds:
                fitted, held_out = (
                    whole.subset(rows).construct().set_init_score(index[rows, k]) for rows in parts[k]
                )
                boosters.append(lightgbm.Booster(whole.params, fitted).add_valid(held_out, "fold"))
            return _Growth(boosters, level, [sum(map(_loss, boosters))])

        # Trees undo a smooth fit to a step only slowly, so they also try from a constant.
        level = float(start.mean())
        rivals = [begun_at(start, None), begun_at(np.full(start.shape, level), level)]
        for rival in rivals * _PATIENCE:
            rival.grow()
        best = min(rivals, key=lambda rival: min(rival.losses))
        while len(best.losses) <= MOST_BATCHES and len(best.losses) - np.argmin(best.losses) <= _PATIENCE:
            best.grow()
            advance(1)
        return cls(best.boosters, _BATCH * int(np.argmin(best.losses)), best.level)

    def predict(self, x: Floats, fold: int, smooth: Floats) -> Floats:
        start = smooth if self.level is None else np.full(len(x), self.level)
        if not (self.rounds and len(x)):
            return start
        return np.asarray(
            start + self.boosters[fold].predict(x, num_iteration=self.rounds, raw_score=True, num_threads=1)
        )


@attrs.frozen(eq=False)
class _Growth:
    boosters: list[Any]
    level: float | None
    losses: list[float]

    def grow(self) -> None:
        self.losses.append(sum(thread_map(_after_a_batch, self.boosters)))


def _after_a_batch(booster: Any) -> float:
    _silence_this_thread()
    for _ in range(_BATCH):
        booster.update()
    return _loss(booster)


def _silence_this_thread() -> None:
    """LightGBM keeps its log level for each thread, and sets it only when it reads parameters."""
    if not getattr(_this_thread, "is_silent", False):
        _lightgbm().Dataset(np.zeros((1, 1)), params=_SETTINGS).construct()
        _this_thread.is_silent = True


def _loss(booster: Any) -> float:
    return float(booster.eval_valid()[0][2])


def _lightgbm() -> Any:
    try:
        import lightgbm
    except OSError as error:
        raise MatchworkError(
            f"LightGBM cannot load ({error}). It needs the OpenMP library: `brew install libomp` on macOS, or "
            "`apt install libgomp1` on a minimal Linux."
        ) from error
    return lightgbm
