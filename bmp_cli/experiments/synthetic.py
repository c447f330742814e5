"""Random compressed-sensing problems."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from bmp_cli.core.arrays import Array
from bmp_cli.core.specs import build_from_spec
from bmp_cli.core.validation import require_number
from bmp_cli.errors import InputError

if TYPE_CHECKING:
    from numpy.random import Generator


@dataclass(frozen=True)
class Gaussian:
    def draw(self, rng: "Generator", *shape: int) -> Array:
        return rng.standard_normal(shape)


@dataclass(frozen=True)
class Binary:
    def draw(self, rng: "Generator", m: int, n: int) -> Array:
        return np.round(rng.random((m, n)))


@dataclass(frozen=True)
class PartialDCT:
    """Rows of the orthonormal DCT-II, times sqrt(n), so that noise means what it does elsewhere."""

    def draw(self, rng: "Generator", m: int, n: int) -> Array:
        rows = np.sort(rng.choice(n, size=m, replace=False))
        A: Array = math.sqrt(2) * np.cos(np.outer(rows, np.arange(n) + 0.5) * (np.pi / n))
        A[rows == 0] = 1
        return A


@dataclass(frozen=True)
class Correlated:
    """Standard normal, with the correlation rho^|i - j| between columns i and j."""

    rho: float = 0.9

    def __post_init__(self) -> None:
        require_number("rho", self.rho)
        if not -1 < self.rho < 1:
            raise InputError(f"`matrix` correlated needs rho between -1 and 1, not {self.rho}.")

    def draw(self, rng: "Generator", m: int, n: int) -> Array:
        A = rng.standard_normal((m, n))
        for column in range(1, n):
            A[:, column] = self.rho * A[:, column - 1] + math.sqrt(1 - self.rho**2) * A[:, column]
        return A


@dataclass(frozen=True)
class Signs:
    def draw(self, rng: "Generator", count: int) -> Array:
        return rng.choice([-1.0, 1.0], count)


@dataclass(frozen=True)
class Decaying:
    """The i-th largest has the size i^-power, and a random sign."""

    power: float = 1.0

    def __post_init__(self) -> None:
        require_number("power", self.power, above=0)

    def draw(self, rng: "Generator", count: int) -> Array:
        return Signs().draw(rng, count) * np.arange(1.0, count + 1) ** -self.power


MATRICES: dict[str, type[Any]] = {
    "gaussian": Gaussian,
    "binary": Binary,
    "dct": PartialDCT,
    "correlated": Correlated,
}
VALUES: dict[str, type[Any]] = {"gaussian": Gaussian, "signs": Signs, "decaying": Decaying}


@dataclass(frozen=True)
class Recipe:
    """A kind of problem y = A x + e, where e has the standard deviation `noise`."""

    m: int
    n: int
    sparsity: int
    noise: float
    matrix: str = "gaussian"
    values: str = "gaussian"

    def __post_init__(self) -> None:
        m, n, noise = self.m, self.n, self.noise
        for name, count in (("m", m), ("n", n)):
            require_number(name, count, at_least=1)
        if not 0 <= self.sparsity <= n:
            raise InputError(f"`sparsity` must be between 0 and `n` ({n}), not {self.sparsity}.")
        if not (math.isfinite(noise) and noise >= 0):
            raise InputError(f"`noise` must be a finite number, 0 or more, not {noise}.")
        if isinstance(self._kinds()[0], PartialDCT) and m > n:
            raise InputError(f"`matrix` dct has `n` ({n}) rows to choose from, so `m` is not {m}.")

    def _kinds(self) -> tuple[Any, Any]:
        return (
            build_from_spec("matrix", self.matrix, MATRICES, {}),
            build_from_spec("values", self.values, VALUES, {}),
        )

    def draw(self, seed: int) -> tuple[Array, Array, Array]:
        """Return (A, y, x). A seed gives the same A and x at every noise level."""
        require_number("seed", seed, at_least=0)
        m, n, (matrix, values), rng = self.m, self.n, self._kinds(), np.random.default_rng(seed)
        try:
            A = matrix.draw(rng, m, n)
        except (MemoryError, ValueError) as error:  # ValueError: too large even to address
            raise InputError(
                f"A {m} x {n} matrix does not fit in memory; lower `m` or `n`."
            ) from error
        support = rng.choice(n, size=self.sparsity, replace=False)
        x = np.zeros(n)
        x[support] = values.draw(rng, self.sparsity)
        return A, A @ x + self.noise * rng.standard_normal(m), x


def default_sparsity(m: int, n: int) -> int:
    return max(1, min(m, n) // 5)
