"""Rules that judge fits of different sizes by their misfit on the samples they were fitted to."""

import math
from dataclasses import dataclass, replace
from itertools import islice, takewhile
from typing import Any, NamedTuple

import numpy as np

from bmp_cli.core.arrays import Array, Index
from bmp_cli.core.features import features_named
from bmp_cli.core.iterates import Fit, refitted
from bmp_cli.core.problem import DATA_FEATURES, Iterate, Problem
from bmp_cli.core.problem.model import Groups
from bmp_cli.run import Run
from bmp_cli.strategies.elimination import eliminate_to
from bmp_cli.strategies.refine.search import LOOK_BELOW

# How much more than the best of pure noise further atoms may explain and still count as noise.
NOISE_MARGIN = 1.25
MIN_SAMPLES = 8  # with fewer, no rule can tell signal from noise
TALL = 0.7  # with this few atoms per sample, all of them can be fitted and noise still measured
# With no more than these, the forecast cost of a removal is exact, and needs no refit.
EXACT_REMOVALS = DATA_FEATURES | features_named("intercept", "ridge", "joint", "groups", "keep")
# A sparse signal has at most this many times more coefficients over a level than over 4 times that
# level. Pictures have 2 or more times as many.
SPARSE_GROWTH = 1.3
LARGE = 2.0  # deviations of the noise; one atom in 20 that holds only noise gets this far
RRT_ALPHA = 0.1  # bounds the chance that residual ratio thresholding overshoots


