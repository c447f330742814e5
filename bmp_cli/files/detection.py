"""Tell a file's format from its first bytes, since suffixes are often wrong."""

import re
import stat
from pathlib import Path

from bmp_cli.errors import InputError
from bmp_cli.files.registry import FORMATS, TABLE, WRITERS, Format
from bmp_cli.files.text import packing_of, text_head

HEAD_BYTES = 65 * 1024  # HDF5's signature may follow a user block; this allows one of 64 KiB

NO_BANNER = (
    "does not start with a Matrix Market banner. Make its first line one such as "
    "'%%MatrixMarket matrix coordinate real general'."
)
# Files that people pass by mistake, by a pattern for their first bytes.
LOOKALIKES = {
    rb"version https://git-lfs": "is a Git LFS pointer, not the data. Fetch it with git lfs pull.",
    rb"MATLAB \d\.\d MAT": "is a MATLAB file that is damaged or cut short. Copy or save it again.",
    rb"(#.*\s+){0,3}# name: .*\s+# type: ": "is in Octave's text format. Save it with save -v7.",
    rb"(?is).{0,200}%MatrixMarket": NO_BANNER,
    rb"\x80[\2-\5]": "looks like a pickle, which is never loaded. Save the array with numpy.save.",
    rb"\xfd7zXZ|\x28\xb5\x2f\xfd": "is compressed with xz or zstd. Unpack it first.",
    rb"\xd0\xcf\x11\xe0": "is an Excel workbook. Save the sheet as CSV.",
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
    for pattern, explanation in LOOKALIKES.items():
        if re.match(pattern, head) or re.match(pattern, decoded):
            raise InputError(explanation)
    # A table has no signature, so a name that promises another format counts against it.
    suffix = without_packing(path).suffix.lower()
    is_text = TABLE.recognises(decoded)
    if is_text and WRITERS.get(suffix, TABLE) is TABLE:
        return TABLE
    raise InputError(_why_unknown(suffix, head, is_text=is_text))


def without_packing(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() in (".gz", ".bz2") else path


def _read_head(path: Path) -> bytes:
    mode = path.stat().st_mode
    if stat.S_ISDIR(mode):
        raise InputError("is a folder. Name a file inside it.")
    if not stat.S_ISREG(mode):
        raise InputError("is a pipe or a device. Save the data to a file first.")
    with path.open("rb") as file:
        return file.read(HEAD_BYTES)


def _why_unknown(suffix: str, head: bytes, *, is_text: bool) -> str:
    if not head:
        return "is empty (0 bytes). Copy or save it again."
    if is_text and suffix == ".mtx":
        return NO_BANNER
    if packing := packing_of(head):
        return f"is {packing}-compressed, and what it holds is no text format. Unpack it first."
    if is_text:
        mend = "Save it with save -v7" if suffix == ".mat" else "Copy or save it again"
        return f"holds text, not {suffix} data. {mend}, or if it is a table, name it .txt."
    return f"its contents are in none of the known formats. Save it as one of {', '.join(WRITERS)}."
