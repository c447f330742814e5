"""A pursuit's atoms, cut to the size that a criterion or cross-validation picks, and refitted."""

import math
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from bmp_cli.core.arrays import Array, Index, row_energy
from bmp_cli.core.iterates import Fit, fitted_on, new_fit, refitted
from bmp_cli.core.kernel import GROW
from bmp_cli.core.operators.stacked import Stacked
from bmp_cli.core.problem import Problem
from bmp_cli.errors import InputError
from bmp_cli.notes import Kind, Note
from bmp_cli.run import CUTS, Run, StopReason
from bmp_cli.solvers import Pursuit
from bmp_cli.strategies.base import HeldOut, Outcome, Plan
from bmp_cli.strategies.criteria import (
    MIN_SAMPLES,
    TALL,
    Criteria,
    Curve,
    backward_curve,
    misfit,
)
from bmp_cli.strategies.elimination import correct, eliminate_to
from bmp_cli.strategies.held_out import expected_loss
from bmp_cli.strategies.native import pursued_outcome
from bmp_cli.strategies.refine import exchanged, refined, search, sparsest_exact
from bmp_cli.strategies.refine.search import COHERENT, Search, coherence, narrowing_notes
from bmp_cli.strategies.size.cross_validation import held_out_curve
from bmp_cli.strategies.trust import MOST_REFITTED, residual_energy, variance_inflations

NOISE_TEST_SHARE = 16  # the noise test looks at one atom for this many samples
MAX_WINDOW = 256  # more atoms than this make the noise test no surer, only slower
MIN_STRIDE, MAX_STRIDE = 4, 24  # atoms between tests; a long stride wastes scans on easy problems
STEPS_PER_ATOM = 100  # a pursuit that never refits can zigzag for ever without adding an atom
EXPLAINED = 0.05  # with a smaller share of the misfit left, the pursuit has not lost its way
PRECISE = 1e-3  # with a smaller expected NMSE of the fitted values, no rival is worth its time
# A precise fit has strong atoms if all but a share WEAK of them explain GAP noise variances each.
# Such a signal is sparse, so a rival is tried only on firmer signs: SLACK more variances in the
# noise test, or a cosine of VERY_COHERENT. A narrower gap would let compressible signals through.
WEAK, GAP, SLACK, VERY_COHERENT = 0.25, 256.0, 10.0, 0.7
# In a library whose usual variance inflation is over DEPENDENT, the terms past an elbow go if they
# explain under SLIGHT of y's energy. At an elbow, the log misfit falls ELBOW times more than next.
DEPENDENT, SLIGHT, ELBOW, MOST_IN_LIBRARY = 100.0, 1e-4, 3.0, 512
MOST_DEPENDENT = 128  # atoms, among which the sparsest exact fit is sought
NEAR_CAP = 0.95  # of the largest size; from here on, the cap may have decided


