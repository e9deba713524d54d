"""The 2016 Atlantic Causal Inference Conference competition (Dorie, Hill, Shalit, Scott and Cervone 2019)."""

from collections.abc import Iterator
from functools import partial
from typing import Any, ClassVar

import attrs
import numpy as np
import pandas as pd

import matchwork as mw
from matchwork.studies import Cell, Run
from matchwork_plugins.studies._cells import A_RATE

MOST_RMSE = 0.016
LEAST_COVERAGE = 0.92

SETTINGS = range(1, 78)
_COVARIATES = [f"x_{number}" for number in range(1, 59)]
SOURCE = "in the R package aciccomp2016, at github.com/vdorie/aciccomp"
_ROBUST = "matchwork, preset=robust"
_ESTIMATORS: dict[str, dict[str, Any]] = {
    _ROBUST: {"preset": "robust"},
    "matchwork, defaults": {},
    "matchwork, outcome_model=spline": {"outcome_model": "spline"},
    "matchwork, nearest(metric=propensity)": {
        "matcher": "nearest(metric=propensity)",
        "inference": "abadie_imbens_2016",
    },
}
_AN_ERROR = (0.0, np.inf)
_ANSWER = ["estimate", "ci_low", "ci_high"]


class CompetitionStudy:
    """Our methods beside the 24 published entries to the 2016 causal inference competition."""

    tables: ClassVar[dict[str, str]] = {
        "1": "Errors and lengths in outcome SDs. Every other method's RMSE is a target for the robust preset's"
    }

    def replicate(self, table: str, run: Run) -> Iterator[Cell]:
        """`run.replications` takes only the first so many data sets."""
        if run.data is not None and (run.data / "acic2016").is_dir():
            run = attrs.evolve(run, data=run.data / "acic2016")
        settings = list(SETTINGS[: run.replications])
        covariates, runs, truth = read(run, settings)
        entries = run.read("entries.csv", ["setting", "method", *_ANSWER], SOURCE)
        ours = mw.simulate(
            {"competition": partial(_data_set, covariates, runs, truth["effect"])},
            _ESTIMATORS,
            grid={"setting": settings},
            replications=1,
            seed=run.seed,
            workers=run.workers,
            checkpoint=run.checkpoint,
        )
        answers = ours[_ANSWER].to_dataframe().reset_index().rename(columns={"estimator": "method"})
        scores = _scores(pd.concat([answers, entries[entries["setting"].isin(settings)]]), truth)
        robust = scores.pop(_ROBUST)
        for name, part in (("all", robust), ("odd", robust.iloc[::2]), ("even", robust.iloc[1::2])):
            row, beside = f"{_ROBUST}, {name} settings", _beside(part)
            error = _rmse_error(part["square"], _rmse(part))
            yield Cell(
                row,
                "RMSE",
                f"{MOST_RMSE}",
                _rmse(part),
                error,
                relation="at most",
                beside=beside,
                expected=_AN_ERROR,
            )
            error = np.sqrt(LEAST_COVERAGE * (1 - LEAST_COVERAGE) / len(part))
            yield Cell(
                row,
                "coverage",
                f"{LEAST_COVERAGE}",
                part["covers"].mean(),
                error,
                relation="at least",
                expected=A_RATE,
            )
        for method, theirs in sorted(scores.items(), key=lambda item: _rmse(item[1])):
            same = robust.reindex(theirs.index)
            error = _rmse_error(same["square"] - theirs["square"], (_rmse(same) + _rmse(theirs)) / 2)
            beside = _beside(theirs)
            yield Cell(
                method,
                "RMSE",
                f"{_rmse(theirs):.3f}",
                _rmse(same),
                error,
                relation="at most",
                beside=beside,
                expected=_AN_ERROR,
            )


def read(run: Run, settings: list[int]) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The covariates, each setting's treatment and outcome, and the truth by setting."""
    covariates = run.read("covariates.csv.gz", _COVARIATES, SOURCE)
    runs = run.read("runs.csv.gz", (f"{role}{number}" for number in settings for role in "zy"), SOURCE)
    return covariates, runs, run.read("truth.csv", ["setting", "effect", "sd_y"], SOURCE).set_index("setting")


def _data_set(
    covariates: pd.DataFrame,
    runs: pd.DataFrame,
    effects: "pd.Series[float]",
    rng: np.random.Generator,
    setting: int,
) -> tuple[pd.DataFrame, float]:
    return covariates.assign(w=runs[f"z{setting}"], y=runs[f"y{setting}"]), effects[setting]


def _scores(answers: pd.DataFrame, truth: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """By method and setting, for the settings that it answered. A missing interval does not cover."""
    known = answers.dropna(subset="estimate").join(truth, on="setting").set_index("setting")
    scores = known.assign(
        square=((known["estimate"] - known["effect"]) / known["sd_y"]) ** 2,
        covers=known["effect"].between(known["ci_low"], known["ci_high"]),
        length=(known["ci_high"] - known["ci_low"]) / known["sd_y"],
    )
    return {str(method): rows for method, rows in scores.groupby("method")}


def _rmse(scores: pd.DataFrame) -> float:
    return float(np.sqrt(scores["square"].mean()))


def _rmse_error(squares: "pd.Series[float]", rmse: float) -> float:
    return float(np.nan_to_num(squares.std() / np.sqrt(len(squares)) / (2 * rmse)))


def _beside(scores: pd.DataFrame) -> dict[str, float]:
    return {
        "its coverage": float(scores["covers"].mean()),
        "its length": float(scores["length"].mean()),
        "answers": len(scores),
    }
