"""EM-VAMP from one start (Rangan, Schniter and Fletcher, 2019; Fletcher and Schniter, 2017).

Two halves take turns. Each gets the coefficients plus what it takes for white noise, improves them,
and passes on only what it has added: the linear half from y, and the other from the prior.

In the paper's symbols, the message to the prior is r1 with variance 1 / gamma1, and that to the
linear half is r2 with variance 1 / gamma2. A half's alpha is the mean slope of its estimate x in
its message r, and it passes on (x - alpha r) / (1 - alpha).
"""

import math

import numpy as np

from bmp_cli.core.arrays import Array, inner, squared
from bmp_cli.solvers.vamp.prior import Belief, Prior, Start
from bmp_cli.solvers.vamp.spectrum import Spectrum

DAMPING = 0.7  # the share of a new message; more is faster, but oscillates on small problems
SETTLED = 1e-5  # a squared move under this share of the posterior variance changes nothing
LEAST_NOISE = 1e-14  # of y's mean square: the rounding of the Gram matrix
MOST_ALPHA = 0.99  # a prior that adds nothing would send back an infinite variance


class Chain:
    def __init__(self, spectrum: Spectrum, start: Start, prior: Prior, guess: Array) -> None:
        self._spectrum, self.start, self._prior = spectrum, start, prior
        self._r1, self._deviation1 = guess, 0.0
        self._r2, self._variance2 = guess, spectrum.mean_square()
        self._residual = spectrum.y - spectrum.forward(guess)  # of r2, along the singular vectors
        self.noise = start.noise * self._variance2 * float(np.median(spectrum.eigenvalues))
        self.belief = Belief(guess, np.full(len(guess), self._variance2), 0.0)
        self.evidence = -math.inf  # log p(y), less the start's penalty
        self.move = math.inf  # the last, squared, as a share of the posterior variance

    @property
    def has_settled(self) -> bool:
        return self.move < SETTLED

    @property
    def has_diverged(self) -> bool:
        return math.isnan(self.move)

    def step(self) -> None:
        before = self.belief.means
        with np.errstate(all="ignore"):
            self._linear_half()
            self._prior_half()
            self.evidence = self._evidence() - self.start.penalty
            self.move = float(squared(self.belief.means - before).sum() / self._uncertainty())
        if not math.isfinite(self.evidence + self.move):
            self.evidence, self.move = -math.inf, math.nan

    def linear_fit(self) -> tuple[float, float]:
        """The RSS and the degrees of freedom of the linear half, given its message."""
        spectrum = self._spectrum
        unfitted = self.noise / (self._variance2 * spectrum.eigenvalues + self.noise)
        rss = unfitted**2 @ squared(self._residual) + spectrum.null_energy
        return float(rss), float(np.sum(1 - unfitted))

    def _uncertainty(self) -> np.float64:
        return np.float64(self.belief.variances.sum() + LEAST_NOISE)

    def _linear_half(self) -> None:
        """The linear least mean square estimate, after one update of the noise's variance.

        That is the estimate's squared residual over its residual degrees of freedom, which has the
        fixed point of EM.
        """
        spectrum, variance, residual = self._spectrum, self._variance2, self._residual
        signal = variance * spectrum.eigenvalues
        unfitted = self.noise / (signal + self.noise)  # the share of each residual that stays
        rss = unfitted**2 @ squared(residual) + spectrum.null_energy
        self.noise = max(rss / (spectrum.nullity + unfitted.sum()), LEAST_NOISE)
        totals, count = signal + self.noise, len(self._r2)
        alpha = (count - len(totals) + (self.noise / totals).sum()) / count
        complement = (signal / totals).sum() / count  # 1 - alpha, with no cancellation
        r1 = self._r2 + spectrum.adjoint(residual * (variance / complement / totals))
        share = DAMPING if self._deviation1 else 1.0
        self._r1 = share * r1 + (1 - share) * self._r1
        deviation = np.sqrt(variance * alpha / complement)
        self._deviation1 = share * deviation + (1 - share) * self._deviation1

    def _prior_half(self) -> None:
        variance = self._deviation1**2
        self.belief = self._prior.observe(self._r1, variance)
        alpha = min(self._uncertainty() / len(self._r1) / variance, MOST_ALPHA)
        self._r2 = (self.belief.means - alpha * self._r1) / (1 - alpha)
        self._variance2 = variance * alpha / (1 - alpha)
        self._residual = self._spectrum.y - self._spectrum.forward(self._r2)

    def _evidence(self) -> float:
        """The Bethe approximation, which holds once the messages have settled.

        log p(y) = log p(r1) + log p(y | r2) - log N(r1 - r2; 1 / gamma1 + 1 / gamma2).
        """
        spectrum, half = self._spectrum, 1.0 if self._r1.dtype.kind == "c" else 0.5
        totals = self._variance2 * spectrum.eigenvalues + self.noise
        linear = np.sum(np.log(totals) + squared(self._residual) / totals)
        linear += spectrum.nullity * np.log(self.noise) + spectrum.null_energy / self.noise
        both, difference = self._deviation1**2 + self._variance2, self._r1 - self._r2
        overlap = len(difference) * np.log(both) + inner(difference, difference) / both
        return float(self.belief.log_density + half * (overlap - linear))