class BestSubset:
    """`fit` is the best so far by the criterion: first of the pursuit's atoms, then of a search."""

    # These are set by `apply_criterion`.
    is_coherent: bool
    _curve: Curve
    _position: int  # of `fit` on the curve

    def __init__(self, problem: Problem, plan: Plan, run: Run) -> None:
        self.problem, self.run = problem, run
        self.criteria = criteria = Criteria.of(problem, misfit(problem, new_fit(problem)))
        self._rule = criteria.default if plan.select in ("auto", "cv") else plan.select
        # The atoms that a noise test looks at while much is unexplained, and those between tests.
        share = int(criteria.samples / criteria.width) // NOISE_TEST_SHARE
        self._window = min(max(MIN_STRIDE, share), MAX_WINDOW)
        self._stride = min(self._window, MAX_STRIDE)
        self._has_searched = False
        self._notes: tuple[Note, ...] = ()
        self.fit, reason = self._grow(plan)
        self._grown = self.fit.coefficients()
        self.cut = reason if reason in CUTS else None
        self.is_exact = self.fit.is_exact() and self.fit.n_atoms < max(1, criteria.samples)
        if self.is_exact and problem.design.shape[1] <= min(criteria.samples, MOST_DEPENDENT):
            self.fit = sparsest_exact(self.fit, run)
        if criteria.samples < MIN_SAMPLES and not self.is_exact:
            raise InputError(
                f"The samples ({problem.design.shape[0]}) are too few to choose the number of "
                "atoms, and no sparse fit is exact. Give `sparsity`, `noise` or `tol`."
            )

    def apply_criterion(self) -> None:
        """Eliminate backwards, and keep the size that scores best."""
        self.run.begin("choosing the size")
        self.criteria = self._dispersed(self.fit)
        self._take(backward_curve(self.fit, self.criteria, self.run))
        cosine = coherence_of(self.fit)
        eliminate_to(self.fit, int(self._curve.sizes[self._position]))
        self.is_coherent = cosine >= (VERY_COHERENT if self._has_strong_atoms() else COHERENT)

    def cut_to_leading_terms(self) -> bool:
        """Whether a few terms of a library stand far above the rest, which are then dropped.

        Nearly dependent atoms, such as monomials, can fit any smooth error of the model. So there
        a slight term is no truer for being significant.
        """
        problem, criteria = self.problem, self.criteria
        is_tall = criteria.atoms * criteria.width <= min(TALL * criteria.samples, MOST_IN_LIBRARY)
        if not (is_tall and self.explains_most() and self.is_coherent):
            return False
        library = fitted_on(problem, np.flatnonzero(problem.design.scales))
        if np.median(variance_inflations(problem, library)) < DEPENDENT:
            return False
        self.search()
        drops = -np.diff(np.log(self._curve.misfits), prepend=np.nan, append=np.nan)
        gains = self._curve.misfits - self._curve.misfits[self._position]
        at = int(np.argmax(gains < SLIGHT * criteria.null_misfit))  # all later terms are slight
        if self.is_exact or not drops[at] > ELBOW * drops[at + 1]:
            return self.is_exact
        if dropped := self.fit.size - int(self._curve.sizes[at]):
            eliminate_to(self.fit, size := self.fit.size - dropped)
            self.fit, self._position = refined(self.fit, size, self.run), at
            self._notes += (Kind.SLIGHT_TERMS.note(count=dropped),)
        return True

    def is_clear(self) -> bool:
        """Whether the fit leaves only noise: little of it, or with many samples to average it."""
        if self.explains_most():
            return self.leaves_noise(self._stride, SLACK * self._has_strong_atoms())
        return self.is_precise() and self.leaves_noise()

    def explains_most(self) -> bool:
        left = self._curve.misfits[self._position]
        return bool(left < EXPLAINED * self.criteria.null_misfit and not self.criteria.is_deviance)

    def is_precise(self) -> bool:
        atoms = self.fit.n_atoms
        criteria, left = self.criteria, float(self._curve.misfits[self._position])
        error = max(1, atoms) * left / max(1, criteria.samples - atoms)
        return error < PRECISE * (criteria.null_misfit - left) and not criteria.is_deviance

    def _has_strong_atoms(self) -> bool:
        curve, size = self._curve, int(self._curve.sizes[self._position])
        is_whole = self._position == size  # every smaller size is on the curve
        if not (size and is_whole and self.criteria.width == 1 and self.is_precise()):
            return False
        strong = size - int(WEAK * size)
        variance = curve.misfits[size] / max(1, self.criteria.samples - size)
        return bool(curve.misfits[strong - 1] - curve.misfits[strong] > GAP * variance)

    def _held_out_loss(self) -> float:
        """An atom that hardly beats the best of pure noise costs as many degrees of freedom."""
        problem, fit, criteria = self.problem, self.fit, self.criteria
        variance = problem.objective.dispersion(fit.fitted(), criteria.samples - fit.n_atoms)
        gains = row_energy(fit.values) / variance_inflations(problem, fit) / variance
        is_chosen, groups = ~problem.model.is_kept(fit.support), problem.model.groups
        labels = (fit.support if groups is None else groups.labels[fit.support])[is_chosen]
        _, members, widths = np.unique(labels, return_inverse=True, return_counts=True)
        chance = replace(criteria, width=widths).noise_gain(criteria.atoms / max(1, fit.size))
        doubts = chance / np.maximum(np.bincount(members, gains[is_chosen]), chance)
        freedom = fit.n_atoms + float(doubts @ (chance / criteria.copies - widths))
        return expected_loss(problem, fit, freedom)

    def leaves_noise(self, span: int | None = None, slack: float = 0.0) -> bool:
        """Whether the next `span` atoms explain no more than they would of pure noise."""
        curve = self._curve
        span = span or (self._stride if self.criteria.is_deviance else self._window)
        size = int(curve.sizes[self._position])
        end = int(np.searchsorted(curve.sizes, size + span, side="right")) - 1
        extra = int(curve.sizes[end]) - size
        if 2 * extra < min(span, self.criteria.atoms - size):
            return False
        before, after = curve.misfits[[self._position, end]]
        return self.criteria.looks_like_noise(size, extra, before, after, slack)

    def search(self) -> None:
        """Look for better atoms, as `refine` does, unless that has been done or is futile."""
        problem, criteria = self.problem, self.criteria
        is_uneven = self._curve.widths is not None  # a larger group always fits better
        if self._has_searched or is_uneven:
            return
        self._has_searched = True
        if not problem.features <= search.SUPPORTS:
            self.fit = trial = refined(self.fit, self.fit.size, self.run)
            while self.is_coherent and self.fit is trial and trial.size > 1:  # two may mimic one
                eliminate_to(trial := refitted(problem, trial.coefficients()), trial.size - 1)
                trial = refined(trial, trial.size, self.run)
                self.fit = min(self.fit, trial, key=lambda fit: self._score(fit, criteria))
            return
        if not (self.is_coherent or search.can_pool_all(problem)) and self.leaves_noise():
            # A search among a few candidates would find nothing that the pursuit has not.
            self._notes = narrowing_notes(problem) if search.can_usually_pool_all(problem) else ()
            return

        def judge(rss: Array) -> tuple[int, float]:
            sizes = np.arange(len(rss))
            size = criteria.choose(self._rule, sizes, rss)[0]
            return size, float(criteria.ebic_r(sizes, rss)[size])

        if found := Search(refitted(problem, self._grown), self.run).best(judge, None):
            self.fit, rss = found
            self._take(Curve(np.arange(len(rss)), rss))
            self._notes, self.is_exact = narrowing_notes(problem), self.fit.is_exact()
            if self.is_exact:
                correct(self.fit, None, None)

    def reconsider(self, rival: Index) -> None:
        """Eliminate again with a rival's atoms, which may hold those that the pursuit missed."""
        if not len(np.setdiff1d(rival, self.fit.support)) or len(rival) > MOST_REFITTED:
            return
        fit = fitted_on(self.problem, np.union1d(rival, self.fit.support))
        eliminate_to(fit, self.criteria.largest_size)
        criteria = min(self._dispersed(fit), self.criteria, key=lambda each: each.dispersion)
        curve = backward_curve(fit, criteria, self.run)
        best = criteria.choose(criteria.default, *curve)[1].min()
        if best < self._score(self.fit, criteria) - 1:  # and not just by rounding
            self.fit, self.criteria = fit, criteria
            self._take(curve)
            eliminate_to(fit, int(curve.sizes[self._position]))

    def outcome(self) -> Outcome:
        if self.is_exact:
            return Outcome(self.fit, "selected", {"rule": "exact fit", "noise": 0.0}, is_refit=True)
        held_out = HeldOut(self._held_out_loss())
        return self._outcome(self.fit, self._rule, self._curve.sizes, self._scores, held_out)

    def cross_validated(self) -> Outcome:
        sizes, errors, held_out = held_out_curve(self.problem, self.criteria.largest_size, self.run)
        fit = exchanged(refitted(self.problem, self._grown), int(sizes[errors.argmin()]), self.run)
        return self._outcome(fit, "cv", sizes, errors, held_out)

    def _score(self, fit: Fit, criteria: Criteria) -> float:
        point = np.array([fit.size]), np.array([misfit(self.problem, fit)])
        return float(criteria.choose(criteria.default, *point)[1][0])

    def _dispersed(self, fit: Fit) -> Criteria:
        if not self.criteria.is_deviance:
            return self.criteria
        freedom = self.criteria.samples - fit.n_atoms
        dispersion = self.problem.objective.dispersion(fit.fitted(), freedom)
        return replace(self.criteria, dispersion=dispersion)

    def _take(self, curve: Curve) -> None:
        self._curve = curve
        self._position, self._scores = self.criteria.choose(self._rule, *curve)

    def _grow(self, plan: Plan) -> tuple[Fit, StopReason]:
        """Run the pursuit until its latest atoms look like noise, and refit."""
        problem, criteria, solver = self.problem, self.criteria, plan.solver
        assert isinstance(solver, Pursuit)
        if grown := pursued_outcome(problem, plan, self.run, GROW):
            return refitted(problem, grown.iterate.coefficients()), grown.reason
        is_tiny = criteria.samples < MIN_SAMPLES
        cap = int((criteria.samples - 1) / criteria.width) if is_tiny else criteria.largest_size
        iterate = solver.begin(problem)
        steps = islice(solver.steps(iterate), STEPS_PER_ATOM * (cap + MAX_STRIDE))
        misfits = {0: criteria.null_misfit}
        while True:
            reason = self.run.follow(iterate, steps, size=min(cap, iterate.size + self._stride))
            size = iterate.size
            if reason != "sparsity" or size >= cap or not problem.loss.has_misfit:
                break
            if solver.corrects:
                iterate.project()
            misfits[size] = left = misfit(problem, iterate)
            criteria = self.criteria = self._dispersed(iterate)
            is_unexplained = left >= EXPLAINED * criteria.null_misfit and not criteria.is_deviance
            span = self._window if is_unexplained else self._stride
            start = max((earlier for earlier in misfits if earlier <= size - span), default=None)
            if is_tiny or start is None:
                continue
            if criteria.looks_like_noise(start, size - start, misfits[start], left):
                break
        fit = iterate if solver.corrects else refitted(problem, iterate.coefficients())
        correct(fit, None, None)
        return fit, reason

    def _outcome(
        self, fit: Fit, rule: str, sizes: Index, scores: Array, held_out: HeldOut
    ) -> Outcome:
        criteria, size = self.criteria, fit.size
        selection: dict[str, Any] = {"rule": rule, "size": size}
        if self.problem.loss.has_residual:
            freedom = max(1, self.problem.n_measurements - fit.values.size)
            selection["noise"] = math.sqrt(residual_energy(self.problem, fit) / freedom)
        selection |= {"sizes": sizes.tolist(), "scores": scores.tolist()}
        notes = self._notes
        if criteria.atoms > size >= NEAR_CAP * criteria.largest_size:
            notes += (Kind.SIZE_AT_CAP.note(atoms=fit.n_atoms),)
        reason = self.cut or "selected"
        return Outcome(fit, reason, selection, notes, is_refit=True, held_out=held_out)


def coherence_of(fit: Fit) -> float:
    """Of its atoms with those at hand, and of the first, as a sample, with all the rest."""
    design, working = fit.problem.design, fit.working
    if not fit.n_atoms:
        return 0.0
    overlaps = design.adjoint(working.columns.atom(working.active[0]))
    first = coherence(overlaps[None], fit.support[:1])
    # Where Gram rows are costly, the dictionary is a transform or copies, and alike throughout.
    if design.operator.storage == "implicit" or isinstance(design.operator, Stacked):
        return first
    return max(first, coherence(working.gram.rows(working.active), working.active))
