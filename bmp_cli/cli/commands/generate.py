"""`bmp generate`: write a random problem and its answer."""

from pathlib import Path
from typing import Annotated

from bmp_cli.cli import display
from bmp_cli.cli.display.wording import Wording, blaming
from bmp_cli.cli.outputs import array_output, write_outputs
from bmp_cli.cli.status import Interruption, Status
from bmp_cli.errors import InputError
from bmp_cli.experiments.synthetic import gaussian_problem
from bmp_cli.files import check_output


def command(
    *,
    m: Annotated[int, "M", "Measurements: the rows of A."] = 500,
    n: Annotated[int, "N", "Atoms: the columns of A."] = 2000,
    sparsity: Annotated[int | None, "K", "Non-zeros in x. Default: min(M, N) / 5."] = None,
    noise: Annotated[float, "SIGMA", "Standard deviation of the noise in y."] = 0.0,
    seed: Annotated[int, "S", "Seed of the random numbers."] = 0,
    out: Annotated[Path, "DIR", "Folder to write to; made if it is missing."],
) -> Status:
    """Write a random problem y = A x + noise as A.npy, y.npy and x.npy.

    The entries of A and the non-zeros of x are standard normal.

    Example:
      bmp generate --m 500 --n 2000 --sparsity 100 --noise 0.05 --out demo
    """
    if sparsity is None:
        sparsity = max(1, min(m, n) // 5)
    with Wording(command).rewriting_errors():
        A, y, x = gaussian_problem(m, n, sparsity, noise, seed)
    arrays = {out / "A.npy": A, out / "y.npy": y, out / "x.npy": x}

    with blaming("out"):
        _make_folder(out)
        for path in arrays:
            check_output(path, inputs=(), kind="array")
    with Interruption() as interruption:
        write_outputs(
            array_output(path, array, sparse=False, name=path.stem)
            for path, array in arrays.items()
        )

    rows = [
        (str(out / "A.npy"), f"{m} x {n}"),
        (str(out / "y.npy"), f"{m} values, noise {noise:g}"),
        (str(out / "x.npy"), f"{n} values, {sparsity} non-zero"),
    ]
    display.say(display.columns(rows))
    return interruption.status or Status.DONE


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot make the folder {folder} ({error.strerror}); choose another."
        ) from error
