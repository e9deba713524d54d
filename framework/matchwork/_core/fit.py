"""A point estimate, with the parts that inference works from."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import ClassVar, Literal, NamedTuple, Protocol, TypeAlias, get_args

import attrs
import numpy as np
import pandas as pd

from matchwork._core.arrays import Bools, Floats, Ints, floats, optional_floats, totals
from matchwork._core.capabilities import Capabilities
from matchwork._core.design import Design, StandIn
from matchwork._core.features import Features, as_features
from matchwork._core.outcome_model import OutcomeModel
from matchwork._core.space import Targets
from matchwork._errors import DataError, PluginError, SpecError

Scale: TypeAlias = Literal["identity", "log"]


@attrs.frozen(eq=False)
class Imputation:
    """The parts of an average effect. Without an outcome model mu is 0; if one arm gives matches, its mu serves both.

    Args:
        effects: A target's imputed effect e_i, and 0 for other units.
        residuals: Y_i - mu_W(X_i).
        model_effects: mu_1(X_i) - mu_0(X_i).
        uncorrected: The estimate without the model.
        has_model: Whether there is one.
        through_model: Computes what each unit's outcome adds to the sum of the effects by way of mu, if the model
            can say.
        is_cross_fitted: The residuals behind the influence are from fits that have not seen their own units.
        seed_noise: The standard deviation of a typical mu over seeds.
        held_out: If it is cross-fitted, computes such a residual for every unit, from a model of its own arm.
        doubt: The standard deviation of the bias that the model says it may leave in the estimate.

    Example:
        >>> import matchwork as mw
        >>> design = mw.match(mw.datasets.nsw(), treatment="treat", covariates=["age", "education"])
        >>> estimand, model = mw.toolkit.resolve("estimand", "att"), mw.toolkit.resolve("outcome_model", "linear")
        >>> fit = mw.Fit.of(design, mw.datasets.nsw()["re78"], estimand, model, None)
        >>> fit.imputation.effects.shape
        (445,)
    """

    effects: Floats = attrs.field(converter=floats)
    residuals: Floats = attrs.field(converter=floats)
    model_effects: Floats = attrs.field(converter=floats)
    uncorrected: float
    has_model: bool
    through_model: Callable[[], Floats] | None = None
    is_cross_fitted: bool = attrs.field(default=False, kw_only=True)
    seed_noise: float = attrs.field(default=0.0, kw_only=True)
    held_out: Callable[[], Floats] | None = attrs.field(default=None, kw_only=True)
    doubt: float = attrs.field(default=0.0, kw_only=True)


@attrs.frozen(eq=False)
class Equations:
    """The estimating equations sum_i w_i z_i (y_i - h(z_i'b)) = 0 of a regression.

    Args:
        units: The positions of the units that take part.
        regressors: z, with a row for each of them.
        weights: w, likewise.
        family: h is its canonical inverse link.

    Example:
        >>> import matchwork as mw
        >>> mw.Equations([0, 1], regressors=[[1, 0], [1, 1]], weights=[1, 1], family="gaussian").family
        'gaussian'
    """

    units: Ints
    regressors: Floats = attrs.field(converter=floats)
    weights: Floats = attrs.field(converter=floats)
    family: Literal["gaussian", "binomial", "poisson"]


@attrs.frozen(eq=False)
class Combination:
    """How a Fit's terms are made from the average effects of several two-arm comparisons.

    To first order, term k moves by sum_c slopes[c, k] times the move in comparison c, plus the move of the map's own
    weights. A unit may be in any number of the comparisons.

    Args:
        fits: Each comparison's average effect, under its label.
        units: For each comparison, the position among the combined Fit's units of each of its rows.
        slopes: The derivative of each term in each comparison's estimate; comparison x term.
        own_influence: What each unit adds through the map's estimated weights; unit x term.
        own_first_stage: Computes what it adds through any scores that those weights depend on.
        shares_outcome: False if a unit has another outcome in each comparison, as it has over time.

    Example:
        >>> import matchwork as mw
        >>> design = mw.match(mw.datasets.nsw(), treatment="treat", covariates=["age", "education"])
        >>> model = mw.toolkit.resolve("outcome_model", "linear")
        >>> fit = mw.toolkit.average_effect(design, mw.datasets.nsw()["re78"], model, None)
        >>> doubled = mw.Combination({"all": fit}, (design.sample.rows,), [[2]], 0 * fit.influence)
        >>> bool((doubled.influence() == 2 * fit.influence).all())
        True
    """

    fits: "Mapping[str, Fit]"
    units: tuple[Ints, ...]
    slopes: Floats = attrs.field(converter=floats)
    own_influence: Floats = attrs.field(converter=floats)
    own_first_stage: Callable[[], Floats] | None = attrs.field(default=None, kw_only=True)
    shares_outcome: bool = attrs.field(default=True, kw_only=True)

    def by_unit(self, parts: Iterable[Floats]) -> Floats:
        """A value for each row of each comparison, summed within units; unit x comparison."""
        size = len(self.own_influence)
        return np.column_stack([totals(own, part, size) for own, part in zip(self.units, parts, strict=True)])

    def influence(self, stacked: bool = False) -> Floats:
        """Each unit's effect on the terms over all its appearances; with `stacked`, through first stages too."""
        # Most terms draw on few of the comparisons, and a table of all of them for every unit would be large.
        by_term = self.own_influence.T.copy()
        for fit, units, slopes in zip(self.fits.values(), self.units, self.slopes, strict=True):
            by_unit = totals(
                units, (fit.stacked_influence if stacked else fit.influence)[:, 0], by_term.shape[1]
            )
            for term in np.flatnonzero(slopes):
                by_term[term] += slopes[term] * by_unit
        found: Floats = by_term.T
        return found + self.own_first_stage() if stacked and self.own_first_stage else found


@attrs.frozen(eq=False)
class Fit:
    """An estimate of one or more terms.

    Attributes:
        design: The design behind it.
        outcome: One value per unit.
        terms: A name for each term.
        estimate: A value for each term.
        contributions: Each unit's part of the estimate; unit x term. One that is no sum, such as a quantile, omits it.
        linearise: Computes the influence with the design held fixed.
        weight_slopes: Computes the derivative of the estimate in each unit's `design.weight`, net of any
            normalising; unit x term. With it, a Design's `first_stage` enters `stacked_influence`.
        target_slopes: The same in its weight as a target, where that counts apart from its whole weight.
        omitted: Names any source of error that `influence` leaves out.
        imputation: The parts of an average effect.
        equations: The parts of a regression.
        scale: "log" for a ratio, whose interval and test are then made from its logarithm; one word, or one
            per term. The estimate, its influence and any draws stay on the ratio's own scale.
        null: The value that means no effect, for all terms or for each. It is 0, or 1 on the log scale.
        features: What else a standard error must account for.
        notes: Each reaches the user as a warning.
        caveats: Each is a sentence that lowers a valid verdict, whatever the inference.
        parts: Fits that are equal to this one to first order, term by term, apart from a constant. Every inference and
            check then runs on them, so a ratio or a quantile that gives average effects here needs nothing more.
        arms: With the feature `several_arms`, the effect of each arm on all the other units.
        means: The two values that each term compares, with and without treatment; term x 2.
        curves: A table of curves for the result, with the columns curve, time, value and std_error. Those of a time
            to an event also have at_risk, and then get their medians.
        combination: How the terms are made from several comparisons, if they are.
        facts: What the summary should state, under a label each. Unlike notes, they are no warnings.

    Example:
        >>> import matchwork as mw
        >>> design = mw.match(mw.datasets.nsw(), treatment="treat", covariates=["age", "education"])
        >>> estimand, model = mw.toolkit.resolve("estimand", "att"), mw.toolkit.resolve("outcome_model", "linear")
        >>> fit = mw.Fit.of(design, mw.datasets.nsw()["re78"], estimand, model, None)
        >>> fit.terms, fit.influence.shape
        (('att',), (445, 1))
    """

    design: Design
    outcome: Floats = attrs.field(converter=floats)
    terms: tuple[str, ...]
    estimate: Floats = attrs.field(converter=floats)
    _contributions: Floats | None = attrs.field(default=None, converter=optional_floats)
    linearise: Callable[[], Floats] | None = attrs.field(default=None, kw_only=True)
    omitted: str = attrs.field(default="", kw_only=True)
    imputation: Imputation | None = attrs.field(default=None, kw_only=True)
    equations: Equations | None = attrs.field(default=None, kw_only=True)
    notes: tuple[str, ...] = attrs.field(default=(), kw_only=True)
    weight_slopes: Callable[[], Floats] | None = attrs.field(default=None, kw_only=True)
    target_slopes: Callable[[], Floats] | None = attrs.field(default=None, kw_only=True)
    scale: Scale | tuple[Scale, ...] = attrs.field(default="identity", kw_only=True)
    null: float | tuple[float, ...] | None = attrs.field(default=None, kw_only=True)
    features: Features = attrs.field(default=frozenset(), converter=as_features, kw_only=True)
    caveats: tuple[str, ...] = attrs.field(default=(), kw_only=True)
    parts: "tuple[Fit, ...]" = attrs.field(default=(), kw_only=True)
    arms: "tuple[Fit, ...]" = attrs.field(default=(), kw_only=True)
    means: Floats | None = attrs.field(default=None, converter=optional_floats, kw_only=True)
    curves: pd.DataFrame | None = attrs.field(default=None, kw_only=True)
    _recipe: "_Recipe | None" = attrs.field(default=None, kw_only=True)
    combination: Combination | None = attrs.field(default=None, kw_only=True)
    facts: Mapping[str, str] = attrs.field(factory=dict, kw_only=True)

    def __attrs_post_init__(self) -> None:
        shape = (len(self.design.sample), len(self.terms))
        if self.estimate.shape != shape[1:] or (self.is_additive and self.contributions.shape != shape):
            raise PluginError("A Fit needs one estimate per term, and contributions of shape (units, terms).")
        if self.parts and sum(len(part.terms) for part in self.parts) != len(self.terms):
            raise PluginError("A Fit's parts need one term for each of its own.")
        if self.scale != "identity" or self.null is not None:
            scales = {self.scale} if isinstance(self.scale, str) else set(self.scale)
            if scales - set(get_args(Scale)) or {np.shape(self.scale), np.shape(self.null or 0)} - {
                (),
                shape[1:],
            }:
                raise PluginError(
                    f"A Fit needs a scale from {get_args(Scale)} and a null: one, or one per term."
                )
            if (self._null_values[self._is_log] <= 0).any():
                raise PluginError("On the log scale, a Fit's null must be positive.")

    @classmethod
    def of(
        cls,
        design: Design,
        outcome: Floats,
        estimand: "Estimand",
        model: OutcomeModel,
        rng: np.random.Generator,
    ) -> "Fit":
        """Run `estimand`, and remember how, for `resample`. The Fit leaves out any units that the space excludes."""
        capabilities = Capabilities(estimand)
        if isinstance(design, StandIn) and capabilities.is_average_effect:
            combined: Fit = design.average(floats(outcome), estimand, model, rng)
            return combined
        if (inner := design._inner) is not None and design.space.excluded is not None:
            kept = ~design.space.excluded
            design = attrs.evolve(inner, problem=attrs.evolve(inner.problem, sample=design.sample.take(kept)))
            outcome = np.asarray(outcome)[kept]
        if design.strata is not design.sample.exact_strata:
            sample = attrs.evolve(design.sample, exact_strata=design.strata)
            design = attrs.evolve(design, problem=attrs.evolve(design.problem, sample=sample))
        if design.sample.weights is not None and not capabilities.takes_weights:
            raise SpecError(f"{type(estimand).__name__} does not state that it takes sampling weights.")
        fit = estimand.fit(design, floats(outcome), model, rng)
        if not isinstance(fit, Fit):
            raise PluginError(f"{type(estimand).__name__}.fit must return a Fit.")
        return fit._with_recipe(_Recipe(estimand, model, floats(outcome)))

    def _with_recipe(self, recipe: "_Recipe") -> "Fit":
        """A part that does not know how it was made is resampled by running the whole estimand."""
        if self.combination is not None:
            # Matching one design again cannot repeat a combination of several.
            return self
        parts, start = [], 0
        for part in self.parts:
            own = slice(start, start := start + len(part.terms))
            if not (part.can_be_resampled or part.parts):
                stand_in = _TermsOf(
                    recipe.estimand, self.terms, own, part.terms, part.estimate - self.estimate[own]
                )
                part = part._with_recipe(recipe._replace(estimand=stand_in))
            parts.append(part)
        return attrs.evolve(self, recipe=recipe, parts=tuple(parts))

    @property
    def arm_means(self) -> Floats:
        """`means`; or an average effect's mean outcomes over its targets; or NaN."""
        if self.means is not None:
            return self.means
        if self.imputation is None or len(self.terms) != 1:
            return np.full((len(self.terms), 2), np.nan)
        imputed = self.outcome + ~self.design.sample.treated * self.imputation.effects
        return floats([np.average(imputed, weights=self.design.as_target) - np.array([0, self.estimate[0]])])

    @property
    def leaves(self) -> "list[Fit]":
        """The fits that inference runs on: this one, or its parts, or theirs."""
        return [leaf for part in self.parts for leaf in part.leaves] or [self]

    @property
    def comparisons(self) -> "list[Fit]":
        """The plain two-arm fits behind it: those that it combines, or else itself."""
        return [self] if self.combination is None else list(self.combination.fits.values())

    @property
    def slopes(self) -> Floats:
        """The derivative of each term in the estimate of each of the `comparisons`; comparison x term."""
        return np.eye(len(self.terms)) if self.combination is None else self.combination.slopes

    def over_comparisons(self, parts_of: "Callable[[Fit], Floats]") -> Floats:
        """Each unit's part in the terms, from `parts_of` each of the `comparisons`; unit x term."""
        if self.combination is None:
            return parts_of(self)
        by_unit = self.combination.by_unit(parts_of(fit)[:, 0] for fit in self.comparisons)
        return floats(by_unit @ self.combination.slopes)

    @property
    def correction(self) -> Floats:
        """What the outcome model adds to each term of an average effect; 0 for any other Fit."""
        if self.combination is not None:
            return floats(
                np.concatenate([fit.correction for fit in self.comparisons]) @ self.combination.slopes
            )
        return self.estimate - (self.estimate if self.imputation is None else self.imputation.uncorrected)

    @property
    def can_be_resampled(self) -> bool:
        """Whether `resample` knows how it was made."""
        return self._recipe is not None

    @property
    def is_additive(self) -> bool:
        """Whether there are `contributions`."""
        return self._contributions is not None

    @property
    def contributions(self) -> Floats:
        """A row per unit and a column per term. The columns sum to `estimate`."""
        if self._contributions is None:
            raise PluginError("This estimand gives no contributions: it is not a sum over units.")
        return self._contributions

    @property
    def _is_log(self) -> Bools:
        """The terms on the log scale."""
        return np.full(len(self.terms), np.asarray(self.scale) == "log")

    @property
    def _null_values(self) -> Floats:
        """What each term is tested against."""
        return np.full(len(self.terms), self._is_log if self.null is None else self.null, dtype=np.float64)

    @cached_property
    def influence(self) -> Floats:
        """Each unit's first-order effect on the estimate, at a fixed design; unit x term, in columns that sum to 0."""
        if self.linearise is None:
            raise PluginError("This estimand gives no influence function.")
        return floats(self.linearise())

    @cached_property
    def stacked_influence(self) -> Floats:
        """The influence, plus each unit's effect through the design's `first_stage`, if it has one."""
        stage = self.design.first_stage
        if self.combination is not None:
            return floats(self.combination.influence(stacked=True))
        if stage is None or self.weight_slopes is None:
            return self.influence
        stage = stage() if callable(stage) else stage
        return floats(
            self.influence
            + stage.influence(self.weight_slopes(), self.target_slopes and self.target_slopes())
        )

    def resample(self, units: Ints, rng: np.random.Generator) -> "Fit":
        """The whole estimator, matching included, run again on these units."""
        if self._recipe is None:
            raise PluginError("Only a Fit of one comparison, made by Fit.of, can be resampled.")
        estimand, model, outcome = self._recipe
        return Fit.of(self.design.resample(units, rng), outcome[units], estimand, model, rng)


class _Recipe(NamedTuple):
    """`outcome` is what the estimand was given. The Fit's own may be a transformation of it."""

    estimand: "Estimand"
    model: OutcomeModel
    outcome: Floats


@attrs.frozen(eq=False)
class _TermsOf:
    """The `own` ones among an estimand's `terms`, under the `names` of the part that stands for them."""

    estimand: "Estimand"
    terms: tuple[str, ...]
    own: slice
    names: tuple[str, ...]
    shift: Floats
    takes_weights: ClassVar[bool] = True

    @property
    def targets(self) -> Targets:
        return self.estimand.targets

    def fit(self, design: Design, outcome: Floats, model: OutcomeModel, rng: np.random.Generator) -> Fit:
        whole = self.estimand.fit(design, outcome, model, rng)
        if whole.terms != self.terms:
            raise DataError("The resample has other terms.")
        return Fit(design, outcome, self.names, whole.estimate[self.own] + self.shift)


class Estimand(Protocol):
    """Says which units are targets, and computes the point estimate.

    Its optional abilities, in `matchwork.capabilities`, are TakesWeights, TakesOutcomeModel, HasDefaultMatcher,
    HasOutcomeColumns, TakesFollowUp and IsAverageEffect.

    Example:
        >>> import matchwork as mw
        >>> design = mw.match(mw.datasets.nsw(), treatment="treat", covariates=["age", "education"])
        >>> class TreatedMean:
        ...     targets = "treated"
        ...     def fit(self, design, outcome, model, rng):
        ...         return mw.Fit(design, outcome, ("mean",), [outcome[design.is_target].mean()])
        >>> mw.estimate(design, outcome="re78", estimand=TreatedMean(), inference=[])["estimate"].values.round(2)
        array([6.35])
    """

    @property
    def targets(self) -> Targets: ...

    def fit(
        self, design: Design, outcome: Floats, model: OutcomeModel, rng: np.random.Generator, /
    ) -> Fit: ...
