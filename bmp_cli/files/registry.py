"""The known file formats. A new one is a module in `formats/` and a line in FORMATS."""

import re
from contextlib import AbstractContextManager
from importlib import import_module
from pathlib import Path
from typing import BinaryIO, NamedTuple, Protocol, cast

from bmp_cli.files.options import Request
from bmp_cli.files.records import Array, ArrayInfo, Contents, Names
from bmp_cli.files.streaming.tiles import Tiles


class FormatModule(Protocol):
    """What a format provides. Its errors and notes leave out the file's name, which is added."""

    def list_arrays(self, path: Path, request: Request) -> list[ArrayInfo]: ...

    def read(self, path: Path, name: str | None, request: Request) -> Contents: ...

    def write(self, file: BinaryIO, array: Array, names: Names) -> None:
        """Only a format with suffixes needs this."""


class FragileFormatModule(FormatModule, Protocol):
    """Its library can crash or hang, so these run in a child process before the real work."""

    def rehearse_listing(self, path: Path) -> None: ...

    def rehearse_reading(self, path: Path, name: str | None) -> None: ...


class TiledFormatModule(FormatModule, Protocol):
    def open_tiles(self, path: Path, name: str | None) -> AbstractContextManager[Tiles | None]:
        """Gives None if the array is not a dense matrix."""


class Format(NamedTuple):
    name: str  # also the name of its module
    suffixes: tuple[str, ...]  # these choose the writer
    magic: bytes  # a pattern for the start of the file; this chooses the reader
    text: bool = False  # text is matched after unpacking and decoding
    tiled: bool = False  # its module is a TiledFormatModule, so its matrices can be streamed
    fragile: bool = False  # its module is a FragileFormatModule

    def recognises(self, head: bytes) -> bool:
        return re.match(self.magic, head, re.DOTALL) is not None

    def module(self) -> FormatModule:
        return cast(FormatModule, import_module(f"bmp_cli.files.formats.{self.name}"))


_MAT4 = rb"(?:[\0-\x34]\0\0\0.{8}[\0\1]\0\0\0[^\0]\0\0\0|\0\0[\3\4].{9}\0\0\0[\0\1]\0\0\0[^\0])"
# After any comments and rows with only a label, a whole line of index:value.
_LIBSVM = (
    rb"(?:\s++|#[^\r\n]*+|[-+.\deE]++[ \t]*+(?=[\r\n#]))*+(?:(?:[-+.,\deE]++|nan)[ \t]++)?"
    rb"(?:(?:qid|\d++):[^\s:,;#]*+[ \t]*+)++(?:[\r\n#]|\d*+\Z)"
)

FORMATS = (
    Format("npy", (".npy",), rb"\x93NUMPY", tiled=True),
    Format("npz", (".npz",), rb"PK\x03\x04|PK\x05\x06"),
    Format("hdf5", (".h5", ".hdf5"), rb"(?:.{512})*?\x89HDF\r\n\x1a\n", tiled=True, fragile=True),
    Format("mat5", (".mat",), rb".{124}(?:\0\x01IM|\x01\0MI)"),
    Format("mat4", (), _MAT4),
    Format("mtx", (".mtx",), rb"(?i)\s*%+ ?MatrixMarket", text=True),
    Format("libsvm", (), _LIBSVM, text=True),
)
# Any other text. Excel's export can end in Ctrl-Z, and fixed-width ones in NULs.
TABLE = Format("table", (".csv",), rb"[^\0-\x08\x0e-\x19\x1c-\x1f]++\0*+\Z", text=True)

WRITERS = {suffix: format for format in (*FORMATS, TABLE) for suffix in format.suffixes}
