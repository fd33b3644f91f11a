"""Expanding powers of sums into terms, and terms into blocks of columns.

The results are those of formulaic, in its order. But the work here is in proportion to the size of
the result, and that size is checked first.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import TypeVar

from predreg._core.sizes import check_count

T = TypeVar("T")
# A product of factors: for each, its number and whether its coding leaves out one level.
Block = list[tuple[int, bool]]


def check_term_count(count: int) -> None:
    check_count("terms", count, f"The formula expands to {count:,} terms or more")


def power(terms: Sequence[Sequence[T]], exponent: int) -> Iterator[list[T]]:
    """The factors of each product of up to `exponent` of the terms."""
    most = min(exponent, len(terms))
    count = 0
    for size in range(1, most + 1):
        count += math.comb(len(terms), size)
        check_term_count(count)
    chosen = (itertools.combinations(range(len(terms)), size) for size in range(1, most + 1))
    # In the full product, a choice of terms first appears with its first term repeated.
    for choice in sorted(itertools.chain(*chosen), key=lambda c: c[:1] * (most - len(c)) + c):
        yield [factor for position in choice for factor in terms[position]]


def full_rank_blocks(intercept: bool, terms: list[list[int]], categorical: set[int]) -> list[Block]:
    """The blocks of columns that span each term, with no column that earlier terms span.

    A term spans one piece for each subset of its categorical factors, all with reduced codings.
    The pieces that are new are then merged into as few blocks as can be.
    """
    spanned: set[frozenset[int]] = {frozenset()} if intercept else set()
    blocks = []
    for term in terms:
        blocks += _merged(_new_pieces(term, categorical, spanned), categorical)
    return blocks


def _new_pieces(
    term: list[int], categorical: set[int], spanned: set[frozenset[int]]
) -> list[list[int]]:
    """The term's pieces that are not in `spanned`, the shortest first. They are added to it."""
    if categorical.isdisjoint(term):
        spanned.add(frozenset(term))
        return [term]
    pieces = []
    waiting = [frozenset(term)]
    while waiting:
        # Whatever lies within a spanned piece is spanned too, so the search can stop there.
        if (piece := waiting.pop()) not in spanned:
            spanned.add(piece)
            check_term_count(len(spanned))
            pieces.append(piece)
            waiting += [piece - {factor} for factor in piece & categorical]
    pieces.sort(key=lambda piece: (len(piece), [factor not in piece for factor in term]))
    return [[factor for factor in term if factor in piece] for piece in pieces]


def _merged(pieces: list[list[int]], categorical: set[int]) -> list[Block]:
    """A block and its product with a reduced factor make its product with the full factor."""
    blocks: dict[frozenset[tuple[int, bool]], tuple[int, Block]] = {}
    for age, piece in enumerate(pieces):
        block = [(factor, factor in categorical) for factor in piece]
        while True:
            shorter = {frozenset(block) - {part}: part[0] for part in block if part[1]}
            if not (partners := shorter.keys() & blocks.keys()):
                break
            oldest = min(partners, key=blocks.__getitem__)
            del blocks[oldest]
            block = [(factor, reduced and factor != shorter[oldest]) for factor, reduced in block]
        blocks[frozenset(block)] = age, block
    return [block for _, block in blocks.values()]
