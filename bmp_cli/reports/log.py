"""Builds the JSON logs of runs; docs/log.md describes their fields."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from bmp_cli._version import __version__
from bmp_cli.core.validation import as_numbers
from bmp_cli.task.result import Result

if TYPE_CHECKING:
    from bmp_cli.api.comparison import Entry

SCHEMA = 1

Log: TypeAlias = Mapping[str, Any]  # or a part of one

_RESULT_FIELDS = (
    "stop_reason",
    "stop_counts",
    "target_met",
    "n_atoms",
    "support",
    "values",
    "intercept",
    "classes",
    "objective",
    "residual_norm",
    "iterations",
    "full_scans",
    "seconds",
    "nmse",
    "predicted_error",
    "test_error",
    "test_log_loss",
    "selection",
    "notes",
)
_HISTORY_FIELDS = ("step", "objective", "gap", "n_atoms", "seconds", "nmse")
_MOST_VALUES = 4096  # in a list: enough for a figure, and keeps the log small
_CURVE_POINTS = 1024  # kept of a longer curve of scores


def build_log(result: Result, inputs: Mapping[str, Any], truth: Any = None) -> dict[str, Any]:
    """Return the log of `result` in plain Python types; `inputs` describes its data."""
    y = inputs.get("y", {})
    outcome = {name: getattr(result, name) for name in _RESULT_FIELDS}
    if beliefs := result._beliefs:
        outcome["posterior"] = {
            "inclusion": beliefs.inclusion[result.support],
            "intervals": beliefs.intervals[result.support],
            "credible_sets": beliefs.credible_sets,
        }
    if result.frequencies is not None:
        outcome |= {"frequencies": result.frequencies, "lines": _lines(result, inputs)}
    if y.get("layout") == "patches":
        outcome["intercept"] = None  # there is one for each patch
    is_image = y.get("layout") in ("image", "scan")
    if is_image or y.get("media"):
        _abridge(outcome)
    names, support = atom_names(inputs), result.support
    outcome["names"] = [names[atom] for atom in support] if names and support is not None else None
    is_drawn = not (truth is None or outcome["values"] is None or "lines" in outcome or is_image)
    history = result.history and {name: getattr(result.history, name) for name in _HISTORY_FIELDS}
    log = {
        "schema": SCHEMA,
        "version": __version__,
        "solver": result.solver,
        "loss": result.loss,
        "parameters": result.parameters,
        "inputs": inputs,
        "result": outcome | {"y_file": y.get("file"), "y_name": y.get("name")},
        "history": history,
        "truth": _truth_record(result, truth, "dictionary" in inputs) if is_drawn else None,
    }
    return {name: _plain(value) for name, value in log.items()}


def _lines(result: Result, inputs: Mapping[str, Any]) -> dict[str, Any]:
    """The columns of a table with a row for each line in each signal, and the frequencies' unit."""
    rate = None if "times" in inputs else (inputs["y"].get("media") or {}).get("rate")
    unit = "Hz" if rate else "cycles per unit of time" if "times" in inputs else "cycles per sample"
    values, signals = result.values.ravel(), math.prod(result.values.shape[1:])
    errors = result.standard_errors.reshape(-1, 3).T * [[rate or 1], [1], [1]]
    lines = {"frequency": result.frequencies.repeat(signals) * (rate or 1)}
    if result.values.ndim > 1:
        lines["signal"] = np.arange(len(values)) % signals
    lines |= {"amplitude": np.abs(values), "phase": np.angle(values)}
    names = "frequency_error", "amplitude_error", "phase_error"
    return lines | dict(zip(names, errors, strict=True)) | {"unit": unit}


def _abridge(outcome: dict[str, Any]) -> None:
    """A picture or a sound may have a million atoms, which belong in the coefficients' file."""
    selection = dict(outcome["selection"] or {})
    if outcome["support"] is not None and len(outcome["support"]) > _MOST_VALUES:
        outcome |= {"support": None, "values": None, "posterior": None}
        if "fold_shares" in selection:
            selection["fold_shares"] = None
    if len(sizes := selection.get("sizes", ())) > _MOST_VALUES:
        is_kept = np.equal(sizes, selection["size"])
        is_kept[np.geomspace(1, len(sizes), _CURVE_POINTS).astype(int) - 1] = True
        selection |= {name: np.asarray(selection[name])[is_kept] for name in ("sizes", "scores")}
    outcome["selection"] = selection or outcome["selection"]


def has_many_classes(result: Mapping[str, Any]) -> bool:
    """Whether each of a log's `values` is a list with a number for each class."""
    return len(result.get("classes") or ()) > 2


def plain_label(label: Any) -> Any:
    """A class as its user wrote it: 1, where an array of floats has 1.0."""
    return int(label) if isinstance(label, float) and label.is_integer() else label


def atom_names(inputs: Mapping[str, Any]) -> tuple[str, ...]:
    """The atoms are the columns of the dictionary, or without one those of A."""
    return tuple(inputs.get("dictionary", inputs.get("A", {})).get("columns") or ())


def build_comparison_log(
    entries: Sequence["Entry"], inputs: Mapping[str, Any], notes: Sequence[str] = ()
) -> dict[str, Any]:
    """Return a log per entry; `notes` are the warnings about the inputs, which all share."""
    runs = []
    for entry in entries:
        bound = None if entry.bound is None else _plain(entry.bound._asdict())
        own = {"label": entry.label, "bound": bound, "error": entry.error}
        if entry.result is None:
            header = {"schema": SCHEMA, "version": __version__, "solver": entry.solver}
            runs.append(own | header | {"result": None, "history": None})
        else:
            runs.append(own | build_log(entry.result, inputs))
    return {"schema": SCHEMA, "notes": list(notes), "runs": runs}


def json_line(value: Any) -> str:
    """Return a log, or a part of one, as strict JSON on one line."""
    return json.dumps(value, allow_nan=False)


def json_document(value: Any, indent: str = "") -> str:
    """Return strict JSON with a line per field.

    `json.dumps(indent=...)` would also give a line to each of the history's thousands of numbers.
    """
    inner = indent + "  "
    if isinstance(value, list) and value and isinstance(value[0], dict):
        items = (inner + json_document(item, inner) for item in value)
        return "[\n" + ",\n".join(items) + f"\n{indent}]"
    if not (isinstance(value, dict) and value):
        return json_line(value)
    fields = (f"{inner}{json_line(key)}: {json_document(v, inner)}" for key, v in value.items())
    return "{\n" + ",\n".join(fields) + f"\n{indent}}}"


def _plain(value: Any) -> Any:
    """Replace NumPy's types with Python's, and NaN and infinity, which JSON lacks, with None.

    A complex number becomes [real, imaginary].
    """
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, complex):
        value = [value.real, value.imag]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    return value


def _truth_record(result: Result, given: Any, has_dictionary: bool) -> dict[str, Any]:
    """The largest true coefficients or, with a dictionary, even samples of both signals.

    With these a log can be drawn without the files that it came from.
    """
    truth = as_numbers(given, "truth").ravel()
    if has_dictionary:
        index = np.arange(0, len(truth), -(-len(truth) // _MOST_VALUES))
        record = {"of": "signal", "found": result.signal[index]}
    else:
        index = np.flatnonzero(truth)
        index = np.sort(index[np.abs(truth[index]).argsort()[-_MOST_VALUES:]])
        record = {"of": "coefficients"}
    return record | {"length": len(truth), "index": index, "values": truth[index]}
