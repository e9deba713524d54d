"""Abadie and Imbens (2011), Tables 1 to 4."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any, ClassVar

import attrs
import numpy as np
import scipy
from scipy import special

import matchwork as mw
from matchwork.studies import Cell, Run
from matchwork.toolkit import Bools, Floats
from matchwork_plugins.studies import _by_hand, _lalonde_process
from matchwork_plugins.studies._cells import explained, row_of

if TYPE_CHECKING:
    import xarray as xr

_MATCHES = (1, 4, 16, 64, 2490)
_METRICS = {"Covariates": "inverse_variance", "Score": "propensity(scale='index')"}
_VARIANCE = "abadie_imbens(neighbors=4)"

# Mean and SD among trainees, experimental controls and the PSID; then the two normalised differences.
_TABLE_1 = {
    "age": "25.8 7.2 25.1 7.1 34.9 10.4 | 0.08 -0.71",
    "education": "10.3 2.0 10.1 1.6 12.1 3.1 | 0.10 -0.48",
    "black": "0.84 0.36 0.83 0.38 0.25 0.43 | 0.03 1.05",
    "hispanic": "0.06 0.24 0.11 0.31 0.03 0.18 | -0.12 0.09",
    "married": "0.19 0.39 0.15 0.36 0.87 0.34 | 0.07 -1.30",
    "re74": "2.10 4.89 2.11 5.69 19.43 13.41 | -0.00 -1.21",
    "u74": "0.71 0.46 0.75 0.43 0.09 0.28 | -0.07 1.16",
    "re75": "1.53 3.22 1.27 3.10 19.06 13.60 | 0.06 -1.25",
    "u75": "0.60 0.49 0.68 0.47 0.10 0.30 | -0.13 0.87",
    "re78": "6.35 7.87 4.55 5.48 21.55 15.56 | 0.19 -0.87",
    "u78": "0.24 0.43 0.35 0.48 0.11 0.32 | -0.17 0.24",
}
# Estimate and standard error for each M.
_TABLE_2_MATCHING = {
    ("nsw", "Covariates", "none"): "1.22 0.84, 1.99 0.74, 1.75 0.74, 2.20 0.70, 1.79 0.67",
    ("nsw", "Covariates", "linear"): "1.16 0.84, 1.84 0.74, 1.54 0.75, 1.74 0.71, 1.72 0.68",
    ("nsw", "Score", "none"): "1.43 0.81, 1.95 0.69, 1.85 0.69, 1.85 0.68, 1.79 0.67",
    ("nsw", "Score", "linear"): "1.22 0.81, 1.89 0.71, 1.78 0.70, 1.67 0.69, 1.72 0.68",
    ("nsw_psid", "Covariates", "none"): "2.07 1.13, 1.62 0.91, 0.47 0.85, -0.11 0.75, -15.20 0.61",
    ("nsw_psid", "Covariates", "linear"): "2.42 1.13, 2.51 0.90, 2.48 0.83, 2.26 0.71, 0.84 0.63",
    ("nsw_psid", "Score", "none"): "2.32 1.21, 2.06 1.01, 0.79 1.25, -0.18 0.92, -1.55 0.80",
    ("nsw_psid", "Score", "linear"): "3.10 1.21, 2.61 1.03, 2.37 1.28, 2.32 0.94, 2.00 0.84",
}
# Matcher, outcome model, and the figures for the experiment and for the PSID.
_TABLE_2_OTHERS = {
    "Mean difference": ("none", "none", "1.79 0.67", "-15.20 0.66"),
    "Linear": ("none", "linear", "1.72 0.68", "0.84 0.88"),
    "Quadratic": ("none", "series(degree=2)", "2.27 0.80", "3.26 1.04"),
    "Weighting": ("ipw", "none", "1.79 0.67", "1.77 0.67"),
    "Weighting and regression": ("ipw", "linear", "1.69 0.66", "1.65 0.66"),
}
# Means in the PSID and among trainees; then the mean and SD of the matched differences for each M.
_TABLE_3 = {
    "age": "0.06 -0.80 -0.02 0.65 -0.06 0.60 -0.30 0.41 -0.57 0.57 -0.86 0.68",
    "education": "0.04 -0.54 -0.10 0.44 -0.20 0.48 -0.25 0.39 -0.24 0.42 -0.58 0.66",
    "black": "-0.09 1.21 -0.00 0.00 0.09 0.32 0.35 0.47 0.70 0.66 1.30 0.80",
    "hispanic": "-0.01 0.14 -0.00 0.00 0.00 0.00 0.00 0.00 0.01 0.03 0.15 1.30",
    "married": "0.12 -1.64 0.00 0.00 -0.06 0.30 -0.33 0.46 -0.90 0.85 -1.76 1.02",
    "re74": "0.09 -1.18 -0.01 0.10 -0.01 0.12 -0.05 0.17 -0.15 0.30 -1.26 0.36",
    "u74": "-0.13 1.72 0.00 0.00 0.02 0.17 0.24 0.40 0.41 0.72 1.85 1.36",
    "re75": "0.09 -1.18 -0.04 0.17 -0.07 0.15 -0.11 0.19 -0.19 0.26 -1.26 0.23",
    "u75": "-0.10 1.36 0.00 0.00 0.00 0.05 0.03 0.28 0.10 0.41 1.46 1.44",
    "log odds": "-7.08 1.08 0.21 0.99 0.56 1.13 1.70 1.14 3.20 1.49 8.16 2.13",
}
_TABLE_4_STATISTICS = ("mean_bias", "median_bias", "rmse", "median_absolute_error", "sd", "mean_std_error")
_TABLE_4 = {
    ("Covariates", 1, "none"): "-0.91 -0.81 1.36 0.86 1.02 1.44 0.97 0.94",
    ("Covariates", 1, "linear"): "0.16 0.22 1.33 0.81 1.32 1.43 0.96 0.92",
    ("Covariates", 4, "none"): "-1.33 -1.25 1.57 1.25 0.84 1.22 0.93 0.83",
    ("Covariates", 4, "linear"): "0.24 0.28 1.18 0.75 1.15 1.20 0.95 0.91",
    ("Covariates", 16, "none"): "-2.04 -2.00 2.17 2.00 0.74 1.11 0.61 0.41",
    ("Covariates", 16, "linear"): "0.43 0.45 1.13 0.77 1.05 1.08 0.93 0.87",
    ("Covariates", 64, "none"): "-3.07 -3.08 3.13 3.08 0.61 1.01 0.09 0.02",
    ("Covariates", 64, "linear"): "0.57 0.59 1.05 0.75 0.88 0.95 0.92 0.87",
    ("Score", 1, "none"): "-0.02 0.29 1.72 0.91 1.72 1.64 0.98 0.95",
    ("Score", 1, "linear"): "0.09 0.22 1.38 0.84 1.38 1.64 0.98 0.96",
    ("Score", 4, "none"): "-0.29 -0.07 1.36 0.77 1.33 1.43 0.98 0.96",
    ("Score", 4, "linear"): "0.09 0.22 1.23 0.74 1.22 1.45 0.97 0.95",
    ("Score", 16, "none"): "-0.89 -0.82 1.39 0.90 1.06 1.33 0.98 0.93",
    ("Score", 16, "linear"): "0.14 0.21 1.17 0.75 1.17 1.36 0.97 0.94",
    ("Score", 64, "none"): "-1.69 -1.66 1.89 1.66 0.84 1.13 0.78 0.62",
    ("Score", 64, "linear"): "0.27 0.31 1.06 0.72 1.03 1.16 0.96 0.92",
}
_TABLE_4_OTHERS = {
    "Mean difference": "-22.41 -22.41 22.42 22.41 0.76 1.03 0.00 0.00",
    "Linear": "-0.27 -0.25 1.33 0.88 1.30 1.48 0.97 0.94",
    "Quadratic": "3.35 3.36 3.90 3.36 1.99 2.05 0.62 0.49",
    "Weighting": "-0.14 -0.07 1.28 0.79 1.27 1.28 0.96 0.92",
    "Weighting and regression": "0.15 0.19 1.09 0.68 1.08 1.13 0.97 0.94",
}
_TABLE_4_REPLICATIONS = 10_000
_REDONE_BY_HAND = 200
_BY_HAND_TERMS = tuple(
    f"{key} {part}" for key in (*_TABLE_4, *_TABLE_4_OTHERS) for part in ("estimate", "error")
)

_WITHOUT_HALF = "The table divides by sqrt(S0^2 + S1^2), without the /2 of the paper's own formula."
_ALL_MATCHED = "With every control matched the metric cannot matter, so these must equal the covariate rows."
_UNSTATED_ERROR = "The paper does not say how these standard errors were computed. Ours is the sandwich."
_WEIGHTING = (
    "The weights as described, on the logit that gives the score-matching rows, do not give this figure."
)
_LOG_ODDS = (
    "The paper's log odds agree with ours for the treated and near matches, but not for distant controls."
)
_UNBOUNDED = (
    "Appendix C as printed has outcomes with an infinite mean. Ours caps earnings, so it is another process."
)
_POPULATION = (
    f"The text names the population's ATT, but the printed spreads fit each sample's own. {_UNBOUNDED}"
)


def _matching(metric: str, m: int, model: str) -> dict[str, Any]:
    return {
        "matcher": f"nearest(m={m}, metric={_METRICS[metric]})",
        "outcome_model": model,
        "inference": _VARIANCE,
    }


def _other(row: str) -> dict[str, Any]:
    return {
        "matcher": _TABLE_2_OTHERS[row][0],
        "outcome_model": _TABLE_2_OTHERS[row][1],
        "inference": "sandwich",
    }


def _all_by_hand(x: Floats, w: Bools, y: Floats, counts: Sequence[int]) -> dict[Any, tuple[float, float]]:
    """Every estimator's figure and standard error, by its key in the tables above."""
    index = _by_hand.log_odds(x, w)
    found: dict[Any, tuple[float, float]] = {}
    for metric, points in zip(_METRICS, (_by_hand.standardised(x), index[:, None]), strict=True):
        keys = product([metric], counts, ("none", "linear"))
        found.update(zip(keys, _by_hand.matching(points, x, w, y, counts), strict=True))
    forms = ((0, None), (1, None), (2, None), (0, np.exp(index)), (1, np.exp(index)))
    found.update(zip(_TABLE_2_OTHERS, (_by_hand.adjusted(x, w, y, *form) for form in forms), strict=True))
    return found


