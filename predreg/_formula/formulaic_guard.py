"""The only module that imports formulaic.

formulaic parses formulas, keeps the state of transforms and supplies contrasts. It is never given
the user's table, because its encoder silently accepts missing values, unseen categories and changed
dtypes. It is slow to load, so it is imported on first use.
"""

import functools
import inspect
import math
from collections.abc import Callable, Sequence, Sized
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from predreg._core import sizes
from predreg._core.errors import InputError
from predreg._core.types import Array
from predreg._formula import expansion
from predreg._formula.contrasts import Sum, Treatment

# These belong to the formula language, so the user's own functions never replace them.
RESERVED = frozenset({"C", "I", "factor", "offset"})


class Categories(NamedTuple):
    """Values that are to be coded as a factor, with any contrasts and levels given to C()."""

    values: Any
    contrasts: Any = None
    levels: Any = None


def _categories(values: Any, contrasts: Any = None, *, levels: Any = None) -> Categories:
    sizes.check_length("levels", levels)
    return Categories(values, contrasts, levels)


def _factor(values: Any, levels: Any = None) -> Categories:
    return _categories(values, levels=levels)


def _log(x: Any, base: float | None = None) -> Any:
    return np.log(x) if base is None else np.log(x) / np.log(base)


def _tensor_product(*bases: Any, constraints: Any = None, _state: dict[str, Any]) -> Array:
    """Return every product of one column from each basis, as patsy's te() does.

    `constraints` is a matrix A that restricts the coefficients b to A b = 0. With "center", the
    smooth has mean 0 over the training rows. The matrix is kept in `_state` for new rows.
    """
    product, *others = (pd.DataFrame(unwrapped(basis)).to_numpy(np.float64) for basis in bases)
    width = math.prod(each.shape[1] for each in (product, *others))
    sizes.check_size(
        max(len(product), width * (constraints is not None)), width, "It is that of te()."
    )
    for other in others:
        product = (product[:, :, None] * other[:, None, :]).reshape(len(product), -1)
    if "constraints" not in _state:
        if isinstance(constraints, str) and constraints == "center":
            constraints = product.mean(axis=0)
        given = constraints is not None
        _state["constraints"] = np.array(constraints, dtype=np.float64, ndmin=2) if given else None
    if (constraints := _state["constraints"]) is not None:
        # The last columns of the complete Q span the null space of the constraints.
        product = product @ np.linalg.qr(constraints.T, mode="complete")[0][:, len(constraints) :]
    return np.asarray(product)


@functools.cache
def functions() -> dict[str, Any]:
    """Return the functions and constants that every formula can use, by name."""
    from formulaic.transforms import TRANSFORMS

    # As in R, this basis continues as a polynomial beyond the training range.
    bs = functools.partial(TRANSFORMS["bs"], extrapolation="extend")
    bs.__is_stateful_transform__ = True  # type: ignore[attr-defined]
    taken = "cc cr cs center poly scale standardize contr Poly Helmert Diff"
    from_numpy = "abs ceil cos exp exp2 expm1 floor log10 log1p log2 pi sign sin sqrt tan tanh"
    return {
        **{name: TRANSFORMS[name] for name in taken.split()},
        **{name: getattr(np, name) for name in from_numpy.split()},
        **{"bs": bs, "log": _log, "exp10": lambda x: 10.0**x, "np": np},
        **{"te": _tensor_product, "Treatment": Treatment, "Sum": Sum},
        **{"C": _categories, "factor": _factor, "I": lambda x: x, "offset": lambda x: x},
        **{"ifelse": np.where, "pmin": np.minimum, "pmax": np.maximum, "c": lambda *x: list(x)},
        **{"TRUE": True, "FALSE": False, "float": float, "int": int, "str": str},
    }


@functools.cache
def _parser() -> Any:
    """Return formulaic's parser, changed to count the terms of a product before expanding it.

    Powers are expanded by `expansion.power`, which counts them too.
    """
    from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
    from formulaic.parser.types import OrderedSet, Term

    def product(expand: Callable[..., Any], left: Any, right: Any) -> Any:
        expansion.check_term_count(len(left) * len(right))
        return expand(left, right)

    def power(expand: Callable[..., Any], terms: Any, exponent: Any) -> Any:
        if not (text := str(next(iter(exponent), ""))).isdecimal() or not int(text):
            return expand(terms, exponent)  # formulaic reports the invalid exponent.
        factors = [term.factors for term in terms]
        return OrderedSet(map(Term, expansion.power(factors, int(text))))

    resolver = DefaultOperatorResolver()
    for symbol, guard in (("*", product), (":", product), ("**", power), ("^", power)):
        for operator in resolver.operator_table[symbol]:
            operator._to_terms = functools.partial(guard, operator._to_terms)
    parser = DefaultFormulaParser()
    parser.operator_resolver = resolver  # The constructor would rebuild the operator table.
    return parser


