"""The columns of a design matrix: products of evaluated factors, coded as numbers.

As in patsy and formulaic, a `Factor` is any one expression of a formula, whether it is numeric or
categorical. A `Part` is a factor with a particular coding. A block is a list of parts, and its
columns are all the products of one column from each part. A term such as a:b gives one or more
blocks, unless earlier terms already span it.
"""

import functools
import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from predreg._core.blocks import blocks
from predreg._core.errors import InputError, warn
from predreg._core.sizes import check_size
from predreg._core.types import Array, Index, Mask
from predreg._estimators.sample import Rows
from predreg._formula import expansion, formulaic_guard, syntax
from predreg._formula.expressions import Expressions
from predreg._formula.formulaic_guard import Categories
from predreg._formula.table import Table
from predreg._tables import categories, text
from predreg._tables.categories import Unseen

# A text column with more labels than this, most of them seen once, is probably an identifier.
_MANY_LEVELS = 30
# A factor with at least this many levels is absorbed where possible. It then gets no columns, and
# the estimator subtracts the mean of each level instead.
_ABSORBED_LEVELS = 200


@dataclass(frozen=True)
class Factor:
    """An expression, with its levels if it is categorical."""

    code: str
    levels: list[object] | None

    def values(self, expressions: Expressions, table: Table) -> Array | Index:
        """Return a matrix of numbers, or for a categorical factor the number of each row's level.

        A missing number is NaN, and a missing level is -1.
        """
        if (present := table.present.get(self.code)) is None:
            return self._present_values(expressions, table)
        found: Any = self._present_values(expressions, table.keep(present)) if present.any() else 0
        shape = len(present), *np.shape(found)[1:]
        result: Any = np.full(shape, np.nan if self.levels is None else -1)
        result[present] = found
        return np.asarray(result[:, None] if self.levels is None and result.ndim == 1 else result)

    def _present_values(self, expressions: Expressions, table: Table) -> Array | Index:
        value = expressions.evaluate(self.code, table)
        title = expressions.title(self.code)
        if isinstance(value, Categories) != (self.levels is not None):
            raise InputError(f"{title} gives another kind of values than it did in training.")
        if not isinstance(value, Categories):
            return np.asarray(value.to_numpy(dtype=np.float64))
        assert self.levels is not None
        return categories.level_codes(value.values, self.levels, title, table.index)


@dataclass(frozen=True)
class Part:
    """One factor as it is coded in a block of columns.

    Attributes
    ----------
    factor : its position among the factors
    labels : a name for each of its columns
    coding : the contrasts, with a row for each level and a column for each label. It is None for
        numbers. It is also None for plain indicators, which are those of the last len(labels)
        levels. A boolean factor has no levels: it is either the number 0 or 1, or has a coding with
        a row for False and a row for True.
    """

    factor: int
    labels: list[str]
    coding: Array | None = None


