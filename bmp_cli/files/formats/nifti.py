"""NIfTI scans, through NiBabel, with the scale that their header states."""

import numpy as np

from bmp_cli.files.formats import optional
from bmp_cli.files.guards.limits import require_dense_memory
from bmp_cli.files.records import Loaded, Source


def read(source: Source) -> Loaded:
    scan = optional("nibabel").load(source.path, mmap=False)
    require_dense_memory(scan.shape, scan.get_data_dtype())
    values = np.asarray(scan.dataobj)
    while values.ndim > 2 and values.shape[-1] == 1:
        values = values[..., 0]
    return source.lone_array(values)