def parse(right_side: str, dot: list[str]) -> tuple[bool, list[list[str]]]:
    """Return whether there is an intercept, and the other terms as lists of Python expressions.

    `dot` lists the aliases that "." stands for.
    """
    from formulaic import Formula, SimpleFormula

    context = {"__formulaic_variables_available__": dot}
    parsed = Formula.from_spec(right_side, context=context, parser=_parser())
    if not isinstance(parsed, SimpleFormula):
        raise InputError("it has several parts; write one ~ and no |")
    terms = [[factor.expr for factor in term.factors] for term in parsed]
    return ["1"] in terms, [term for term in terms if term != ["1"]]


def is_stateful(function: Any) -> bool:
    """Return whether the function learns from the training rows, as center() and poly() do."""
    return function is _tensor_product or hasattr(function, "__is_stateful_transform__")


def transform(
    function: Callable[..., Any],
    arguments: Sequence[Any],
    keywords: dict[str, Any],
    learned: dict[str, Any],
) -> Any:
    """Apply a stateful transform. It fills `learned` if that is empty, and otherwise reads it."""
    if function is not _tensor_product:
        _check_basis_size(function, arguments, keywords)
    return function(*arguments, **keywords, _state=learned)


@functools.cache
def _parameters_of(function: Callable[..., Any]) -> list[str]:
    return list(inspect.signature(function).parameters)


def _check_basis_size(
    function: Callable[..., Any], arguments: Sequence[Any], keywords: dict[str, Any]
) -> None:
    """Refuse a df, a degree or a number of knots that would make the basis too large."""
    given = dict(zip(_parameters_of(function), arguments, strict=False)) | keywords
    widths = {name: given[name] for name in ("df", "degree") if isinstance(given.get(name), Real)}
    if isinstance(given.get("knots"), Sized):
        widths["knots"] = len(given["knots"])
    for name, width in widths.items():
        sizes.check_count(name, width)
        sizes.check_size(np.size(given.get("x", ())), int(width), f"Lower its {name}.")


def unwrapped(value: Any) -> Any:
    """Return a result without formulaic's wrapper. Named columns become a frame."""
    labels = getattr(getattr(value, "__formulaic_metadata__", None), "column_names", None)
    value = getattr(value, "__wrapped__", value)
    if labels and isinstance(value, np.ndarray):
        return pd.DataFrame(value, columns=labels)
    return pd.DataFrame(value) if isinstance(value, dict) else value


def coding(contrasts: Any, levels: list[Any], reduced: bool) -> tuple[Array, list[str]]:
    """Return a contrast matrix with a row for each level, and a suffix to name each column.

    `contrasts` is the second argument of C(), and may come from predreg, patsy or formulaic.
    `reduced` asks for the coding that goes with an intercept.
    """
    from formulaic.transforms import encode_contrasts

    if isinstance(contrasts, type):
        contrasts = contrasts()
    if isinstance(contrasts, Treatment | Sum):
        return contrasts.columns(levels, reduced)
    if hasattr(contrasts, "code_without_intercept"):  # This is how patsy's contrasts work.
        code = contrasts.code_without_intercept if reduced else contrasts.code_with_intercept
        contrasts = code(levels)
    if hasattr(contrasts, "column_suffixes"):
        if len(contrasts.matrix) != len(levels):
            raise ValueError(f"They need a row for each of the {len(levels)} levels.")
        return np.array(contrasts.matrix, dtype=np.float64), list(contrasts.column_suffixes)
    coded = encode_contrasts(
        pd.Series(levels), contrasts=contrasts, levels=levels, reduced_rank=reduced, output="numpy"
    )
    about = coded.__formulaic_metadata__
    suffixes = [about.get_format().format(name="", field=each) for each in about.column_names]
    return np.asarray(coded.__wrapped__, dtype=np.float64), suffixes
