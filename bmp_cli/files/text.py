"""Text files, whatever their compression, encoding and line ends."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import IO

from bmp_cli.errors import InputError
from bmp_cli.files.guards.limits import BLOCK_BYTES, require_memory, require_unpackable

PACKERS = {
    "gzip": rb"\x1f\x8b",
    "bz2": rb"BZh[1-9]",
    "lzma": rb"\xfd7zXZ",
    "zipfile": rb"PK\x03\x04",
}
# In order of preference: the library's own ranking takes some valid UTF-8 for Latin-1.
ENCODINGS = ["utf_8", "utf_32", "utf_16", "cp1252"]
# UTF-16 with no mark, by the place of a NUL. Any bytes may pass for these.
UNMARKED = {0: ["utf_16_be"], 1: ["utf_16_le"]}
LINE_BYTES = 60  # that Python takes for a string, beyond its characters
UNFINISHED_LINE = "the last line has no line end, so its number may be cut short."


def packer_of(head: bytes) -> str | None:
    return next((name for name, magic in PACKERS.items() if re.match(magic, head)), None)


@contextmanager
def unpacked(path: Path) -> Iterator[IO[bytes]]:
    with path.open("rb") as file:
        if (packer := packer_of(file.peek(6))) is None:
            yield file
        elif packer != "zipfile":
            yield import_module(packer).open(file)
        else:
            archive = import_module(packer).ZipFile(file)
            names = [name for name in archive.namelist() if not re.search(r"/$|__MACOSX", name)]
            if len(names) != 1:
                raise InputError(f"is a zip of {len(names)} files. Unpack the one that you want.")
            yield archive.open(names[0])


def read_lines(path: Path) -> list[str]:
    """Without their ends. The last is empty if the file ends with one."""
    from charset_normalizer import from_bytes

    data = bytearray()
    with unpacked(path) as file:
        while block := file.read(16 * BLOCK_BYTES):
            data += block
            require_unpackable(len(data), path)
            require_memory(2 * len(data), "its text")
    lines = data.count(b"\n", 0, BLOCK_BYTES) * max(1, len(data) // BLOCK_BYTES)  # about
    require_memory(2 * len(data) + LINE_BYTES * lines, "its text")
    known = UNMARKED.get(data[:2].find(0), ENCODINGS)
    matches = from_bytes(data, cp_isolation=known, threshold=100, preemptive_behaviour=False)
    if (match := min(matches, key=lambda each: known.index(each.encoding), default=None)) is None:
        raise InputError("is not in UTF-8, UTF-16, UTF-32 or Latin-1. Save it as UTF-8.")
    text = str(match).rstrip("\0")  # with which some exports are padded
    del data, matches, match
    text = text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"line {line} has a NUL byte, so it may be damaged. Save it again.")
    return text.split("\n")
