import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import matchwork as mw
import oracles
from helpers import numbers, run
from matchwork_plugins import Linear, Oracle, Series, Spline


def predictions(model, x, y, at=None, weights=None):
    def sample(values):
        columns = {f"x{k}": column for k, column in enumerate(np.reshape(values, (len(values), -1)).T)}
        return mw.Sample(np.zeros(len(values)), columns, tuple(columns))

    arm = mw.Arm(sample(x), y, np.ones(len(y)) if weights is None else weights)
    return model.fit(arm, np.random.default_rng(0)).predict(sample(x if at is None else at))


@pytest.mark.invariant("linear.1")
def test_linear_weights_by_usage_or_not_at_all():
    rng = np.random.default_rng(0)
    x, y, weights = rng.normal(size=(40, 3)), rng.normal(size=40), rng.integers(0, 4, 40)
    assert predictions(Linear(), x, y, weights=weights) == pytest.approx(oracles.least_squares(x, y, weights))
    whole_arm = predictions(Linear(fit_on="arm"), x, y, weights=weights)
    assert whole_arm == pytest.approx(oracles.least_squares(x, y, np.ones(40)))


@pytest.mark.invariant("series.1")
def test_series_spans_all_products():
    rng = np.random.default_rng(0)
    a, b, y = rng.normal(size=(3, 60))
    terms = np.column_stack([a**i * b**j for i in range(4) for j in range(4 - i)])
    assert predictions(Series(3), np.c_[a, b], y) == pytest.approx(
        oracles.least_squares(terms, y, np.ones(60))
    )


@pytest.mark.invariant("series.2")
@pytest.mark.parametrize("seed", range(4))
def test_cross_validation_picks_the_degree_with_least_held_out_error(seed):
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, 60)
    y = np.sin(seed * x) + x**2 + 0.2 * rng.normal(size=60)

    def held_out(degree):
        rest = ~np.eye(60, dtype=bool)
        return sum(
            (y[i] - np.polyval(np.polyfit(x[rest[i]], y[rest[i]], degree), x[i])) ** 2 for i in range(60)
        )

    best = min(range(7), key=held_out)
    assert predictions(Series("cv"), x, y) == pytest.approx(np.polyval(np.polyfit(x, y, best), x))


def test_a_product_that_is_constant_but_for_rounding_is_no_regressor():
    x, at = np.array([[0.0, 0.0], [0.1, 0.1]]), np.array([[0.0, 0.1], [0.1, 0.0]])
    for shift in np.random.default_rng(0).uniform(-20, 20, (20, 2)):
        assert predictions(Series(2), x + shift, np.array([1.0, 3.0]), at + shift) == pytest.approx([2, 2])


def test_a_series_with_too_many_terms_is_refused():
    x = np.random.default_rng(0).normal(size=(50, 40))
    with pytest.raises(mw.TooLargeError, match="2,000 terms"):
        predictions(Series(9), x, x[:, 0])


@pytest.mark.invariant("spline.1")
def test_spline_reproduces_a_natural_spline_and_is_linear_outside():
    x = np.linspace(0, 100, 101)
    curve = CubicSpline([5, 35, 65, 95], [0, 3, -1, 2], bc_type="natural")

    def truth(at):
        inside = np.clip(at, 5, 95)
        return curve(inside) + curve(inside, 1) * (at - inside)

    at = np.linspace(-50, 150, 37)
    assert predictions(Spline(knots=4), x, truth(x), at) == pytest.approx(truth(at))


@pytest.mark.invariant("oracle.1")
def test_oracle_removes_the_bias_exactly(table):
    table["y"] = np.exp(table.x) + table.w * table.z**2
    result = run(table, estimand="ate", outcome_model=Oracle(lambda x, w: np.exp(x.x) + w * x.z**2))
    assert result.estimate.item() == pytest.approx((table.z**2).mean())


@pytest.mark.invariant("linear.3")
def test_constant_changes_the_contributions_but_not_the_estimate(table):
    plain, centred = run(table, outcome_model="none"), run(table, outcome_model="constant")
    assert numbers(centred) == pytest.approx(numbers(plain))
    residuals = table.y - table.y[table.w == 0].mean()
    assert centred.contribution.values == pytest.approx(
        (2 * table.w - 1) * plain.weight.values * residuals / table.w.sum()
    )
