"""`bmp generate`: write a random problem and its answer."""

from pathlib import Path
from typing import Annotated, NamedTuple

from bmp_cli.cli import display
from bmp_cli.cli.outputs import Outputs, array_output, make_folder
from bmp_cli.cli.status import Interruption, Status
from bmp_cli.experiments.synthetic import Recipe, default_sparsity


class KindOptions(NamedTuple):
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
    if sparsity is None:
        sparsity = default_sparsity(m, n)
    A, y, x = map(array_output, Recipe(m, n, sparsity, noise, *kinds).draw(seed))
    make_folder(out)
    outputs = Outputs({name: out / f"{name}.npy" for name in "Ayx"}, in_folder=True)
    with Interruption() as interruption:
        outputs.write(protected=outputs.paths.values(), A=A, y=y, x=x)

    sizes = f"{m} x {n}", f"{m} values, noise {noise:g}", f"{n} values, {sparsity} non-zero"
    display.say(display.columns(list(zip(map(str, outputs.written), sizes, strict=True))))
    return interruption.status or Status.DONE
