"""Weighing atoms by the loss's curvature along them."""

import numpy as np

from bmp_cli.core.arrays import NO_ATOMS, Array, largest
from bmp_cli.core.iterates.columns import empty_columns
from bmp_cli.core.problem import Problem

REWEIGHED = 256  # the steepest atoms of a scan, whose curvature is worth computing
FLATTEST = 1e-2  # of the mean curvature: bounds the weight of an atom along which the loss is flat
# If samples differ this much in curvature and no atom gains this much, the atoms are spread evenly
# over the samples, and weighing them is not worth its time.
UNEVEN, SLIGHT = 0.3, 1.2


def curvature_factors(problem: Problem, scores: Array, curvature: Array) -> Array | None:
    """The factors that make each squared score a gain in a Newton step; None if they are idle."""
    typical = float(curvature.mean())
    shortlist = empty_columns(problem.design, problem.dtype)
    shortlist.renew(NO_ATOMS, largest(scores, REWEIGHED))
    diagonal = shortlist.weighted_norms(curvature)
    if (constant := problem.design.rows.constant) is not None:  # it moves with each atom
        weighted = curvature * constant
        diagonal -= shortlist.correlate(weighted) ** 2 / (weighted @ constant)
    if (penalty := problem.penalty(shortlist.index)) is not None:
        diagonal += penalty
    factors = np.ones(len(scores))
    factors[shortlist.index] = np.sqrt(typical / np.maximum(diagonal, FLATTEST * typical))
    return None if curvature.std() > UNEVEN * typical and factors.max() < SLIGHT else factors
