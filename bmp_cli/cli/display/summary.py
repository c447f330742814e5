"""The few lines that `bmp solve` prints at the end."""

import math
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from bmp_cli.cli.display import columns
from bmp_cli.reports.log import Log, atom_names, has_many_classes, plain_label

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
_MAX_NAMED = 12  # atoms or columns; more would scroll the rest of the summary away
_UNITS = {"%": "100% is 1"}
_FIGURES = {
    "intercept": "intercept",
    "residual_norm": "residual",
    "objective": "objective",
    "nmse": "NMSE",
    "test_error": "test error",
    "test_log_loss": "test log-loss",
}


def summarise(log: Log, written: Iterable[Path]) -> str:
    """Say what was read, found and written. Made from the log, so that the two always agree."""
    result = log["result"]
    steps, scans = _count(result["iterations"], "step"), _count(result["full_scans"], "full scan")
    rows = [
        *((keyword, _input(description)) for keyword, description in log["inputs"].items()),
        *_preparation(log["inputs"]),
        ("solver", f"{log['solver']}, {steps}, {scans}, {result['seconds']:.3g} s"),
        ("stop", _stop(result)),
        ("atoms", _atoms(result)),
        *(_line_table(result["lines"]) if "lines" in result else _atom_table(result)),
        *_stand_ins(log),
        *_findings(log),
        ("wrote", ", ".join(map(str, written))),
    ]
    return columns(rows)


def _findings(log: Log) -> Iterator[tuple[str, str]]:
    result, selection = log["result"], log["result"]["selection"] or {}
    if kept := log["parameters"].get("keep"):
        names = atom_names(log["inputs"])  # --keep counts columns from 1, and the log atoms from 0
        yield (
            "kept",
            _listed([names[at] if names else f"column {at + 1} (atom {at})" for at in kept]),
        )
    if selection.get("shrunk"):
        yield "values", "shrunk toward 0, so smaller than a plain fit on these atoms"
    if selection.get("alpha") is not None:
        gap = f" (relative duality gap {selection['gap']:.1g})" if selection.get("gap") else ""
        yield "alpha", f"{selection['alpha']:.6g}{gap}"
    if classes := log["inputs"]["y"].get("classes"):
        low, high = (repr(plain_label(label)) for label in classes.values())
        yield "classes", f"{low} is -1, {high} is +1"
    # For plain least squares the objective only repeats the residual.
    repeats = log["loss"] == "ls" and not log["parameters"].get("ridge")
    for field, label in _FIGURES.items():
        if isinstance(result[field], float) and not (field == "objective" and repeats):
            loss = f" ({log['loss']})" if field == "objective" else ""
            yield label, f"{result[field]:.4g}{loss}"
    is_for_each = result["stop_counts"] or result["classes"] or log["parameters"].get("joint")
    if isinstance(result["intercept"], list) and not is_for_each:
        yield "intercept", f"{complex(*result['intercept']):.4g}"
    if (held_out := selection.get("held_out_error")) is not None:
        measure = "mean squared error" if log["loss"] == "ls" else "mean loss"
        rival = "predicting the mean" if result["intercept"] is not None else "no atoms"
        null = f", against {selection['null_error']:.4g} for {rival}"
        yield "held-out", f"{held_out:.4g} ({measure}){null}"
    if (noise := selection.get("noise")) is not None:
        yield "noise", f"{noise:.3g} (estimated standard deviation)"
    if (error := result["predicted_error"]) is not None:
        yield "trust", _expected_error(error)


def _input(description: Mapping[str, Any]) -> str:
    if "built_in" in description:
        return f"{description['built_in']} (built in)"
    name = f":{description['name']}" if description["name"] else ""
    shape = " x ".join(map(str, description["shape"]))
    storage = ", sparse" if description["sparse"] else ""
    if description["index_base"] is not None:
        storage += f", indices from {description['index_base']}"
    storage += _kind(description)
    return f"{description['file']}{name} ({shape}, {description['dtype']}{storage})"


def _preparation(inputs: Mapping[str, Any]) -> list[tuple[str, str]]:
    """What was decided for the user, each with the option that undoes it."""
    choices = {
        "intercept": "an intercept (--no-intercept)",
        "loss": "classes, as y is text (--loss)",
    }
    encoding = inputs.get("A", {}).get("encoding", {})
    texts = [
        f"{name} ({_count(len(levels), 'level')}"
        + (f", against {levels[0]})" if encoding["has_baseline"] and levels[0] != "#1" else ")")
        for name, levels in encoding.get("levels", {}).items()
        if levels
    ]
    forms = [
        f"{name} ({'days since 1970' if form.startswith('date') else _UNITS.get(form, form)})"
        for name, form in encoding.get("forms", {}).items()
    ]
    gaps = [
        text.format(_count(description[field], noun), keyword)
        for keyword, description in inputs.items()
        for field, noun, text in (
            ("dropped_rows", "row", "left out {} of {}"),
            ("filled_cells", "cell", "filled {} of {} with means"),
        )
        if description.get(field)
    ]
    left_out = [f"{name} ({why})" for name, why in encoding.get("left_out", {}).items()]
    rows = (
        ("fitted", "{}", [choices[each] for each in inputs["y"].get("decided", ())]),
        ("left out", "{}; --use fits one", left_out),
        ("text", "as indicators: {}", texts),
        ("numbers", "{}; --categorical makes levels", forms),
        ("missing", "{} (--missing)", gaps),
    )
    return [(label, form.format(_listed(items))) for label, form, items in rows if items]


