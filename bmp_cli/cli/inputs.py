"""Reads the files that the data options name."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bmp_cli.cli.problem_options import DataOptions
from bmp_cli.cli.wording import blaming
from bmp_cli.files import Loaded, read_array

# MATLAB and others have no 1-D arrays, and often save one signal as a row.
_SIGNAL_KEYWORDS = ("y", "truth", "weights", "y_val", "y_test")


@dataclass(frozen=True)
class Inputs:
    by_keyword: dict[str, Loaded]

    @classmethod
    def read(cls, data: DataOptions) -> "Inputs":
        by_keyword = {}
        for keyword, spec in data.given().items():
            with blaming(keyword):
                by_keyword[keyword] = read_array(spec)
        return cls(by_keyword)

    def arrays(self) -> dict[str, Any]:
        """Return the array keywords of `bmp_cli.solve`."""
        arrays: dict[str, Any] = {"A": None}
        for keyword, loaded in self.by_keyword.items():
            array = loaded.array
            is_row = array.ndim == 2 and array.shape[0] == 1
            arrays[keyword] = array.T if is_row and keyword in _SIGNAL_KEYWORDS else array
        return arrays

    def notes(self) -> list[str]:
        return [note for loaded in self.by_keyword.values() for note in loaded.notes]

    def describe(self) -> dict[str, dict[str, Any]]:
        """Return what was read, by keyword: the log's `inputs`."""
        return {
            keyword: {
                "file": str(loaded.path),
                "name": loaded.name,
                "format": loaded.format,
                "shape": loaded.array.shape,
                "dtype": loaded.stored_dtype,
                "sparse": not isinstance(loaded.array, np.ndarray),
            }
            for keyword, loaded in self.by_keyword.items()
        }
