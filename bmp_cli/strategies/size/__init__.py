"""Choose the number of atoms when the user gives no stop.

An information criterion is right on truly sparse signals and badly wrong on compressible ones. So
its choice stands only if what it leaves looks like noise; otherwise cross-validation decides.
"""

import math
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from bmp_cli.core.arrays import Array, Index
from bmp_cli.core.iterates import Fit, fitted_on, new_fit, refitted
from bmp_cli.core.losses import LeastSquares
from bmp_cli.core.operators.stacked import Stacked
from bmp_cli.core.problem import Problem
from bmp_cli.errors import InputError
from bmp_cli.notes import Kind, Note
from bmp_cli.run import CUTS, Run, StopReason
from bmp_cli.solvers import BMP, Pursuit
from bmp_cli.strategies.base import Outcome, Plan, Strategy
from bmp_cli.strategies.early_stopping import weak_fit_notes
from bmp_cli.strategies.elimination import correct, shrink
from bmp_cli.strategies.refine import exchanged, refined, search
from bmp_cli.strategies.refine.reweighting import can_afford_ranking, reweighted_ranking
from bmp_cli.strategies.refine.search import (
    Search,
    can_pool_all,
    can_usually_pool_all,
    is_coherent,
    narrowing_notes,
)
from bmp_cli.strategies.separation import with_prior
from bmp_cli.strategies.size.criteria import MIN_SAMPLES, Criteria, Curve, backward_curve, misfit
from bmp_cli.strategies.size.cross_validation import (
    FOLDS,
    CrossValidation,
    pursuit_path,
    reweighted_path,
)

NOISE_TEST_SHARE = 16  # the noise test looks at one atom for this many samples
MAX_WINDOW = 256  # more atoms than this make the noise test no surer, only slower
MIN_STRIDE, MAX_STRIDE = 4, 24  # atoms between tests; a long stride wastes scans on easy problems
# A criterion's fit that leaves this many times less than cross-validation's has found a signal
# that the folds, with fewer samples, could not.
DECISIVE = 4.0
STEPS_PER_ATOM = 100  # a pursuit that never refits can zigzag for ever without adding an atom
FOLD_TIE = 2.0  # after so sharp a drop, a held-out error this many times the least is a tie
EXPLAINED = 0.05  # with a smaller share of the misfit left, the pursuit has not lost its way


def choose_size(problem: Problem, plan: Plan, run: Run) -> Outcome:
    assert isinstance(plan.solver, Pursuit)
    problem = with_prior(problem)
    if problem.equivalent_objective.is_quadratic:
        problem = replace(problem, model=replace(problem.model, loss=LeastSquares()))
    outcome = _Chooser(problem, run).choose(plan.solver, plan.select)
    return replace(outcome, is_refit=True)


CHOOSE_SIZE = Strategy(
    lambda problem, plan: plan.leaves_size_open, choose_size, includes=frozenset({"refine"})
)


