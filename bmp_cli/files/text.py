"""Open text files whatever their compression, encoding and line ends."""

import codecs
import io
from pathlib import Path
from typing import BinaryIO, TextIO, cast

from bmp_cli.errors import InputError
from bmp_cli.files.limits import BLOCK_BYTES, require_memory

# Numbers as text pack 3 to 20 times. Far more than that is a small file built to fill memory.
MAX_UNPACK_RATIO = 200
UNPACK_ALLOWANCE = 32 * 2**20


def packing_of(head: bytes) -> str | None:
    if head.startswith(b"\x1f\x8b"):
        return "gzip"
    return "bzip2" if head.startswith(b"BZh") else None


def text_head(path: Path, size: int) -> str:
    with path.open("rb") as file:
        head = _unpacking(file).read(size)
    return head.decode(_encoding(head), errors="replace")


def open_text(path: Path) -> tuple[TextIO, int]:
    """The file as text, and its unpacked size in bytes."""
    with path.open("rb") as file:
        packed = packing_of(file.read(3))
    stream: BinaryIO = _unpack_whole(path) if packed else path.open("rb")
    encoding = _encoding(stream.read(2))
    size = stream.seek(0, io.SEEK_END)
    stream.seek(0)
    # Other encodings differ from UTF-8 only in comments; a replaced character is never a digit.
    return io.TextIOWrapper(stream, encoding, errors="replace"), size


def _encoding(head: bytes) -> str:
    is_utf16 = head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return "utf-16" if is_utf16 else "utf-8-sig"


def _unpacking(file: BinaryIO) -> BinaryIO:
    packing = packing_of(file.read(3))
    file.seek(0)
    if packing == "gzip":
        import gzip

        return cast(BinaryIO, gzip.GzipFile(fileobj=file))
    if packing == "bzip2":
        import bz2

        return cast(BinaryIO, bz2.BZ2File(file))
    return file


def _unpack_whole(path: Path) -> io.BytesIO:
    """Unpack before parsing, which is many times slower, so that a refusal comes quickly."""
    unpacked = io.BytesIO()
    with path.open("rb") as file, _unpacking(file) as stream:
        while block := stream.read(BLOCK_BYTES):
            unpacked.write(block)
            if unpacked.tell() > UNPACK_ALLOWANCE + MAX_UNPACK_RATIO * file.tell():
                raise InputError(
                    f"unpacks to over {MAX_UNPACK_RATIO} times its size. "
                    "If you trust it, unpack it first."
                )
            require_memory(unpacked.tell(), "its unpacked text")
    return unpacked