@dataclass(frozen=True)
class Terms:
    """The layout of the design matrix, without the intercept.

    Attributes
    ----------
    factors : the distinct expressions in the terms
    blocks : the parts of each block, in the order of the columns
    absorbed : the position of a block that the matrix leaves out, or None. That block is a single
        factor of many levels.
    """

    factors: list[Factor]
    blocks: list[list[Part]]
    absorbed: int | None = None

    @property
    def codes(self) -> list[str]:
        return [factor.code for factor in self.factors]

    @property
    def labels(self) -> list[str]:
        """The names of the columns, including those of an absorbed factor.

        Within a block, the labels of the first part vary fastest.
        """
        return [
            ":".join(reversed(names))
            for block in self.blocks
            for names in itertools.product(*(part.labels for part in reversed(block)))
        ]

    @functools.cached_property
    def slices(self) -> list[slice]:
        """The columns of the matrix that each block fills."""
        widths = [math.prod(len(part.labels) for part in block) for block in self.blocks]
        if self.absorbed is not None:
            widths[self.absorbed] = 0
        return [slice(*pair) for pair in itertools.pairwise([0, *itertools.accumulate(widths)])]

    @property
    def has_full_indicators(self) -> bool:
        """Whether the columns of some block add up to one."""

        def is_full(part: Part) -> bool:
            if (levels := self.factors[part.factor].levels) is None:
                return part.coding is not None
            return len(part.labels) == len(levels)

        return any(all(map(is_full, block)) for block in self.blocks)

    @classmethod
    def learn(
        cls,
        terms: list[list[str]],
        intercept: bool,
        expressions: Expressions,
        table: Table,
        keep_unused: bool,
        may_absorb: bool = False,
    ) -> "Terms":
        """Return the layout of the matrix, with the levels that the training rows have.

        Each term is a list of the codes of its factors. `keep_unused` keeps declared levels that no
        row has. `may_absorb` allows one factor of many levels to get no columns.
        """
        codes = list(dict.fromkeys(code for term in terms for code in term))
        values = [expressions.learn(code, table.for_code(code)) for code in codes]
        position = {code: i for i, code in enumerate(codes)}
        categorical = {i for i, value in enumerate(values) if isinstance(value, Categories)}
        boolean = {i for i, code in enumerate(codes) if expressions.is_condition(code, values[i])}
        numbered = [[position[code] for code in term] for term in terms]
        layout = expansion.full_rank_blocks(intercept, numbered, categorical | boolean)

        sizes = [
            categories.count_levels(v.values) if isinstance(v, Categories) else v.shape[1]
            for v in values
        ]
        sizes = [2 if i in boolean else size for i, size in enumerate(sizes)]
        absorbed = None
        if categorical:
            widest = max(categorical, key=lambda i: sizes[i])
            uses = [block for block in layout if any(i == widest for i, _ in block)]
            is_plain = uses == [[(widest, True)]] and values[widest].contrasts is None
            # A column with a level for nearly every row is an identifier, and is not absorbed.
            is_many = _ABSORBED_LEVELS <= sizes[widest] <= 0.9 * len(table.index)
            if may_absorb and intercept and is_plain and is_many:
                absorbed = layout.index(uses[0])
            dense = [block for i, block in enumerate(layout) if i != absorbed]
            check_size(
                len(table.index),
                sum(math.prod(sizes[i] - reduced for i, reduced in block) for block in dense),
                f"{expressions.title(codes[widest])} has {sizes[widest]:,} categories; if it is an "
                "identifier, leave it out of the formula. One such factor needs no matrix, but "
                "only as a plain term beside an intercept, for least squares with no ridge; not "
                "for a GLM, scikit-learn, quantiles, a learned shift or full conformal.",
            )
        factors = [
            Factor(code, _levels(value, code, expressions, keep_unused))
            if isinstance(value, Categories)
            else Factor(code, None)
            for code, value in zip(codes, values, strict=True)
        ]

        @functools.cache  # A factor can be in thousands of blocks.
        def part(i: int, reduced: bool) -> Part:
            name = syntax.spelt_out(codes[i], expressions.names)
            levels = factors[i].levels
            value = values[i]
            if i in boolean and not reduced:
                return Part(i, [f"{name}[False]", f"{name}[True]"], np.eye(2))
            if levels is None or not isinstance(value, Categories):
                suffixes = pd.DataFrame(value).columns.tolist()
                return Part(i, [name if each == "" else f"{name}[{each}]" for each in suffixes])
            if value.contrasts is None:
                prefix = "T." if reduced else ""
                kept = levels[1:] if reduced else levels
                return Part(i, [f"{name}[{prefix}{each}]" for each in kept])
            check_size(len(levels), len(levels), f"Those are the contrasts of {name!r}.")
            try:
                matrix, suffixes = formulaic_guard.coding(value.contrasts, levels, reduced)
            except Exception as error:  # The caller's own contrasts may raise anything.
                raise InputError(f"The contrasts of {name!r} cannot be used. {error}") from error
            return Part(i, [name + suffix for suffix in suffixes], matrix)

        return cls(factors, [[part(*each) for each in block] for block in layout], absorbed)

    def evaluate(self, expressions: Expressions, table: Table) -> list[Array | Index]:
        """Return the values of each factor, as `Factor.values` gives them."""
        if not len(table.index):
            return [np.empty(0, dtype=np.intp) for _ in self.factors]
        return [factor.values(expressions, table) for factor in self.factors]

    def rows(
        self, values: list[Array | Index], offsets: list[Array], n: int, weight: Array | None = None
    ) -> Rows:
        """Return the arrays that estimators see for n rows, from the `values` of the factors."""
        absorbed = None if self.absorbed is None else self.blocks[self.absorbed][0].factor
        return Rows(
            self.matrix(values, n),
            offset=np.sum(offsets, axis=0) if offsets else None,
            level=None if absorbed is None else np.asarray(values[absorbed], dtype=np.intp),
            level_codes=self.level_codes(values),
            weight=weight,
        )

    def level_codes(self, values: list[Array | Index]) -> Index | None:
        """Return a column of level numbers for each categorical factor, if there is any."""
        pairs = zip(self.factors, values, strict=True)
        codes = [own for factor, own in pairs if factor.levels is not None]
        return np.array(codes, dtype=np.intp).T if codes else None

    def matrix(self, values: list[Array | Index], n: int) -> Array:
        """Return the design matrix of n rows, from the `values` that `evaluate` gave."""
        slices = self.slices
        width = slices[-1].stop if slices else 0
        if width > len(self.factors):
            check_size(n, width, "Work on fewer rows at a time, or with fewer columns.")
        X = np.empty((n, width))
        filled = [
            pair
            for i, pair in enumerate(zip(self.blocks, slices, strict=True))
            if i != self.absorbed
        ]
        parts = {id(part): part for block, _ in filled for part in block}
        # Fill a batch of rows at a time, to keep the temporary arrays small. A part that is shared
        # by several blocks is coded only once for each batch.
        for rows in blocks(n, width, max(2**18, 256 * width)):
            coded = {
                key: self.coded(part, values[part.factor][rows]) for key, part in parts.items()
            }
            for block, columns in filled:
                product, *others = (coded[id(part)] for part in block)
                for other in others:
                    product = (other[:, :, None] * product[:, None, :]).reshape(len(other), -1)
                X[rows, columns] = product
        return X

    @property
    def absorbed_factor(self) -> Factor | None:
        return None if self.absorbed is None else self.factors[self.blocks[self.absorbed][0].factor]

    def unseen(self, expressions: Expressions, table: Table, unseen: Unseen) -> Mask:
        """Return a mask of the rows with a level that training lacked, and note it in `unseen`."""
        result = np.zeros(len(table.index), dtype=bool)
        for factor in self.factors:
            if factor.levels is not None and len((own := table.for_code(factor.code)).index):
                labels = expressions.evaluate(factor.code, own).values
                found = unseen.among(labels, factor.levels, expressions.title(factor.code))
                result[table.present.get(factor.code, slice(None))] |= found
        return result

    def unseen_gaps(self, expressions: Expressions, table: Table) -> Mask:
        """Return the rows in which a term turns a gap into a level that training lacks."""
        result = np.zeros(len(table.index), dtype=bool)
        for factor in self.factors:
            if factor.levels is None or factor.code in expressions.names:
                continue
            present = table.present.get(factor.code, True)
            rows = expressions.rows_with_gaps(factor.code, table) & present
            if rows.any():
                labels = expressions.evaluate(factor.code, table.keep(rows)).values
                result[rows] |= Unseen().among(labels, factor.levels, "")
        return result

    def coded(self, part: Part, values: Array | Index) -> Array:
        """Return the columns of one part, from its factor's values. Missing values give NaN."""
        if (levels := self.factors[part.factor].levels) is None:
            numbers = np.asarray(values, dtype=np.float64)
            if part.coding is not None:
                return np.hstack([1 - numbers, numbers]) @ part.coding
            shape = len(numbers), len(part.labels)
            return numbers if numbers.shape == shape else np.broadcast_to(numbers, shape)
        if part.coding is not None:
            coded = part.coding[values.astype(np.intp)]
        else:
            indicated = np.arange(len(levels) - len(part.labels), len(levels))
            coded = np.asarray(values[:, None] == indicated, dtype=np.float64)
        coded[values < 0] = np.nan
        return coded


def _levels(
    value: Categories, code: str, expressions: Expressions, keep_unused: bool
) -> list[object]:
    """Return the levels of a factor in training.

    Unless they were declared, they are checked for misspellings and for being an identifier.
    """
    title = expressions.title(code)
    levels = categories.find_levels(value.values, value.levels, keep_unused)
    if not levels:
        raise InputError(
            f"{title} has no categories yet. Declare them, with a pandas Categorical or with "
            "C(column, levels=[...])."
        )
    if value.levels is None and not categories.is_declared(value.values):
        text.refuse_misspelt(levels, title)
        if code in expressions.names and len(levels) > max(_MANY_LEVELS, len(value.values) / 2):
            warn(
                f"{title} has {len(levels)} categories in {len(value.values)} rows, such as "
                f"{levels[0]!r}. If it is an identifier, or numbers that were read as text, leave "
                "it out or convert it. To keep it as it is, wrap it in C()."
            )
    return levels
