"""What is timed: matchwork through its public API, and each peer or baseline."""

import contextlib
import importlib.util
import io
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

import matchwork as mw
from matchwork.toolkit import resolve

sys.path.append(str(Path(__file__).parents[1] / "tests"))


class NotInstalledError(Exception):
    pass


class SelfTimed(NamedTuple):
    """From a peer in another process, whose start-up and loading of the data must not count."""

    answer: float | None
    seconds: float


def _roles(table):
    return {"treatment": "w", "covariates": [name for name in table if name.startswith("x")]}


def _arms(table):
    x, w = table.filter(like="x").to_numpy(), table["w"].to_numpy() == 1
    return x[w], x[~w]


def nearest(table):
    return mw.estimate(table, outcome="y", **_roles(table), matcher="nearest(m=4, metric=inverse_variance)")[
        "estimate"
    ].item()


def statspai(table):
    if importlib.util.find_spec("statspai") is None:
        raise NotInstalledError
    import statspai

    covariates = _roles(table)["covariates"]
    scaled = table.assign(**{name: table[name] / table[name].std() for name in covariates})
    options = {
        "distance": "euclidean",
        "n_matches": 4,
        "bias_correction": True,
        "se_method": "abadie_imbens",
        "ai_matches": 2,
    }
    return statspai.match(scaled, y="y", treat="w", covariates=covariates, **options).estimate


def _in_r(package, call, answer, table):
    script = f"""
        if (!suppressMessages(require({package}))) quit(status = 3)
        d <- read.csv(file("stdin")); X <- as.matrix(d[startsWith(names(d), "x")])
        seconds <- system.time(fit <- {call})[["elapsed"]]
        cat(sprintf("%.17g", c({answer}, seconds)))
    """
    if not shutil.which("Rscript"):
        raise NotInstalledError
    done = subprocess.run(
        ["Rscript", "-e", script], input=table.to_csv(index=False), capture_output=True, text=True
    )
    if done.returncode == 3:
        raise NotInstalledError
    done.check_returncode()
    return SelfTimed(*np.loadtxt(io.StringIO(done.stdout)))


def r_matching(table):
    """Without the robust standard error, which would slow R further."""
    call = "Match(d$y, d$w, X, Z = X, M = 4, BiasAdjust = TRUE, distance.tolerance = 1e-12)"
    return _in_r("Matching", call, "fit$est", table)


def two_searches(table):
    treated, controls = _arms(table)
    tree = cKDTree(controls)
    tree.query(treated, 4, workers=2)
    tree.query(controls, 3, workers=2)


def mean_neighbor_distance(table):
    return mw.match(table, **_roles(table), matcher="nearest(m=4, metric=euclidean)").links.distance.mean()


def tree_neighbor_distance(table):
    treated, controls = _arms(table)
    return cKDTree(controls).query(treated, 4, workers=2)[0].mean()


class OnOtherData(NamedTuple):
    contender: Callable
    data: Callable

    def prepare(self, _):
        table = self.data()
        return lambda: without_answer(self.contender)(table)


def optimal(table):
    return mw.match(table, **_roles(table), matcher="optimal(metric=euclidean)").details["total_distance"]


def dense_assignment(table):
    distance = cdist(*_arms(table))
    return distance[linear_sum_assignment(distance)].sum()


def full(table):
    return mw.match(table, **_roles(table), matcher="full(metric=euclidean)").details["total_distance"]


def dense_edge_cover(table):
    saving = cdist(*_arms(table))
    rows, columns = saving.min(axis=1), saving.min(axis=0)
    saving -= rows[:, None]
    saving -= columns
    np.minimum(saving, 0, out=saving)
    return rows.sum() + columns.sum() + saving[linear_sum_assignment(saving)].sum()


def statsmodels_logit(table):
    if importlib.util.find_spec("statsmodels") is None:
        raise NotInstalledError
    import statsmodels.api as sm

    sm.Logit(table["w"], sm.add_constant(table.filter(like="x"))).fit(disp=0)


def one_search(table):
    treated, controls = _arms(table)
    cKDTree(controls).query(treated, 8, workers=2)


def greedy(table):
    return mw.match(table, **_roles(table), matcher="greedy(metric=propensity)").usage @ table["y"].to_numpy()


def r_matchit_default(table):
    """Version 4.5.1's shortcut for a score sometimes passes over the nearest control, so only its time counts."""
    return _in_r("MatchIt", "matchit(w ~ X, data = d)", "0", table)._replace(answer=None)


def r_matchit_exact(table):
    """Naming the score in `mahvars` selects the full search."""
    call = """{
        d$p <- fitted(glm(w ~ X, binomial, d, epsilon = 1e-13))
        matchit(w ~ X, data = d, distance = d$p, mahvars = ~p, m.order = "largest")
    }"""
    return _in_r("MatchIt", call, "sum(d$y[fit$weights > 0 & d$w == 0])", table)


def _fit(table, matcher, model, estimand):
    design = mw.match(table, **_roles(table), matcher=matcher, estimand=estimand)
    return mw.Fit.of(
        design, table["y"].to_numpy(), resolve("estimand", estimand), resolve("outcome_model", model), None
    )


def potential_errors(table):
    """`estimate` derives its own generator from the seed, so the inference is called with the peer's."""
    fit = _fit(table, "nearest(metric=propensity)", "none", "ate")
    return (
        resolve("inference", "potential_errors(draws=399)").infer(fit, np.random.default_rng(0)).std_error[0]
    )