@dataclass(frozen=True)
class Criteria:
    """A misfit is a residual sum of squares (RSS), or for a loss with no residual, a deviance."""

    samples: int
    atoms: int
    null_misfit: float  # with no atoms
    is_deviance: bool = False
    width: Any = 1.0  # with groups, `atoms` and all sizes count groups, of this mean size
    dispersion: float = 1.0  # what one atom of noise takes off a deviance
    copies: int = 1  # real numbers in a sample or a coefficient: for complex data, or many signals

    @classmethod
    def of(cls, problem: Problem, null_misfit: float) -> "Criteria":
        samples, atoms = problem.design.rows.freedom, int(np.sum(problem.design.scales > 0)) or 1
        units = atoms if problem.model.groups is None else len(problem.model.groups.sizes)
        if (kept := problem.model.keep) is not None:  # they are part of the fit of size 0
            groups = problem.model.groups
            units = max(1, units - (len(kept) if groups is None else groups.count(kept)))
            samples, atoms = samples - len(kept), max(1, atoms - len(kept))
        copies = problem.y[0].size * (2 if problem.dtype.kind == "c" else 1)
        is_deviance = not problem.loss.has_residual
        return cls(samples, units, null_misfit, is_deviance, atoms / units, copies=copies)

    @property
    def default(self) -> str:
        return "ebic" if self.is_deviance else "ebic-r"

    @property
    def largest_size(self) -> int:
        """Beyond half the samples a sparse fit is not unique, unless the atoms are that few."""
        if self.atoms * self.width <= TALL * self.samples:
            return self.atoms
        return max(1, int((self.samples + 1) // 2 / self.width))

    def choose(
        self, rule: str, sizes: Index, misfits: Array, widths: Array | None = None
    ) -> tuple[int, Array]:
        """The position of the rule's choice among ascending `sizes`, and its scores.

        For groups of unequal size, `widths` has the mean size of those in each fit.
        """
        if rule == "rrt":
            scores = self._ratio_margins(sizes, misfits)
            return int(np.flatnonzero(scores < 0).max(initial=0)), scores
        own = self if widths is None else replace(self, width=widths)
        scores = own.ebic(sizes, misfits) if rule == "ebic" else own.ebic_r(sizes, misfits)
        return int(np.where(sizes <= self.largest_size, scores, np.inf).argmin()), scores

    def ebic(self, sizes: Index, misfits: Array) -> Array:
        """EBIC (Chen and Chen, 2008) with gamma = 1, less its value with no atoms.

        For k of n atoms on m real samples: m ln(RSS), or the deviance, + k ln m + 2 ln C(n, k).
        The last term stays level from k = n / 2 on, where it would fall and favour all atoms.
        """
        fit = (misfits - self.null_misfit) / self.dispersion
        if not self.is_deviance:
            fit = self.copies * self.samples * np.log(misfits / self.null_misfit)
        counts = np.arange(1, sizes.max() + 1)
        choices = np.append(0, np.log(np.maximum((self.atoms - counts + 1) / counts, 1)).cumsum())
        scores: Array = fit + sizes * self._parameters * math.log(self.samples) + 2 * choices[sizes]
        return scores

    def ebic_r(self, sizes: Index, misfits: Array) -> Array:
        """EBIC-R (Gohain and Jansson, 2022) with zeta = 1, less its value with no atoms.

        For k of n atoms on m real samples: (m - k - 2) ln(RSS / RSS_0) + k (ln(m / 2 pi) + 2 ln n).
        """
        per_atom = self._parameters * math.log(self.samples / math.tau) + 2 * math.log(self.atoms)
        fit = (self._residual_freedom(sizes) - 2) * np.log(misfits / self.null_misfit)
        scores: Array = fit + sizes * per_atom
        return scores

    def looks_like_noise(
        self, size: int, extra: int, before: float, after: float, slack: float = 0.0
    ) -> bool:
        """Whether `extra` more atoms explained no more than the best would of pure noise.

        `slack` allows them that many more variances.
        """
        if extra <= 0:
            return True
        bound = NOISE_MARGIN * extra * self.noise_gain((self.atoms - size) / extra) + slack
        if self.is_deviance:
            return bool(before - after < self.dispersion * bound)
        return bool(before < after * np.exp(bound / self._residual_freedom(size + extra / 2)))

    def noise_gain(self, candidates: Any) -> Any:
        """About the gain, in variances, of the best of this many atoms or groups that hold noise.

        A chi-squared number of d degrees exceeds d + 2 sqrt(d t) + 2 t with a chance of at most
        exp(-t) (Laurent and Massart, 2000). Here t = ln(candidates), with d - 1 under the root.
        """
        t, d = np.log(np.maximum(1, candidates)), self._parameters
        return d + 2 * np.sqrt((d - 1) * t) + 2 * t

    @property
    def _parameters(self) -> Any:
        return self.width * self.copies

    def _residual_freedom(self, sizes: Any) -> Any:
        return self.copies * self.samples - self._parameters * sizes

    def _ratio_margins(self, sizes: Index, misfits: Array) -> Array:
        """Residual ratios less their thresholds (Kallummil and Kalyani, 2018)."""
        from scipy.special import betaincinv

        significance = RRT_ALPHA / (self.largest_size * (self.atoms - sizes[1:] + 1))
        freedom = self._residual_freedom(sizes[1:]).clip(1)
        thresholds = np.sqrt(betaincinv(freedom / 2, self._parameters / 2, significance))
        return np.concatenate([[0.0], np.sqrt(misfits[1:] / misfits[:-1]) - thresholds])


class Curve(NamedTuple):
    sizes: Index  # ascending
    misfits: Array
    widths: Array | None = None  # of groups of unequal size: the mean of those in each fit


def with_group_prices(problem: Problem) -> Problem:
    """Have elimination weigh each group's gain against what one of its size gains from noise."""
    groups = problem.model.groups
    if groups is None or groups.sizes.min() == groups.sizes.max():
        return problem
    criteria = replace(Criteria.of(problem, 0.0), width=groups.sizes)
    priced = Groups(groups.labels, criteria.noise_gain(len(groups.sizes)))
    return replace(problem, model=replace(problem.model, groups=priced))


def misfit(problem: Problem, iterate: Iterate) -> float:
    if problem.objective.is_quadratic:
        return max(2 * iterate.objective, np.finfo(float).tiny)
    return max(problem.objective.misfit(iterate.fitted()), np.finfo(float).tiny)


def backward_curve(fit: Fit, criteria: Criteria, run: Run) -> Curve:
    """The fit must be at its minimum, and is left as it is."""
    problem = fit.problem
    misfits = {0: criteria.null_misfit, fit.size: misfit(problem, fit)}
    groups = problem.model.groups
    is_uneven = groups is not None and groups.prices is not None
    kept = int(problem.model.is_kept(fit.support).sum())
    counts = {0: 0, fit.size: fit.n_atoms - kept}

    def so_far() -> Curve:
        sizes = np.array(sorted(misfits))
        widths = np.array([counts[size] / max(1, size) for size in sizes]) if is_uneven else None
        return Curve(sizes, np.array([misfits[size] for size in sizes]), widths)

    if problem.features <= EXACT_REMOVALS:
        size = fit.size
        for positions, rise in fit.removals():
            misfits[size - 1] = misfits[size] + 2 * rise
            counts[size - 1] = counts[size] - len(positions)
            size -= 1
        if not size:
            return so_far()
    fit = refitted(problem, fit.coefficients())
    while fit.size and not run.should_stop():
        eliminate_to(fit, fit.size - max(1, _plainly_needless(fit, criteria)))
        misfits[fit.size], counts[fit.size] = misfit(problem, fit), fit.n_atoms - kept
        curve = so_far()
        position = criteria.choose(criteria.default, *curve)[0]
        if fit.size <= curve.sizes[position] - LOOK_BELOW:
            break
    return so_far()


def _plainly_needless(fit: Fit, criteria: Criteria) -> int:
    """The atoms that gain so little deviance that no size above theirs can score best."""
    if not criteria.is_deviance:
        return 0
    price = criteria.dispersion * math.log(criteria.samples * criteria.atoms / fit.size)
    rises = islice(fit.removals(), fit.size // 3)  # the forecast holds only so far
    return len(list(takewhile(lambda each: 2 * each[1] < price, rises)))


def has_gap_above_noise(values: Array, noise: float) -> bool:
    """Whether the coefficients that matter lie well above the noise, rather than trail into it."""
    sizes = np.abs(values)
    return bool(np.sum(sizes > LARGE * noise) <= SPARSE_GROWTH * np.sum(sizes > 4 * LARGE * noise))
