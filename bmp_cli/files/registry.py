"""The known file formats, and which one a file has: by its first bytes, since suffixes mislead.

A new format is a module in `formats/`, which says what that must provide, and a line in FORMATS.
"""

import os
import re
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from bmp_cli.errors import InputError
from bmp_cli.files.stdin import STDIN, is_stdin
from bmp_cli.files.text import packer_of, unpacked

_MAT4 = rb"(?:[\0-\x34]\0\0\0.{8}[\0\1]\0\0\0[^\0]\0\0\0|\0\0[\3\4].{9}\0\0\0[\0\1]\0\0\0[^\0])"
# After any comments and rows with only a label, a whole line of index:value.
_LIBSVM = (
    rb"(?:\s++|#[^\r\n]*+|[-+.\deE]++[ \t]*+(?=[\r\n#]))*+(?:(?:[-+.,\deE]++|nan)[ \t]++)?"
    rb"(?:(?:qid|\d++):[^\s:,;#]*+[ \t]*+)++(?:[\r\n#]|\d*+\Z)"
)
_ZIP = rb"PK\x03\x04.{26}"  # and then the name of its first member
_WORKBOOK = rb"(?:\[Content_Types\]\.xml|_rels/|docProps/|customXml/|xl/|mimetype|META-INF/)"
_PICTURE = rb"GIF8[79]a|BM.{4}\0{4}|RIFF.{4}WEBP|P[56]\s(#[^\n]*\n)?\d+\s\d+\s(255|65535)\s"
_SOUND = rb"(?:RIFF|RIFX|RF64).{4}WAVE|fLaC[\0\x80]|OggS\0|FORM.{4}AIF"
_MP3 = rb"ID3[\2-\4]\0|\xff[\xe2\xe3\xf2\xf3\xfa\xfb]"  # a tag, or a frame of any MPEG version
HEAD_BYTES = 65 * 1024  # HDF5's signature may follow a user block; this allows one of 64 KiB
PACKED_SUFFIXES = (".gz", ".bz2", ".xz", ".zip")


class Format(NamedTuple):
    name: str
    home: str  # its module
    magic: bytes  # a pattern for the start of the file
    suffixes: tuple[str, ...] = ()  # these choose the writer
    kind: str = "array"  # or "media", which holds signals only; "text"; or "table"
    tiled: bool = False  # its matrices can be streamed

    def module(self) -> ModuleType:
        return import_module(f"bmp_cli.files.formats.{self.home}")


FORMATS = (
    Format("npy", "npy", rb"\x93NUMPY", (".npy",), tiled=True),
    Format("npz", "npz", _ZIP + rb"[^\0]{0,200}?\.npy|PK\x05\x06", (".npz",)),
    Format("xlsx", "workbook", _ZIP + _WORKBOOK, kind="table"),
    Format("xls", "workbook", rb"\xd0\xcf\x11\xe0", kind="table"),
    Format("parquet", "parquet", rb"PAR1\x15", kind="table"),
    Format("png", "picture", rb"\x89PNG\r\n\x1a\n", (".png",), "media"),
    Format("jpeg", "picture", rb"\xff\xd8\xff", kind="media"),
    Format("picture", "picture", _PICTURE, kind="media"),
    Format("tiff", "tiff", rb"(?!.{128}DICM)(?:II[*+]\0|MM\0[*+])", (".tif", ".tiff"), "media"),
    Format("wav", "sound", rb"RIF[FX].{4}WAVE|RF64", (".wav",), "media"),
    Format("sound", "sound", _SOUND + b"|" + _MP3, kind="media"),
    Format("hdf5", "hdf5", rb"(?:.{512})*?\x89HDF\r\n\x1a\n", (".h5", ".hdf5"), tiled=True),
    Format("mat5", "mat", rb".{124}(?:\0\x01IM|\x01\0MI)", (".mat",)),
    Format("mat4", "mat", _MAT4),
)
# These are matched after unpacking. Any other text is a table.
TEXT_FORMATS = (
    Format("mtx", "mtx", rb"(?i)\s*%+ ?MatrixMarket", (".mtx",), "text"),
    Format("libsvm", "libsvm", _LIBSVM, kind="text"),
)
TABLE = Format("table", "table", rb"[^\1-\x06\x0e-\x19\x1c-\x1f]++\Z", (".csv",), "table")
# These have no signature, or a library that goes by the name.
BY_SUFFIX = dict.fromkeys((".cfl", ".hdr"), Format("cfl", "cfl", b""))
BY_SUFFIX[".nii"] = Format("nifti", "nifti", b"")
WRITERS = {suffix: each for each in (*FORMATS, *TEXT_FORMATS, TABLE) for suffix in each.suffixes}

