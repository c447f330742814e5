"""What `solve` returns."""

from collections.abc import Callable
from dataclasses import MISSING, dataclass, field, fields
from functools import cached_property
from threading import RLock
from typing import TYPE_CHECKING, Any

import numpy as np

from bmp_cli.core.arrays import Array, Index
from bmp_cli.core.operators import MatrixLike
from bmp_cli.core.operators.base import Operator, blocks
from bmp_cli.errors import InputError
from bmp_cli.notes import Note
from bmp_cli.run import Callback, History, StopReason
from bmp_cli.strategies.base import Beliefs
from bmp_cli.tables import is_frame
from bmp_cli.task.layout import Layout
from bmp_cli.task.prediction import (
    class_probabilities,
    encoded_rows,
    inverse_link,
    linear_predictor,
)

if TYPE_CHECKING:
    from bmp_cli.tables.encoding import Encoding

_DEFERRED_LOCK = RLock()


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """The coefficients, in the user's units, and how they were found.

    For many signals, counts and objectives are totals, and errors are means.

    Attributes
    ----------
    coef : ndarray of shape (n,), or scipy.sparse.csc_array of shape (n, B)
        The coefficients c; sparse for many signals. A cube's pixels are in row order.
    signal : ndarray of shape (p,) or (p, B)
        x = D c, without any intercept. It has the shape of an image; for a cube, it is
        (rows, columns, p).
    support : ndarray of int, or None
        The atoms that are used, ascending. None for many signals, unless they are `joint`.
    values : ndarray or None
        The coefficients of those atoms. None for many signals.
    frequencies : ndarray or None
        For the dictionary "lines": those of the lines, ascending, in cycles per sample or per unit
        of `times`. `values` and `coef` are then their complex amplitudes at time 0.
    standard_errors : ndarray of shape (k, 3) or (k, B, 3), or None
        For lines: those of each one's frequency, modulus and phase.
    names : tuple of str, or None
        If A is a data frame, the name of each of the n atoms, such as "age" or "town=Westby".
    intercept : float, complex, ndarray of shape (B,), or None
        The constant, if `intercept` was asked for.
    classes : tuple or None
        For the logistic loss on one y, its labels, ascending. With K > 2 of them, `coef` is a dense
        (n, K) array, and `values` and `intercept` have a number for each class too.
    n_atoms : int
        The number of non-zero coefficients; for many classes, of atoms.
    notes : tuple of str
        Warnings: whatever may have made the answer worse than it could be.
    stop_reason : str
        "noise", "tol", "sparsity", "selected", "validation", "converged", "max_iter", "max_time"
        or "interrupted"; "returned" for a function in `compare`. For many signals, the worst.
    stop_counts : dict of str to int, or None
        For many signals, how many ended for each reason.
    target_met : bool or None
        Whether the residual is within `noise` or `tol`; None if neither was given.
    cut_short : bool
        Whether `max_iter` or `max_time` ended the run before its goal.
    objective : float
        The loss, plus any ridge term.
    residual_norm : float or None
        The weighted norm of y less the predictions; None for a loss with no residual.
    predicted_error : float or None
        The NMSE that the method expects of its own answer, or None where it cannot say.
    nmse : float or None
        With `truth`: the signal's squared error over the truth's squared norm.
    test_error, test_log_loss : float or None
        On the test rows: the mean squared error; or for classes, the error rate and the log-loss.
    selection : dict or None
        If the size was chosen: the "rule", and the curve that it chose from.
    path : list of dict
        For one signal, a row for each size: its "size", "objective", "score" (None where no rule
        scored it), "intercept" and "coef". The Lasso has a row for each penalty, with its "alpha"
        too. It is worked out on first use, from the same A and y.
    inclusion : ndarray of shape (n,)
        For each atom, the posterior probability that it is in the model. This and the next two
        are for one real signal under least squares or with two classes. They are worked out on
        first use, from the same A and y, whatever gave the answer.
    intervals : ndarray of shape (n, 2)
        The bounds between which each coefficient lies with a probability of 95%.
    credible_sets : list of ndarray of int
        Sets of alike atoms, each of which holds a true one with a probability of 95%.
    iterations, full_scans : int
        The steps taken, and the passes over the whole of A D.
    seconds : float
        The time spent solving.
    history : History or None
        Each step of the first forward run. None for many signals.
    solver, loss : str
        The names of what was run.
    parameters : dict
        The options that it ran with.
    """

    solver: str
    loss: str
    stop_reason: StopReason
    target_met: bool | None
    cut_short: bool
    n_atoms: int
    objective: float
    residual_norm: float | None
    iterations: int
    full_scans: int
    seconds: float
    notes: tuple[str, ...]
    intercept: Any = None
    classes: tuple[Any, ...] | None = None
    nmse: float | None = None
    predicted_error: float | None = None
    test_error: float | None = None
    test_log_loss: float | None = None
    stop_counts: dict[str, int] | None = None
    # The types of these depend on the shape of y; a union would make every caller narrow them.
    coef: Any = field(repr=False)
    support: Any = field(repr=False)
    values: Any = field(repr=False)
    selection: dict[str, Any] | None = field(repr=False)
    parameters: dict[str, Any] = field(repr=False)
    history: History | None = field(repr=False)
    names: tuple[str, ...] | None = field(default=None, repr=False)
    frequencies: Any = field(default=None, repr=False)
    standard_errors: Any = field(default=None, repr=False)
    _signal: Array | None = field(default=None, repr=False)  # if it is not D c
    _dictionary: Operator | None = field(repr=False)
    _layout: Layout | None = field(default=None, repr=False)
    _encoding: "Encoding | None" = field(default=None, repr=False)  # if A was a data frame
    _notes: tuple[Note, ...] = field(default=(), repr=False)  # `notes`, with their kinds
    _beliefs: Beliefs | None = field(default=None, repr=False)
    _clean_weights: Array | None = field(default=None, repr=False)  # if outliers were left out
    _revised_weights: Array | None = field(default=None, repr=False)  # that chose the atoms
    _restatement: Any = field(default=None, repr=False)  # of the problem, for what is put off

    @classmethod
    def _deferred(cls, known: dict[str, Any], others: Callable[[], dict[str, Any]]) -> "Result":
        """With these fields, and the others to be worked out when one of them is first read."""
        result = object.__new__(cls)
        vars(result).update(known, _others=others)
        return result

    if not TYPE_CHECKING:  # or no misspelt attribute would be an error

        def __getattr__(self, name: str) -> Any:
            if name in self.__dataclass_fields__:
                return self.__getstate__()[name]
            raise AttributeError(f"'Result' object has no attribute {name!r}", name=name, obj=self)

    def __getstate__(self) -> dict[str, Any]:
        """All of its fields."""
        state = vars(self)
        with _DEFERRED_LOCK:
            if "_others" in state:
                state.update(state["_others"]() | state)
                del state["_others"]
        return state

    def _amend(self, notes: tuple[Note, ...], **changes: Any) -> "Result":
        """Replace its notes and these fields in place, which is far quicker than a copy."""
        vars(self).update(changes, notes=tuple(map(str, notes)), _notes=notes)
        return self

    @cached_property
    def path(self) -> list[dict[str, Any]]:
        """A fit at each size or penalty, worked out on first use."""
        if self._restatement is None:
            raise InputError("`path` is for one signal, as `solve` returns it.")
        rows: list[dict[str, Any]] = self._restatement.path(self)
        return rows

    @property
    def inclusion(self) -> Array:
        """The probability that each atom is in the model."""
        return self._posterior().inclusion

    @property
    def intervals(self) -> Array:
        """Each coefficient's 95% interval."""
        return self._posterior().intervals

    @property
    def credible_sets(self) -> list[Index]:
        """Sets of alike atoms, each of which holds a true one with a probability of 95%."""
        return self._posterior().credible_sets

    def _posterior(self, callback: Callback | None = None) -> Beliefs:
        """Any doubt about it joins the notes."""
        if (beliefs := self._beliefs) is None:
            if self._restatement is None:
                raise InputError("The posterior is for one signal, as `solve` returns it.")
            beliefs = self._restatement.beliefs(self, callback)
            notes = (*self.notes, *map(str, beliefs.notes))
            vars(self).update(_beliefs=beliefs, notes=notes, _notes=self._notes + beliefs.notes)
        return beliefs

    @cached_property
    def signal(self) -> Array:
        """x = D c."""
        if self._signal is not None:
            return self._signal
        columns = self._signal_columns()
        if self.classes and columns.ndim > 1:
            return columns
        return columns if self._layout is None else self._layout.reshaped(columns)

    def predict(self, A: MatrixLike, *, probabilities: bool = False) -> Array:
        """Apply the model to new rows, with its dictionary and intercept.

        Parameters
        ----------
        A : array, data frame, sparse array or operator of shape (t, p)
            The new rows. If this and the A of the fit are data frames, columns are matched by
            name, and only those that the model uses must be there. Gaps get the training
            means, and a new level counts as an average one.
        probabilities : bool, default False
            For the logistic loss, return a column for each of `classes`. For many signals, which
            need this, each column has the probability of that signal's larger label.

        Returns
        -------
        ndarray of shape (t,), (t, B) or (t, K)
            The mean of y, or the likeliest class. Many signals have a column each.

        Raises
        ------
        InputError
            If a column is missing, or a value is not finite.
        """
        if self._signal is not None:
            raise InputError("A fit of lines or of patches has no columns to match new rows to.")
        if probabilities and self.loss != "logistic":
            raise InputError(f"`probabilities` is for the logistic loss, not for {self.loss}.")
        x = self._signal_columns()
        A = encoded_rows(A, self._encoding, x) if self._encoding and is_frame(A) else A
        z = linear_predictor(A, x, self.intercept)
        if self.classes:
            by_class = class_probabilities(z)
            return by_class if probabilities else np.array(self.classes)[by_class.argmax(axis=1)]
        if self.loss == "logistic" and not probabilities:
            raise InputError("Many signals keep no labels. Pass `probabilities`=True.")
        return inverse_link(z, self.loss)

    def _signal_columns(self) -> Array:
        if isinstance(self.coef, np.ndarray):
            return signal_of(self.coef, self._dictionary)
        atoms, count = self.coef.shape
        parts = (self.coef[:, part].toarray() for part in blocks(count, atoms))
        return np.hstack([signal_of(part, self._dictionary) for part in parts])


for _field in fields(Result):  # a default on the class would hide a field that has been put off
    if _field.default is not MISSING:
        delattr(Result, _field.name)


def signal_of(coef: Array, dictionary: Operator | None) -> Array:
    return coef if dictionary is None else dictionary.forward(coef)
