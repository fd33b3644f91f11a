"""Resolving the names in a formula, and turning R's spellings into Python's.

Each column is replaced by an alias that holds its position in the table. The column at position 3
becomes _c3_. Inside C() it becomes _r3_, and is then "raw": its values are taken as labels, with no
conversion to floats and no check for numbers that were read as text.
"""

import builtins
import functools
import keyword
import re
from collections.abc import Hashable, Mapping
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from predreg._core.errors import InputError
from predreg._formula import formulaic_guard, scope
from predreg._tables.columns import per_row
from predreg._tables.frames import missing_column, near_miss

# Names may contain combining accents, which \w does not match.
_LETTERS = r"[\w\u0300-\u036f]"
# A token is a column quoted by Q() or backticks, a literal, a dotted name, or one of ( ) ^ ~.
_TOKEN = re.compile(
    rf"""Q\(\s*(?:'(?P<single>[^']*)'|"(?P<double>[^"]*)")\s*\)|`(?P<ticked>[^`]*)`
    |(?P<literal>'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|%in%)
    |(?<![\w.])(?P<name>[^\W\d]{_LETTERS}*(?:\.{_LETTERS}+)*)
    |(?P<mark>[()^~])""",
    re.VERBOSE,
)
_ALIAS = re.compile(r"\b_[cr](\d+)_\b")
# This finds the variables that a lambda or a comprehension binds.
_BOUND = re.compile(r"\blambda\s([\w\s,]*):|\bfor\s([\w\s,]*?)\sin\b")
_WORD = re.compile(r"[\w.]+|\{")
_ATTRIBUTE = re.compile(r"\.[\w.]+")
_BRACKET_OR_TEXT = re.compile(r"""[()\[\]{}]|'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\"""")
_CATEGORY_CALLS = {"C": "C", "factor": "factor", "as.factor": "factor"}


@functools.lru_cache(maxsize=1024)
def aliases_in(code: str) -> tuple[str, ...]:
    """Return the aliases in the code, in order and with repeats."""
    return tuple(match.group() for match in _ALIAS.finditer(code))


def is_raw(alias: str) -> bool:
    """Return whether the alias is that of a column inside C(), which is taken as it is."""
    return alias.startswith("_r")


def spelt_out(code: str, names: Mapping[str, Hashable]) -> str:
    """Return the code with each alias replaced by the name of its column."""
    return _ALIAS.sub(lambda match: str(names.get(match.group(), match.group())), code)


@functools.lru_cache(maxsize=64)
def split_formula(formula: str) -> tuple[str, str]:
    """Return the text on each side of the first ~ that is outside brackets and quotes."""
    depth = 0
    for match in _TOKEN.finditer(formula):
        depth += {"(": 1, ")": -1}.get(match["mark"], 0)
        if match["mark"] == "~" and not depth:
            left = formula[: match.start()].strip()
            right = formula[match.end() :].strip()
            if left and right:
                return left, right
    raise InputError(f"The formula must have the form 'response ~ terms'; got {formula!r}.")


def has_left_side(text: str) -> bool:
    try:
        split_formula(text)
    except InputError:
        return False
    return True


def _instead_of_patsy(value: Any, attributes: list[str]) -> str | None:
    """Return the name of the built-in that replaces one of patsy's functions, or else None.

    patsy's transforms and contrasts work only inside patsy. If `value` is one of patsy's modules,
    `attributes` leads from it to the function.
    """
    if isinstance(value, ModuleType) and value.__name__.partition(".")[0] == "patsy":
        for attribute in attributes:
            value = getattr(value, attribute, None)
    if not str(getattr(value, "__module__", "")).startswith("patsy."):
        return None
    name = getattr(value, "__name__", "")
    # Its transforms bear the names of their classes, such as BS and Center.
    name = name.lower() if hasattr(value, "__patsy_stateful_transform__") else name
    return name if name in formulaic_guard.functions() else None


