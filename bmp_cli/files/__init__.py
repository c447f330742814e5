"""Arrays to and from files. Importing this package costs nothing beyond NumPy."""

from bmp_cli.files.media import Media
from bmp_cli.files.reading import read_array
from bmp_cli.files.records import Loaded
from bmp_cli.files.registry import split_spec
from bmp_cli.files.writing import StagedOutputs, check_output, check_signal_output, write_array

__all__ = [
    "Loaded",
    "Media",
    "StagedOutputs",
    "check_output",
    "check_signal_output",
    "read_array",
    "split_spec",
    "write_array",
]
