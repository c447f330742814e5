"""EM-VAMP from one start (Rangan, Schniter and Fletcher, 2019; Fletcher and Schniter, 2017).

Two halves take turns. Each gets the coefficients plus what it takes for white noise, improves them,
and passes on only what it has added: the linear half from y, and the other from the prior.
"""

import math

import numpy as np

from bmp_cli.core.arrays import Array, inner, squared
from bmp_cli.solvers.vamp.prior import Belief, Prior, Start
from bmp_cli.solvers.vamp.spectrum import Spectrum

DAMPING = 0.7  # the share of a new message; more is faster, but oscillates on small problems
SETTLED = 1e-5  # a squared move under this share of the posterior variance changes nothing
LEAST_NOISE = 1e-14  # of y's mean square: the rounding of the Gram matrix
MOST_SLOPE = 0.99  # a prior that adds nothing would send back an infinite variance


class Chain:
    def __init__(self, spectrum: Spectrum, start: Start, prior: Prior, guess: Array) -> None:
        self._spectrum, self.start, self._prior = spectrum, start, prior
        self._guess, self._spread = guess, spectrum.mean_square()  # the message to the linear half
        self._seen, self._deviation = guess, 0.0  # the message to the prior
        self._misfit = spectrum.y - spectrum.forward(guess)
        self.noise = start.noise * self._spread * float(np.median(spectrum.gains))
        self.belief = Belief(guess, np.full(len(guess), self._spread), 0.0)
        self.evidence = -math.inf  # log p(y), less the handicap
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
            self.evidence = self._evidence() - self.start.handicap
            self.move = float(squared(self.belief.means - before).sum() / self._uncertainty())
        if not math.isfinite(self.evidence + self.move):
            self.evidence, self.move = -math.inf, math.nan

    def _uncertainty(self) -> np.float64:
        return np.float64(self.belief.variances.sum() + LEAST_NOISE)

    def _linear_half(self) -> None:
        spectrum, spread, misfit = self._spectrum, self._spread, self._misfit
        signal = spread * spectrum.gains
        left = self.noise / (signal + self.noise)
        noise = (left**2 @ squared(misfit) + spectrum.outside) / (spectrum.spare + left.sum())
        self.noise = max(noise, LEAST_NOISE)
        totals = signal + self.noise
        count = len(self._guess)
        learnt = (signal / totals).sum() / count
        unlearnt = (count - len(totals) + (self.noise / totals).sum()) / count  # 1 - learnt
        seen = self._guess + spectrum.adjoint(misfit * (spread / learnt / totals))
        share = DAMPING if self._deviation else 1.0
        self._seen = share * seen + (1 - share) * self._seen
        deviation = np.sqrt(spread * unlearnt / learnt)
        self._deviation = share * deviation + (1 - share) * self._deviation

    def _prior_half(self) -> None:
        variance = self._deviation**2
        self.belief = self._prior.observe(self._seen, variance)
        slope = min(self._uncertainty() / len(self._seen) / variance, MOST_SLOPE)
        self._guess = (self.belief.means - slope * self._seen) / (1 - slope)
        self._spread = variance * slope / (1 - slope)
        self._misfit = self._spectrum.y - self._spectrum.forward(self._guess)

    def _evidence(self) -> float:
        """The Bethe approximation, which holds once the messages have settled."""
        spectrum, half = self._spectrum, 1.0 if self._seen.dtype.kind == "c" else 0.5
        totals = self._spread * spectrum.gains + self.noise
        linear = np.sum(np.log(totals) + squared(self._misfit) / totals)
        linear += spectrum.spare * np.log(self.noise) + spectrum.outside / self.noise
        both, apart = self._deviation**2 + self._spread, self._seen - self._guess
        overlap = len(apart) * np.log(both) + inner(apart, apart) / both
        return float(self.belief.log_density + half * (overlap - linear))
