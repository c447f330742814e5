"""`bmp learn`: from examples to a dictionary."""

from pathlib import Path
from typing import Annotated, Any

from bmp_cli.api.learning import learn
from bmp_cli.cli import display
from bmp_cli.cli.display.progress import watching
from bmp_cli.cli.display.wording import Wording, blaming
from bmp_cli.cli.options import Count, Group, OutputFile, Switch
from bmp_cli.cli.options.reading import options_by_keyword
from bmp_cli.cli.outputs import Outputs, array_output, figure_output
from bmp_cli.cli.status import Interruption, Status
from bmp_cli.errors import InputError
from bmp_cli.files import read_array, split_spec
from bmp_cli.files.guards.limits import parse_size
from bmp_cli.files.options import ReadOptions, Request
from bmp_cli.files.reading import read_or_stream


def command(
    *,
    y: Annotated[
        str,
        "FILE",
        "The examples: a signal in each column. With --patch, a picture, a stack or a folder.",
    ],
    atoms: Annotated[int, "N", "The number of atoms to learn."],
    out: Annotated[Path, "FILE", "Where to write them, one in each column."],
    patch: Annotated[int | None, "P", "Learn from the P x P patches of pictures."] = None,
    sparsity: Annotated[
        int | None, "K", "Code each signal with K atoms. Default: by a Lasso.", Group.MODEL
    ] = None,
    nonnegative: Annotated[Switch, "Allow no negative atom or code.", Group.MODEL] = False,
    seed: Annotated[int, "S", "The same seed gives the same atoms.", Group.MODEL] = 0,
    plot: Annotated[OutputFile, "Draw the atoms: .png, .svg or .pdf.", Group.OUTPUT] = None,
    quiet: Annotated[Switch, "Print no summary and no progress.", Group.OUTPUT] = False,
    reading: Annotated[ReadOptions, Group.READING],
    max_time: Annotated[
        float | None, "SECONDS", "Learn for at most this long.", Group.SCALE
    ] = None,
    threads: Annotated[Count, "Use at most N threads.", Group.SCALE] = None,
    memory_limit: Annotated[
        str | None, "SIZE", "Leave larger signals in their .npy or HDF5 file.", Group.SCALE
    ] = None,
) -> Status:
    """Learn a dictionary, of which a few atoms explain each example.

    The file that it writes goes straight into 'bmp solve --dictionary'.

    Examples:
      bmp learn --y signals.npy --atoms 100 --out atoms.npy
      bmp learn --y photo.png --patch 8 --atoms 256 --out atoms.npy --plot atoms.png
    """
    specs, wording = [y], Wording(command, {"y": y})
    if patch and Path(y).is_dir():
        specs = sorted(str(each) for each in Path(y).glob("[!.]*") if each.is_file())
    sources = [split_spec(spec)[0] for spec in specs]
    outputs = Outputs({"out": out, "plot": plot}, sources, out="array", plot="figure")
    request, limit = Request(options_by_keyword(reading, {"y": y})["y"]), parse_size(memory_limit)
    with wording.rewriting_errors(), blaming("y"):
        read = [
            read_array(x, request) if patch else read_or_stream(x, limit, request) for x in specs
        ]
    if not patch and read[0].media and read[0].media.kind == "image":
        raise InputError(f"--y ({y}) is a picture. Give the side of its patches, as in --patch 8.")
    examples = [each.array for each in read] if patch else read[0].array
    options: dict[str, Any] = {"patch": patch, "sparsity": sparsity, "nonnegative": nonnegative}
    options |= {"seed": seed, "max_time": max_time, "threads": threads}

    def figure() -> Any:
        from bmp_cli.reports.pictures import dictionary_figure

        return dictionary_figure(learned.dictionary, patch)

    with Interruption() as interruption:
        with wording.rewriting_errors(), watching("learn", interruption, quiet=quiet) as callback:
            learned = learn(examples, atoms, callback=callback, **options)
        if learned.stop_reason == "interrupted":
            outputs.spare_earlier()
        outputs.write(
            out=array_output(learned.dictionary, name="atoms"), plot=figure_output(figure)
        )
    codes = f"{learned.atoms_per_signal:.3g} atoms each, which leave {learned.unexplained:.1%}"
    rows = [
        ("atoms", f"{atoms:,} of {len(learned.dictionary):,} samples"),
        ("learning", f"{learned.batches} batches, {learned.seconds:.3g} s"),
        ("codes", f"{codes} of the last batch's energy" if learned.batches else "none yet"),
        ("wrote", ", ".join(map(str, outputs.written))),
    ]
    if not quiet:
        display.say(display.columns(rows))
    for note in (note for each in read for note in each.notes):
        display.warn(wording.rewrite(note))
    if is_cut := learned.stop_reason == "max_time":
        display.warn("--max-time cut the run short. Raise it for better atoms.")
    return interruption.status or outputs.status(Status.FELL_SHORT if is_cut else Status.DONE)
