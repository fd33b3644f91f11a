"""Python expressions over the columns of a table, evaluated alike in training and afterwards.

The coverage guarantee needs the same function to be applied to training rows and to new rows. So
`Expressions` records the kind of each column, the user's variables and what each transform learned.
It also refuses predictors such as x - x.mean(), whose value depends on other rows.

A missing value, or gap, normally makes its row incomplete. But code such as x.fillna(0) deals with
gaps itself. Such code "sees" the gaps, and a row is then incomplete only if the result is missing.
"""

import copy
import functools
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from predreg._core.errors import InputError, InputTypeError
from predreg._core.sizes import SizeError
from predreg._core.types import Array, Mask
from predreg._formula import evaluation, formulaic_guard, gaps, row_independence, scope, syntax
from predreg._formula.formulaic_guard import Categories
from predreg._formula.table import (
    WHOLE_KINDS,
    Table,
    fits_kind,
    read_column,
    training_kind,
    with_gaps,
)
from predreg._tables import columns, frames

# This suffix of a kind marks a column whose gaps are handed to the code.
_OR_MISSING = " or missing"
# A missing value that has been converted to text reads as one of these, in lower case.
_SPELT_GAPS = ["nan", "<na>", "nat"]


@dataclass(frozen=True)
class Expressions:
    """Everything that code with aliases needs in order to run.

    Attributes
    ----------
    names : the name of the column that each alias stands for
    kinds : what each alias held in training: "number", "integer", "boolean", "text", "category" or
        "date". The kind is followed by " or missing" if all code that uses the column sees its
        gaps.
    captured : the user's variables and functions that the code uses
    state : what transforms such as poly() learned in training
    """

    names: dict[str, Hashable]
    kinds: dict[str, str]
    captured: dict[str, Any]
    state: dict[str, Any]

    @classmethod
    def of(cls, resolver: syntax.Resolver, codes: Iterable[str]) -> "Expressions":
        """Return the record for these `codes`, which `resolver` has rewritten.

        The kinds of the columns are found here. The transforms learn later, in `learn`.
        """
        codes = list(codes)
        names = {a: resolver.names[a] for code in codes for a in syntax.aliases_in(code)}
        expressions = cls(names, {}, dict(resolver.captured), {})
        needed_complete = {alias for code in codes for alias in expressions._needs_complete(code)}
        learning = (code for code in codes if gaps.has_transform(code, expressions.scope()))
        learned = {alias for code in learning for alias in syntax.aliases_in(code)}
        for alias, name in names.items():
            values = frames.column(resolver.frame, name, "data")
            kind = training_kind(values, f"Column {name!r}", syntax.is_raw(alias))
            if alias not in needed_complete:
                # `_compute` would evaluate the rows with gaps separately, in floats. A transform
                # must learn from all rows at once, so the whole column is taken as floats.
                if kind == "integer" and alias in learned and values.hasnans:
                    kind = "number"
                kind += _OR_MISSING
            expressions.kinds[alias] = kind
        return expressions

    def scope(self) -> dict[str, Any]:
        """Return the functions and variables that code can use, by name."""
        return {**formulaic_guard.functions(), **scope.thawed(self.captured)}

    def wanted(self, codes: Iterable[str]) -> dict[str, Hashable]:
        """Return the names of the columns that `codes` use, by alias."""
        return {alias: self.names[alias] for code in codes for alias in syntax.aliases_in(code)}

    def read(
        self, frame: pd.DataFrame, codes: Iterable[str], argument: str
    ) -> tuple[Table, dict[str, Mask]]:
        """Return the columns that `codes` use, and masks of the rows that lack a value.

        There is a mask for each column, under its title. Where code sees the gaps of a column, the
        mask is that of the code's result instead. `argument` is what an error message calls the
        frame.
        """
        codes = list(codes)
        values = {}
        missing = {}
        seen_gaps = {}
        for alias, name in self.wanted(codes).items():
            title = f"Column {name!r}"
            kind = self.kind(alias)
            column = frames.column(frame, name, argument)
            values[alias], absent = read_column(column, title, kind, syntax.is_raw(alias))
            if self._sees_gaps(alias):
                values[alias] = with_gaps(values[alias], absent, kind)
                seen_gaps[alias] = absent
            else:
                missing[title] = absent
        table = Table(values, frame.index)
        if not any(absent.any() for absent in seen_gaps.values()):
            return table, missing
        usable = ~np.any([np.zeros(len(frame), dtype=bool), *missing.values()], axis=0)
        for code in codes:
            seen = [seen_gaps[alias] for alias in syntax.aliases_in(code) if alias in seen_gaps]
            if (has_gaps := usable & np.any(seen, axis=0)).any():
                missing[self.title(code)] = has_gaps & self._unfilled(code, table, usable, seen)
        return table, missing

    @property
    def sees_any_gaps(self) -> bool:
        return any(map(self._sees_gaps, self.kinds))

    def rows_with_gaps(self, code: str, table: Table) -> Mask:
        """Return the rows in which the code is given a missing value."""
        seen = [table.values[a].isna() for a in syntax.aliases_in(code) if self._sees_gaps(a)]
        return np.asarray(np.any([np.zeros(len(table.index), dtype=bool), *seen], axis=0))

    def title(self, code: str) -> str:
        """Return what a message calls the code, with the user's own column names."""
        if code in self.names:
            return f"Column {self.names[code]!r}"
        return f"The term {syntax.spelt_out(code, self.names)!r}"

    def learn(self, code: str, table: Table, by_row: bool = True) -> Categories | pd.DataFrame:
        """Return the value of the code on the training rows, and let its transforms learn.

        With `by_row`, code whose value depends on other rows is an error.
        """
        if code in self.names:
            return self._column(code, table)
        value = self._with_complete_rows_apart(code, table, self._compute(code, table, self.state))
        if by_row:
            self._refuse_mixing(code, table, value)
        value = self._checked(code, table, value)
        if any(map(self._sees_gaps, syntax.aliases_in(code))) and _holds_nan(self.state):
            raise InputError(
                f"{self.title(code)} applies a transform to missing values. Fill them in first, "
                "as in center(x.fillna(0))."
            )
        return value

    def evaluate(self, code: str, table: Table, check: bool = False) -> Categories | pd.DataFrame:
        """Return the value of the code, using what its transforms learned in training.

        The value is `Categories` or a frame of finite numbers. A computed condition stays boolean.
        With `check`, code whose value depends on other rows is an error.
        """
        if code in self.names:
            return self._column(code, table)
        value = self._recompute(code, table)
        if check:
            self._refuse_mixing(code, table, value)
        return self._checked(code, table, value)

    def is_condition(self, code: str, value: Categories | pd.DataFrame) -> bool:
        """Return whether `value`, the value of the code, stands for one column of booleans."""
        if code in self.names:
            return self.kinds[code] == "boolean"
        return not isinstance(value, Categories) and _is_condition(value)

    def numbers(self, value: Categories | pd.DataFrame, code: str, role: str) -> Array:
        """Return `value`, the value of the code, as a vector. It must be one column of numbers.

        `role` says what the code is for, such as "response", in an error message.
        """
        if isinstance(value, Categories):
            remedy = f"It is the {role}; code it as numbers, such as 0 and 1."
            return columns.as_numbers(value.values.astype("category"), self.title(code), remedy)
        if value.shape[1] != 1:
            raise InputError(f"{self.title(code)} is the {role}, so it must be a single column.")
        return np.array(value.to_numpy()[:, 0], dtype=np.float64)

    def kind(self, alias: str) -> str:
        """Return what the column held in training, whether or not code sees its gaps."""
        return self.kinds[alias].removesuffix(_OR_MISSING)

    def may_hold_integers(self, aliases: Iterable[str]) -> bool:
        """Return whether arithmetic on these columns has to be guarded against overflow."""
        return any(self.kinds[alias] in WHOLE_KINDS or self._sees_gaps(alias) for alias in aliases)

    def _sees_gaps(self, alias: str) -> bool:
        return self.kinds[alias].endswith(_OR_MISSING)

    def _needs_complete(self, code: str) -> set[str]:
        """Return the aliases whose missing values the code does not deal with itself."""
        if code in self.names:
            return {code}
        try:
            return set(syntax.aliases_in(code)) - gaps.asked_about(code, self.scope())
        except SyntaxError as error:
            raise self._failure(code, error) from error

    def _unfilled(self, code: str, table: Table, usable: Mask, absent: list[Mask]) -> Mask:
        """Return the usable rows in which code that sees gaps gives a missing value or fails.

        `absent` has a mask of the gaps for each column whose gaps the code sees.
        """
        plain = gaps.without_transforms(code, self.scope())
        unfilled = np.zeros(len(usable), dtype=bool)

        def evaluate(rows: Mask) -> bool:
            try:
                value = self._compute(plain, table.keep(rows), {})
            except InputError:
                return False
            unfilled[rows] = _as_frame(value).isna().any(axis=1)
            if isinstance(value, Categories):  # Conversion to text turns a gap into "nan".
                unfilled[rows] |= value.values.astype(str).str.lower().isin(_SPELT_GAPS).to_numpy()
            return True

        if not evaluate(usable):
            # The code may fill one column and fail on another, so try each pattern of gaps alone.
            patterns, pattern_of = np.unique(np.transpose(absent), axis=0, return_inverse=True)
            for number in np.flatnonzero(patterns.any(axis=1)):
                rows = usable & (pattern_of.ravel() == number)
                if rows.any() and not evaluate(rows):
                    unfilled[rows] = True
        return unfilled

    def _refuse_mixing(self, code: str, table: Table, value: Categories | pd.DataFrame) -> None:
        """Refuse code whose value in one row depends on other rows."""

        def compute(rows: Table) -> pd.DataFrame:
            return _as_frame(self._recompute(code, rows))

        may_be_missing = set(filter(self._sees_gaps, syntax.aliases_in(code)))
        found = _as_frame(value)
        if row_independence.mixes_rows(code, self.scope(), table, found, compute, may_be_missing):
            remedy = (
                "Write the column itself, or C(column), which remembers the training categories."
                if "get_dummies" in code
                else "Use center() or scale(), which remember the training rows; or work out the "
                "constant beforehand; or make it a column of the data."
            )
            raise InputError(
                f"{self.title(code)} depends on other rows than its own, so it would mean "
                f"something else on new data. {remedy}"
            )

    def _column(self, alias: str, table: Table) -> Categories | pd.DataFrame:
        """Return the value of code that is just one column, which needs no evaluation."""
        values = table.values[alias]
        kind = self.kinds[alias]
        if kind == "number" or kind in WHOLE_KINDS:
            return _unnamed_column(values.to_numpy(dtype=np.float64))
        try:
            values = values.astype("category") if kind == "category" else values
        except OverflowError as error:  # pandas 2 tries each whole number as a float.
            raise InputError(f"{self.title(alias)} has a number that is too large.") from error
        if columns.kind_of(values, self.title(alias)) in ("text", "category"):
            return Categories(values)
        return self._checked(alias, table, self._shaped(alias, table, values))

    def _recompute(self, code: str, table: Table) -> Categories | pd.DataFrame:
        """Compute the code, and check that no transform had to learn from these rows."""
        state = copy.copy(self.state)
        value = self._compute(code, table, state)
        if len(state) != len(self.state):
            raise InputError(f"{self.title(code)} has lost what it learned. Fit the model again.")
        return self._with_complete_rows_apart(code, table, value)

    def _with_complete_rows_apart(
        self, code: str, table: Table, value: Categories | pd.DataFrame
    ) -> Categories | pd.DataFrame:
        """Return the value, with the numbers of the complete rows computed from those rows alone.

        A gap must not change another row. It could: np.vectorize gives every result the type of
        the first, so an integer that stands in for a gap would truncate all the others.
        """
        if isinstance(value, Categories) or not any(map(self._sees_gaps, syntax.aliases_in(code))):
            return value
        is_complete = ~self.rows_with_gaps(code, table)
        if is_complete.all() or not is_complete.any():
            return value
        apart = self._recompute(code, table.keep(is_complete))
        if isinstance(apart, Categories) or not apart.columns.equals(value.columns):
            return value
        return _interleaved([apart, value[~is_complete]], is_complete)

    def _compute(self, code: str, table: Table, state: dict[str, Any]) -> Categories | pd.DataFrame:
        """Return the value of the code for each row. It may still be missing or infinite."""
        values = {alias: table.values[alias] for alias in syntax.aliases_in(code)}
        for alias, column in values.items():
            kind = self.kind(alias)
            if kind not in WHOLE_KINDS:
                continue
            if (fits := fits_kind(column, kind)).all():
                values[alias] = column.astype(WHOLE_KINDS[kind])
            elif fits.any() and column.dtype != "boolean":
                # A fraction in one row must not turn the integers of the others into floats.
                parts = [self._compute(code, table.keep(rows), state) for rows in (fits, ~fits)]
                return _interleaved(parts, fits)
        guard_integers = self.may_hold_integers(values)
        try:
            tree = evaluation.parse(code)
            value = evaluation.run(tree, self.scope(), values, state, guard_integers)
        except SizeError as error:
            raise SizeError(f"{self.title(code)} is too large. {error}") from None
        except Exception as error:
            raise self._failure(code, error) from error
        return self._shaped(code, table, value)

    def _failure(self, code: str, error: Exception) -> InputError:
        cause = syntax.spelt_out(f"{type(error).__name__}: {error}", self.names)
        return InputError(f"{self.title(code)} cannot be evaluated. {cause}")

    def _shaped(self, code: str, table: Table, value: Any) -> Categories | pd.DataFrame:
        """Return a raw result as `Categories` or a frame, if it has a value for each row.

        A single column of numbers gets the name "".
        """
        title = self.title(code)
        inner = value.values if isinstance(value, Categories) else value
        dimensions = (1,) if isinstance(value, Categories) else (1, 2)
        if np.ndim(inner) not in dimensions or len(inner) != len(table.index):
            raise InputTypeError(
                f"{title} must give one value for each row, but gave a {type(inner).__name__} of "
                f"shape {np.shape(inner)}. Is the name of a column misspelt?"
            )
        if isinstance(value, Categories):
            return value._replace(values=pd.Series(inner).reset_index(drop=True))
        if type(value) is pd.Series and value.dtype == np.float64:
            return _unnamed_column(value.to_numpy())
        frame = pd.DataFrame(value) if np.ndim(value) == 2 else pd.Series(value).to_frame("")
        if not frame.shape[1]:
            raise InputError(f"{title} gives no columns. For categories, write C(column).")
        first = frame.iloc[:, 0]
        if frame.shape[1] == 1 and columns.kind_of(first, title) in ("text", "category"):
            return Categories(first.reset_index(drop=True))
        return frame

    def _checked(
        self, code: str, table: Table, value: Categories | pd.DataFrame
    ) -> Categories | pd.DataFrame:
        """Return the value, after checking that any numbers in it are finite."""
        if isinstance(value, Categories):
            return value
        if value.shape[1] == 1 and _are_plain_floats(floats := value.to_numpy()):
            return pd.DataFrame(floats, columns=value.columns)
        numbers = _finite(value.set_axis(table.index), self.title(code))
        return numbers.astype(bool) if _is_condition(value) else numbers


