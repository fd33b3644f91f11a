"""Tools for working through large arrays in blocks.

With m new rows and n training rows, they keep memory from growing as m × n.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from predreg._core.types import Array, Index

# The number of elements in a block. At 1 MiB, a block and its temporaries stay in the cache.
BLOCK = 2**17
# The most new rows to handle at once. More would not fit in the cache, and would be no faster.
CACHED_ROWS = 2**15


def blocks(rows: int, width: int, elements: int = BLOCK) -> Iterator[slice]:
    """Yield slices of range(rows) of about `elements` numbers each, at `width` numbers a row."""
    step = max(1, elements // max(width, 1))
    for start in range(0, rows, step):
        yield slice(start, min(start + step, rows))


def rows_of(matrix: Array, rows: Index) -> Array:
    """Return matrix[rows]. For a long run of consecutive rows, this is a view and not a copy."""
    is_run = len(rows) > 256 and rows[-1] - rows[0] == len(rows) - 1 and (np.diff(rows) == 1).all()
    return matrix[rows[0] : rows[-1] + 1] if is_run else matrix.take(rows, axis=0)


def row_norms(matrix: Array) -> Array:
    norms: Array = np.sqrt(np.einsum("ij,ij->i", matrix, matrix))
    return norms


def sorted_by(labels: Index, count: int) -> Index:
    """Return the positions that sort `labels` stably. All labels must be below `count`."""
    # NumPy sorts small integer types by radix, which takes linear time.
    return np.argsort(labels.astype(np.min_scalar_type(-count)), kind="stable")


def members(labels: Index, count: int) -> list[Index]:
    """Return the positions of each label from 0 to count - 1. Negative labels are left out."""
    order = sorted_by(labels, count)
    borders = np.searchsorted(labels[order], np.arange(count + 1)).tolist()
    return [order[start:stop] for start, stop in itertools.pairwise(borders)]


def repeated_rows(columns: list[Array]) -> tuple[Index, Index] | None:
    """Find duplicate rows, so that the caller can process each distinct row once.

    `columns` holds vectors and matrices of equal length, which are read side by side as one table.
    The result is (first, inverse), such that row j equals row first[inverse[j]]. It is None if
    there are too few rows, or too few duplicates, to be worth the work.

    Rows are matched by a random projection, and every match is then verified. A false match also
    gives None.
    """
    count = len(columns[0])
    if count < 256:
        return None
    parts = [column.reshape(count, -1) for column in columns]
    rng = np.random.default_rng(0)
    weights = [rng.uniform(1, 2, part.shape[1]) for part in parts]

    def keys(rows: slice) -> Array:
        pairs = zip(parts, weights, strict=True)
        return np.asarray(sum(np.einsum("ij,j->i", part[rows], w) for part, w in pairs))

    # A sample of the rows shows cheaply whether duplicates are common.
    sample = keys(slice(None, None, max(1, count // 512)))
    if len(np.unique(sample)) > 0.98 * len(sample):
        return None
    _, first, inverse = np.unique(keys(slice(None)), return_index=True, return_inverse=True)
    for part in parts:
        for block in blocks(count, part.shape[1]):
            if not np.array_equal(part[block], part[first[inverse[block]]]):
                return None
    return first, inverse
