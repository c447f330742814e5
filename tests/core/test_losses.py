"""Each loss against its formula and finite differences, and line searches against SciPy's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

from bmp_cli.core.iterates.line_search import Line, LineSearch
from bmp_cli.core.losses import Ball, Huber, LeastSquares, Logistic, PNorm
from tests.problems import make_problem

FORMULAS = {
    LeastSquares(): lambda z, y, w: w @ (z - y) ** 2 / 2,
    Huber(0.7): lambda z, y, w: w @ special.huber(0.7, z - y),
    PNorm(): lambda z, y, w: (w @ np.abs(z - y) ** 3) ** (5 / 3),
    PNorm(1.5, 1.2): lambda z, y, w: (w @ np.abs(z - y) ** 1.5) ** 0.8,
    Ball(2): lambda z, y, w: max(np.sqrt(w @ (z - y) ** 2) - 2, 0) ** 2,
    Logistic(): lambda z, y, w: -w @ special.log_expit(y * z),
}
rng = np.random.default_rng(0)
z, direction = rng.standard_normal((2, 30))
y = rng.choice([-1.0, 1.0], 30)


@pytest.mark.parametrize("weights", [None, rng.uniform(0.1, 3, 30)])
@pytest.mark.parametrize("loss", FORMULAS, ids=repr)
def test_value_and_derivatives(loss, weights):
    def along(t):
        return FORMULAS[loss](z + t * direction, y, np.ones(30) if weights is None else weights)

    h = 1e-4
    slope, bend = (along(h) - along(-h)) / (2 * h), (along(h) - 2 * along(0) + along(-h)) / h**2
    diagonal = loss.curvature(z, y, weights) @ direction**2
    assert loss.value(z, y, weights) == pytest.approx(along(0))
    assert loss.gradient(z, y, weights) @ direction == pytest.approx(slope, rel=1e-5)
    assert diagonal + loss.coupling(z, y, weights) * slope**2 == pytest.approx(bend, rel=1e-4)
    assert_allclose(loss.derivatives(z, y, weights, direction), (slope, bend), rtol=1e-4)


@pytest.mark.parametrize("loss", FORMULAS, ids=repr)
def test_the_total_over_masked_signals_is_the_sum_of_their_formulas(loss):
    rng = np.random.default_rng(1)
    Z, signs = rng.standard_normal((30, 5)), rng.choice([-1.0, 1.0], (30, 5))
    W = rng.uniform(0.1, 3, Z.shape) * (rng.random(Z.shape) < 0.7)
    W[:, 0] = 0
    expected = sum(map(FORMULAS[loss], Z.T, signs.T, W.T))
    Y = signs - np.arange(5) if isinstance(loss, Logistic) else signs  # labels differ by signal
    assert loss.total(Z, np.where(W > 0, Y, 0), W) == pytest.approx(expected)


@pytest.mark.parametrize("stretch", [1e-30, 1, 1e30])
@pytest.mark.parametrize("loss", FORMULAS, ids=repr)
def test_line_search_finds_the_minimum_at_any_scale(loss, stretch):
    step = direction - 0.3 * loss.gradient(z, y) / np.abs(loss.gradient(z, y)).mean()
    step *= -np.sign(loss.gradient(z, y) @ step)
    expected = optimize.minimize_scalar(lambda t: FORMULAS[loss](z + t * step, y, np.ones(30))).x
    line = Line(z, stretch * step, stretch * loss.gradient(z, y) @ step)
    length = LineSearch(make_problem(np.eye(30), y, loss)).length(line)
    assert length * stretch == pytest.approx(expected, rel=1e-6)


def test_extreme_arguments_do_not_overflow():
    assert Logistic().value(np.array([-1e5, 1e5]), np.ones(2)) == 1e5
    assert_allclose(Logistic().gradient(np.array([-1e5, 1e5]), np.ones(2)), [-1, 0], atol=1e-300)
    assert PNorm(400, 2).value(np.array([1e9, 1.0]), np.zeros(2)) == pytest.approx(1e18)
