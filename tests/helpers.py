"""Shorthand for the `table` fixture and for generated tables."""

import json
import os
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import strategies as st

import matchwork as mw
from matchwork.testing import _runner, checks_for
from matchwork.toolkit import resolve

ROOT = Path(__file__).parents[1]
IS_THOROUGH = os.environ.get("HYPOTHESIS_PROFILE") == "thorough"
REFERENCE = ROOT / "tests" / "reference"


def long(*values):
    """A case of a parametrised test that only `make test-long` runs."""
    return pytest.param(*values, marks=pytest.mark.long)


def long_except(values, *quick):
    """The cases of a test with one parameter, of which `make test` runs only the `quick` ones."""
    assert all(value in values for value in quick)
    return [value if value in quick else long(value) for value in values]


def brief_checks(component):
    """The results of the harness on a few samples, without other values of the component's options."""

    def is_slow(invariant):
        # For these kinds, the listed trials solve large problems or simulate.
        return invariant.trials is not None and invariant.kind in ("matcher", "inference")

    checks = checks_for(component, examples=3)
    with mock.patch.object(_runner, "variants", return_value=[]):
        return [check() for check in checks if not is_slow(check._invariant)]


def _covariates(data):
    return [name for name in data.columns if name in ("x", "z") or str(name).startswith("x")]


def run(data, **options):
    if isinstance(data, mw.Design):
        return mw.estimate(data, **{"outcome": "y", **options})
    return mw.estimate(data, **{"outcome": "y", "treatment": "w", "covariates": _covariates(data), **options})


def matched(data, **options):
    return mw.match(data, **{"treatment": "w", "covariates": _covariates(data), **options})


def numbers(result):
    return np.concatenate([result.estimate.values, result.std_error.values.ravel()])


def pair_set(design):
    unit, match, _ = design.links.pairs()
    return set(zip(unit.tolist(), match.tolist(), strict=True))


@st.composite
def tied_tables(draw, dimensions=(1, 3), treated=(2, 12), controls=(2, 25)):
    """Covariates on coarse grids whose steps floats cannot hold, so ties are many and inexact."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32 - 1)))
    arms = rng.permutation([1] * draw(st.integers(*treated)) + [0] * draw(st.integers(*controls)))
    data = pd.DataFrame({"w": arms, "s": rng.integers(0, draw(st.integers(1, 3)), len(arms))})
    for column in range(draw(st.integers(*dimensions))):
        data[f"x{column}"] = 0.1 * rng.integers(0, draw(st.sampled_from([2, 3, 6, 1000])), len(arms))
    data["y"] = rng.normal(size=len(arms)) + data.x0 + data.w
    return data


def fit_of(design, outcome, estimand, model="none"):
    """A Fit, for calling an inference with a generator of the test's own."""
    return mw.Fit.of(
        design, np.asarray(outcome), resolve("estimand", estimand), resolve("outcome_model", model), None
    )


def details(result):
    (only,) = json.loads(result.attrs["record"])["inference_details"].values()
    return only


def checks(result):
    """The checks of a result's only inference, by name."""
    (found,) = json.loads(result.attrs["record"])["checks"].values()
    return {entry["check"]: entry for entry in found}


def failed(result):
    return [name for name, entry in checks(result).items() if entry["caveat"]]


def easy_study(size=800, seed=0):
    """Many controls, good overlap and linear outcomes. The ATT, ATC and ATE are all 1."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, (2, size))
    p = 1 / (1 + np.exp(1.2 - 0.4 * x[0]))
    w = (rng.random(size) < p).astype(int)
    y = x[0] + x[1] + w * (1 + 0.5 * x[1]) + rng.normal(size=size)
    return pd.DataFrame({"x0": x[0], "x1": x[1], "w": w, "y": y, "p": p})


def scored_study(size, rng, slope=2.0, intercept=0.0):
    """A logit assignment with an ATE of 5."""
    x = rng.uniform(-0.5, 0.5, (size, 2))
    p = 1 / (1 + np.exp(-intercept - x @ [1, slope]))
    w = (rng.random(size) < p).astype(int)
    y = np.where(w, 5 + x @ [5, 1], x @ [3, -3]) + rng.normal(size=size)
    return pd.DataFrame({"x0": x[:, 0], "x1": x[:, 1], "w": w, "y": y, "p": p})


def without_advice(result):
    """A remedy names the call's own columns and arguments, so two ways to one result can differ in it."""
    reasons = [reason.partition("\nRemedy:")[0] for reason in result.validity_reason.values]
    return result.assign(validity_reason=("inference", np.array(reasons, dtype=object)))


def assert_covers(results, truth, least=0.93, most=0.97):
    """The first term's intervals cover within these limits, give or take two Monte Carlo errors.

    `truth` may be a function of the result.
    """
    covers = []
    for result in results:
        value = truth(result) if callable(truth) else truth
        covers.append(result.ci_low.values[0, 0] <= value <= result.ci_high.values[0, 0])
    low, high = (2 * np.sqrt(rate * (1 - rate) / len(covers)) for rate in (least, most))
    assert least - low <= np.mean(covers) <= most + high
