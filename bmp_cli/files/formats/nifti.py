"""NIfTI scans, through NiBabel, with the scale that their header states."""

from pathlib import Path

import numpy as np

from bmp_cli.files.formats import lone_array, optional
from bmp_cli.files.guards.limits import require_dense_memory
from bmp_cli.files.options import Request
from bmp_cli.files.records import Loaded


def read(path: Path, name: str | None, request: Request) -> Loaded:
    scan = optional("nibabel").load(path, mmap=False)
    require_dense_memory(scan.shape, scan.get_data_dtype())
    values = np.asarray(scan.dataobj)
    while values.ndim > 2 and values.shape[-1] == 1:
        values = values[..., 0]
    return lone_array(path, name, values)
