"""The chains from all starts, and the sparse answer of the one with the most evidence."""

from collections.abc import Iterator

import numpy as np

from bmp_cli.core.arrays import NO_ATOMS, Array, Index, full_vector, squared
from bmp_cli.core.problem import Coefficients, Problem
from bmp_cli.solvers.vamp.chain import Chain
from bmp_cli.solvers.vamp.prior import Prior, starts
from bmp_cli.solvers.vamp.spectrum import Spectrum

MOST_STEPS = 200  # of a chain; near the limit of recovery, fewer lose signals
# The share by which leaving out small coefficients may raise the expected error. More is sparser.
DROPPED = 0.05
HOPELESS = 0.9  # with a higher expected error, no atom is worth returning


class Posterior:
    def __init__(self, problem: Problem, guess: Coefficients | None = None) -> None:
        self.problem = problem
        self._spectrum = spectrum = Spectrum(problem)
        self._units = spectrum.unit * spectrum.norms  # from a chain's values to the design's
        self.rank = len(spectrum.eigenvalues)
        self._chains: list[Chain] = []
        if not spectrum.y.any():
            return
        first = np.zeros(problem.design.shape[1], problem.dtype)
        if guess is not None:
            first[guess.support] = guess.values / self._units[guess.support]
        is_nonnegative, bands = problem.model.nonnegative, _band_lengths(problem, spectrum.atoms)
        for start in starts(problem.dtype.kind == "c", is_nonnegative):
            share = start.density * self.rank / len(spectrum.atoms)
            prior = Prior(start, share, spectrum.mean_square(), bands, is_nonnegative)
            self._chains.append(Chain(spectrum, start, prior, first[spectrum.atoms]))

    def rounds(self) -> Iterator[None]:
        """Step every chain that still moves, and yield."""
        for _ in range(MOST_STEPS):
            moving = [c for c in self._chains if not (c.has_settled or c.has_diverged)]
            if not moving:
                return
            for chain in moving:
                chain.step()
            yield

    @property
    def is_usable(self) -> bool:
        """Whether any chain has taken a step, and has not diverged."""
        return any(chain.evidence > -np.inf for chain in self._chains)

    @property
    def best(self) -> Chain:
        return max(self._chains, key=lambda chain: chain.evidence)

    @property
    def noise(self) -> float:
        """Its standard deviation, in the units of y."""
        return float(np.sqrt(self.best.noise) * self._spectrum.unit)

    def cross_validation(self) -> tuple[float, float]:
        """The RSS, in the units of y, and the degrees of freedom."""
        rss, freedom = self.best.linear_fit()
        return rss * self._spectrum.unit**2, freedom

    def ranking(self) -> Index:
        """The atoms, those with the largest posterior means first."""
        if not self.is_usable:
            return NO_ATOMS
        return self._spectrum.atoms[np.argsort(-np.abs(self.best.belief.means), kind="stable")]

    def answer(self) -> Coefficients:
        """The posterior mean, less the entries that are small beside its uncertainty."""
        if not self.is_usable:
            return Coefficients(NO_ATOMS, np.zeros(0, self.problem.dtype))
        spectrum, (means, variances, _) = self._spectrum, self.best.belief
        energies, uncertainty = squared(means), variances.sum()
        model = self.problem.model
        is_hopeless = uncertainty > HOPELESS * (uncertainty + energies.sum())
        if (groups := model.groups) is not None:  # they stay or go as a whole
            energies = groups.totals(
                energies / groups.sizes[groups.labels[spectrum.atoms]], spectrum.atoms
            )
        order = energies.argsort(kind="stable")
        dropped = int(np.searchsorted(energies[order].cumsum(), DROPPED * uncertainty, "right"))
        kept = NO_ATOMS if is_hopeless else order[max(dropped, len(order) - spectrum.samples) :]
        chosen = spectrum.atoms[kept] if groups is None else groups.completed(spectrum.atoms[kept])
        kept = np.flatnonzero(np.isin(spectrum.atoms, chosen) | model.is_kept(spectrum.atoms))
        support = spectrum.atoms[kept]
        return Coefficients(support, means[kept] * self._units[support])

    def predicted_error(self, point: Coefficients) -> float:
        """The expected NMSE of these coefficients, on the user's own columns."""
        spectrum, design = self._spectrum, self.problem.design
        means, variances, _ = self.best.belief
        values = point.values / self._units[point.support]
        coef = full_vector(point.support, values, design.shape[1])
        units: Array = (design.inverse_scales * spectrum.norms)[spectrum.atoms]
        weights = (units / units.max()) ** 2
        error = weights @ (variances + squared(means - coef[spectrum.atoms]))
        return float(error / (weights @ (variances + squared(means)) or 1.0))


def _band_lengths(problem: Problem, atoms: Index) -> Index:
    """How many of these atoms lie in each of the dictionary's bands that has any."""
    bands = (problem.dictionary or problem.design.operator).bands
    lengths = np.diff(np.searchsorted(atoms, [0, *(span.stop for span, _ in bands)]))
    return lengths[lengths > 0]
