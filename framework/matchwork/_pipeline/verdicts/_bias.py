"""Measuring the bias that matching and its correction leave: how far a flexible model would move the estimate."""

from collections.abc import Callable, Iterator

import attrs
import numpy as np
from scipy import special

from matchwork._core.arrays import Floats, Ints
from matchwork._core.design import Design
from matchwork._core.sample import Sample
from matchwork._errors import MatchworkError
from matchwork._pipeline.verdicts._comparison import Comparison, miss_rate
from matchwork._pipeline.verdicts._corner import clearest_corner
from matchwork._pipeline.verdicts._probe import Basis, posterior
from matchwork._results.analysed import Finding

MOST_BIAS = 0.5
BEYOND_CHANCE = 2.1
MOST_DOUBT = 0.6

_FEWEST_ROWS = 2000
_MOST_ROWS = 30_000
_ROWS_PER_COVARIATE = 100
_MOST_SCREENED = 5000
_SCORE_BINS = 20


@attrs.frozen
class Bias:
    """`move` is the estimate less its value under the flexible model, and `doubt` that model's error in it.

    `chance` is the spread that random imbalance alone gives the move. The standard error counts that part.
    """

    move: float = 0.0
    doubt: float = 0.0
    chance: float = 0.0
    is_linear: bool = True


def bias_findings(bias: Bias, comparison: Comparison, error: float) -> Iterator[Finding]:
    if not error > 0:
        return
    move, doubt = abs(bias.move) / error, bias.doubt / error
    limit = max(MOST_BIAS, BEYOND_CHANCE * bias.chance / error)
    subject = "the estimate" if comparison.fit.imputation is not None else "the difference between the arms"
    caveat = ""
    if move > limit:
        caveat = (
            f"Bias is left: a flexible model of the outcome would move {subject} by {-bias.move:+.2g}, or "
            f"{move:.1f} standard errors. {_mend(comparison, bias.is_linear)}"
        )
    yield Finding("bias", move, limit, caveat, miss_rate(move))
    unsure = ""
    if doubt > MOST_DOUBT and not caveat:
        unsure = (
            f"The arms differ too much to rule out a bias of {2 * bias.doubt:.2g}, or {2 * doubt:.1f} standard "
            f"errors. {comparison.caliper_advice}"
        )
    yield Finding("unchecked_bias", doubt, MOST_DOUBT, unsure, miss_rate(inflation=np.hypot(1, doubt)))


def _mend(comparison: Comparison, is_linear: bool) -> str:
    fit, design = comparison.fit, comparison.design
    if fit.imputation is None:
        return "Add the covariates to the formula." if fit.equations else comparison.caliper_advice
    if fit.imputation.is_cross_fitted:
        return comparison.caliper_advice
    if not is_linear:
        return "Use preset='robust'."
    model = "linear" if design.strata is None else "linear(within_strata=True)"
    has_blocks = design.scheme == "weighted" and comparison.blocks.max() > 3
    return f"Use {'more blocks, ' if has_blocks else ''}outcome_model={model!r}, or preset='robust'."


def leftover_bias(comparison: Comparison, generator: Callable[[], np.random.Generator]) -> Bias:
    design, residuals = comparison.design, comparison.residuals
    if _is_exact(design):
        return Bias()
    treated, columns = design.sample.treated, _columns(design)
    rounding = 1e-11 * np.abs(comparison.fit.outcome).max()
    move, linear_move, variance, by_chance = 0.0, 0.0, 0.0, np.zeros(len(treated))
    for arm in (False, True):
        if not len(columns) or not design.is_target[comparison.arms[not arm]].any():
            continue
        own, sign = treated == arm, 1 if arm else -1
        loadings = _loadings(comparison, own) * (sign / comparison.total)
        loaded = (loadings != 0).nonzero()[0]
        rows, groups = _fitted_rows(design, own, ~np.isnan(residuals), len(columns), generator)
        (response,) = _centred(residuals[None, rows], groups)
        freedom = len(rows) - (1 if groups is None else groups.max() + 1)
        if freedom < 2 or np.abs(response).max() <= rounding:
            continue
        screened = loaded if len(loaded) <= _MOST_SCREENED else generator().choice(loaded, _MOST_SCREENED)
        own_columns = columns.take(rows, axis=1)
        basis = Basis.of(
            columns.take(screened, axis=1),
            sign * loadings[screened],
            own_columns.sum(axis=1) / len(rows),
            freedom,
        )
        basis = attrs.evolve(basis, corner=clearest_corner(own_columns, response))
        terms = _centred(basis(own_columns), groups)
        if groups is not None and not own[rows].all():
            (arms,) = _centred(own[None, rows].astype(np.float64), groups)
            terms -= np.outer(terms @ arms / (arms @ arms), arms)
            response = response - arms * (response @ arms) / (arms @ arms)
        fitted = posterior(terms, response, basis.emphasis, freedom)
        coefficients = fitted.axes @ fitted.mean

        imbalance, surface = np.zeros(basis.size), np.zeros(len(treated))
        for chunk, values in basis.in_chunks(columns.take(loaded, axis=1)):
            imbalance += values @ loadings[loaded[chunk]]
            surface[loaded[chunk]] = coefficients @ values
        exposure = imbalance @ fitted.axes
        move += float(exposure @ fitted.mean)
        linear_move += float(exposure[: fitted.rank] @ fitted.mean[: fitted.rank])
        variance += float(exposure**2 @ fitted.variance)
        by_chance += _chance_imbalance(comparison, surface, loadings, ~own, sign)
    return Bias(move, variance**0.5, _spread(design, by_chance), abs(move - linear_move) < abs(move) / 2)


