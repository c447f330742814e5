"""The known file formats. A new one is a module in `formats/` and a line in FORMATS."""

import re
from contextlib import AbstractContextManager
from importlib import import_module
from pathlib import Path
from typing import BinaryIO, NamedTuple, Protocol, cast

from bmp_cli.files.records import Array, ArrayInfo, Contents
from bmp_cli.files.tiles import Tiles


class FormatModule(Protocol):
    """What a format provides. Its errors and notes leave out the file's name, which is added."""

    def list_arrays(self, path: Path) -> list[ArrayInfo]: ...

    def read(self, path: Path, name: str | None) -> Contents: ...

    def write(self, file: BinaryIO, array: Array, name: str) -> None: ...


class TiledFormatModule(FormatModule, Protocol):
    def open_tiles(self, path: Path, name: str | None) -> AbstractContextManager[Tiles | None]:
        """Gives None if the array is not a dense matrix."""


class Format(NamedTuple):
    name: str  # also the name of its module
    suffixes: tuple[str, ...]  # these choose the writer
    magic: bytes  # a pattern for the start of the file; this chooses the reader
    text: bool = False  # text is matched after unpacking and decoding
    tiled: bool = False  # its module is a TiledFormatModule, so its matrices can be streamed

    def recognises(self, head: bytes) -> bool:
        return re.match(self.magic, head, re.DOTALL) is not None

    def module(self) -> FormatModule:
        return cast(FormatModule, import_module(f"bmp_cli.files.formats.{self.name}"))


FORMATS = (
    Format("npy", (".npy",), rb"\x93NUMPY", tiled=True),
    Format("npz", (".npz",), rb"PK\x03\x04|PK\x05\x06"),
    Format("hdf5", (".h5", ".hdf5"), rb"(?:.{512})*?\x89HDF\r\n\x1a\n", tiled=True),
    Format("mtx", (".mtx",), rb"(?i)\s*%+ ?MatrixMarket", text=True),
)

WRITERS = {suffix: format for format in FORMATS for suffix in format.suffixes}