@attrs.frozen
class AbadieImbensStudy:
    """Abadie and Imbens (2011): bias-corrected matching on the NSW data."""

    tables: ClassVar[dict[str, str]] = {
        "1": "Summary statistics",
        "2": "Experimental and nonexperimental estimates",
        "3": "Covariate differences in matched groups",
        "4": "Simulation in a design like the NSW",
    }

    def replicate(self, table: str, run: Run) -> Iterator[Cell]:
        return _table_4(run) if table == "4" else {"1": _table_1, "2": _table_2, "3": _table_3}[table]()


def _table_1() -> Iterator[Cell]:
    nsw, psid = (data.assign(u78=data["re78"] == 0) for data in (mw.datasets.nsw(), mw.datasets.nsw_psid()))
    groups = {
        "Treated": nsw.query("treat == 1"),
        "Controls": nsw.query("treat == 0"),
        "PSID": psid.query("treat == 0"),
    }
    for name, printed in _TABLE_1.items():
        moments, differences = printed.split("|")
        mean, sd = np.array([(rows[name].mean(), rows[name].std()) for rows in groups.values()]).T
        yield from row_of(
            name, [f"{g} {s}" for g in groups for s in ("mean", "SD")], moments, np.ravel([mean, sd], "F")
        )
        normalised = (mean[0] - mean[1:]) / np.sqrt((sd[0] ** 2 + sd[1:] ** 2) / 2)
        for cell in row_of(name, ["Nor-dif, controls", "Nor-dif, PSID"], differences, normalised):
            yield explained(cell, _WITHOUT_HALF, float(cell.published) * np.sqrt(2), 0.005 * np.sqrt(2))
        yield from row_of(
            name, ["Without /2, controls", "Without /2, PSID"], differences, normalised / np.sqrt(2)
        )


