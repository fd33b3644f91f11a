"""Expanding powers of sums into terms, and terms into blocks of columns.

The results are the same as formulaic's, and in the same order. formulaic can take exponential time
to find them. Here the work is proportional to the size of the result, and that size is checked
against a limit.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import TypeVar

from predreg._core.sizes import check_count

T = TypeVar("T")
# A block is a product of factors. Each pair holds the number of a factor and whether its coding is
# reduced, which means that it leaves out one level.
Block = list[tuple[int, bool]]


def check_term_count(count: int) -> None:
    check_count("terms", count, f"The formula expands to {count:,} terms or more")


def power(terms: Sequence[Sequence[T]], exponent: int) -> Iterator[list[T]]:
    """Yield the terms of (t1 + t2 + ...)^exponent, each as a list of its factors.

    These are the products of up to `exponent` distinct terms.
    """
    most = min(exponent, len(terms))
    count = 0
    for size in range(1, most + 1):
        count += math.comb(len(terms), size)
        check_term_count(count)
    chosen = (itertools.combinations(range(len(terms)), size) for size in range(1, most + 1))
    # formulaic lists the full Cartesian product and drops repeats. There, a choice of terms first
    # appears with its first term repeated, so sorting by that form gives the same order.
    for choice in sorted(itertools.chain(*chosen), key=lambda c: c[:1] * (most - len(c)) + c):
        yield [factor for position in choice for factor in terms[position]]


def full_rank_blocks(intercept: bool, terms: list[list[int]], categorical: set[int]) -> list[Block]:
    """Return blocks of columns that span each term, without what earlier terms already span.

    Each term is a list of factor numbers, and `categorical` says which factors have levels.

    A term is split into pieces, one for each subset of its categorical factors, all with reduced
    codings. For example, a:b spans the pieces 1, a, b and a:b. The pieces that earlier terms span
    are dropped, and the rest are merged into as few blocks as possible.
    """
    spanned: set[frozenset[int]] = {frozenset()} if intercept else set()
    blocks = []
    for term in terms:
        blocks += _merged(_new_pieces(term, categorical, spanned), categorical)
    return blocks


def _new_pieces(
    term: list[int], categorical: set[int], spanned: set[frozenset[int]]
) -> list[list[int]]:
    """Return the term's pieces that are not in `spanned`, shortest first, and add them to it."""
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
    """Return the pieces merged into blocks.

    A block B and the product of B with a reduced factor together span the product of B with the
    full factor. That rule is applied until no such pair remains. Where there is a choice, the
    earliest block is merged first.
    """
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
