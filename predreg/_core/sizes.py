"""Limits on the sizes of arguments and matrices.

They are checked before anything is allocated, so that a mistaken argument gives an error and does
not exhaust the memory. docs/input.md lists them.
"""

import os
from collections.abc import Sized

from predreg._core import checks
from predreg._core.errors import InputError

_VARIABLE = "PREDREG_MAX_DESIGN_GB"
_DEFAULT_GB = 2.0
_REMEDY = f"To raise the limit, set the environment variable {_VARIABLE}."

# The largest value allowed for each count. Raising the limit on matrices raises these in
# proportion.
LIMITS = {
    "resamples": 100_000,
    "grid": 100_000,
    "horizon": 100_000,
    "n_splits": 100_000,
    "n_jobs": 4096,
    "alpha": 100_000,
    "q": 100_000,
    "df": 2000,
    "knots": 2000,
    "degree": 100,
    "levels": 10_000_000,
    "terms": 100_000,
}


class SizeError(InputError):
    """An argument asks for more memory or time than the limits allow."""


def _limit_in_gb() -> float:
    setting = os.environ.get(_VARIABLE, _DEFAULT_GB)
    try:
        return float(setting)
    except ValueError:
        raise InputError(f"{_VARIABLE} must be a number of GB; got {setting!r}.") from None


def check_size(rows: int, columns: int, cause: str) -> None:
    """Refuse a dense matrix that is too large. `cause` is a sentence that explains its size."""
    size = rows * columns * 8 / 1e9
    limit = _limit_in_gb()
    if size > limit:
        raise SizeError(
            f"A matrix of {rows:,} rows and {columns:,} columns would take {size:,g} GB, over "
            f"the limit of {limit:g} GB. {cause} {_REMEDY}"
        )


def check_count(name: str, count: float, subject: str | None = None) -> None:
    """Refuse a count that is over its entry in LIMITS.

    `subject` replaces the opening of the message, and says what has been counted.
    """
    if count > LIMITS[name]:
        limit = LIMITS[name] * max(_limit_in_gb() / _DEFAULT_GB, 1)
        if count > limit:
            subject = subject or f"{name} is {count:,}"
            raise SizeError(f"{subject}, over the limit of {limit:,.0f}. {_REMEDY}")


def check_length(name: str, values: object) -> None:
    """Refuse a sequence that is too long, such as a huge range, before it is made into an array."""
    if isinstance(values, Sized) and getattr(values, "ndim", 1) > 0:
        check_count(name, len(values), f"{name} has {len(values):,} values")


def limited(name: str, value: object, least: int) -> int:
    """Return `value` as a whole number between `least` and its entry in LIMITS."""
    count = checks.whole(name, value, least)
    check_count(name, count)
    return count
