"""The warnings that go with an answer. Code reads their kinds and fields, and never their text."""

from enum import Enum
from typing import Any, NamedTuple

MOST_NAMED = 10  # rows
_HIGH_ERROR = "The expected error is about {size:.0%} of the signal's size (NMSE {nmse:.2g}). "


class Kind(Enum):
    """Each kind of note, with the template of its text."""

    NO_ATOM = (
        "No atom stands out from the noise in `y`, so all coefficients are 0. There may be too "
        "few samples or too much noise, or the signal may be sparse only in another `dictionary`."
    )
    NO_LINE = "No line stands out from the noise in `y`."
    CLOSE_LINES = (
        "Some lines are too close to tell apart, so their amplitudes mean little. They may stand "
        "for one tone that fades or drifts."
    )
    MANY_LINES = "The search ended at its limit of lines, so `y` is hardly a sum of steady tones."
    EMPTY = (
        "No atom was chosen, so all coefficients are 0. If you gave `noise`, `tol`, `alpha` or "
        "`prune`, lower it."
    )
    ERROR_FROM_NOISE = _HIGH_ERROR + (
        "The likely cause is too much noise, which hides small atoms and blurs the others. More "
        "samples, or cleaner ones, would help."
    )
    ERROR_FROM_SAMPLES = _HIGH_ERROR + (
        "The likely cause is too few samples for so many atoms. More samples would help, or a "
        "`dictionary` in which the signal is sparser."
    )
    ERROR_FROM_DICTIONARY = _HIGH_ERROR + (
        "The atoms explain little of `y`. Either the signal is not sparse in this dictionary, or "
        "there are too few samples for it, or too much noise. Try another `dictionary` first."
    )
    ERROR_FROM_STOP = _HIGH_ERROR + (
        "The run stopped before it took atoms that stand well above the noise. Raise `sparsity`, "
        "or lower `noise` or `tol`, or let the size be chosen from the data."
    )
    ERROR_FROM_PRUNE = _HIGH_ERROR + (
        "`prune` removed atoms that stand well above the noise. Lower it, or leave it out."
    )
    OVERFITTED = (
        "With {atoms} atoms for {samples} samples, the fit may be mostly noise, and its error "
        "cannot be estimated. Lower `sparsity`, or raise `noise` or `tol`, or let the size be "
        "chosen from the data."
    )
    UNEVEN_WEIGHTS = (
        "The samples with large weights are no less noisy than the others, so the atoms, and any "
        "shrunk values, were chosen under more even weights. To use `weights` exactly as given, "
        "also give `sparsity`."
    )
    LARGE_MEAN = (
        "`y` has a large mean, but the model has no constant term. If the mean is an offset and "
        "not part of the signal, give `intercept`."
    )
    WEAK_FIT = (
        "The held-out error is {share:.0%} of that with no atoms: hardly better than predicting "
        "nothing. Do not trust the chosen atoms."
    )
    SIZE_AT_CAP = (
        "The size reached its cap of about half the samples ({atoms} atoms), so the signal may "
        "not be sparse enough to recover from them. More samples would help."
    )
    SIZE_IN_DOUBT = (
        "The number of atoms is in doubt, and the expected error is over 10% of the signal's size. "
        "Give `noise` or `sparsity` if you know it, or solve such a signal alone, which tries "
        "slower methods too."
    )
    SEPARATION = (
        "The chosen atoms separate some or all samples of the classes (for counts, the zeros) "
        "perfectly, so the best coefficients would be infinite. A small ridge penalty keeps them "
        "finite; give `ridge` to set your own."
    )
    SEPARATION_WITHOUT_RIDGE = (
        "The chosen atoms separate some or all samples of the classes (for counts, the zeros) "
        "perfectly, so the best coefficients are infinite, and the size of these means nothing. "
        "Give a `ridge` above 0."
    )
    NARROWED_BY_MEMORY = (
        "The memory limit narrowed the search for better atoms, so a higher one may give a better "
        "answer."
    )
    NARROWED_BY_OPERATOR = (
        "The search for better atoms was narrowed, because `A` is an operator, whose columns are "
        "slow to compute. The same matrix as an array may give a better answer."
    )
    NOT_SPARSE = (
        "The signal is not sparse at this size: {share:.0%} of the atoms are hardly larger than "
        "those left out, so a plain fit on them is a poor estimate. Leave out {options} to get "
        "values that are shrunk toward 0, which are usually better."
    )
    NOT_SHRUNK = (
        "This is a plain fit on many atoms, which is a poor estimate of a picture or a sound. "
        "Leave out {options} to get values that are shrunk toward 0, which are usually better."
    )
    SHRUNK_ON_OPERATOR = (
        "`A` is a large operator, so a faster method was used. Its values are shrunk toward 0, "
        "and depend on the scales of the columns. The same matrix as an array may give a better "
        "answer."
    )
    UNSETTLED = (
        "Message passing did not converge, as happens where atoms are strongly correlated, so the "
        "answer and its expected error may be far off. Use the solver bmp, which also tries other "
        "methods."
    )
    CHAINS_DISAGREE = (
        "Two runs of the sampler differ by up to {gap:.2f} on an atom's probability, even after "
        "running longer, so the probabilities and intervals are rough."
    )
    SLIGHT_TERMS = (
        "Left out {count} of the atoms that stand out from the noise. Together they add under 1% "
        "to the fit, and atoms this alike can fit any smooth error. `select` ebic-r keeps them."
    )
    OUTLIERS = (
        "Left out the rows that lie far from the fit, {count} in all: {rows} (counting from 1). "
        "To fit them too, give `loss` ls."
    )
    CROWDED = (
        "The signal is not sparse by itself, so the answer may be worse than `y`. Give a "
        "`dictionary`, such as wavelet:db4 for a picture or dct for a sound."
    )
    SMOOTH_NOISE = (
        "Next to no white noise was found, so little was removed. Grain, and the noise of an "
        "enlarged or compressed picture, is correlated. For that, give its size as `noise`."
    )
    CREEPING = (
        "The solver was stopped because it was improving too slowly to ever finish, so the fit "
        "may be a little short of the best."
    )
    GAP_NOT_REACHED = (
        "The Lasso did not converge: its relative duality gap is {gap:.2g}, where {tolerance:.2g} "
        "was asked for. The objective may be above its minimum by that fraction."
    )
    ORDER_WITHOUT_L = (
        "The parameter 'order' of the solver bmp had no effect, because its parameter 'L' was not "
        "given."
    )
    OUTSIDE_RADIUS = (
        "The refit for `refine` or `prune` ignores `radius`: the l1 norm of c is {norm:.4g}, over "
        "{radius:.4g}. Leave those options out to keep the bound."
    )
    SPIKES = (
        "The filled-in samples reach {ratio:.2g} times the largest known one, so unless they were "
        "clipped, some atoms may lie almost wholly in the gaps. Wider atoms, such as dct, avoid "
        "that."
    )
    FFT_OF_COLUMNS = (
        "The {columns} columns of `y` were taken as separate 1-D signals. For one image, give `A` "
        "fft:{rows}x{columns}; to confirm the columns, give fft:{rows}."
    )
    JOINT_PICTURE = (
        "With `joint` the colours get a plain fit on shared atoms, and no shrunk values. On a "
        "photograph that is worse, and with `weights` or `kernel` far slower. Leave `joint` out."
    )
    TABLE = "{finding}"
    UNUSED_RADIUS = "`radius` had no effect: the solver {solver} does not bound the l1 norm of c."
    UNUSED_EXECUTOR = "`executor` was not used: it takes only many signals, without `joint`."
    ALL_MASKED = "Every sample is masked by a weight of 0, so the coefficients are 0."
    MISSED_TARGET = (
        "The `{option}` target was not met: the residual norm is {residual_norm:.6g}, over the "
        "bound of {bound:.6g}, and {cause}."
    )
    CUT_SHORT = "`{cap}` cut the run short. Raise it for a better answer."
    FOR_SIGNALS = "For {count} of {total} signals: {note}"
    FOR_CHECKED = "For {count} of the {total} signals that were checked: {note}"
    SIGNALS_MISSED_TARGET = "{count} of {total} signals did not meet the residual target."
    SIGNALS_CUT_SHORT = "`{cap}` cut {count} of {total} signals short."

    def note(self, advice: str = "", **fields: Any) -> "Note":
        return Note(self, fields, advice)


NOISE_ADVICE = "`noise` is a bound: give about 1.1 times the noise's standard deviation."


def outliers_note(rows: Any) -> "Note":
    named = ", ".join(str(row + 1) for row in rows[:MOST_NAMED])
    named += ", ..." * (len(rows) > MOST_NAMED)
    return Kind.OUTLIERS.note(count=len(rows), rows=named, index=rows)


class Note(NamedTuple):
    kind: Kind
    fields: dict[str, Any]
    advice: str = ""  # about an option of `solve`, which a caller may not offer to its own users

    @property
    def finding(self) -> str:
        text: str = self.kind.value.format(**self.fields)
        return text

    def __str__(self) -> str:
        return f"{self.finding} {self.advice}" if self.advice else self.finding