class _Chooser:
    def __init__(self, problem: Problem, run: Run) -> None:
        self.problem, self.run = problem, run
        self.criteria = Criteria.of(problem, misfit(problem, new_fit(problem)))
        share = int(self.criteria.samples / self.criteria.width) // NOISE_TEST_SHARE
        self.window = min(max(MIN_STRIDE, share), MAX_WINDOW)
        self.can_search = problem.features <= search.SUPPORTS
        self.notes: tuple[Note, ...] = ()
        self.stride = min(self.window, MAX_STRIDE)

    def choose(self, solver: Pursuit, rule: str) -> Outcome:
        problem, criteria, run = self.problem, self.criteria, self.run
        fit, reason = self._grow(solver)
        if fit.is_exact() and fit.n_atoms < max(1, criteria.samples):
            return Outcome(fit, "selected", {"rule": "exact fit", "noise": 0.0})
        if criteria.samples < MIN_SAMPLES:
            raise InputError(
                f"The samples ({problem.design.shape[0]}) are too few to choose the number of "
                "atoms, and no sparse fit is exact. Give `sparsity`, `noise` or `tol`."
            )
        run.begin("choosing the size")
        if reason not in CUTS and (rule == "cv" or not problem.loss.has_misfit):
            return self._cross_validate(fit)
        is_forced = rule not in ("auto", "cv")
        rule = rule if is_forced else criteria.default
        curve = backward_curve(fit, criteria, run)
        position = criteria.choose(rule, curve.sizes, curve.misfits)[0]
        size = int(curve.sizes[position])
        is_easy = curve.misfits[position] < EXPLAINED * criteria.null_misfit
        is_easy = is_easy and self._leaves_noise(curve, position, self.stride)
        if not is_easy and self.can_search and not can_pool_all(problem):
            # A search among a few candidates would find nothing that the pursuit has not.
            is_easy = self._leaves_noise(curve, position, self.window)
            self.notes = narrowing_notes(problem) if can_usually_pool_all(problem) else ()
        if reason in CUTS or (is_easy and not _has_coherent_atoms(fit)):
            shrink(fit, size)
            return self._by_criterion(fit, rule, curve, reason if reason in CUTS else "selected")
        if self.can_search and (found := self._search(fit, rule)):
            best, curve = found
            self.notes = narrowing_notes(problem)
            if best.is_exact():
                correct(best, None, None)
                return Outcome(best, "selected", {"rule": "exact fit", "noise": 0.0})
            position = criteria.choose(rule, curve.sizes, curve.misfits)[0]
        else:
            best = refitted(problem, fit.coefficients())
            shrink(best, size)
        if (
            is_easy
            or is_forced
            or run.should_stop()
            or self._leaves_noise(curve, position, self.window)
        ):
            best = best if self.can_search else refined(best, size, run)
            return self._by_criterion(best, rule, curve, "selected")
        validated = self._cross_validate(fit)
        is_elbow = position and curve.misfits[position - 1] > DECISIVE * curve.misfits[position]
        if DECISIVE * misfit(problem, best) < misfit(problem, validated.iterate) or (
            is_elbow and _is_as_good(validated, best.size)
        ):
            return self._by_criterion(best, rule, curve, "selected")
        return validated

    def _grow(self, solver: Pursuit) -> tuple[Fit, StopReason]:
        """Run the pursuit until its latest atoms look like noise, and refit."""
        problem, criteria = self.problem, self.criteria
        is_tiny = criteria.samples < MIN_SAMPLES
        cap = int((criteria.samples - 1) / criteria.width) if is_tiny else criteria.largest_size
        iterate = solver.begin(problem)
        steps = islice(solver.steps(iterate), STEPS_PER_ATOM * (cap + MAX_STRIDE))
        misfits = {0: criteria.null_misfit}
        while True:
            reason = self.run.follow(iterate, steps, size=min(cap, iterate.size + self.stride))
            size = iterate.size
            if reason != "sparsity" or size >= cap or not problem.loss.has_misfit:
                break
            if solver.corrects:
                iterate.project()
            misfits[size] = left = misfit(problem, iterate)
            span = self.stride if left < EXPLAINED * criteria.null_misfit else self.window
            start = max((earlier for earlier in misfits if earlier <= size - span), default=None)
            if is_tiny or start is None:
                continue
            if criteria.looks_like_noise(start, size - start, misfits[start], left):
                break
        fit = iterate if solver.corrects else refitted(problem, iterate.coefficients())
        correct(fit, None, None)
        return fit, reason

    def _leaves_noise(self, curve: Curve, position: int, span: int) -> bool:
        size = int(curve.sizes[position])
        end = int(np.searchsorted(curve.sizes, size + span, side="right")) - 1
        extra = int(curve.sizes[end]) - size
        if 2 * extra < min(span, self.criteria.atoms - size):
            return False
        return self.criteria.looks_like_noise(size, extra, *curve.misfits[[position, end]])

    def _search(self, fit: Fit, rule: str) -> tuple[Fit, Curve] | None:
        criteria = self.criteria

        def judge(rss: Array) -> tuple[int, float]:
            sizes = np.arange(len(rss))
            size = criteria.choose(rule, sizes, rss)[0]
            return size, float(criteria.ebic_r(sizes, rss)[size])

        found = Search(fit, self.run).best(judge, None)
        return found and (found[0], Curve(np.arange(len(found[1])), found[1]))

    def _by_criterion(self, fit: Fit, rule: str, curve: Curve, reason: StopReason) -> Outcome:
        scores = self.criteria.choose(rule, curve.sizes, curve.misfits)[1]
        notes = () if fit.size else (Kind.NO_ATOM.note(),)
        return self._outcome(fit, rule, curve.sizes, scores, reason, notes)

    def _cross_validate(self, grown: Fit) -> Outcome:
        problem, run, cap = self.problem, self.run, self.criteria.largest_size
        run.begin("cross-validating")
        folds = CrossValidation(problem, cap, run)
        curve = folds.curve(partial(pursuit_path, BMP()))  # the fastest pursuit stands for all
        size, fit = curve.best_size, None
        if self.can_search and can_afford_ranking(problem) and not run.should_stop():
            rival = folds.curve(reweighted_path)
            if rival.best_error < curve.best_error and not run.should_stop():
                # All samples bear as many more atoms as they outnumber a fold's.
                size = min(cap, round(max(size, rival.best_size) * FOLDS / (FOLDS - 1)))
                curve = rival
                fit = fitted_on(problem, reweighted_ranking(problem, run.should_stop)[:size])
        problem.design.scans += folds.scans
        if fit is None:
            fit = exchanged(grown, size, run)
        notes = weak_fit_notes(problem, curve.best_error, float(curve.errors[0]))
        return self._outcome(fit, "cv", curve.sizes, curve.errors, "selected", notes)

    def _outcome(
        self,
        fit: Fit,
        rule: str,
        sizes: Index,
        scores: Array,
        reason: StopReason,
        notes: tuple[Note, ...],
    ) -> Outcome:
        criteria, size = self.criteria, fit.size
        selection: dict[str, Any] = {"rule": rule, "size": size}
        if self.problem.loss.has_residual:
            if self.problem.loss.ignores_outliers:
                rss = misfit(self.problem, fit)
            else:
                rss = self.problem.objective.residual_norm(fit.fitted()) ** 2
            selection["noise"] = math.sqrt(
                rss / max(1, self.problem.objective.weighted_y.size - fit.values.size)
            )
        selection |= {"sizes": sizes.tolist(), "scores": scores.tolist()}
        if criteria.atoms > size >= 0.95 * criteria.largest_size:
            notes += (Kind.SIZE_AT_CAP.note(atoms=fit.n_atoms),)
        return Outcome(fit, reason, selection, notes + self.notes)


def _is_as_good(validated: Outcome, size: int) -> bool:
    """Whether the held-out error at this size is the least, but for the chance of the split."""
    assert validated.selection is not None
    sizes, errors = validated.selection["sizes"], validated.selection["scores"]
    return bool(np.interp(size, sizes, errors) <= FOLD_TIE * min(errors))


def _has_coherent_atoms(fit: Fit) -> bool:
    """Among the atoms at hand, or, as a sample of the rest, beside the first."""
    design, working = fit.problem.design, fit.working
    if not fit.n_atoms:
        return False
    # Where Gram rows are dear, the dictionary is a transform or copies, and alike throughout.
    has_gram = design.operator.storage != "implicit" and not isinstance(design.operator, Stacked)
    if has_gram and is_coherent(working.gram.rows(working.active), working.active):
        return True
    return is_coherent(
        design.adjoint(working.columns.atom(working.active[0]))[None], fit.support[:1]
    )