@functools.cache
def _no_name() -> pd.Index:
    """Return the name of a single column of numbers. It takes longer to make than a small frame."""
    return pd.Index([""])


def _unnamed_column(numbers: Array) -> pd.DataFrame:
    return pd.DataFrame(numbers[:, None], columns=_no_name(), copy=False)


def _are_plain_floats(values: Any) -> bool:
    """Return whether these are floats that `_finite` would accept as they are."""
    is_float = values.dtype == np.float64
    return bool(is_float and np.abs(values).max(initial=0) <= columns.LARGEST_NUMBER)


def _as_frame(value: Categories | pd.DataFrame) -> pd.DataFrame:
    return value.values.to_frame("") if isinstance(value, Categories) else value


def _is_condition(frame: pd.DataFrame) -> bool:
    return list(frame.columns) == [""] and pd.api.types.infer_dtype(frame[""]) == "boolean"


def _interleaved(parts: list[Any], in_first: Mask) -> Categories | pd.DataFrame:
    """Return the values of two sets of rows, joined in the original order of the rows.

    `parts` holds the value for the rows that `in_first` marks, and then that for the others.
    """
    origin = np.concatenate([np.flatnonzero(in_first), np.flatnonzero(~in_first)])
    joined = pd.concat(map(_as_frame, parts)).iloc[np.argsort(origin)].reset_index(drop=True)
    return parts[0]._replace(values=joined[""]) if isinstance(parts[0], Categories) else joined


def _holds_nan(state: Any) -> bool:
    """Return whether a transform has learned a NaN, as center() does from missing values."""
    if isinstance(state, dict):
        return any(map(_holds_nan, state.values()))
    return state is not None and bool(np.any(pd.isna(state)))


def _finite(frame: pd.DataFrame, title: str) -> pd.DataFrame:
    """Return the frame as floats. NaN and infinite values are errors."""
    numbers = {}
    for name, values in frame.items():
        numbers[name] = columns.as_numbers(values, title, "")
        if (undefined := np.isnan(numbers[name])).any():
            row = columns.row_at(frame.index, undefined.argmax())
            raise InputError(
                f"{title} is undefined (NaN) in " + row + ", although no value is missing there. "
                "Drop that row, or change the transform."
            )
    return pd.DataFrame(numbers)
