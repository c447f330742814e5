"""Weak separation: find an atom that scores at least gap / kappa, or show that none beats gap."""

import math
from collections.abc import Callable

import numpy as np

from bmp_cli.core.arrays import TIED, Array, Index, largest, norm
from bmp_cli.core.iterates import Fit, LeastSquaresFit
from bmp_cli.core.problem import Problem

# Candidates cost Gram rows and save scans. Those that stand out from the bulk of the scores are
# worth their rows; the bounds keep scans few when none does, and the rows few when many do.
OUTSTANDING = 3.2  # times the root mean square score
MIN_CANDIDATES, MAX_CANDIDATES = 32, 256
# With more samples an atom moves the other scores less, so a larger block stays good; with more
# atoms a scan is dearer. Smaller numbers here save scans, and cost more Gram rows than they save.
SAMPLES_PER_CANDIDATE, ATOMS_PER_CANDIDATE = 22, 40
# Atoms that just missed the block drift above its cut-off. A candidate that is not this far ahead
# of them is often a wrong atom, so a new scan is due, once this share of the block has been used.
LEAD, USED_SHARE = 1.35, 0.25
CANDIDATES_PER_PLACE = 1.5  # for each atom that the run may still add; fewer lose hard signals
FEWEST_PASSING = 8  # kept whatever they score, as others may rise; fewer cost more scans


class Oracle:
    """Answers with the best atom of a full scan."""

    def __init__(self, fit: Fit, kappa: float, tau: float, size: float) -> None:
        """The run ends at `size`, at the latest."""
        self.fit, self.kappa, self.tau, self.size = fit, kappa, tau, size

    def separate(self, gap: float, best_slot: int, best_score: float) -> int | None:
        """The slot of an atom that passes, or None. The working set's best is given."""
        return self.fit.survey()[1] if self.scan() * self.kappa >= gap else None

    def has_refuted(self, gap: float) -> bool:
        """Whether a dual step should come first, because a scan in hand allows one."""
        return False

    def refit_spares_scan(self, active_score: float, best_score: float, gap: float) -> bool:
        """Whether a constrained step should follow a full one, whatever the gap."""
        return False

    def scan(self) -> float:
        """The best score in the dictionary, with its atom in the working set."""
        if self.fit.top_score is None:
            return renew_candidates(self.fit, self.shortlist)
        return self.fit.top_score

    def shortlist(self, scores: Array) -> Index:
        return best_one(scores)


