"""`bmp predict`: a saved run, applied to new rows."""

from pathlib import Path
from typing import Annotated

import numpy as np

from bmp_cli.cli import display
from bmp_cli.cli.display.wording import Wording
from bmp_cli.cli.options import Group, OutputFile
from bmp_cli.cli.options.reading import options_by_keyword
from bmp_cli.cli.outputs import Outputs, array_output, text_output
from bmp_cli.cli.status import Status
from bmp_cli.core.arrays import Array
from bmp_cli.core.validation import require_choice
from bmp_cli.errors import InputError
from bmp_cli.files import split_spec
from bmp_cli.files.options import ReadOptions
from bmp_cli.tables import MISSING_RULES


def command(
    *,
    log: Annotated[Path, "LOG", "The .log.json file that 'bmp solve' wrote.", Group.ARGUMENTS],
    A: Annotated[str, "FILE", "The new rows. A table's columns are matched by name, in any order."],
    reading: Annotated[ReadOptions, Group.READING],
    missing: Annotated[
        str | None,
        "|".join(MISSING_RULES),
        "For empty and NA cells: refuse them, leave the row's prediction empty, or fill in the "
        "training mean. Default: as in the fit.",
        Group.READING,
    ] = None,
    out: Annotated[
        OutputFile,
        "A .csv; or for the predictions alone .npy, .npz, .h5, .mat or .mtx. Default: print them.",
    ] = None,
) -> Status:
    """Predict y for new rows, with a model that 'bmp solve' fitted.

    The output is a table with the column 'prediction' and a row for each row of
    --A. For a logistic model it holds the likeliest class, followed by the
    probability of each class.

    Examples:
      bmp predict houses.price.log.json --A new.csv
      bmp predict y.log.json --A A_new.npy --out predictions.csv
    """
    from bmp_cli.files.formats.table import table_text
    from bmp_cli.reports.saved_model import SavedModel

    out = None if out == Path("-") else out
    if missing is not None:
        require_choice("missing", missing, MISSING_RULES)
    options = options_by_keyword(reading, {"A": A})["A"]
    model = SavedModel(log)
    outputs = Outputs({"out": out}, [log, split_spec(A)[0], *model.files], out="array")
    columns, notes = model.predict(A, options, missing)
    if out is None:
        display.say(table_text(columns, display.escaped))
    else:
        fill = text_output(table_text, columns)
        if out.suffix.lower() not in (".csv", ""):
            fill = array_output(_as_numbers(columns["prediction"], out), name="prediction")
        outputs.write(out=fill)
        display.say(f"wrote {out} ({len(columns['prediction']):,} rows)")
    for note in map(Wording(command).rewrite, notes):
        display.warn(note)
    return Status.DONE


def _as_numbers(predictions: Array, path: Path) -> Array:
    from bmp_cli.tables.cells import BOOLEANS

    if predictions.dtype != object:
        return predictions
    try:
        return np.array([BOOLEANS.get(str(x).lower(), x) for x in predictions], float)
    except ValueError:
        raise InputError(
            f"--out: {path} cannot hold classes that are text. Write a .csv."
        ) from None
