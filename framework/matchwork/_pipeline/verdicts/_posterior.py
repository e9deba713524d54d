"""Fitting the bias check's regression: least squares, then forward selection, then ridge.

Each stage works on what the earlier ones leave of the terms and of the response. So the stages' coefficients are
independent, and all of it needs only the terms' cross-products.
"""

from typing import NamedTuple

import attrs
import numpy as np

from matchwork._core.arrays import Floats

# Terms have a variance of order 1. One that keeps less than this is collinear with those before it.
_COLLINEAR = 1e-10
# What is left of the response is found by subtraction, so below this share of the total it is rounding error.
_ROUNDING = 1e-14
# Selection is for the odd strong term. Many of like size suit the ridge, which also counts the doubt about them.
_MOST_SELECTED = 5
# The prior variances to try, for a term of unit length and in units of the noise variance. They run from a linear
# model, at 0, to hardly any shrinkage, and each is about twice the last.
_PRIOR_VARIANCES = np.concatenate([[0], np.logspace(-2.5, 5, 24)])
# A rise of 1 in the deviance marks one standard error of a parameter, here the penalty.
_NEARLY_AS_LIKELY = 1


@attrs.frozen(eq=False)
class Posterior:
    """Independent components of the coefficients: `axes` is term x component. The first `rank` are the linear fit."""

    axes: Floats
    mean: Floats
    variance: Floats
    rank: int


class _LinearFit(NamedTuple):
    """Orthonormal combinations of the linear terms, and the coefficients on them.

    `axes` is linear term x component. `mean` is the response's coefficient, and `overlap` (component x other term)
    has those of the other terms.
    """

    axes: Floats
    mean: Floats
    overlap: Floats


class _RidgeFit(NamedTuple):
    """`axes` is term x component, and `variance` is in units of `noise_variance`."""

    axes: Floats
    mean: Floats
    variance: Floats
    noise_variance: float


@attrs.define(eq=False)
class _Remainder:
    """What the stages so far leave of the terms that are not linear, and of the response.

    Attributes:
        gram: The terms' products with each other.
        moments: Their products with the response.
        squares: The response's product with itself.
        freedom: The response's degrees of freedom.
        in_original_terms: Each column is what is left of one term, as a combination of the terms before selection.
        collinear_squares: A term with no larger a sum of squares counts as zero.
        rounding_squares: The floor on `squares`.
    """

    gram: Floats
    moments: Floats
    squares: float
    freedom: int
    in_original_terms: Floats
    collinear_squares: float
    rounding_squares: float

    def inverse_lengths(self) -> Floats:
        """What scales each term to unit length. It is 0 for a collinear term, which so drops out."""
        squares = self.gram.diagonal()
        return np.where(squares > self.collinear_squares, squares, np.inf) ** -0.5

    def take_out(self, term: int, inverse_length: float) -> tuple[Floats, float]:
        """One step of Gram-Schmidt. Returns the term's axis at unit length, and the response's coefficient on it."""
        axis = self.in_original_terms[:, term] * inverse_length
        coefficient = self.moments[term] * inverse_length
        overlap = self.gram[term] * inverse_length
        self.gram = self.gram - np.outer(overlap, overlap)
        self.in_original_terms = self.in_original_terms - np.outer(axis, overlap)
        self.moments = self.moments - overlap * coefficient
        self.squares -= coefficient * coefficient
        self.freedom -= 1
        return axis, coefficient


def posterior(
    terms: Floats, response: Floats, emphasis: Floats, freedom: int, is_wary: bool = True
) -> Posterior:
    """Least squares on the first terms, and ridge on those with an `emphasis`, at the penalty of greatest likelihood.

    Args:
        terms: Term x unit, centred.
        response: Centred.
        emphasis: The relative prior spread of each of the last terms.
        freedom: The degrees of freedom that centring left.
        is_wary: Take the variance at the weakest penalty that the data find nearly as likely as the best. At the best
            alone, data too few to show a curve would seem to rule it out.
    """
    linear, remainder = _least_squares(terms, response, len(terms) - len(emphasis), freedom)
    selected_axes, selected_means = _select_forwards(remainder)
    ridge = _ridge(remainder, emphasis, is_wary)

    curved_axes = ridge.axes
    if selected_axes:
        curved_axes = np.column_stack([*selected_axes, remainder.in_original_terms @ ridge.axes])
    rank = len(linear.mean)
    # An unpenalised coefficient on a term of unit length has the variance of the noise.
    relative_variance = np.concatenate([np.ones(rank + len(selected_axes)), ridge.variance])
    return Posterior(
        axes=_axes_over_all_terms(linear, curved_axes),
        mean=np.concatenate([linear.mean, selected_means, ridge.mean]),
        variance=relative_variance * ridge.noise_variance,
        rank=rank,
    )