def _loadings(comparison: Comparison, own: np.ndarray) -> Floats:
    """The arm's weights, less the targets'."""
    design, as_target = comparison.design, comparison.design.as_target
    loadings = own * comparison.full_weight - as_target
    if design.strata is not None and np.abs(np.bincount(design.strata, loadings)).max() > 1e-6:
        # A model fitted across strata unbalances them, and the probe has no term for a stratum.
        loadings = own * design.weight - as_target
    if not design.normalised:
        # Chance in the sum of the weights is no imbalance.
        loadings -= loadings.sum() * as_target / comparison.total
    return np.asarray(loadings)


def _is_exact(design: Design) -> bool:
    """Whether every pair agrees in every covariate."""
    space, sample = design.space, design.sample
    if space.score is not None or space.distance is not None or design.links.distance.any():
        return False
    columns = map(sample.column, sample.covariate_names)
    directions = sum(1 if isinstance(c, np.ndarray) else len(c.categories) - 1 for c in columns)
    return bool(space.coordinates.shape[1] >= directions)


def covariate_columns(sample: Sample) -> Floats:
    """Column x unit."""
    try:
        return sample.covariates.T
    except MatchworkError:
        # A category too large to encode is no error where no component needs it.
        return sample.matrix(n for n in sample.covariate_names if isinstance(sample.column(n), np.ndarray)).T


def _columns(design: Design) -> Floats:
    """The covariates, and the index of any score."""
    columns, score = covariate_columns(design.sample), design.space.score
    if score is None:
        return columns
    is_probability = score.min() >= 0 and score.max() <= 1
    return np.vstack([columns, special.logit(np.clip(score, 1e-12, 1 - 1e-12)) if is_probability else score])


def _fitted_rows(
    design: Design,
    own: np.ndarray,
    known: np.ndarray,
    covariates: int,
    generator: Callable[[], np.random.Generator],
) -> tuple[Ints, Ints | None]:
    """The units to fit on, and their strata. They are the arm's, unless it hardly varies within the strata."""
    rows, strata = (own & known).nonzero()[0], design.strata
    most = min(max(_FEWEST_ROWS, len(rows) // 10, _ROWS_PER_COVARIATE * covariates), _MOST_ROWS)
    if strata is None:
        return (rows if len(rows) <= most else np.sort(generator().choice(rows, most, replace=False))), None
    count = np.count_nonzero(np.bincount(strata[rows]))
    if len(rows) < 1.25 * count:
        rows = known.nonzero()[0]
    if len(rows) > most:
        # Small strata are drawn whole, or each would keep one unit.
        rng = generator()
        order = rng.random(strata.max() + 1)[strata[rows]] if 10 * count > most else rng.random(len(rows))
        rows = np.sort(rows[np.argpartition(order, most)[:most]])
    return rows, np.unique(strata[rows], return_inverse=True)[1]


def _centred(rows: Floats, groups: Ints | None) -> Floats:
    if groups is None:
        rows -= rows.sum(axis=1, keepdims=True) / rows.shape[1]
    else:
        sizes = np.bincount(groups)
        for row in rows:
            row -= (np.bincount(groups, row) / sizes)[groups]
    return rows


def _chance_imbalance(
    comparison: Comparison, surface: Floats, loadings: Floats, served: np.ndarray, sign: int
) -> Floats:
    """Each unit's part in the move, about what the design balances by construction."""
    design = comparison.design
    if design.scheme in ("weighted", "unmatched"):
        block = comparison.blocks
    elif design.space.score is not None:
        loaded = (loadings != 0).nonzero()[0]
        block, bins = np.zeros(len(surface), dtype=np.int64), min(_SCORE_BINS, len(loaded) // 20 + 1)
        block[loaded[np.argsort(design.space.score[loaded])]] = np.arange(len(loaded)) * bins // len(loaded)
    else:
        share = design.as_target * served
        gaps = design.impute(surface) - surface
        return np.asarray(sign * share * (gaps - share @ gaps / share.sum()) / comparison.total)
    mass = np.abs(loadings)
    mean = np.bincount(block, mass * surface) / np.maximum(np.bincount(block, mass), 1e-300)
    return loadings * (surface - mean[block])


def _spread(design: Design, parts: Floats) -> float:
    """Fitting a score takes out the part of a chance imbalance that its own equations explain."""
    variance, model = float(parts @ parts), design.space.score_model
    if model is not None and variance:
        chance = np.clip(model.probability, 1e-12, 1 - 1e-12)
        slope = (design.sample.treated - chance) * model.density / (chance * (1 - chance))
        moments = model.regressors * slope[:, None]
        shared = parts @ moments
        variance -= float(shared @ np.linalg.lstsq(moments.T @ moments, shared)[0])
    return float(np.sqrt(max(variance, 0)))
