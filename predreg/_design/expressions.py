"""Python expressions over the columns of a table, evaluated alike in training and afterwards."""

import ast
import copy
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from predreg._core.errors import InputError, InputTypeError, PredregError
from predreg._core.types import Array, Mask
from predreg._design import columns, formulaic_guard, frames, scope, syntax, text
from predreg._design.formulaic_guard import Categories


@dataclass(frozen=True)
class Table:
    """Columns by alias, numbered from 0, and the labels of their rows."""

    values: dict[str, pd.Series]
    index: pd.Index

    def take(self, rows: Any) -> "Table":
        taken = {
            alias: each.iloc[rows].reset_index(drop=True) for alias, each in self.values.items()
        }
        return Table(taken, self.index[rows])

    def keep(self, mask: Mask) -> "Table":
        return self if mask.all() else self.take(np.flatnonzero(mask))


@dataclass(frozen=True)
class Expressions:
    """What rewritten code needs in order to run.

    Attributes
    ----------
    names, kinds : for each alias, the column and the kind of values that it had in training
    captured : the caller's variables and functions
    state : what transforms such as poly() learned in training
    """

    names: dict[str, Hashable]
    kinds: dict[str, str]
    captured: dict[str, Any]
    state: dict[str, Any]

    @classmethod
    def of(cls, resolver: syntax.Resolver, codes: Iterable[str]) -> "Expressions":
        used = dict.fromkeys(alias for code in codes for alias in syntax.aliases_in(code))
        names, kinds = {alias: resolver.names[alias] for alias in used}, {}
        for alias, name in names.items():
            values = frames.column(resolver.frame, name, "data")
            kind = columns.kind_of(values, f"Column {name!r}")
            if kind == "text" and not syntax.is_raw(alias):
                text.refuse_disguised(values, f"Column {name!r}")
            kinds[alias] = "number" if kind == "empty" else kind
        return cls(names, kinds, dict(resolver.captured), {})

    def wanted(self, codes: Iterable[str]) -> dict[str, Hashable]:
        return {alias: self.names[alias] for code in codes for alias in syntax.aliases_in(code)}

    def read(
        self, frame: pd.DataFrame, codes: Iterable[str], argument: str
    ) -> tuple[Table, dict[str, Mask]]:
        """The columns that `codes` use, and where each is missing."""
        values, missing = {}, {}
        for alias, name in self.wanted(codes).items():
            found, title = frames.column(frame, name, argument), f"Column {name!r}"
            kind, raw = self.kinds[alias], syntax.is_raw(alias)
            # Inside C() a change of container is harmless, since labels are matched one by one.
            if not (raw and columns.kind_of(found, title) == "category"):
                columns.check_same_kind(found, title, kind)
            if kind == "number" and not raw:
                # Floats throughout: integers would overflow, and booleans would not add up.
                found = pd.Series(columns.as_numbers(found, title, ""), copy=False)
            elif kind == "number" and found.dtype.kind == "f":
                columns.as_numbers(found, title, "")
            elif found.dtype == object:
                found = found.infer_objects()
            values[alias] = found.reset_index(drop=True)
            is_text = kind in ("text", "category")
            missing[title] = text.blank(found) if is_text else found.isna().to_numpy()
        return Table(values, frame.index), missing

    def title(self, code: str) -> str:
        if code in self.names:
            return f"Column {self.names[code]!r}"
        return f"The term {syntax.spelt_out(code, self.names)!r}"

    def learn(self, code: str, table: Table, by_row: bool = True) -> Categories | pd.DataFrame:
        """Evaluate on the training rows. With `by_row`, refuse code that mixes rows."""
        value = self._run(code, table, self.state)
        if by_row and code not in table.values and len(table.index) > 1:
            for rows in ([0], [len(table.index) // 2, len(table.index) - 1]):
                if not self._repeats(code, value, table, rows):
                    raise InputError(
                        f"{self.title(code)} depends on other rows than its own, so it would mean "
                        "something else on new data. Use center() or scale(), which remember the "
                        "training rows, or make it a column of the data."
                    )
        return value

    def _repeats(self, code: str, value: Any, table: Table, rows: list[int]) -> bool:
        try:
            again = self.evaluate(code, table.take(rows))
        except PredregError:
            return False
        if isinstance(value, Categories):
            return isinstance(again, Categories) and (
                list(map(str, again.values)) == list(map(str, value.values.iloc[rows]))
            )
        whole = value.to_numpy()
        return not isinstance(again, Categories) and bool(
            again.shape[1] == whole.shape[1]
            and np.allclose(again, whole[rows], rtol=1e-9, atol=1e-12 * np.abs(whole).max())
        )

    def evaluate(self, code: str, table: Table) -> Categories | pd.DataFrame:
        """Categories in a Series, or finite numbers in a frame."""
        state = copy.copy(self.state)
        value = self._run(code, table, state)
        if len(state) != len(self.state):
            raise InputError(f"{self.title(code)} has lost what it learned. Fit the model again.")
        return value

    def numbers(self, value: Categories | pd.DataFrame, code: str, role: str) -> Array:
        """An evaluated expression that has to be one column of numbers."""
        if isinstance(value, Categories):
            remedy = f"It is the {role}; code it as numbers, such as 0 and 1."
            return columns.as_numbers(value.values.astype("category"), self.title(code), remedy)
        if value.shape[1] != 1:
            raise InputError(f"{self.title(code)} is the {role}, so it must be a single column.")
        return np.array(value.to_numpy()[:, 0])

    def _run(self, code: str, table: Table, state: dict[str, Any]) -> Categories | pd.DataFrame:
        title = self.title(code)
        if code in table.values:
            value = table.values[code]
            if self.kinds[code] == "number":
                return value.to_frame("")
            if self.kinds[code] == "category":
                value = value.astype("category")
        else:
            names = {**scope.thawed(self.captured), **table.values}
            try:
                value = formulaic_guard.evaluate(_with_counted_conditions(code), names, state)
            except Exception as error:
                cause = syntax.spelt_out(f"{type(error).__name__}: {error}", self.names)
                raise InputError(f"{title} cannot be evaluated. {cause}") from error
        inner = value.values if isinstance(value, Categories) else value
        if np.ndim(inner) not in (1, 2) or len(inner) != len(table.index):
            raise InputTypeError(
                f"{title} must give one value for each row, but gave a {type(inner).__name__} of "
                f"shape {np.shape(inner)}. Is the name of a column misspelt?"
            )
        if isinstance(value, Categories):
            return value._replace(values=pd.Series(inner).reset_index(drop=True))
        frame = pd.DataFrame(value) if np.ndim(value) == 2 else pd.Series(value).to_frame("")
        first = frame.iloc[:, 0]
        if frame.shape[1] == 1 and columns.kind_of(first, title) in ("text", "category"):
            return Categories(first.reset_index(drop=True))
        return _finite(frame.set_axis(table.index), title)


def _finite(frame: pd.DataFrame, title: str) -> pd.DataFrame:
    numbers = {}
    for name, values in frame.items():
        numbers[name] = columns.as_numbers(values, title, "")
        if (undefined := np.isnan(numbers[name])).any():
            row = columns.label(frame.index, undefined.argmax())
            raise InputError(
                f"{title} is undefined (NaN) in row {row}, although no value is missing there. "
                "Drop that row, or change the transform."
            )
    return pd.DataFrame(numbers)


class _CountConditions(ast.NodeTransformer):
    """In R (a > 0) + (b > 0) counts, where NumPy would take the logical or."""

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, ast.Add | ast.Sub) and isinstance(node.left, ast.Compare):
            node.left = ast.BinOp(ast.Constant(1.0), ast.Mult(), node.left)
        return node


def _with_counted_conditions(code: str) -> str:
    return ast.unparse(_CountConditions().visit(ast.parse(code.strip(), mode="eval")))
