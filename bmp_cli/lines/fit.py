"""Least squares on lines, by Gauss-Newton steps on the frequencies alone."""

import numpy as np

from bmp_cli.core.arrays import Array, squared
from bmp_cli.lines.samples import Series

JITTER = 1e-12  # of a Gram matrix's diagonal: a real line at 0 or 0.5 is its own mirror image
MOST_STEPS, MOST_HALVINGS, MOST_REFITS = 50, 8, 8
MOST_INFLATION = 100.0  # closer lines would fit a drift or a decay with huge values that cancel
SETTLED = 1e-3  # variances of the noise that a step is forecast to gain


class LineFit:
    """Its atoms are the lines, their mirror images for real data, and then any constant."""

    def __init__(
        self, samples: Series, frequencies: Array, has_constant: bool, guess: Array | None = None
    ) -> None:
        self.samples, self.frequencies, self.has_constant = samples, frequencies, has_constant
        count, copies = len(frequencies), [1.0, -1.0][: 1 + samples.is_real]
        # How each atom's frequency follows those of the lines.
        self._ties = np.vstack(
            [*(sign * np.eye(count) for sign in copies), np.zeros((int(has_constant), count))]
        )
        self.atoms, size = self._ties @ frequencies, len(self._ties)
        values = np.zeros((size, samples.y.shape[1]), complex) if guess is None else guess
        for _ in range(MOST_REFITS):
            gram, scores, rss = samples.products(self.atoms, values)
            own, cross = gram[:size, :size], gram[:size, size:]
            self._inverse = np.linalg.inv(own + np.diag(JITTER * own.diagonal()))
            change = self._inverse @ scores[:size]
            values, gain = values + change, np.vdot(scores[:size], change).real
            if gain <= samples.trusted_gain * rss:
                break
        self.values, self.rss, self._following = values, abs(rss - gain), self._inverse @ cross
        outside = gram[size:, size:] - cross.conj().T @ self._following
        self._hessian = self._ties.T @ (outside * (values.conj() @ values.T)).real @ self._ties
        slopes = scores[size:] - cross.conj().T @ change
        self._descent = np.sum(values.conj() * slopes, axis=1).real @ self._ties

    @property
    def freedom(self) -> float:
        """The real numbers that are left to measure the noise."""
        samples, parts = self.samples, 1 if self.samples.is_real else 2
        left = np.count_nonzero(samples.weights) - len(self.atoms)
        return float(max(1, parts * samples.y.shape[1] * left - len(self.frequencies)))

    def residual(self) -> Array:
        residual: Array = self.samples.y - self.samples.signal(self.atoms, self.values)
        return residual

    def with_lines(self, frequencies: Array) -> "LineFit":
        """Those that it has already start from their values."""
        fit = LineFit(self.samples, frequencies, self.has_constant, self._guess(frequencies))
        for _ in range(MOST_STEPS):
            step = fit._covariance() @ fit._descent
            step[np.abs(step) < 1e-13 / self.samples.span] = 0
            if step @ fit._descent <= SETTLED * fit.rss / fit.freedom or fit.is_exact():
                break
            step *= min(1.0, 0.5 / (self.samples.span * np.abs(step).max()))
            for _ in range(MOST_HALVINGS):
                trial = LineFit(self.samples, fit.frequencies + step, fit.has_constant, fit.values)
                if trial.rss < fit.rss and trial.inflation() <= MOST_INFLATION:
                    break
                step /= 2
            else:
                break
            fit = trial
        return fit

    def is_exact(self) -> bool:
        return bool(self.rss <= 1e-22 * self.samples.weight * squared(self.values).sum())

    def inflation(self) -> float:
        """The most by which a line's variance grows through the others and its own image."""
        inflations = self._inverse.diagonal().real[: len(self.frequencies)]
        sines = np.abs(np.sin(2 * np.pi * self.frequencies))
        is_own_image = self.samples.is_real & (sines < 1e-9 / self.samples.span)
        return float(inflations[~is_own_image].max(initial=0) * self.samples.weight)

    def gains(self) -> Array:
        """What each line takes off the RSS, if the others' frequencies stay."""
        count = len(self.frequencies)
        spreads = np.minimum(self._inverse.diagonal().real[:count], 1e6 / self.samples.weight)
        energies = squared(self.values[:count]).sum(axis=1)
        gains: Array = (1 + self.samples.is_real) * energies / spreads
        return gains

    def amplitudes(self) -> tuple[Array, Array]:
        """Complex, at time 0; and the standard errors of frequency, modulus and phase."""
        samples, count = self.samples, len(self.frequencies)
        variance, values = self.rss / self.freedom, self.values[:count]
        covariance = variance * self._covariance()
        moves = -np.einsum("ij,jb,jk->ibk", self._following[:count], self.values, self._ties)
        moves = moves / np.where(values, values, 1)[..., None]  # of the logarithms, by frequency
        moves -= 2j * np.pi * samples.middle * np.eye(count)[:, None]
        spreads = self._inverse.diagonal().real[:count, None] / (1 + samples.is_real)
        is_own_image = spreads * samples.weight * JITTER > 1e-3
        spreads = np.where(is_own_image, 0.25 / samples.weight, spreads)
        own = variance * spreads / np.maximum(squared(values), 1e-300)
        modulus, phase = (
            np.sqrt(np.abs(own + np.einsum("ibk,kl,ibl->ib", part, covariance, part)))
            for part in (moves.real, moves.imag)
        )
        turns = np.exp(-2j * np.pi * self.frequencies * samples.middle)[:, None]
        amplitudes = (1 + samples.is_real) * values * turns
        frequency = np.broadcast_to(np.sqrt(np.abs(covariance.diagonal()))[:, None], phase.shape)
        return amplitudes, np.stack([frequency, modulus * np.abs(amplitudes), phase], axis=-1)

    def _covariance(self) -> Array:
        """Of the frequencies, for noise of variance 1. A line that is stuck gets next to none."""
        sizes = squared(self.values[: len(self.frequencies)]).sum(axis=1)
        usual = sizes * self.samples.weight * self.samples.span**2 + 1e-300
        is_stuck = self._hessian.diagonal() < JITTER * usual
        damping = usual * np.where(is_stuck, 1e12, JITTER)
        return np.linalg.inv(self._hessian + np.diag(damping))

    def _guess(self, frequencies: Array) -> Array:
        is_same = frequencies[:, None] == self.frequencies
        own = is_same @ self.values[: len(self.frequencies)]
        constant = self.values[len(self.values) - self.has_constant :]
        return np.vstack([own, own.conj()[: len(own) * self.samples.is_real], constant])