def _table_2() -> Iterator[Cell]:
    samples = {name: mw.datasets.load(name) for name in ("nsw", "nsw_psid")}

    def figures(sample: str, options: dict[str, Any]) -> tuple[float, float]:
        covariates = mw.datasets.NSW_COVARIATES
        result = mw.estimate(
            samples[sample], outcome="re78", treatment="treat", covariates=covariates, **options
        )
        return result["estimate"].item(), result["std_error"].item()

    by_hand = {
        name: _all_by_hand(
            data[list(mw.datasets.NSW_COVARIATES)].to_numpy(float),
            data["treat"].to_numpy() == 1,
            data["re78"].to_numpy(),
            _MATCHES,
        )
        for name, data in samples.items()
    }
    for (sample, metric, model), row in _TABLE_2_MATCHING.items():
        for m, printed in zip(_MATCHES, row.split(","), strict=True):
            ours = figures(sample, _matching(metric, m, model))
            estimate, error = row_of(f"{sample}, {metric}, {model}", [f"M={m}", f"M={m} SE"], printed, ours)
            if (sample, metric, m) == ("nsw_psid", "Score", 2490):
                on_covariates = _TABLE_2_MATCHING[sample, "Covariates", model].split()[-2]
                estimate = explained(estimate, _ALL_MATCHED, float(on_covariates))
                error = explained(error, _ALL_MATCHED, by_hand[sample][metric, m, model][1])
            yield from (estimate, error)
    for row, (matcher, model, *panels) in _TABLE_2_OTHERS.items():
        for sample, printed in zip(samples, panels, strict=True):
            estimate, error = row_of(
                f"{sample}, {row}", ["Estimate", "SE"], printed, figures(sample, _other(row))
            )
            predicted = by_hand[sample][row]
            yield explained(estimate, _WEIGHTING, predicted[0]) if matcher == "ipw" else estimate
            yield (
                error
                if (matcher, model) == ("none", "none")
                else explained(error, _UNSTATED_ERROR, predicted[1])
            )


