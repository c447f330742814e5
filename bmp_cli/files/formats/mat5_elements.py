"""The tagged elements inside one variable of a MATLAB v5 file, packed or not."""

import struct
import zlib
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from bmp_cli.files.formats import npy
from bmp_cli.files.formats.matlab import CUT_SHORT
from bmp_cli.files.guards.limits import BLOCK_BYTES, MAX_DEFLATE_RATIO

MATRIX, COMPRESSED = 14, 15
TAG_BYTES = 8
NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"} | {
    12: "i8",
    13: "u8",
}
MAX_DESCRIPTION_BYTES = 2**22  # of a name, a shape or the field names of a struct
PACKED_BLOCK_BYTES = 2**16


class Elements:
    """Reads forward only, and never past `end`, whatever a tag claims."""

    def __init__(self, file: BinaryIO, offset: int, order: str, file_size: int) -> None:
        self._file, self._order = file, order
        file.seek(offset)
        if offset + TAG_BYTES > file_size:
            raise EOFError(CUT_SHORT)
        kind, size = struct.unpack(f"{order}2I", file.read(TAG_BYTES))
        self.next_variable: int = offset + TAG_BYTES + size
        if self.next_variable > file_size:
            raise EOFError(CUT_SHORT)
        self._inflater = zlib.decompressobj() if kind == COMPRESSED else None
        self.position = self.next_tag = 0
        self.end: int = TAG_BYTES + size * (MAX_DEFLATE_RATIO if self.is_packed else 1)
        if not self.is_packed:
            file.seek(offset)

    @property
    def is_packed(self) -> bool:
        return self._inflater is not None

    def enter_matrix(self, position: int) -> int:
        """Move into the matrix whose tag is at `position`, and return where it ends."""
        self.next_tag = position
        kind, size = self.tag()
        if kind != MATRIX:
            raise ValueError("a variable has an unknown type")
        self.next_tag = self.position
        if position == 0:
            self.end = self.position + size
        return self.position + size

    def tag(self) -> tuple[int, int]:
        """Move to the data of the next element, and return its type and size."""
        self._skip_to(self.next_tag)
        [kind] = struct.unpack(f"{self._order}I", self._read(4))
        if size := kind >> 16:  # up to 4 bytes of data share the tag
            kind &= 0xFFFF
            if size > 4:
                raise ValueError("an element has an impossible size")
        else:
            [size] = struct.unpack(f"{self._order}I", self._read(4))
        if self.position + size > self.end:
            raise EOFError(CUT_SHORT)
        self.next_tag = -(-(self.position + size) // TAG_BYTES) * TAG_BYTES
        return kind, size

    def start_numbers(self) -> tuple[np.dtype[Any], int]:
        """Move to the next element's numbers, and return their type and size in bytes."""
        kind, size = self.tag()
        if kind not in NUMBER_TYPES:
            raise ValueError("an element holds no numbers")
        return np.dtype(self._order + NUMBER_TYPES[kind]), size

    def integers(self, most: int = MAX_DESCRIPTION_BYTES // 8) -> NDArray[Any]:
        """The next element, up to `most` of its numbers."""
        dtype, size = self.start_numbers()
        if dtype.kind == "f":
            raise ValueError("a size or an index is not an integer")
        header = npy.Header((min(most, size // dtype.itemsize),), False, dtype, size)
        return npy.read_values(self, header, dtype.newbyteorder("="))

    def text(self) -> bytes:
        _, size = self.tag()
        if size > MAX_DESCRIPTION_BYTES:
            raise ValueError("a name is too long")
        return self._read(size)

    def verify(self) -> None:
        """Unpack the rest of the variable, because its checksum comes last."""
        if self._inflater is not None:
            self._skip_to(self.end)
            if self._inflate(TAG_BYTES).strip(b"\0") or not self._inflater.eof:
                raise ValueError("a variable does not unpack to its declared size")

    def readinto(self, buffer: NDArray[np.uint8]) -> int:
        buffer[:] = np.frombuffer(self._read(len(buffer)), np.uint8)
        return len(buffer)

    def _read(self, size: int) -> bytes:
        data = self._inflate(size) if self.is_packed else self._file.read(size)
        self.position += size
        if len(data) < size or self.position > self.end:
            raise EOFError(CUT_SHORT)
        return data

    def _skip_to(self, position: int) -> None:
        if position < self.position:
            raise ValueError("two elements overlap")
        if not self.is_packed:
            self._file.seek(position - self.position, 1)
            self.position = position
        while self.position < position:
            self._read(min(BLOCK_BYTES, position - self.position))

    def _inflate(self, size: int) -> bytes:
        assert self._inflater is not None
        pieces = []
        while size and not self._inflater.eof:
            left = self.next_variable - self._file.tell()
            packed = self._inflater.unconsumed_tail or self._file.read(
                min(PACKED_BLOCK_BYTES, left)
            )
            piece = self._inflater.decompress(packed, size)
            if not packed and not piece:
                break
            pieces.append(piece)
            size -= len(piece)
        return b"".join(pieces)