def _least_squares(
    terms: Floats, response: Floats, linear_terms: int, freedom: int
) -> tuple[_LinearFit, _Remainder]:
    """Regress the response, and every other term, on the first `linear_terms`."""
    linear = slice(linear_terms)
    curved = slice(linear_terms, None)
    gram = terms @ terms.T
    moments = terms @ response
    total_squares = float(response @ response)
    collinear_squares = _COLLINEAR * len(response)

    # Unlike a Cholesky factor, eigenvectors cope with collinear columns.
    eigenvalues, eigenvectors = np.linalg.eigh(gram[linear, linear])
    varies = eigenvalues > collinear_squares
    axes = eigenvectors[:, varies] / np.sqrt(eigenvalues[varies])
    mean = moments[linear] @ axes
    overlap = axes.T @ gram[linear, curved]

    remainder = _Remainder(
        gram=gram[curved, curved] - overlap.T @ overlap,
        moments=moments[curved] - mean @ overlap,
        squares=total_squares - float(mean @ mean),
        freedom=max(freedom - len(mean), 1),
        in_original_terms=np.eye(len(terms) - linear_terms),
        collinear_squares=collinear_squares,
        rounding_squares=_ROUNDING * total_squares,
    )
    return _LinearFit(axes, mean, overlap), remainder


def _select_forwards(remainder: _Remainder) -> tuple[list[Floats], list[float]]:
    """Take the terms that are plain to see out of `remainder`, and return their axes and coefficients.

    One penalty for all would shrink a lone strong term away, so these get none.
    """
    axes: list[Floats] = []
    means: list[float] = []
    candidates = len(remainder.moments)
    while candidates and len(axes) < _MOST_SELECTED:
        inverse_lengths = remainder.inverse_lengths()
        explained = (remainder.moments * inverse_lengths) ** 2
        best = int(explained.argmax())
        # Chance gives a chi-squared above t with probability under exp(-t / 2). So of P idle terms, under half a
        # term is expected to pass 2 ln 2P.
        threshold = 2 * np.log(2 * candidates)
        squares = max(remainder.squares, remainder.rounding_squares)
        if not explained[best] * remainder.freedom > threshold * squares:
            break
        axis, mean = remainder.take_out(best, inverse_lengths[best])
        axes.append(axis)
        means.append(mean)
    return axes, means


def _ridge(remainder: _Remainder, emphasis: Floats, is_wary: bool) -> _RidgeFit:
    """Ridge regression as a normal prior, whose variance v is chosen by marginal likelihood.

    Along an eigenvector of the scaled terms, with eigenvalue e and product s with the response, the coefficient has
    the posterior variance u = v / (1 + v e), in units of the noise, and the mean u s. With the noise variance at its
    best, the deviance is sum ln(1 + v e) + freedom * ln(squares - sum u s^2). So one decomposition serves every v.
    """
    scale = remainder.inverse_lengths() * emphasis
    eigenvalues, axes = np.linalg.eigh(remainder.gram * scale * scale[:, None])
    axes *= scale[:, None]
    signal = remainder.moments @ axes

    # These are prior variance x component. Rounding can make an eigenvalue of 0 negative.
    shrinkage = 1 + _PRIOR_VARIANCES[:, None] * np.maximum(eigenvalues, 0)
    variance = _PRIOR_VARIANCES[:, None] / shrinkage

    squares = np.maximum(remainder.squares - variance @ signal**2, remainder.rounding_squares)
    deviance = np.log(shrinkage).sum(axis=1) + remainder.freedom * np.log(squares)
    best = deviance.argmin()
    weakest = (deviance <= deviance[best] + _NEARLY_AS_LIKELY).nonzero()[0][-1] if is_wary else best
    return _RidgeFit(axes, variance[best] * signal, variance[weakest], squares[best] / remainder.freedom)


def _axes_over_all_terms(linear: _LinearFit, curved_axes: Floats) -> Floats:
    """Term x component. A curved component was fitted net of the linear terms, so its axis subtracts them."""
    linear_terms, rank = linear.axes.shape
    curved_terms, curved_components = curved_axes.shape
    axes = np.zeros((linear_terms + curved_terms, rank + curved_components))
    axes[:linear_terms, :rank] = linear.axes
    axes[:linear_terms, rank:] = -linear.axes @ (linear.overlap @ curved_axes)
    axes[linear_terms:, rank:] = curved_axes
    return axes