def _table_3() -> Iterator[Cell]:
    data, covariates = mw.datasets.nsw_psid(), mw.datasets.NSW_COVARIATES

    def match(m: int, metric: str) -> mw.Design:
        return mw.match(
            data, treatment="treat", covariates=covariates, matcher=_matching(metric, m, "")["matcher"]
        )

    values = {name: ((data[name] - data[name].mean()) / data[name].std()).to_numpy() for name in covariates}
    values["log odds"] = match(1, "Score").space.coordinates[:, 0]
    designs, treated = [match(m, "Covariates") for m in _MATCHES], data["treat"].to_numpy() == 1
    columns = ["PSID", "Treated", *(f"M={m} {statistic}" for m in _MATCHES for statistic in ("mean", "SD"))]
    for name, x in values.items():
        gaps = [(x - design.impute(x))[treated] for design in designs]
        ours = [
            x[~treated].mean(),
            x[treated].mean(),
            *(s for gap in gaps for s in (gap.mean(), gap.std(ddof=1))),
        ]
        cells = row_of(name, columns, _TABLE_3[name], ours)
        if name != "log odds":
            yield from cells
            continue
        predicted = _log_odds_by_hand(data[list(covariates)].to_numpy(float), treated)
        yield from (explained(cell, _LOG_ODDS, value) for cell, value in zip(cells, predicted, strict=True))


