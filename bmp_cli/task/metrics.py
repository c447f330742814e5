"""Measures of an answer in the user's terms."""

from bmp_cli.core.arrays import Array, full_vector, inner
from bmp_cli.core.operators import Operator
from bmp_cli.core.problem import Coefficients, Problem


def signal_of(coef: Array, dictionary: Operator | None) -> Array:
    return coef if dictionary is None else dictionary.forward(coef)


def nmse(problem: Problem, truth: Array, point: Coefficients) -> float:
    """The squared error of the signal, over the squared norm of the true one."""
    coef = full_vector(point.support, problem.in_user_units(point)[0], problem.design.shape[1])
    error = signal_of(coef, problem.dictionary) - truth
    return inner(error, error) / inner(truth, truth)