def _listed(items: list[str]) -> str:
    more = len(items) - _MAX_NAMED
    return ", ".join(items[:_MAX_NAMED]) + f", and {more} more" * (more > 0)


def _kind(description: Mapping[str, Any]) -> str:
    media, layout = description["media"], description.get("layout")
    if media and media["kind"] == "sound":
        return f", sound at {media['rate']} Hz"
    if media and media["kind"] == "image":
        colour = "grey" if media["channels"] == 1 else "colour"
        return f", {colour} image{' with alpha' * media['alpha']}"
    return {"image": ", image", "cube": ", a signal in each pixel"}.get(layout or "", "")


def _expected_error(nmse: float) -> str:
    if not nmse:
        return "the fit is exact"
    percent = float(f"{100 * nmse**0.5:.2g}")
    return f"expected error about {percent:g}% of the signal's size (NMSE {nmse:.2g})"


def _stop(result: Mapping[str, Any]) -> str:
    rule = (result["selection"] or {}).get("rule")
    reasons = _STOP_REASONS | ({"converged": "solved for --alpha"} if rule == "alpha" else {})
    text: str = reasons.get(result["stop_reason"], result["stop_reason"])
    if counts := result["stop_counts"]:
        text = "; ".join(
            f"{_count(count, 'signal')}: {reasons[reason]}" for reason, count in counts.items()
        )
    if rule not in (None, "alpha", *reasons) and result["stop_reason"] != "validation":
        text += f" (size rule: {rule})"
    if result["target_met"] is False:
        text += "; target not met"
    return text


def _atoms(result: Mapping[str, Any]) -> str:
    atoms = result["n_atoms"]
    if not result["stop_counts"]:
        return str(atoms)
    signals = sum(result["stop_counts"].values())
    if result["support"] is not None:
        return f"{len(result['support']):,}, shared by {signals:,} signals"
    return f"{atoms:,} in {signals:,} signals, {atoms / signals:.3g} each on average"


def _atom_table(result: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Atoms without names are listed only with their classes, or their shares of the folds."""
    shares, is_by_class = (result["selection"] or {}).get("fold_shares"), has_many_classes(result)
    names = result["names"] or []
    if not names and (shares or is_by_class):
        names = [f"atom {atom}" for atom in result["support"] or ()]

    def cells(value: Any) -> list[str]:
        if is_by_class:
            return [f"{each: .4g}" for each in value]
        return [f"{complex(*value) if isinstance(value, list) else value: .4g}"]

    table = [[name] for name in names[:_MAX_NAMED]]
    for row, value in zip(table, result["values"] or (), strict=False):
        row += cells(value)
    if table and (posterior := result.get("posterior")) and not is_by_class:
        beliefs = zip(table, posterior["intervals"], posterior["inclusion"], strict=False)
        table = [[*row, f"{low: .3g} to {high:.3g}", f"{p:.2f}"] for row, (low, high), p in beliefs]
        table.insert(0, ["column", " coefficient", " 95% interval", "probability"])
    else:
        for row, share in zip(table, shares or (), strict=False):
            row.append(f"in {share:.0%} of folds")
    if is_by_class:
        table.insert(0, ["class", *(f" {plain_label(label)}" for label in result["classes"])])
        if result["intercept"]:
            table.append(["intercept", *cells(result["intercept"])])
    return _atom_lines(table, len(names))


def _stand_ins(log: Log) -> list[tuple[str, str]]:
    """The credible sets with several columns. The indicators of a text column are just one."""
    names, rows = atom_names(log["inputs"]), []
    texts = log["inputs"].get("A", {}).get("encoding", {}).get("levels", {})
    for members in (log["result"].get("posterior") or {}).get("credible_sets", ()) if names else ():
        sources = (
            next((t for t in texts if names[at].startswith(f"{t}=")), names[at]) for at in members
        )
        if len(alike := list(dict.fromkeys(sources))) > 1:
            rows.append(
                ("alike", f"at least one matters, and the others can stand in: {_listed(alike)}")
            )
    return rows[:_MAX_NAMED]


def _atom_lines(table: list[list[str]], atoms: int) -> list[tuple[str, str]]:
    """`table` shows the first of so many atoms."""
    width = max(map(len, table), default=0)
    padded = [row + [""] * (width - len(row)) for row in table]
    lines = columns(padded, indent=len("dictionary  ")).splitlines()  # the summary's longest label
    if atoms > _MAX_NAMED:
        lines.append(f"and {atoms - _MAX_NAMED} more, in the log")
    return [("", line) for line in lines]


def _line_table(lines: Mapping[str, Any]) -> list[tuple[str, str]]:
    """For many signals, the amplitudes and phases are the first one's."""
    rows = [at for at in range(len(lines["phase"])) if not lines.get("signal", {at: 0})[at]]
    strongest = sorted(sorted(rows, key=lambda at: -lines["amplitude"][at])[:_MAX_NAMED])

    def cell(name: str, at: int) -> str:
        value, error = lines[name][at], lines[f"{name}_error"][at] or 0.0
        decimals = min(12, max(0, 1 - math.floor(math.log10(error)))) if error else 6
        return f"{value:.{decimals}f} +- {error:.{decimals}f}"

    table = [[cell(name, at) for name in ("frequency", "amplitude", "phase")] for at in strongest]
    heading = [f"frequency ({lines['unit']})", "amplitude", "phase (rad)"]
    return _atom_lines([heading, *table], len(rows)) if table else []


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