def _log_odds_by_hand(x: Floats, w: Bools) -> list[float]:
    index, points = _by_hand.log_odds(x, w), _by_hand.standardised(x)
    gaps = [
        index[w] - _by_hand.shares(scipy.spatial.distance.cdist(points[w], points[~w]), m) @ index[~w]
        for m in _MATCHES
    ]
    return [index[~w].mean(), index[w].mean(), *(s for gap in gaps for s in (gap.mean(), gap.std(ddof=1)))]


class _ByHand:
    """An estimand whose terms are the hand calculations, so that `simulate` hands them the same draws."""

    targets: mw.Targets = "treated"
    takes_outcome_model = False

    def fit(
        self, design: mw.Design, outcome: Floats, model: mw.OutcomeModel, rng: np.random.Generator
    ) -> mw.Fit:
        found = _all_by_hand(design.sample.covariates, design.sample.treated, outcome, _MATCHES[:-1])
        figures = np.array([found[key] for key in (*_TABLE_4, *_TABLE_4_OTHERS)]).ravel()
        return mw.Fit(design, outcome, _BY_HAND_TERMS, figures)


def _without_truth(process: Any, rng: np.random.Generator) -> tuple[Any, dict[str, float]]:
    return process(rng)[0], dict.fromkeys(_BY_HAND_TERMS, 0.0)


def _redone_by_hand(run: Run, process: Any, ours: "xr.Dataset") -> "xr.Dataset":
    """The first of our replications, with every estimate and interval replaced."""
    import xarray as xr

    run = attrs.evolve(run, replications=ours.sizes["replication"], checkpoint=None)
    same = {ours["process"].item(): partial(_without_truth, process)}
    plain = {"by hand": {"estimand": _ByHand(), "matcher": "none", "inference": []}}
    figures = run.simulate(same, plain, 0)["estimate"].squeeze().transpose("term", "replication").to_numpy()
    estimate, error = (
        0 * ours["truth"] + xr.DataArray(part, dims=("estimator", "replication"))
        for part in (figures[::2], figures[1::2])
    )
    half = error * special.ndtri(0.5 + ours["level"] / 2)
    return ours.assign(estimate=estimate, std_error=error, ci_low=estimate - half, ci_high=estimate + half)


def _table_4(run: Run) -> Iterator[Cell]:
    labels = {key: "{}, M={}, {}".format(*key) for key in _TABLE_4}
    estimators = {label: _matching(*key) for key, label in labels.items()} | {
        r: _other(r) for r in _TABLE_4_OTHERS
    }
    printed = {labels[key]: row for key, row in _TABLE_4.items()} | _TABLE_4_OTHERS
    process, population = _lalonde_process.process()
    simulation = run.simulate(process, estimators, _TABLE_4_REPLICATIONS, level=[0.95, 0.9])
    first = simulation.isel(replication=slice(_REDONE_BY_HAND))
    versions = (simulation, first, _redone_by_hand(run, process, first))
    columns = [
        *((statistic, 0.95) for statistic in _TABLE_4_STATISTICS),
        ("coverage", 0.95),
        ("coverage", 0.9),
    ]
    for target, known in (("population", _POPULATION), ("sample", _UNBOUNDED)):
        figures, part, by_hand = (
            mw.performance(
                runs if target == "sample" else runs.assign(truth=0 * runs["truth"] + population)
            ).squeeze()
            for runs in versions
        )
        # The later replications move both by the same amount, if both are right.
        figures["predicted"] = by_hand["value"] + figures["value"] - part["value"]
        for label, row in printed.items():
            found = [figures.sel(estimator=label, statistic=name, level=level) for name, level in columns]
            cells = row_of(
                f"{label}; {target} ATT",
                [*_TABLE_4_STATISTICS, "coverage, 95%", "coverage, 90%"],
                row,
                [one["value"] for one in found],
                [one["mc_error"] * run.widening(_TABLE_4_REPLICATIONS) for one in found],
            )
            yield from (
                explained(cell, known, one["predicted"]) for cell, one in zip(cells, found, strict=True)
            )
