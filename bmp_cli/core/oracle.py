"""Weak separation: find an atom that scores at least gap / kappa, or show that none beats gap."""

from abc import ABC, abstractmethod

from bmp_cli.core.arrays import largest
from bmp_cli.core.fits import Fit

MIN_CANDIDATES = 32  # a smaller block wastes scans, and saves nothing on its Gram matrix
CANDIDATES_PER_ATOM = 0.5


class Oracle(ABC):
    def __init__(self, fit: Fit, kappa: float) -> None:
        self.fit = fit
        self.kappa = kappa

    @abstractmethod
    def separate(self, gap: float, best_slot: int, best_score: float) -> int | None:
        """The slot of an atom that passes, or None. The working set's best is given."""

    def scan(self) -> float:
        """The best score in the dictionary, with its atom in the working set."""
        if self.fit.top_score is None:
            return renew_candidates(self.fit, self.block_size())
        return self.fit.top_score

    def block_size(self) -> int:
        return 1


class LazyOracle(Oracle):
    """Answers from the best candidates of the last scan, and scans only when none passes."""

    def separate(self, gap: float, best_slot: int, best_score: float) -> int | None:
        if self.fit.top_score is None and best_score * self.kappa >= gap:
            return best_slot
        # A scan is dear, so each one lowers the gap as far as it may.
        return self.fit.survey()[1] if self.scan() >= gap else None

    def block_size(self) -> int:
        return max(MIN_CANDIDATES, int(CANDIDATES_PER_ATOM * self.fit.n_atoms))


class FullOracle(Oracle):
    """Answers with the best atom of a full scan."""

    def separate(self, gap: float, best_slot: int, best_score: float) -> int | None:
        return self.fit.survey()[1] if self.scan() * self.kappa >= gap else None


def renew_candidates(fit: Fit, count: int) -> float:
    """Scan, and keep the `count` best inactive atoms as candidates. Returns the best score."""
    scores = fit.scan()
    if fit.top_score:
        scores[fit.support] = 0
        candidates = largest(scores, count)
        fit.admit(candidates[scores[candidates] > 0])
    return fit.top_score or 0.0
