"""Tell a file's format from its first bytes, since suffixes are often wrong."""

import stat
from pathlib import Path

from bmp_cli.errors import InputError
from bmp_cli.files.registry import FORMATS, Format
from bmp_cli.files.text import packing_of, text_head

HEAD_BYTES = 65 * 1024  # HDF5's signature may follow a user block; this allows one of 64 KiB

# Files that people pass by mistake, by their first bytes.
LOOKALIKES = {
    b"version https://git-lfs": "is a Git LFS pointer, not the data. Fetch it with git lfs pull.",
    b"MATLAB 5": "is a MATLAB file older than v7.3. Save it again with save -v7.3.",
    b"\x80": "looks like a pickle, which is never loaded. Save the array with numpy.save.",
}


def detect_format(path: Path) -> Format:
    head = _read_head(path)
    for format in FORMATS:
        if not format.text and format.recognises(head):
            return format
    decoded = text_head(path, HEAD_BYTES).encode()
    for format in FORMATS:
        if format.text and format.recognises(decoded):
            return format
    raise InputError(_why_unknown(path, head))


def _read_head(path: Path) -> bytes:
    mode = path.stat().st_mode
    if stat.S_ISDIR(mode):
        raise InputError("is a folder. Name a file inside it.")
    if not stat.S_ISREG(mode):
        raise InputError("is a pipe or a device. Save the data to a file first.")
    with path.open("rb") as file:
        return file.read(HEAD_BYTES)


def _why_unknown(path: Path, head: bytes) -> str:
    if not head:
        return "is empty (0 bytes). Copy or save it again."
    for start, explanation in LOOKALIKES.items():
        if head.startswith(start):
            return explanation
    if packing := packing_of(head):
        return f"is {packing}-compressed and holds no Matrix Market text. Unpack it first."
    if path.suffix.lower() == ".mtx":
        return (
            "does not start with a Matrix Market banner. Make its first line one such as "
            "'%%MatrixMarket matrix coordinate real general'."
        )
    known = ", ".join(format.suffixes[0] for format in FORMATS)
    return f"its contents are in none of the known formats. Save it as one of {known}."
