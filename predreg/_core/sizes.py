"""Limits on sizes. They are checked before anything is allocated, and docs/input.md lists them."""

import os
from collections.abc import Sized

from predreg._core import checks
from predreg._core.errors import InputError

_VARIABLE = "PREDREG_MAX_DESIGN_GB"
_DEFAULT_GB = 2.0
_REMEDY = f"To raise the limit, set the environment variable {_VARIABLE}."

# The most that each may be. Raising the limit on matrices raises these in proportion.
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
    """Refuse a dense matrix that is too large."""
    size = rows * columns * 8 / 1e9
    limit = _limit_in_gb()
    if size > limit:
        raise SizeError(
            f"A matrix of {rows:,} rows and {columns:,} columns would take {size:,g} GB, over "
            f"the limit of {limit:g} GB. {cause} {_REMEDY}"
        )


def check_count(name: str, count: float, subject: str | None = None) -> None:
    """Refuse a count that is over its entry in LIMITS. `subject` says what has been counted."""
    if count > LIMITS[name] and count > (
        limit := LIMITS[name] * max(_limit_in_gb() / _DEFAULT_GB, 1)
    ):
        subject = subject or f"{name} is {count:,}"
        raise SizeError(f"{subject}, over the limit of {limit:,.0f}. {_REMEDY}")


def check_length(name: str, values: object) -> None:
    """The same for a sequence, such as a range, that has not been made into an array yet."""
    if isinstance(values, Sized) and getattr(values, "ndim", 1) > 0:
        check_count(name, len(values), f"{name} has {len(values):,} values")


def limited(name: str, value: object, least: int) -> int:
    """A whole number from `least` to its limit."""
    count = checks.whole(name, value, least)
    check_count(name, count)
    return count