class LazyOracle(Oracle):
    """Answers from the best candidates of the last scan, and scans only when none will do."""

    _cutoff = 0.0  # the weakest candidate's score at the scan, over the gradient's norm
    _stale_from = 0.0  # the number of atoms from which the block may be given up early

    def separate(self, gap: float, best_slot: int, best_score: float) -> int | None:
        fit = self.fit
        if (
            fit.top_score is None
            and best_score * self.kappa >= gap
            and (
                fit.n_atoms < self._stale_from
                or best_score >= LEAD * self._cutoff * fit.gradient_norm
            )
        ):
            return best_slot
        return fit.survey()[1] if self.scan() >= gap else None

    def has_refuted(self, gap: float) -> bool:
        # A scan is dear and any move outdates it, so each one lowers the gap as far as it may.
        return self.fit.top_score is not None and self.fit.top_score < gap

    def refit_spares_scan(self, active_score: float, best_score: float, gap: float) -> bool:
        # With no candidate ahead of the active atoms, a scan would mostly see their misfit.
        return active_score >= best_score and self.fit.problem.objective.is_quadratic

    def shortlist(self, scores: Array) -> Index:
        fit, bulk = self.fit, norm(scores) / math.sqrt(len(scores))
        outstanding = int(np.count_nonzero(scores > bulk * OUTSTANDING))
        count = max(least_block(fit.problem), fit.n_atoms // 8, min(outstanding, MAX_CANDIDATES))
        self._stale_from = fit.n_atoms + USED_SHARE * count
        if fit.problem.model.groups is None:
            # Only a scan can lower the gap, so until the next an atom must score about this much.
            mark = TIED * (fit.top_score or 0.0) / (self.tau * self.kappa)
            passing = max(FEWEST_PASSING, int(np.count_nonzero(scores > mark)))
            room = max(MIN_CANDIDATES, CANDIDATES_PER_PLACE * (self.size - fit.size))
            count = int(min(count, passing, room))
        candidates = largest(scores, count)
        self._cutoff = scores[candidates].min() / fit.gradient_norm if count < len(scores) else 0.0
        return candidates


class GainOracle(Oracle):
    """Of the atoms that pass, answers with the one that would lower a refit's residual most.

    That is the choice of orthogonal least squares (Chen, Billings and Luo, 1989). For groups and
    for other losses it is the atom that scores best.
    """

    def separate(self, gap: float, best_slot: int, best_score: float) -> int | None:
        fit, slot = self.fit, super().separate(gap, best_slot, best_score)
        if slot is None or (found := self._gains()) is None:
            return slot
        gains, scores = found
        if not (gains := np.where(scores * self.kappa >= gap, gains, 0)).any():
            return slot
        fit.admit(atom := best_one(np.sqrt(gains)))
        return int((fit.working.columns.index == atom).argmax())

    def refit_spares_scan(self, active_score: float, best_score: float, gap: float) -> bool:
        # The gains are those after a refit, so the scores there are at hand too.
        if (found := self._gains()) is None:
            return False
        gains, scores = found
        return not (gains.any() and scores[best_one(np.sqrt(gains))].item() * self.kappa >= gap)

    def _gains(self) -> tuple[Array, Array] | None:
        fit = self.fit
        if not isinstance(fit, LeastSquaresFit) or fit.problem.model.groups or not self.scan():
            return None
        return fit.refit_gains()


class FirstFitOracle(Oracle):
    """The authors' oracle: the first atom that passes, active ones first, then by column."""

    _scores: Array

    def scan(self) -> float:
        if self.fit.top_score is None:
            self._scores = self.fit.scan()
            self._admit(int(self._scores.argmax()))
        return self.fit.top_score or 0.0

    def separate(self, gap: float, best_slot: int, best_score: float) -> int | None:
        if self.scan() * self.kappa < gap:
            return None
        passes = self._scores * self.kappa >= gap
        support = self.fit.support
        return self._admit(
            int(support[passes[support].argmax()] if passes[support].any() else passes.argmax())
        )

    def _admit(self, atom: int) -> int:
        if self.fit.top_score and atom not in self.fit.support:
            self.fit.admit(np.array([atom]))
        return int((self.fit.working.columns.index == atom).argmax()) if self.fit.top_score else 0


ORACLES: dict[str, type[Oracle]] = {
    "best": LazyOracle,
    "full": Oracle,
    "gain": GainOracle,
    "first": FirstFitOracle,
}


def least_block(problem: Problem) -> int:
    design, (samples, atoms) = problem.design, problem.design.shape
    if design.operator.is_fast or design.is_estimated is not None:  # a column costs as a scan does
        return MIN_CANDIDATES
    if not problem.objective.is_quadratic:  # every step goes over the candidates' columns
        return MIN_CANDIDATES
    useful = min(samples // SAMPLES_PER_CANDIDATE, atoms // ATOMS_PER_CANDIDATE, MAX_CANDIDATES)
    return max(MIN_CANDIDATES, min(useful, design.operator.working_entries // samples))


def best_one(scores: Array) -> Index:
    """The first of the best, so that rounding never decides between atoms that tie."""
    return np.array([(scores >= TIED * scores.item(scores.argmax())).argmax()])


def renew_candidates(fit: Fit, shortlist: Callable[[Array], Index] = best_one) -> float:
    """Scan, and keep the shortlisted inactive atoms as candidates. Returns the best score."""
    scores = fit.scan()
    if fit.top_score:
        scores[fit.support] = 0
        candidates = shortlist(scores)
        candidates = candidates[scores[candidates] > 0]
        if (groups := fit.problem.model.groups) is not None:
            candidates = np.setdiff1d(groups.completed(candidates), fit.support)
        fit.admit(candidates)
    return fit.top_score or 0.0