def plain_potential_errors(table):
    from potential_errors_oracle import bootstrap

    x, w, y = table.filter(like="x").to_numpy(), table["w"].to_numpy(), table["y"].to_numpy()
    return bootstrap(x, w, y, "ate", np.random.default_rng(0), 399).std(ddof=1)


class Bootstrap(NamedTuple):
    """Everything after the matching."""

    matcher: str
    model: str
    inference: str
    estimand: str = "att"
    draws: int = 999

    def prepare(self, table):
        design = mw.match(table, **_roles(table), matcher=self.matcher)
        options = {
            "estimand": self.estimand,
            "outcome_model": self.model,
            "inference": f"{self.inference}({self.draws})",
        }
        return lambda: mw.estimate(design, outcome="y", **options)["std_error"].values[0, -1]


def _draw_weights(size):
    """By counting uniform integers, which is several times faster than Generator.multinomial."""
    rng = np.random.default_rng(0)
    for _ in range(999):
        np.bincount(rng.integers(size, size=size), minlength=size)


def weights_for_units(table):
    _draw_weights(len(table))


def weights_for_sets(table):
    _draw_weights(table["w"].sum())


def _process(rng):
    x, w = rng.normal(size=(2, 500)), rng.random(500) < 0.3
    return {"x0": x[0], "x1": x[1], "w": w, "y": x.sum(axis=0) + rng.normal(size=500)}, 0.0


def simulation(workers, replications):
    runs = mw.simulate(_process, {"default": {}}, replications=replications, workers=workers)
    return runs["std_error"].sum().item()


def estimate(table, **options):
    return mw.estimate(table, outcome="y", **_roles(table), **options)["estimate"].item()


def panel(table, **options):
    declared = mw.panel(table, unit="id", time="t", start="first", controls="never")
    return mw.estimate(declared, outcome="y", covariates=_roles(table)["covariates"], **options)[
        "estimate"
    ].values[0]


def risk_sets(table):
    people, covariates = mw.risk_sets(table, treated_at="start"), _roles(table)["covariates"]
    return mw.estimate(people, outcome="y", covariates=covariates, estimand="risk(died, 180)")[
        "estimate"
    ].values[0]


def csdid(table):
    if importlib.util.find_spec("csdid") is None:
        raise NotInstalledError
    from csdid.att_gt import ATTgt

    formula = "y~" + "+".join(_roles(table)["covariates"])
    with contextlib.redirect_stdout(io.StringIO()):
        model = ATTgt(yname="y", tname="t", idname="id", gname="first", data=table, xformla=formula)
        return float(
            np.ravel(model.fit("dr", bstrap=False).aggte("simple", bstrap=False).atte["overall_att"])[0]
        )


def diff_diff(table):
    """Its logit stops early, so its answer is off in the seventh digit."""
    if importlib.util.find_spec("diff_diff") is None:
        raise NotInstalledError
    from diff_diff import CallawaySantAnna

    roles = {"outcome": "y", "unit": "id", "time": "t", "first_treat": "first"}
    return CallawaySantAnna().fit(table, **roles, covariates=_roles(table)["covariates"]).overall_att


def matching_alone(table, **options):
    mw.match(table, **_roles(table), **options)


def without_answer(contender):
    def call(table):
        found = contender(table)
        return found._replace(answer=None) if isinstance(found, SelfTimed) else None

    return call


def on_score(table):
    return estimate(table, matcher="nearest(metric=propensity)")


def r_on_score(table):
    call = """{
        p <- fitted(glm(w ~ . - y, binomial, d, epsilon = 1e-13))
        Match(d$y, d$w, p, distance.tolerance = 1e-20)
    }"""
    return _in_r("Matching", call, "fit$est", table)


def read(path):
    return mw.read(path)["y"].sum()


def read_with_pandas(path):
    return pd.read_csv(path)["y"].sum()


def standard_error(table, **options):
    result = mw.estimate(table, outcome="y", **_roles(table), **options)
    return result["estimate"].item() * result["std_error"].item()


def nearest_match(table):
    return mw.match(table, **_roles(table), matcher="nearest(metric=euclidean)").links.distance.mean()


def faiss_match(table):
    """The distances to its matches are measured again, in double precision."""
    if importlib.util.find_spec("faiss") is None:
        raise NotInstalledError
    import faiss

    treated, controls = _arms(table)
    index = faiss.IndexFlatL2(controls.shape[1])
    index.add(controls)
    return np.linalg.norm(treated - controls[index.search(treated, 1)[1][:, 0]], axis=1).mean()


def products(table):
    """Every pair's product, on all cores, in blocks that stay in the cache. Nothing is selected."""
    from matchwork.toolkit import serial_blas, thread_map

    treated, controls = (np.ascontiguousarray(arm, dtype=np.float32) for arm in _arms(table))

    def multiply(start):
        out = np.empty((500, 250), np.float32)
        for first in range(0, len(controls), 500):
            np.matmul(controls[first : first + 500], treated[start : start + 250].T, out=out)

    with serial_blas():
        thread_map(multiply, range(0, len(treated), 250))


def command_line(path):
    roles = ["--outcome", "y", "--treatment", "w", "--covariates", "x0,x1,x2", "--format", "json"]
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "matchwork", "estimate", path, *roles], check=True, capture_output=True
    )
    return SelfTimed(None, time.perf_counter() - start)
