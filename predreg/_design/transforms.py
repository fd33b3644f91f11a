"""Undoing a transform of the response. Each inverse rises, so it maps bounds to bounds."""

from collections.abc import Callable

import numpy as np

from predreg._core.errors import InputError, listing
from predreg._core.types import Array

INVERSES: dict[str, Callable[[Array], Array]] = {
    "log": np.exp,
    "log1p": np.expm1,
    "log2": np.exp2,
    "log10": lambda values: 10.0**values,
    "sqrt": lambda values: np.maximum(values, 0.0) ** 2,
}


def inverse(transform: str | None, response: str) -> Callable[[Array], Array]:
    if transform is None:
        raise InputError(
            f"original_scale needs a response that is one of {listing(INVERSES)} applied to a "
            f"column, as in log(y) ~ x; this one is {response!r}. Transform the bounds yourself."
        )
    return INVERSES[transform]
