"""Choose the number of atoms when the user gives no stop."""

import math

import numpy as np

from bmp_cli.core.arrays import Array
from bmp_cli.core.elimination import removal_path, shrink
from bmp_cli.core.fits import Fit, refitted
from bmp_cli.core.problem import Problem
from bmp_cli.errors import InputError
from bmp_cli.run import CUTS, Run
from bmp_cli.selection.correction import correct
from bmp_cli.selection.criteria import ebic_r, looks_like_noise
from bmp_cli.selection.outcome import Outcome
from bmp_cli.solvers import Pursuit

MIN_SAMPLES = 8  # with fewer, no rule can tell signal from noise


def choose_size(problem: Problem, solver: Pursuit, run: Run) -> Outcome:
    if problem.ridge or not problem.objective.is_quadratic:
        raise InputError("This loss needs a stop: give `sparsity` or a validation set.")
    samples, atoms = problem.design.shape
    cap = min(atoms, samples - 1 if samples < MIN_SAMPLES else (samples + 1) // 2)
    stride = max(4, samples // 16)
    iterate = solver.start(problem)
    null_rss = 2 * iterate.objective
    steps = solver.steps(iterate)
    while True:
        reason = run.follow(iterate, steps, size=min(cap, iterate.n_atoms + stride))
        fit = iterate if solver.corrects else refitted(problem, iterate.coefficients())
        correct(fit, None, None)
        if fit.residual_within(problem.rounding_level(fit.support, fit.coef[fit.active])):
            return Outcome(fit, "selected", {"rule": "exact fit"})
        is_last = reason != "sparsity" or iterate.n_atoms >= cap
        if samples < MIN_SAMPLES:
            if is_last:
                raise InputError(
                    f"{samples} samples are too few to choose the number of atoms. "
                    "Give `sparsity`, `noise` or `tol`."
                )
            continue
        rss = _rss_by_size(fit)
        scores = ebic_r(np.arange(len(rss)), rss, null_rss, samples, atoms)
        size = int(np.nanargmin(scores))
        extra = fit.n_atoms - size
        if is_last or (
            extra >= stride // 2
            and rss[size] < 0.05 * null_rss
            and looks_like_noise(size, extra, rss[size] / rss[-1], samples, atoms)
        ):
            break
    shrink(fit, size)
    selection = {"rule": "ebic-r", "noise": math.sqrt(2 * fit.objective / (samples - size))}
    return Outcome(fit, reason if reason in CUTS else "selected", selection)


def _rss_by_size(fit: Fit) -> Array:
    rises = [rise for _, rise in removal_path(fit.inverse_hessian(), fit.coef[fit.active])]
    rss = np.full(fit.n_atoms + 1, np.nan)
    rss[fit.n_atoms - len(rises) :] = 2 * (fit.objective + np.cumsum([0.0, *rises]))[::-1]
    return rss
