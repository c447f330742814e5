"""`bmp generate`: write a random problem and its answer."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated

from bmp_cli.cli import display
from bmp_cli.cli.display.wording import Wording
from bmp_cli.cli.outputs import array_output, prepare_folder, write_outputs
from bmp_cli.cli.status import Interruption, Status


@dataclass(frozen=True)
class KindOptions:
    matrix: Annotated[
        str,
        "KIND",
        "The kind of A: gaussian, binary (0 and 1), dct (random rows of the cosine transform) or "
        "correlated[:rho=0.9].",
    ] = "gaussian"
    values: Annotated[
        str,
        "KIND",
        "The kind of non-zeros in x: gaussian, signs (-1 and +1) or decaying[:power=1].",
    ] = "gaussian"


def command(
    *,
    m: Annotated[int, "M", "Measurements: the rows of A."] = 500,
    n: Annotated[int, "N", "Atoms: the columns of A."] = 2000,
    sparsity: Annotated[int | None, "K", "Non-zeros in x. Default: min(M, N) / 5."] = None,
    noise: Annotated[float, "SIGMA", "Standard deviation of the noise in y."] = 0.0,
    kinds: KindOptions,
    seed: Annotated[int, "S", "Seed of the random numbers."] = 0,
    out: Annotated[Path, "DIR", "Folder to write to; made if it is missing."],
) -> Status:
    """Write a random test problem whose answer is known.

    It writes A.npy, a sparse x.npy, and y.npy, where y = A x + noise. By
    default, the entries of A and the non-zeros of x are standard normal.

    Example:
      bmp generate --m 500 --n 2000 --sparsity 100 --noise 0.05 --out demo
    """
    from bmp_cli.experiments.synthetic import Recipe, default_sparsity

    if sparsity is None:
        sparsity = default_sparsity(m, n)
    with Wording(command).rewriting_errors():
        A, y, x = Recipe(m, n, sparsity, noise, **vars(kinds)).draw(seed)
    arrays = {out / "A.npy": A, out / "y.npy": y, out / "x.npy": x}

    prepare_folder(out, arrays)
    with Interruption() as interruption:
        outputs = (array_output(path, partial(arrays.get, path), sparse=False) for path in arrays)
        write_outputs(outputs, protected=arrays)

    rows = [
        (str(out / "A.npy"), f"{m} x {n}"),
        (str(out / "y.npy"), f"{m} values, noise {noise:g}"),
        (str(out / "x.npy"), f"{n} values, {sparsity} non-zero"),
    ]
    display.say(display.columns(rows))
    return interruption.status or Status.DONE
