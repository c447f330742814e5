"""The few lines that `bmp solve` prints at the end."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from bmp_cli.cli.terminal import columns

_STOP_REASONS = {
    "noise": "the residual is within --noise",
    "tol": "the residual is within --tol",
    "sparsity": "reached --sparsity",
    "selected": "chose the number of atoms",
    "validation": "the validation error stopped improving",
    "converged": "no step improves the fit",
    "max_iter": "reached --max-iter",
    "max_time": "reached --max-time",
    "interrupted": "interrupted",
}
_FIGURES = {
    "intercept": "intercept",
    "residual_norm": "residual",
    "objective": "objective",
    "nmse": "NMSE",
    "test_error": "test error",
    "test_log_loss": "test log-loss",
}


def summarise(log: Mapping[str, Any], written: Iterable[Path]) -> str:
    """Say what was read, found and written. Made from the log, so that the two always agree."""
    result = log["result"]
    rows = [(keyword, _input(description)) for keyword, description in log["inputs"].items()]
    rows += [
        ("solver", f"{log['solver']}, {_effort(result)}"),
        ("stop", _stop(result)),
        ("atoms", _atoms(result)),
    ]
    # For plain least squares the objective only repeats the residual.
    repeats = log["loss"] == "ls" and not log["parameters"].get("ridge")
    for field, label in _FIGURES.items():
        if isinstance(result[field], float) and not (field == "objective" and repeats):
            loss = f" ({log['loss']})" if field == "objective" else ""
            rows.append((label, f"{result[field]:.4g}{loss}"))
    if isinstance(result["intercept"], list) and not result["stop_counts"]:
        rows.append(("intercept", f"{complex(*result['intercept']):.4g}"))
    if (noise := (result["selection"] or {}).get("noise")) is not None:
        rows.append(("noise", f"{noise:.3g} (estimated standard deviation)"))
    rows.append(("wrote", ", ".join(map(str, written))))
    return columns(rows)


def _input(description: Mapping[str, Any]) -> str:
    if "built_in" in description:
        return f"{description['built_in']} (built in)"
    name = f":{description['name']}" if description["name"] else ""
    shape = " x ".join(map(str, description["shape"]))
    storage = ", sparse" if description["sparse"] else ""
    return f"{description['file']}{name} ({shape}, {description['dtype']}{storage})"


def _effort(result: Mapping[str, Any]) -> str:
    steps, scans = _count(result["iterations"], "step"), _count(result["full_scans"], "full scan")
    return f"{steps}, {scans}, {result['seconds']:.3g} s"


def _stop(result: Mapping[str, Any]) -> str:
    text: str = _STOP_REASONS.get(result["stop_reason"], result["stop_reason"])
    if counts := result["stop_counts"]:
        text = "; ".join(
            f"{count:,} signals: {_STOP_REASONS[reason]}" for reason, count in counts.items()
        )
    if result["selection"] and result["stop_reason"] != "validation":
        text += f" (size rule: {result['selection']['rule']})"
    if result["target_met"] is False:
        text += "; target not met"
    return text


def _atoms(result: Mapping[str, Any]) -> str:
    atoms = result["n_atoms"]
    if not result["stop_counts"]:
        return str(atoms)
    signals = sum(result["stop_counts"].values())
    return f"{atoms:,} in {signals:,} signals, {atoms / signals:.3g} each on average"


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
