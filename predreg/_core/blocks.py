"""Working through large arrays in pieces, so that memory never grows as m × n."""

import itertools
from collections.abc import Iterator

import numpy as np

from predreg._core.types import Array, Index

# Elements in one piece of work. At 1 MiB a piece and its temporaries stay in the cache.
BLOCK = 2**17
# More new rows than this at once would leave the cache, and gain nothing.
CACHED_ROWS = 2**15


def blocks(rows: int, width: int, elements: int = BLOCK) -> Iterator[slice]:
    """Slices of range(rows) that hold about `elements` numbers at `width` numbers a row."""
    step = max(1, elements // max(width, 1))
    for start in range(0, rows, step):
        yield slice(start, min(start + step, rows))


def rows_of(matrix: Array, rows: Index) -> Array:
    """matrix[rows], without a copy if they are a run."""
    is_run = len(rows) > 256 and rows[-1] - rows[0] == len(rows) - 1 and (np.diff(rows) == 1).all()
    return matrix[rows[0] : rows[-1] + 1] if is_run else matrix.take(rows, axis=0)


def row_norms(matrix: Array) -> Array:
    norms: Array = np.sqrt(np.einsum("ij,ij->i", matrix, matrix))
    return norms


def sorted_by(labels: Index, count: int) -> Index:
    """Positions in order of their labels, which are below `count`."""
    # Small integers are sorted by radix, in linear time.
    return np.argsort(labels.astype(np.min_scalar_type(-count)), kind="stable")


def members(labels: Index, count: int) -> list[Index]:
    """For each label from 0 to count - 1, the positions that have it. Negative labels are none."""
    order = sorted_by(labels, count)
    edges = np.searchsorted(labels[order], np.arange(count + 1)).tolist()
    return [order[start:stop] for start, stop in itertools.pairwise(edges)]


def repeated_rows(columns: list[Array]) -> tuple[Index, Index] | None:
    """(first, inverse) with row j equal to row first[inverse[j]], or None if few rows repeat.

    `columns` are vectors and matrices of equal length, read side by side. Rows are matched by a
    random projection, and every match is then verified.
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

    sample = keys(slice(None, None, max(1, count // 512)))
    if len(np.unique(sample)) > 0.98 * len(sample):
        return None
    _, first, inverse = np.unique(keys(slice(None)), return_index=True, return_inverse=True)
    for part in parts:
        for block in blocks(count, part.shape[1]):
            if not np.array_equal(part[block], part[first[inverse[block]]]):
                return None
    return first, inverse