# Files that people pass by mistake, by a pattern for their first bytes.
LOOKALIKES = {
    rb"version https://git-lfs": "is a Git LFS pointer, not the data. Fetch it with git lfs pull.",
    rb"MATLAB \d\.\d MAT": "is a MATLAB file that is damaged or cut short. Copy or save it again.",
    rb"(#.*\s+){0,3}# name: .*\s+# type: ": "is in Octave's text format. Save it with save -v7.",
    rb"\x80[\2-\5]": "looks like a pickle, which is never loaded. Save the array with numpy.save.",
    rb"\x28\xb5\x2f\xfd": "is compressed with zstd. Unpack it first.",
    rb"(?s).{128}DICM": "is a DICOM file. Convert it to NIfTI, TIFF or .npy.",
    rb"RD[XAB][23]\n|X\n\0\0\0[\2\3]": "is R data (.rda or .rds). Save it with write.csv.",
    rb"(?s)\0.{3}(ftyp|jP  )": "is HEIC, AVIF, JPEG 2000 or M4A. Convert it to PNG, TIFF or WAV.",
}


def detect_format(path: Path) -> Format:
    suffix = without_compression(path).suffix.lower()
    if path.is_dir():
        raise InputError("is a folder. Name a file inside it.")
    if path.stat() and not path.is_file():
        raise InputError("is a pipe or a device. Save it to a file, or pipe it in as -.")
    with path.open("rb") as file:
        if not (head := file.read(HEAD_BYTES)):
            raise InputError("is empty (0 bytes). Copy or save it again.")
    found = (each for each in FORMATS if re.match(each.magic, head, re.DOTALL))
    if format := BY_SUFFIX.get(suffix) or next(found, None):
        return format
    with unpacked(path) as inner:
        start = inner.read(HEAD_BYTES)
    letters = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff")  # in any of the encodings
    if format := next((each for each in TEXT_FORMATS if re.match(each.magic, letters)), None):
        return format
    for pattern, explanation in LOOKALIKES.items():
        if re.match(pattern, start):
            raise InputError(explanation)
    # UTF-16 has other bytes than these, and starts with its mark.
    if not (re.match(TABLE.magic, letters) or start.startswith((b"\xff\xfe", b"\xfe\xff"))):
        advice = "Unpack it first" if packer_of(head) else f"Save it as one of {', '.join(WRITERS)}"
        raise InputError(f"its contents are in none of the known formats. {advice}.")
    if suffix == ".mtx" or b"%matrixmarket" in letters[:200].lower():
        raise InputError("does not start with a Matrix Market banner. Put that on its first line.")
    if WRITERS.get(suffix, TABLE) is not TABLE:  # its name promises another format
        advice = "Save it with save -v7" if suffix == ".mat" else "Copy or save it again"
        raise InputError(f"holds text, not {suffix} data. {advice}, or name a table .txt.")
    return TABLE


def without_compression(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() in PACKED_SUFFIXES else path


def split_spec(spec: str) -> tuple[Path, str | None]:
    """Split FILE:NAME. Both parts may hold colons, so the longest existing FILE wins."""
    file, _, entry = spec.partition(":")
    if file == str(STDIN) and is_stdin(STDIN):
        return STDIN, entry or None
    spec = os.path.expanduser(spec)
    splits = [(spec[:at], spec[at + 1 :]) for at in reversed(range(len(spec))) if spec[at] == ":"]
    existing = [split for split in splits if os.path.isfile(split[0])]
    plausible = [split for split in splits if Path(split[0]).suffix]  # to name the missing file
    file, name = (spec, "") if os.path.lexists(spec) else (*existing, *plausible, (spec, ""))[0]
    path = Path(file)
    return path.absolute() if is_stdin(path) else path, name or None  # Path drops the dot of ./-
