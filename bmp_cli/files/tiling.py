"""Which rectangles of a stored matrix to read, given room for so many entries."""

import numpy as np

from bmp_cli.core.arrays import Index
from bmp_cli.core.operators.base import BLOCK_ENTRIES, blocks
from bmp_cli.files.streaming.stored_matrix import Region, StoredMatrix

GRAINS_ACROSS = 8  # a tile wider than this is read no faster
SCATTERED_SHARE = 0.25  # strips that cover more of the matrix are slower to read than all of it


def tile_entries(matrix: StoredMatrix, room: int) -> int:
    """The size of the buffer that tiles are read into."""
    rows, columns = matrix.shape
    wanted = max(BLOCK_ENTRIES, GRAINS_ACROSS * matrix.grain[1] * rows)
    return min(wanted, room, rows * columns)


def scan_regions(matrix: StoredMatrix, room: int) -> list[Region]:
    """The whole matrix, in whole columns if the layout allows, so that a scan can keep some."""
    rows, columns = matrix.shape
    tall, wide = matrix.grain
    if rows * min(wide, columns) <= room:
        return _grid(matrix, rows, _whole_grains(room // rows, wide, columns))
    width = _whole_grains(room // tall, wide, columns)
    return _grid(matrix, _whole_grains(room // width, tall, rows), width)


def band_regions(matrix: StoredMatrix, height: int) -> list[Region]:
    """The whole matrix, in at most `height` whole rows at a time."""
    rows, columns = matrix.shape
    return _grid(matrix, _whole_grains(height, matrix.grain[0], rows), columns)


def gather_regions(matrix: StoredMatrix, room: int, wanted: Index) -> list[Region]:
    """Regions that cover the `wanted` columns, which are in ascending order."""
    (rows, columns), (tall, wide) = matrix.shape, matrix.grain
    wide = min(wide, room)
    strips = np.unique(wanted // wide).tolist()
    if wide > 1 and len(strips) * wide > SCATTERED_SHARE * columns:
        regions = scan_regions(matrix, room)
        return [region for region in regions if len(wanted[within(wanted, region[1])])]
    bands = _cuts(rows, _whole_grains(room // wide, tall, rows))
    spans = (slice(strip * wide, min((strip + 1) * wide, columns)) for strip in strips)
    return [(band, span) for span in spans for band in bands]


def within(ascending: Index, span: slice) -> slice:
    """The positions of the values that lie in `span`."""
    return slice(*ascending.searchsorted([span.start, span.stop]))


def _whole_grains(most: int, grain: int, total: int) -> int:
    """A length that splits no grain, where there is room for one."""
    if most >= total:
        return total
    return most - most % grain or max(1, most)


def _grid(matrix: StoredMatrix, height: int, width: int) -> list[Region]:
    spans = _cuts(matrix.shape[1], width)
    return [(band, span) for band in _cuts(matrix.shape[0], height) for span in spans]


def _cuts(total: int, size: int) -> list[slice]:
    return list(blocks(total, 1, size))
