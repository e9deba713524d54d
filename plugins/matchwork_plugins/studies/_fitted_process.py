"""The processes of Adusumilli (2018), section 8.1, fitted to the Black men in the LaLonde data."""

from typing import Any

import attrs
import numpy as np
import pandas as pd
from scipy import special

from matchwork import datasets
from matchwork.toolkit import Floats, Ints, likelihood

COLUMNS = ["treat", "age", "education", "black", "married", "re74", "re75", "re78"]
COVARIATES = ["age", "education", "married", "re74", "re75"]
_CONTINUOUS = ["age", "education", "re74", "re75"]
_FLAGS = ["married", "u74", "u75"]
_LINEAR = ["age", "education", "nodegree", "married", "re74", "re75"]
_SQUARES = [f"{name} {name}" for name in _CONTINUOUS]
_OUTCOME_TERMS = [*_LINEAR, "u74", "u75", *_SQUARES, "u74 u75", "education re75", "re74 re75"]
# Spelled out in the score's formula, so that the secondary matching sees only the paper's five covariates.
_DERIVED = {"nodegree": "1.0 * (education < 12)", "u74": "1.0 * (re74 == 0)", "u75": "1.0 * (re75 == 0)"}
_TRUTH_DRAWS = 1_000_000


@attrs.frozen(eq=False)
class FittedProcess:
    """Flags are resampled; the other covariates are normal within each combination of flags."""

    flags: Floats
    group: Ints
    means: Floats
    roots: Floats
    score_terms: list[str]
    score: Floats
    outcomes: Floats
    sigmas: Floats
    truth: float = np.nan

    @property
    def formula(self) -> str:
        return " + ".join(f"I({_DERIVED.get(term, term.replace(' ', ' * '))})" for term in self.score_terms)

    def covariates(self, rng: np.random.Generator, n: int) -> dict[str, Any]:
        group = rng.choice(self.group, n)
        values = self.means[group] + np.einsum(
            "ijk,ik->ij", self.roots[group], rng.normal(size=(n, len(_CONTINUOUS)))
        )
        values[:, :2] = values[:, :2].round()
        x = dict(zip([*_CONTINUOUS, *_FLAGS], [*values.T, *self.flags[group].T], strict=True))
        return x | {"nodegree": (x["education"] < 12).astype(np.float64)}

    def __call__(self, rng: np.random.Generator, n: int) -> tuple[dict[str, Any], float]:
        x = self.covariates(rng, n)
        w = (rng.random(n) < special.expit(term_matrix(x, self.score_terms) @ self.score)).astype(int)
        y = (term_matrix(x, _OUTCOME_TERMS) * self.outcomes[w]).sum(axis=1) + self.sigmas[w] * rng.normal(
            size=n
        )
        return {**x, "w": w, "y": y}, self.truth


def fit(controls: pd.DataFrame | None) -> FittedProcess:
    """The process for the experiment, or for its trainees with these `controls`, whose earnings are in dollars."""
    data, score_terms = datasets.nsw()[COLUMNS], [*_LINEAR, "u74", "u75"]
    if controls is not None:
        thousands = controls.assign(**{name: controls[name] / 1000 for name in ("re74", "re75", "re78")})
        data, score_terms = (
            pd.concat([data.query("treat == 1"), thousands]),
            [*_LINEAR, *_SQUARES, "education re74"],
        )
    data = data.query("black == 1")
    data = data.assign(u74=data["re74"] == 0, u75=data["re75"] == 0, nodegree=data["education"] < 12).astype(
        float
    )
    w, y = data["treat"].to_numpy(), data["re78"].to_numpy()

    flags, group = np.unique(data[_FLAGS].to_numpy(), axis=0, return_inverse=True)
    members = [data[_CONTINUOUS].to_numpy()[group == number] for number in range(len(flags))]
    means = np.array([rows.mean(axis=0) for rows in members])
    roots = np.array([_covariance_root(rows) for rows in members])

    ones, z = np.ones(len(w)), term_matrix(data, _OUTCOME_TERMS)
    transform, score = likelihood.fit_or_explain(
        "the score", "binomial", ["1", *score_terms], term_matrix(data, score_terms), w, ones
    )
    outcomes = np.array([np.linalg.lstsq(z[w == arm], y[w == arm])[0] for arm in (0, 1)])
    squares = [
        ((y - z @ outcomes[arm])[w == arm] ** 2).sum() / ((w == arm).sum() - z.shape[1]) for arm in (0, 1)
    ]
    process = FittedProcess(
        flags, group, means, roots, score_terms, transform @ score, outcomes, np.sqrt(squares)
    )
    # The truth is a constant of the process, not part of any user's random stream.
    population = term_matrix(process.covariates(np.random.default_rng(0), _TRUTH_DRAWS), _OUTCOME_TERMS)
    return attrs.evolve(process, truth=float(population.mean(axis=0) @ (outcomes[1] - outcomes[0])))


def term_matrix(x: Any, terms: list[str]) -> Floats:
    products = [np.prod([x[name] for name in term.split()], axis=0) for term in terms]
    return np.column_stack([np.ones(len(products[0])), *products])


def _covariance_root(rows: Floats) -> Floats:
    """The symmetric root, with exact zeros for earnings that are always zero in this group."""
    centred = rows - rows.mean(axis=0)
    values, vectors = np.linalg.eigh(centred.T @ centred / max(len(rows) - 1, 1))
    return np.asarray(
        (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T * (np.ptp(rows, axis=0) > 0)[:, None]
    )
