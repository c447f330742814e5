"""`bmp predict`: a saved run, applied to new rows."""

from pathlib import Path
from typing import Annotated

import numpy as np

from bmp_cli.cli import display
from bmp_cli.cli.display.wording import Wording
from bmp_cli.cli.options import Group
from bmp_cli.cli.options.reading import options_by_keyword
from bmp_cli.cli.outputs import Output, array_output, check_outputs, text_output, write_outputs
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
    A: Annotated[
        str,
        "FILE",
        "The new rows. A table's columns are matched by name, in any order.",
        Group.GENERAL,
    ],
    reading: Annotated[ReadOptions, Group.READING],
    missing: Annotated[
        str | None,
        "|".join(MISSING_RULES),
        "For empty and NA cells: refuse them, leave the row's prediction empty, or fill in the "
        "training mean. Default: as in the fit.",
        Group.READING,
    ] = None,
    out: Annotated[
        Path | None,
        "FILE",
        "A .csv; or for the predictions alone .npy, .npz, .h5, .mat or .mtx. Default: print them.",
        Group.GENERAL,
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

    wording, out = Wording(command), None if out == Path("-") else out
    with wording.rewriting_errors():
        if missing is not None:
            require_choice("missing", missing, MISSING_RULES)
        options = options_by_keyword(reading, {"A": A})["A"]
        model = SavedModel.read(log)
        if out:
            inputs = [log, split_spec(A)[0], *model.files]
            check_outputs({"out": out}, inputs, kinds={"out": "array"})
        columns, notes = model.predict(A, options, missing)
    if out is None:
        display.say(table_text(columns, display.escaped))
    else:
        is_table = out.suffix.lower() in (".csv", "")
        predictions = columns["prediction"]
        write_outputs(
            [text_output(out, table_text(columns)) if is_table else _array(out, predictions)]
        )
        display.say(f"wrote {out} ({len(predictions):,} rows)")
    for note in notes:
        display.warn(wording.rewrite(note))
    return Status.DONE


def _array(path: Path, predictions: Array) -> Output:
    if predictions.dtype == object:
        from bmp_cli.tables.cells import BOOLEANS

        try:
            predictions = np.array([BOOLEANS.get(str(x).lower(), x) for x in predictions], float)
        except ValueError:
            raise InputError(
                f"--out: {path} cannot hold classes that are text. Write a .csv."
            ) from None
    return array_output(path, lambda: predictions, sparse=False, name="prediction")