class Resolver:
    """Rewrites code so that each column goes by a plain alias.

    That makes any column name legal anywhere, and lets a column share its name with a function.

    Attributes
    ----------
    frame : the data, with a further column for each vector of the user's that the code uses
    names : the name of the column that each alias stands for
    captured : the user's other variables and functions that the code uses
    """

    def __init__(self, frame: pd.DataFrame, callers: Mapping[str, Any]) -> None:
        self.frame = frame
        self._callers = callers
        self._position = {str(name): i for i, name in enumerate(frame.columns)}
        self.names: dict[str, Hashable] = {}
        self.captured: dict[str, Any] = {}

    def alias(self, name: str, raw: bool = False) -> str:
        """Return the alias of a column, and record it. `raw` means that it is inside C()."""
        if name not in self._position:
            raise missing_column(name, self.frame.columns, "data")
        alias = f"_{'r' if raw else 'c'}{self._position[name]}_"
        self.names[alias] = self.frame.columns[self._position[name]]
        return alias

    def rewrite(self, text: str) -> str:
        """Return the text with an alias for each column, and with ** for ^."""
        open_calls: list[bool] = []  # For each open bracket, whether it belongs to C().
        called = ""
        # Lambdas and comprehensions bind their own variables, which must not be looked up.
        bound = {
            name for each in _BOUND.findall(text) for name in re.findall(r"\w+", "".join(each))
        }

        def replace(match: re.Match[str]) -> str:
            nonlocal called
            after = text[match.end() :].lstrip()
            before = called
            called = ""
            if mark := match["mark"]:
                if mark == "(":
                    open_calls.append(before in _CATEGORY_CALLS)
                elif mark == ")" and open_calls:
                    open_calls.pop()
                # Replace ^ before parsing. Python reads it as XOR, which binds more loosely than +.
                return "**" if mark == "^" else mark
            if match["literal"]:
                return match["literal"]
            if not (name := match["name"]):
                quoted = match["single"] or match["double"] or match["ticked"] or ""
                return self.alias(quoted, any(open_calls))
            if after.startswith("=") and not after.startswith("=="):
                return name
            if (head := name.partition(".")[0]) in bound and head not in self._position:
                return name
            if after.startswith("("):
                called = name
            return self._resolve(name, bool(called), any(open_calls), text)

        return _TOKEN.sub(replace, text).replace("\n", " ")

    def _resolve(self, name: str, called: bool, raw: bool, text: str) -> str:
        """Return the code for one name, which may be dotted.

        A column comes first, then a variable of the user's, and then a built-in function. `called`
        says whether a bracket follows the name, and `raw` whether it is inside C(). `text` is the
        whole expression, which is used only to explain an error.
        """
        if called and name in _CATEGORY_CALLS:
            return _CATEGORY_CALLS[name]
        parts = name.split(".")
        if not (called and parts[0] in ("np", "contr")):
            # R's column names may contain dots, so look for the longest prefix that is a column. If
            # the name is called, its last part is the function and cannot belong to a column.
            for stop in range(len(parts) - called, 0, -1):
                if (prefix := ".".join(parts[:stop])) in self._position:
                    return ".".join([self.alias(prefix, raw), *parts[stop:]])
        head = parts[0]
        is_function = called and len(parts) == 1
        if keyword.iskeyword(head) or (is_function and head in formulaic_guard.RESERVED):
            return name
        value = self._callers.get(head)
        if head in self._callers and (callable(value) or not is_function):
            if built_in := _instead_of_patsy(value, parts[1:]):
                return built_in
            if self._is_vector(value):
                return ".".join([self._adopt(head, value, raw), *parts[1:]])
            # The math module's functions take no arrays; the built-in ones of that name do.
            from_math = getattr(value, "__module__", None) == "math"
            if not (from_math and head in formulaic_guard.functions()):
                self.captured[head] = scope.frozen(value)
            return name
        if head in formulaic_guard.functions() or (is_function and hasattr(builtins, head)):
            return name
        if is_function:
            raise InputError(
                f"The formula calls {name}(), which is not defined. Define or import it first."
            )
        for column in map(str, self.frame.columns):
            if name in column != name and column.strip() != name and column in text:
                raise InputError(f"Write the column {column!r} in backticks: `{column}`.")
        raise missing_column(name, self.frame.columns, "data")

    def _is_vector(self, value: Any) -> bool:
        if isinstance(value, np.ndarray):
            return bool(value.shape == (len(self.frame),))
        is_sequence = isinstance(value, list | pd.Series | pd.Categorical)
        return is_sequence and len(value) == len(self.frame)

    def _adopt(self, name: str, value: Any, raw: bool) -> str:
        """Add a vector of the user's to the frame as a column, and return its alias.

        New rows must then bring a column of that name.
        """
        if near_miss(name, self.frame.columns) is not None:
            raise missing_column(name, self.frame.columns, "data")
        self._position[name] = self.frame.shape[1]
        self.frame = self.frame.copy(deep=False)
        self.frame[name] = per_row(value, name, self.frame.index).array
        return self.alias(name, raw)


def with_chains_quoted(text: str) -> str:
    """Return the text with braces around each chain of calls, such as x.fillna(0).abs().

    Without the braces, formulaic would end the term at the first closing bracket.
    """
    pieces = []
    position = 0
    while name := _WORD.search(text, position):
        end = name.end()
        is_chain = False
        while end < len(text) and text[end] in "([":
            end = _after_brackets(text, end)
            if attribute := _ATTRIBUTE.match(text, end):
                end = attribute.end()
                is_chain = True
        if name.group() == "{":
            end = _after_brackets(text, name.start())
        term = text[name.start() : end]
        pieces += [text[position : name.start()], f"{{{term}}}" if is_chain else term]
        position = end
    return "".join(pieces) + text[position:]


def _after_brackets(text: str, start: int) -> int:
    """Return the position just after the bracket that closes the one at `start`."""
    depth = 0
    for mark in _BRACKET_OR_TEXT.finditer(text, start):
        depth += (mark.group() in "([{") - (mark.group() in ")]}")
        if not depth:
            return mark.end()
    return len(text)
