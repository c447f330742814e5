"""What a dense matrix provides when it is not in this process's memory."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Literal, TypeAlias

from bmp_cli.core.arrays import Array
from bmp_cli.core.operators.base import Operator

PassKind: TypeAlias = Literal["scan", "gather"]
# Told the share of a pass that is done, from 0 to 1. It may raise, which abandons the pass.
Watcher: TypeAlias = Callable[[PassKind, float], None]


class ScanAbandoned(KeyboardInterrupt):
    """A watcher gave up on a scan. No working set was being changed, so the iterate is whole."""


def ignore_progress(kind: PassKind, done: float) -> None:
    """The watcher of an operator that nobody watches."""


class OutOfCore(Operator):
    """Every product is a slow pass, so whatever concerns a dictionary is done in a single one."""

    def __init__(self) -> None:
        self.watcher: Watcher = ignore_progress
        self._gathered_share = 0.0

    def _count_gathered(self, share: float) -> None:
        """This share of the matrix was read just to fetch columns."""
        self._gathered_share += share

    @property
    def extra_passes(self) -> int:
        return round(self._gathered_share)

    @abstractmethod
    def times(self, dictionary: Operator) -> Array:
        """The transpose of A D, multiplied out."""

    @abstractmethod
    def product_norms(self, dictionary: Operator, weights: Array | None) -> Array:
        """`squared_norms` of A D, which is never held whole."""
