"""What transforms learned in training, in predreg's own terms, for stored models.

The plain form is a list with one description for each call. It holds only JSON values and arrays
of floats. Every description has "call", the text of the call, and "kind", which sets the rest:

================  ==================================================================================
kind              fields
================  ==================================================================================
"scale"           for center, scale and standardize. "mean" is subtracted and "scale" divides; each
                  is a number, a vector with an entry for each column, or None. "ddof": a number.
"polynomial"      for poly of degree d. "alpha" (d,) and "squared_norms" (d + 1,) of the recurrence
                  P[k+1] = (x - alpha[k]) P[k] - squared_norms[k] / squared_norms[k-1] P[k-1].
"b_spline"        for bs. "knots": all of them, the repeated outer ones included; "lower_bound" and
                  "upper_bound": numbers.
"cubic_spline"    for cr, cs and cc. "knots", "lower_bound" and "upper_bound" as above; "cyclic": a
                  boolean; "constraints": a matrix with a column for each basis function, or None.
"tensor_product"  for te. "constraints", as above.
"by_column"       for a transform of each column of a spline. "columns": a list of descriptions,
                  with "column", its number, in place of "call".
"nothing"         no fields, as for poly(x, 2, raw=True).
================  ==================================================================================
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from predreg._core.errors import InputError
from predreg._core.types import Array


def _floats(value: Any, dimensions: tuple[int, ...]) -> Array:
    """Return a float64 array, if the value is finite and its ndim is one of `dimensions`."""
    array = np.asarray(value)
    if array.dtype.kind not in "fiu" or array.ndim not in dimensions or not array.size:
        raise ValueError(f"{value!r:.60} has the wrong type or shape")
    if not np.isfinite(array).all():
        raise ValueError(f"{value!r:.60} is not finite")
    return array.astype(np.float64)


def _number(value: Any) -> float:
    return float(_floats(value, (0,)))


def _vector(value: Any) -> Array:
    return _floats(value, (1,))


def _per_column(value: Any) -> float | Array | None:
    if value is None:
        return None
    return _vector(value) if np.ndim(value) else _number(value)


def _constraints(value: Any) -> Array | None:
    return None if value is None else _floats(value, (2,))


def _flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"{value!r:.60} is not a boolean")
    return value


_SPLINE: dict[str, Callable[[Any], Any]] = {
    "knots": _vector,
    "lower_bound": _number,
    "upper_bound": _number,
}
# Each kind has these fields, and each field has a function that checks and converts it.
_FIELDS: dict[str, dict[str, Callable[[Any], Any]]] = {
    "scale": {"mean": _per_column, "scale": _per_column, "ddof": _number},
    "polynomial": {"alpha": _vector, "squared_norms": _vector},
    "b_spline": _SPLINE,
    "cubic_spline": {**_SPLINE, "cyclic": _flag, "constraints": _constraints},
    "tensor_product": {"constraints": _constraints},
    "nothing": {},
}
# formulaic keeps these two fields under other names.
_FORMULAIC_NAMES = {"mean": "center", "squared_norms": "norms2"}


def state_to_plain(state: dict[str, Any]) -> list[dict[str, Any]]:
    """Return the plain form of `Expressions.state`.

    A transform whose state is not of a built-in kind raises InputError.
    """
    plain = []
    for call, learned in state.items():
        try:
            plain.append({"call": call, **_describe(learned)})
        except (TypeError, ValueError) as error:
            raise InputError(f"What {call!r} learned cannot be stored: {error}.") from error
    return plain


def state_from_plain(plain: Any) -> dict[str, Any]:
    """Return the state that `state_to_plain` described. An invalid form raises InputError."""
    try:
        return _restore_all(plain, "call", str)
    except (TypeError, ValueError, RecursionError) as error:
        raise InputError(f"The description of the transforms is not valid: {error}.") from error


def _describe(learned: dict[Any, Any]) -> dict[str, Any]:
    """Return the description of one transform, whose kind is recognised by the keys it learned."""
    if learned and all(type(key) is int for key in learned):
        columns = [{"column": key, **_describe(each)} for key, each in learned.items()]
        return {"kind": "by_column", "columns": columns}
    for kind, checks in _FIELDS.items():
        keys = {field: _FORMULAIC_NAMES.get(field, field) for field in checks}
        if set(keys.values()) == set(learned):
            fields = {field: learned[key] for field, key in keys.items()}
            if kind == "polynomial":  # formulaic keeps these vectors as dicts by degree.
                fields = {name: [each[k] for k in sorted(each)] for name, each in fields.items()}
            return {"kind": kind, **_checked(kind, fields)}
    raise ValueError("it is not one of the built-in transforms")


def _restore_all(descriptions: Any, label: str, label_type: type) -> dict[Any, Any]:
    """Return the state of each description in a list, keyed by its field called `label`."""
    if not isinstance(descriptions, list):
        raise TypeError(f"{descriptions!r:.60} is not a list")
    restored = {}
    for description in descriptions:
        if not isinstance(description, dict) or type(description.get(label)) is not label_type:
            raise TypeError(f"{description!r:.60} names no {label}")
        fields = dict(description)
        if (key := fields.pop(label)) in restored:
            raise ValueError(f"the {label} {key!r} occurs twice")
        restored[key] = _restore(fields.pop("kind", None), fields)
    return restored


def _restore(kind: Any, fields: dict[str, Any]) -> dict[Any, Any]:
    """Return the state of one transform in the form that formulaic keeps it."""
    if kind == "by_column" and set(fields) == {"columns"}:
        return _restore_all(fields["columns"], "column", int)
    if kind not in _FIELDS or set(fields) != set(_FIELDS[kind]):
        raise ValueError(f"there is no kind {kind!r:.60} with the fields {list(fields)!r:.200}")
    fields = _checked(kind, fields)
    if kind == "polynomial":
        fields = {name: dict(enumerate(vector.tolist())) for name, vector in fields.items()}
    if "knots" in fields:
        fields["knots"] = fields["knots"].tolist()
    return {_FORMULAIC_NAMES.get(field, field): value for field, value in fields.items()}


def _checked(kind: str, fields: dict[str, Any]) -> dict[str, Any]:
    """Return the fields converted to their types, after checking that they are consistent."""
    fields = {name: check(fields[name]) for name, check in _FIELDS[kind].items()}
    if kind == "scale" and fields["scale"] is not None and not np.all(fields["scale"]):
        raise ValueError("a scale is 0")
    if kind == "polynomial":
        norms = fields["squared_norms"]
        if len(norms) != len(fields["alpha"]) + 1 or (norms <= 0).any():
            raise ValueError("a polynomial needs a positive norm for each degree")
    if "knots" in fields and len(fields["knots"]) < 2:
        raise ValueError("a spline needs two knots")
    if kind == "cubic_spline":
        if (np.diff(fields["knots"]) <= 0).any():
            raise ValueError("the knots do not rise")
        width = len(fields["knots"]) - fields["cyclic"]
        constraints = fields["constraints"]
        if constraints is not None and constraints.shape[1] != width:
            raise ValueError("the constraints do not fit the knots")
    return fields
