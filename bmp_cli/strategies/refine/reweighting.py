"""A ranking of the atoms that is not greedy: iteratively reweighted least-norm fits."""

from collections.abc import Callable

import numpy as np

from bmp_cli.core.arrays import Array, Index, row_energy, scale_rows
from bmp_cli.core.problem import Problem
from bmp_cli.core.problem.design import Design

ITERATIONS = 25  # more would sharpen the weights more gently, at m^2 n each
MAX_WORK = 4e9  # m^2 n, the cost of one iteration
MAX_ENTRIES = 1 << 23  # the atoms are held as a dense matrix
JITTER = 1e-10  # keeps the system regular when rows depend on each other


def is_quick(design: Design) -> bool:
    samples, atoms = design.shape
    return samples < atoms and samples * atoms <= MAX_ENTRIES and samples**2 * atoms <= MAX_WORK


def is_affordable(problem: Problem) -> bool:
    design = problem.design
    fits = design.shape[0] * design.shape[1] <= design.operator.working_entries
    return is_quick(design) and fits and design.is_estimated is None


def ranking(problem: Problem, should_stop: Callable[[], bool]) -> Index:
    """All atoms, those with the largest coefficients first.

    Each round fits y exactly with the least weighted norm, and gives a larger variance to the atoms
    that came out large. The weights sharpen from those of the l1 norm to those of a count of atoms.
    Greedy choices fail on signals whose non-zeros are alike in size, and this does not.

    This is FOCUSS (Gorodnitsky and Rao, 1997): x = V A' (A V A')^-1 y, and then V_j = (x_j^2 + e)^p
    with p from 1/2 to 1. The smoothing e is the (m / 2)-th largest x_j^2, since a sparse fit is
    unique only up to that size.
    """
    design = problem.design
    samples, count = design.shape
    if should_stop():
        return np.arange(count)
    atoms = design.atoms(np.arange(count))
    design.scans += 1
    target = design.rows.apply(problem.y)
    variances: Array = np.ones(count)
    energy = variances
    for power in np.linspace(0.5, 1, ITERATIONS):
        if should_stop():
            break
        scaled = scale_rows(np.sqrt(variances), atoms)
        system = scaled.T @ scaled.conj()
        system.flat[:: samples + 1] += JITTER * (system.trace() or 1) / samples
        multipliers = np.linalg.solve(system, target)
        energy = row_energy(scale_rows(variances, (atoms @ multipliers.conj()).conj()))
        if not energy.any():
            break
        energy /= energy.max()
        variances = (energy + np.partition(energy, -(samples // 2))[-(samples // 2)]) ** power
    return np.argsort(-energy, kind="stable")
